"""Conflict points: where two lanes cross or merge, and which of them has priority."""

import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial import KDTree

from trajax.lanes.graph import LaneGraph
from trajax.lanes.path_table import Chain
from trajax.lanes.polylines import numbered
from trajax.scene.road_map import LANE_TYPES

_CONFLICTING_TYPES = [LANE_TYPES.index(name) for name in ("driving", "bus", "bicycle", "rail")]
_TOUCHING_M = 1.5  # Centre lines this near leave no room to pass.
_RELATED_LANES = 2  # Lanes that parted no more than so many lanes ago do not conflict.
_MOST_ON_A_PATH = 32
_FURTHEST_ENTRY_M = 25.0


class PointsAhead(NamedTuple):
    """The conflict points on some reference paths, in order along each."""

    side: Int[np.ndarray, "paths most"]  # -1 where they run out.
    distance_m: Float[np.ndarray, "paths most"]


class ConflictPoints:
    """The conflict points of one map. Threads may share it.

    Each point has two sides, one on each of its lanes. Side `s` meets side `s ^ 1`.

    Args:
        chain_of: Gives the lanes of the reference path with this number.

    Attributes:
        priority: Of each side: 1 if the other gives way, -1 if it must, and 0 if nothing says.
        entry_m: How far before each side one would wait. That is where its lane begins.
    """

    def __init__(self, graph: LaneGraph, chain_of: Callable[[int], Chain]) -> None:
        self._graph = graph
        self._chain_of = chain_of
        lanes, along = meetings(graph)
        self._along = along.ravel()
        self.entry_m = np.minimum(self._along, _FURTHEST_ENTRY_M)
        self.priority = np.array(
            [priority_of(graph, *pair) * sign for pair in lanes.tolist() for sign in (1, -1)], int
        )
        self._on_lane: dict[int, list[int]] = {}
        for side in np.argsort(self._along, kind="stable").tolist():
            self._on_lane.setdefault(int(lanes.flat[side]), []).append(side)
        self._of_path: dict[int, np.ndarray] = {}
        self._lock = threading.Lock()

    def ahead(self, path: Int[np.ndarray, " n"], along: Float[np.ndarray, " n"]) -> PointsAhead:
        """Lists each path's points, with their distance from `along`. Those passed are negative."""
        used, place = np.unique(path, return_inverse=True)
        with self._lock:
            tables = [self._laid_out(number) for number in used.tolist()]
        side, at_m = np.reshape(tables, (len(used), 2, _MOST_ON_A_PATH))[place].swapaxes(0, 1)
        return PointsAhead(side.astype(int), at_m - along[:, None])

    def _laid_out(self, path: int) -> Float[np.ndarray, "2 most"]:
        if path not in self._of_path:
            found = []
            start_m = 0.0
            for lane in self._chain_of(path):
                found += [
                    (side, start_m + self._along[side]) for side in self._on_lane.get(lane, ())
                ]
                start_m += self._graph.length[lane]
            padded = found + [(-1, 0.0)] * _MOST_ON_A_PATH
            self._of_path[path] = np.transpose(padded[:_MOST_ON_A_PATH])
        return self._of_path[path]


def meetings(
    graph: LaneGraph,
) -> tuple[Int[np.ndarray, "points 2"], Float[np.ndarray, "points 2"]]:
    """Finds the pairs of lanes that touch, and how far along each they first do."""
    counts = np.ceil(graph.length).astype(int) * np.isin(graph.lane_type, _CONFLICTING_TYPES)
    lane, place = numbered(counts)
    along = (place + 0.5) * graph.length[lane] / counts[lane]
    tree = KDTree(graph.centres.points(lane, along))
    nodes = tree.query_pairs(_TOUCHING_M, output_type="ndarray")
    nodes = nodes[lane[nodes[:, 0]] != lane[nodes[:, 1]]]

    pairs, pair_of = np.unique(lane[nodes], axis=0, return_inverse=True)
    first_m = np.full(pairs.shape, np.inf)
    np.minimum.at(first_m, pair_of.ravel(), along[nodes])
    origins = _origins(graph)
    is_conflict = [origins[one].isdisjoint(origins[other]) for one, other in pairs.tolist()]
    kept = np.flatnonzero(is_conflict)
    return pairs[kept], first_m[kept]


def _origins(graph: LaneGraph) -> list[set[int]]:
    """Lists each lane with those shortly before it. Lanes that share one follow or fork."""
    origins = [{lane} for lane in range(len(graph.lanes))]
    for _ in range(_RELATED_LANES):
        earlier = [set(lanes) for lanes in origins]
        for lane, successors in enumerate(graph.successors):
            for successor in successors:
                origins[successor] |= earlier[lane]
    return origins


def priority_of(graph: LaneGraph, lane: int, other: int) -> int:
    """Gives 1 if the other lane gives way to this one, -1 if this must, and else 0."""
    gives_way = graph.road_map.gives_way
    name, other_name = graph.lanes[lane].id, graph.lanes[other].id
    return (name in gives_way.get(other_name, ())) - (other_name in gives_way.get(name, ()))
