"""Matches road users to lanes, and follows those lanes ahead: along every branch, or a route.

A reference path is the centre line of a chain of lanes. Road users are matched to nodes, which lie
about a metre apart along every lane.
"""

import functools
import itertools
import threading
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from trajax.lanes.conflict_points import ConflictPoints
from trajax.lanes.graph import FACING_M, GOES_ANYWHERE, USER_KINDS, Finder, LaneGraph
from trajax.lanes.path_table import AHEAD_M, Chain, PathsAhead, PathTable
from trajax.lanes.polylines import numbered
from trajax.scene.geometry import safe_norm

_MATCHED_WITHIN_M = 4.5
_ROUTED_WITHIN_M = 40.0
_CANDIDATE_NODES = 12
_BEFORE_NODE_M, _BEYOND_NODE_M = 1.5, 20  # How far along its path from its node a road user can be.
_LEAVING_ROUTE_M = 5.0  # A lane that is about to leave the route counts as this much further away.
_MOST_BRANCHES = 8


class Match(NamedTuple):
    """The reference paths of some road users, best fit first."""

    path: Int[np.ndarray, "n count"]  # -1 where they run out.
    along: Float[np.ndarray, "n count"]  # How far along the path the road user is.


class _Route(NamedTuple):
    finder: Finder  # Among the nodes of its lanes.
    path: dict[int, int]  # For each of its lanes, the path that stays on the route for longest.
    # How far that is from the lane's start; infinite if it is to the route's end.
    usable_m: dict[int, float]


class _Starts(NamedTuple):
    path: Int[np.ndarray, "n ..."]  # -1 for none.
    node: Int[np.ndarray, "n ..."]  # The node on that path's first lane that was matched.


