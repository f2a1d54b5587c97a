"""Finds the lane that a vehicle is on, and the lanes that take it to the end of its route."""

import functools
import heapq
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from trajax.lanes.graph import FACING_M, KIND_OF_TYPE, USER_KINDS, LaneGraph
from trajax.lanes.polylines import as_complex, numbered
from trajax.lanes.route_progress import last_lanes
from trajax.scene.agent_types import AGENT_TYPES

# Costs are in metres of driving.
_CHANGE_M = 40.0
_SHORT_LANE_M2 = 400.0  # Divided by a lane's length, this adds to a change on it.
_UNWANTED_FACTOR = 3.0  # For a lane off the route, and for a cyclist outside the cycle lanes.
_QUEUER_M = 20.0  # For each vehicle that is bound for the same stop line.
_ROOM_STEP_M = 10.0
_NEAR_A_LANE_M = 3.0
_SAMPLES_SEARCHED = 32
_CACHED_PLANS = 4096
_MOTOR_KIND = KIND_OF_TYPE[AGENT_TYPES.index("car")]

Route = tuple[str, ...]  # As `Recording.routes` has it.
Queues = tuple[tuple[int, int], ...]  # Lanes with a signal, and how many are bound for each.


class Place(NamedTuple):
    """A lane near a vehicle."""

    lane: int
    along_m: float
    misfit_m: float  # Of the position and the direction.


class Plan(NamedTuple):
    """Lanes in order. Each follows the one before it, or lies beside it."""

    lanes: tuple[int, ...]
    cost_m: float


class Router:
    """Searches one map. `kind` is a road user's place in USER_KINDS."""

    def __init__(self, graph: LaneGraph) -> None:
        self.graph = graph
        counts = np.ceil(graph.length).astype(int) + 1
        self._lane, place = numbered(counts)
        self._along_m = place * (graph.length / np.maximum(counts - 1, 1))[self._lane]
        points = graph.centres.points(self._lane, self._along_m)
        directions = graph.centres.directions(self._lane, self._along_m)
        keys = np.column_stack([points, FACING_M * directions])
        self._points, self._directions = as_complex(points), as_complex(directions)
        self._finders = graph.finders_by_kind(keys, self._lane)
        self._tree = KDTree(points)
        self._lanes_by_id = {lane.id: lane for lane in graph.lanes}
        self.plan = functools.lru_cache(_CACHED_PLANS)(self._plan)

    def places(self, position: complex, heading: float, kind: int) -> list[Place]:
        """Lists the lanes that a vehicle may be on, the best fit first."""
        facing = np.exp(1j * heading)
        key = [position.real, position.imag, FACING_M * facing.real, FACING_M * facing.imag]
        found = self._finders(kind).nearest(np.array([key]), _SAMPLES_SEARCHED, _NEAR_A_LANE_M)[0]
        found = found[found >= 0]
        samples = found[np.unique(self._lane[found], return_index=True)[1]]
        offset = (position - self._points[samples]) * self._directions[samples].conj()
        beyond_m = np.maximum(np.abs(offset.real) - 0.5, 0)  # Samples lie a metre apart.
        turned_m = FACING_M * np.abs(facing - self._directions[samples])
        misfit_m = np.sqrt(offset.imag**2 + beyond_m**2 + turned_m**2)
        columns = (self._lane[samples].tolist(), self._along_m[samples].tolist(), misfit_m.tolist())
        return sorted(map(Place, *columns), key=lambda place: place.misfit_m)

    def is_near_a_lane(self, position: np.ndarray) -> np.ndarray:
        distance_m, _ = self._tree.query(np.column_stack([position.real, position.imag]))
        return distance_m < _NEAR_A_LANE_M

    def left_of_lanes(self, position: np.ndarray, heading: np.ndarray) -> np.ndarray:
        """Measures how far motor vehicles are left of their lane's centre; NaN in a junction."""
        facing = FACING_M * np.exp(1j * heading)
        keys = np.column_stack([position.real, position.imag, facing.real, facing.imag])
        found = self._finders(_MOTOR_KIND).nearest(keys, 1, _NEAR_A_LANE_M)[:, 0]
        in_junction = np.array([lane.in_junction for lane in self.graph.lanes])[self._lane[found]]
        left_m = ((position - self._points[found]) * self._directions[found].conj()).imag
        return np.where((found < 0) | in_junction, np.nan, left_m)

    def start(
        self, position: complex, heading: float, route: Route, kind: int, queues: Queues = ()
    ) -> tuple[Place, Plan] | None:
        """Picks the lane that fits a vehicle and leads to its route's end, if there is one."""
        options = []
        for place in self.places(position, heading, kind):
            passed_m = place.along_m // _ROOM_STEP_M * _ROOM_STEP_M
            if plan := self.plan(place.lane, passed_m, route, kind, queues):
                options.append((place, plan))
        # Where lanes overlap, as at a fork, the cheaper way decides.
        return min(options, key=lambda one: one[0].misfit_m + one[1].cost_m / 200, default=None)

    def _plan(
        self, start: int, passed_m: float, route: Route, kind: int, queues: Queues
    ) -> Plan | None:
        """Finds the cheapest lanes from `start` to the route's last road, by Dijkstra's search."""
        rides = "bicycle" in USER_KINDS[kind]
        queueing = {} if rides else dict(queues)
        graph = self.graph
        goals = {graph.number[name] for name in last_lanes(self._lanes_by_id, route)}
        on_route = set(route)
        settled = set()
        pending: list[tuple[float, tuple[int, ...]]] = [(0.0, (start,))]
        while pending:
            cost_m, lanes = heapq.heappop(pending)
            here = lanes[-1]
            if here in goals:
                return Plan(lanes, cost_m)
            if here in settled:
                continue
            settled.add(here)
            lane, length_m = graph.lanes[here], float(graph.length[here])
            is_wanted = lane.id in on_route and (lane.type == "bicycle") == rides
            onward_m = length_m * (1.0 if is_wanted else _UNWANTED_FACTOR)
            moves = dict.fromkeys(
                graph.successors[here], onward_m + _QUEUER_M * queueing.get(here, 0)
            )
            if not lane.in_junction:
                room_m = max(length_m - (passed_m + _ROOM_STEP_M) * (here == start), 0)
                beside = [graph.number_of(name) for name in (lane.left, lane.right)]
                moves |= dict.fromkeys(beside, _CHANGE_M + _SHORT_LANE_M2 / (room_m + 1))
            for other, move_m in moves.items():
                if other >= 0 and graph.lanes[other].type in USER_KINDS[kind]:
                    heapq.heappush(pending, (cost_m + move_m, (*lanes, other)))
        return None
