"""Whether a vehicle is still on its route, and whether it has reached the end."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from trajax.scene.geometry import offset_from_segment, safe_norm
from trajax.scene.road_map import Lane, RoadMap

_END_M = 2.0  # A front bumper this close to the end of the route's last road has arrived.
_PAST_END_M = 10.0  # So has one that is up to this far beyond it.


class _LaneEnd(NamedTuple):
    x: float
    y: float
    direction_x: float
    direction_y: float
    width: float


def last_lanes(lanes: Mapping[str, Lane], route: tuple[str, ...]) -> tuple[str, ...]:
    """Finds the route's last lane, and all that lie alongside it."""
    found = set()
    pending = [name for name in route if name in lanes][-1:]
    while pending:
        lane = lanes[pending.pop()]
        found.add(lane.id)
        beside = [name for name in (lane.left, lane.right) if name and name in lanes]
        pending += [name for name in beside if name not in found]
    return tuple(sorted(found))


class RouteProgress:
    """Relates positions to routes on one map. A route is the ids of its lanes, in order."""

    def __init__(self, road_map: RoadMap) -> None:
        self._road_map = road_map
        self._lanes = {lane.id: lane for lane in road_map.lanes}
        self._segments = functools.lru_cache(1024)(self._route_segments)
        self._ends = functools.lru_cache(1024)(self._route_ends)

    def distance(self, route: tuple[str, ...], point: Float[np.ndarray, "2"]) -> float:
        """Measures the distance to the nearest centre line of the route."""
        distances = safe_norm(offset_from_segment(point, self._segments(route)))
        return float(distances.min(initial=np.inf))

    def at_end(self, route: tuple[str, ...], front: Float[np.ndarray, "2"]) -> bool:
        """Tells whether a front bumper is at or just past the end of a lane of the last road."""
        for end in self._ends(route):
            east, north = front[0] - end.x, front[1] - end.y
            beyond = east * end.direction_x + north * end.direction_y
            aside = north * end.direction_x - east * end.direction_y
            if -_END_M < beyond < _PAST_END_M and abs(aside) < end.width:
                return True
        return False

    def on_last_road(self, route: tuple[str, ...], front: Float[np.ndarray, "2"]) -> bool:
        """Tells whether a front bumper is anywhere on the last road, where a trip may end."""
        last_road = last_lanes(self._lanes, route)
        return self.at_end(route, front) or self.distance(last_road, front) < _END_M

    def _route_segments(self, route: tuple[str, ...]) -> np.ndarray:
        on_route = np.isin([lane.id for lane in self._road_map.lanes], route)
        return self._road_map.segments[on_route[self._road_map.segment_lanes]]

    def _route_ends(self, route: tuple[str, ...]) -> list[_LaneEnd]:
        ends = []
        for name in last_lanes(self._lanes, route):
            lane = self._lanes[name]
            x, y = lane.centre[-1]
            last_step = lane.centre[-1] - lane.centre[-2]
            direction_x, direction_y = last_step / max(safe_norm(last_step), 1e-9)
            ends.append(_LaneEnd(x, y, direction_x, direction_y, lane.width))
        return ends