class PathFinder:
    """Finds the reference paths of road users on one map. Threads may share it."""

    def __init__(self, graph: LaneGraph) -> None:
        self.graph = graph
        counts = np.maximum(np.round(graph.length), 1).astype(int)
        self._node_lane, place = numbered(counts)
        self._node_along = (place + 0.5) * graph.length[self._node_lane] / counts[self._node_lane]
        points = graph.centres.points(self._node_lane, self._node_along)
        directions = graph.centres.directions(self._node_lane, self._node_along)
        self._node_poses = np.column_stack([points, FACING_M * directions])
        self._finder = graph.finders_by_kind(self._node_poses, self._node_lane)
        self._joined = _joined_lanes(graph)
        self._table = PathTable(graph)
        # The paths from each lane for each kind of road user, padded with -1, once they are used.
        self._branches = np.full((len(USER_KINDS), len(graph.lanes), _MOST_BRANCHES), -1)
        self._lock = threading.Lock()
        self._route = functools.lru_cache(1024)(self._plan_route)

    def match(
        self,
        poses: Float[np.ndarray, "n 4"],
        kinds: Int[np.ndarray, " n"],
        routes: Sequence[tuple[str, ...]],
        count: int,
    ) -> Match:
        """Finds up to `count` reference paths for each road user.

        Args:
            poses: Positions and unit directions.
            kinds: Into USER_KINDS. Those who may go anywhere follow no lane.
            routes: The ids of each road user's planned lanes, or nothing. A route gives one path.
                The list is empty if nobody has one.
        """
        queries = poses * [1, 1, FACING_M, FACING_M]
        path = np.full((len(poses), count), -1)
        node = np.zeros((len(poses), count), int)
        by_route: dict[tuple[str, ...], list[int]] = {}
        for agent in itertools.compress(range(len(poses)), routes):
            by_route.setdefault(routes[agent], []).append(agent)

        is_free = kinds != GOES_ANYWHERE
        for route, routed in by_route.items():
            path[routed, 0], node[routed, 0] = self._starts_on_route(route, queries[routed])
            is_free[routed] = False
        for kind in np.unique(kinds[is_free]).tolist():
            agents = np.flatnonzero(is_free & (kinds == kind))
            path[agents], node[agents] = self._starts_near(queries[agents], kind, count)

        offset = poses[:, None, :2] - self._node_poses[node, :2]
        beyond_node_m = (offset * self._node_poses[node, 2:]).sum(axis=-1) / FACING_M
        along = self._node_along[node] + np.clip(beyond_node_m, -_BEFORE_NODE_M, _BEYOND_NODE_M)
        return Match(path, along)

    def read(self, path: Int[np.ndarray, " n"], along: Float[np.ndarray, " n"]) -> PathsAhead:
        """Reads PATH_POINTS of each path, from one step behind `along`, and its next stop line."""
        return self._table.read(path, along)

    @functools.cached_property
    def conflict_points(self) -> ConflictPoints:
        """Where the paths cross or merge."""
        return ConflictPoints(self.graph, self._table.chains.__getitem__)

    def _starts_near(self, queries: np.ndarray, kind: int, count: int) -> _Starts:
        """Takes the paths from the lanes nearby, nearest first.

        A lane that joins end to end with a nearer one adds nothing.
        """
        nodes = self._finder(kind).nearest(queries, _CANDIDATE_NODES, _MATCHED_WITHIN_M)
        lanes = self._node_lane[nodes].astype(np.int32)
        is_open = nodes >= 0
        starts = _Starts(np.full((len(nodes), count), -1), np.zeros((len(nodes), count), int))
        taken = np.zeros(len(nodes), int)
        while len(agents := np.flatnonzero(is_open.any(axis=1) & (taken < count))):
            node = nodes[agents, is_open[agents].argmax(axis=1)]
            lane = self._node_lane[node]
            branches = self._branches_from(lane, kind)
            rank = taken[agents, None] + np.arange(_MOST_BRANCHES)
            row, branch = np.nonzero((branches >= 0) & (rank < count))
            starts.path[agents[row], rank[row, branch]] = branches[row, branch]
            starts.node[agents[row], rank[row, branch]] = node[row]
            taken[agents] += np.bincount(row)
            is_open[agents] &= (self._joined[:, lane, None] != lanes[agents]).all(axis=0)
        return starts

    def _branches_from(self, lanes: Int[np.ndarray, " n"], kind: int) -> Int[np.ndarray, "n most"]:
        by_lane = self._branches[kind]
        with self._lock:
            new = np.unique(lanes[by_lane[lanes, 0] < 0])
            chains = [
                list(itertools.islice(self._chains((lane,), 0.0, kind), _MOST_BRANCHES))
                for lane in new.tolist()
            ]
            if chains:
                of_lane, branch = numbered(np.array(list(map(len, chains))))
                by_lane[new[of_lane], branch] = self._table.numbers([*itertools.chain(*chains)])
            return by_lane[lanes]

    def _starts_on_route(self, names: tuple[str, ...], queries: np.ndarray) -> _Starts:
        """Picks the route's nearest lane, unless it soon leaves the route and a near one stays."""
        route = self._route(names)
        nodes = route.finder.nearest(queries, 2 * _CANDIDATE_NODES, _ROUTED_WITHIN_M)
        lanes = self._node_lane[nodes].ravel().tolist()
        usable_m = np.array([route.usable_m.get(lane, 0.0) for lane in lanes]).reshape(nodes.shape)
        leaves_soon = usable_m - self._node_along[nodes] < AHEAD_M / 2
        distance = safe_norm(self._node_poses[nodes] - queries[:, None])
        cost = np.where(nodes < 0, np.inf, distance + _LEAVING_ROUTE_M * leaves_soon)
        best = nodes[np.arange(len(nodes)), cost.argmin(axis=1)]
        paths = [route.path[self._node_lane[node]] if node >= 0 else -1 for node in best]
        return _Starts(np.array(paths), np.maximum(best, 0))

    def _plan_route(self, names: tuple[str, ...]) -> _Route:
        """Works back from a route's end, to find the best path from each of its lanes."""
        graph = self.graph
        lanes = list(dict.fromkeys(graph.number[name] for name in names if name in graph.number))
        final_lanes = _final_lanes(graph, lanes)
        usable_m: dict[int, float] = {}
        chains: dict[int, Chain] = {}
        for lane in reversed(lanes):
            on_route = [successor for successor in graph.successors[lane] if successor in usable_m]
            best = max(on_route, key=usable_m.__getitem__, default=-1)
            if lane in final_lanes:
                usable_m[lane] = np.inf
            else:
                usable_m[lane] = graph.length[lane] + usable_m.get(best, 0.0)
            onward = chains.get(best, ())
            needed = np.searchsorted(np.cumsum(graph.length[list(onward)]), AHEAD_M) + 1
            chains[lane] = (lane, *onward[:needed])
        finder = Finder(self._node_poses, np.flatnonzero(np.isin(self._node_lane, lanes)))
        paths = dict(zip(chains, self._table.numbers(list(chains.values())), strict=True))
        return _Route(finder, paths, usable_m)

    def _chains(self, chain: Chain, beyond_m: float, kind: int) -> Iterator[Chain]:
        """Yields each continuation of a chain, which reaches `beyond_m` past its first lane."""
        graph = self.graph
        onward = [
            lane
            for lane in graph.successors[chain[-1]]
            if lane not in chain and graph.lanes[lane].type in USER_KINDS[kind]
        ]
        if beyond_m >= AHEAD_M or not onward:
            yield chain
            return
        branches = [
            self._chains((*chain, lane), beyond_m + graph.length[lane], kind) for lane in onward
        ]
        # Each branch of the nearest fork comes before the second branch of any later one.
        for one_of_each in itertools.zip_longest(*branches):
            yield from filter(None, one_of_each)


def _joined_lanes(graph: LaneGraph) -> Int[np.ndarray, "most lanes"]:
    """Lists each lane itself, and those that join it end to end, in a column padded with -1."""
    joined = [[lane, *successors] for lane, successors in enumerate(graph.successors)]
    for lane, successors in enumerate(graph.successors):
        for successor in successors:
            joined[successor].append(lane)
    return np.array(list(itertools.zip_longest(*joined, fillvalue=-1)), np.int32)


def _final_lanes(graph: LaneGraph, route: list[int]) -> set[int]:
    """Finds a route's last lane, and those of its lanes that lie alongside."""
    final = set(route[-1:])
    for number in reversed(route):
        lane = graph.lanes[number]
        if graph.number_of(lane.left) in final or graph.number_of(lane.right) in final:
            final.add(number)
    return final
