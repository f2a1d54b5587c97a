"""Finds the route of a recorded track on its map."""

import numpy as np
from jaxtyping import Complex, Float

from trajax.data.rows import Rows
from trajax.driving.paths import build_of, draw_path
from trajax.driving.routing import Plan, Route, Router
from trajax.lanes.graph import GOES_ANYWHERE, KIND_OF_TYPE, USER_KINDS, LaneGraph
from trajax.lanes.polylines import as_complex

_SHORTEST_TRIP_M = 5.0
_ENDS_TRIED = 3
_COMPARED_POINTS = 40
# A driver may change lanes elsewhere than its path does, so a track may lie two lanes beside it.
_MEAN_MISFIT_M = 4.0
_WORST_MISFIT_M = 8.0
_ONWARD_M = 100.0


def match_routes(router: Router, rows: Rows) -> dict[str, Route]:
    """Matches each vehicle's track. A route goes on straight for 100 m beyond the track's end.

    Returns:
        The routes by track id. Pedestrians have none, nor has one who hardly moves, or who
        keeps to no lanes that its class may use.
    """
    routes = {}
    starts = np.flatnonzero(np.diff(rows.track, prepend=-1))
    for name, own in zip(rows.track_ids, np.split(np.arange(len(rows)), starts[1:]), strict=True):
        kind = KIND_OF_TYPE[np.bincount(rows.agent_type[own]).argmax()]
        own = own[np.isfinite(rows.heading[own])]
        if kind == GOES_ANYWHERE or not len(own):
            continue
        track, heading = as_complex(rows.xy[own]), rows.heading[own]
        kept = slice(_rows_on_the_map(router, track))
        if plan := _best_plan(router, track[kept], heading[kept], kind):
            lanes = _with_parallel_lanes(router.graph, _extended(router.graph, plan.lanes, kind))
            routes[name] = tuple(router.graph.lanes[lane].id for lane in lanes)
    return routes


def _rows_on_the_map(router: Router, track: Complex[np.ndarray, " rows"]) -> int:
    """Counts the rows up to the last one near a lane. A sensor may see beyond the map's edge."""
    return int(np.flatnonzero(router.is_near_a_lane(track)).max(initial=0)) + 1


def _best_plan(
    router: Router,
    track: Complex[np.ndarray, " rows"],
    heading: Float[np.ndarray, " rows"],
    kind: int,
) -> Plan | None:
    if np.abs(track - track[0]).max() < _SHORTEST_TRIP_M:
        return None
    gone_m = np.append(0, np.cumsum(np.abs(np.diff(track))))
    some = np.searchsorted(gone_m, np.linspace(0, gone_m[-1], _COMPARED_POINTS, endpoint=False))
    graph = router.graph
    fits = []
    for end in router.places(track[-1], heading[-1], kind)[:_ENDS_TRIED]:
        goal = tuple(graph.lanes[lane].id for lane in _extended(graph, (end.lane,), kind, 0.0))
        if start := router.start(track[0], heading[0], goal, kind):
            place, plan = start
            path = draw_path(graph, plan.lanes, place.along_m, build_of(5.0, 2.0))
            misfit_m, _ = path.tree.query(np.column_stack([track[some].real, track[some].imag]))
            is_detour = len(path.points) * path.step_m > gone_m[-1] + _lengths_m(graph, plan) + 60
            if misfit_m.max() < _WORST_MISFIT_M and not is_detour:
                fits.append((misfit_m.mean() + end.misfit_m / 4, plan))
    misfit, plan = min(fits, default=(np.inf, Plan((), 0.0)))
    return plan if misfit < _MEAN_MISFIT_M else None


def _lengths_m(graph: LaneGraph, plan: Plan) -> float:
    """Measures the first and the last lane, of which a track may cover only a part."""
    return float(graph.length[[plan.lanes[0], *plan.lanes[-2:]]].sum())


def _with_parallel_lanes(graph: LaneGraph, lanes: tuple[int, ...]) -> list[int]:
    """Puts the lanes of the same type that lie alongside before these. They serve as well."""
    found = dict.fromkeys(lanes[::-1])
    pending = list(lanes)
    while pending:
        lane = graph.lanes[pending.pop()]
        for beside in map(graph.number_of, (lane.left, lane.right)):
            if beside >= 0 and beside not in found and graph.lanes[beside].type == lane.type:
                found[beside] = None
                pending.append(beside)
    return [*list(found)[len(set(lanes)) :], *lanes]


def _extended(
    graph: LaneGraph, lanes: tuple[int, ...], kind: int, onward_m: float = _ONWARD_M
) -> tuple[int, ...]:
    """Goes on by the straightest lanes, for so far and then out of any junction."""
    while onward_m > 0 or graph.lanes[lanes[-1]].in_junction:
        following = [
            lane
            for lane in graph.successors[lanes[-1]]
            if lane not in lanes and graph.lanes[lane].type in USER_KINDS[kind]
        ]
        if not following:
            break
        lanes = (*lanes, min(following, key=lambda lane: abs(graph.turn[lane])))
        onward_m -= graph.length[lanes[-1]]
    return lanes
