"""Where and when vehicles cross stop lines, and which movement they make."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from trajax.lanes.graph import LaneGraph
from trajax.lanes.polylines import points_along, reach
from trajax.scene.geometry import safe_angle, safe_norm, wrap_angle
from trajax.stop_lines.vehicles import RATE_HZ, Vehicles

_BESIDE_M = 1.0  # By how much a bumper's middle may miss the line's end.
_COMPARED_AT_M = np.arange(3.0, 25.0, 3.0)  # Beyond the line, to compare a path with a lane.
_SAME_LINE_M = 4.0
_USUAL_JUNCTION_M = 20.0
# A vehicle's heading out of the junction is that of a chord which ends this far past the line.
_EXIT_M = _USUAL_JUNCTION_M + 6.0
_EXIT_CHORD_M = 3.0
_MOST_LANES_AFTER = 6
_TURN_RAD = 0.6
_U_TURN_RAD = 2.6


class Crossings(NamedTuple):
    """Crossings of stop lines, in order of track and then of time."""

    sample: Int[np.ndarray, " n"]  # The first with its front bumper beyond the line.
    time_s: Float[np.ndarray, " n"]
    stop: Int[np.ndarray, " n"]


class _Candidate(NamedTuple):
    sample: int
    time_s: float
    stop: int
    misfit_m: float  # How badly the vehicle fits the line's movement.


def crossings(
    vehicles: Vehicles, graph: LaneGraph, lane_types: tuple[str, ...] = ("driving", "bus")
) -> Crossings:
    """Finds where vehicles cross the stop lines on lanes of these types.

    Several lines may lie at one place, one for each movement. The one whose lane the vehicle then
    follows counts.
    """
    candidates = []
    for stop, lane in enumerate(graph.stops.lane):
        if lane >= 0 and graph.lanes[lane].type in lane_types:
            candidates += _candidates(vehicles, graph, stop)
    kept: list[_Candidate] = []
    for candidate in sorted(candidates):
        if not kept or not _at_same_place(vehicles, kept[-1].sample, candidate.sample):
            kept.append(candidate)
        elif candidate.misfit_m < kept[-1].misfit_m:
            kept[-1] = candidate
    return Crossings(
        sample=np.array([crossing.sample for crossing in kept], int),
        time_s=np.array([crossing.time_s for crossing in kept], float),
        stop=np.array([crossing.stop for crossing in kept], int),
    )


def movement_name(graph: LaneGraph, stop: int) -> str:
    """Names the movement that a stop line governs.

    "R on EBTR" is a right turn, from an eastbound lane for through and right-turning traffic.
    """
    stops = graph.stops
    quarter_turns = round(float(safe_angle(stops.direction[stop])) / (np.pi / 2))
    bound = "ENWS"[quarter_turns % 4]
    if stops.to_lane[stop] < 0:
        return f"any on {bound}B"
    allowed = {turn_letter(stops.turn[other]) for other in stops.on_lane[stops.lane[stop]]}
    lane_use = "".join(letter for letter in "ULTR" if letter in allowed)
    return f"{turn_letter(stops.turn[stop])} on {bound}B{lane_use}"


def turns(vehicles: Vehicles, graph: LaneGraph, crossed: Crossings) -> list[str]:
    """Gives the `turn_letter` of each crossing's movement.

    Where a line serves all movements, the vehicle's own path tells.
    """
    stops = graph.stops
    letters = []
    for sample, stop in zip(crossed.sample, crossed.stop, strict=True):
        if stops.to_lane[stop] >= 0:
            turn = stops.turn[stop]
        else:
            turn = wrap_angle(_exit_heading(vehicles, sample) - safe_angle(stops.direction[stop]))
        letters.append(turn_letter(turn))
    return letters


def turn_letter(turn: float) -> str:
    """Classes a turn to the left, in radians, as U-turn, Left, Right or Through."""
    if abs(turn) > _U_TURN_RAD:
        return "U"
    if turn > _TURN_RAD:
        return "L"
    return "R" if turn < -_TURN_RAD else "T"


def junction_length(graph: LaneGraph, stop: int) -> float:
    """Measures a stop line's movement through its junction, or else gives a usual length."""
    inside = [lane for lane in _lanes_after(graph, stop) if graph.lanes[lane].in_junction]
    return float(graph.length[inside].sum()) if inside else _USUAL_JUNCTION_M


def _at_same_place(vehicles: Vehicles, earlier: int, later: int) -> bool:
    track = vehicles.samples.track
    travelled_m = vehicles.odometer[later] - vehicles.odometer[earlier]
    return track[earlier] == track[later] and travelled_m < _SAME_LINE_M


def _exit_heading(vehicles: Vehicles, crossing: int) -> float:
    driven = vehicles.front_path(crossing)
    end_m = min(reach(driven)[-1], _EXIT_M)
    start_m = max(end_m - _EXIT_CHORD_M, 0.0)
    start, end = points_along(driven, np.array([start_m, end_m]))
    return safe_angle(end - start)


def _lanes_after(graph: LaneGraph, stop: int) -> list[int]:
    """Follows a stop line's movement to the first lane beyond the junction, or to a fork."""
    if graph.stops.to_lane[stop] < 0:
        return []
    lanes = [int(graph.stops.to_lane[stop])]
    while len(lanes) < _MOST_LANES_AFTER:
        successors = graph.successors[lanes[-1]]
        if not graph.lanes[lanes[-1]].in_junction or len(successors) != 1:
            break
        lanes += successors
    return lanes


def _candidates(vehicles: Vehicles, graph: LaneGraph, stop: int) -> list[_Candidate]:
    """Finds each time that a front bumper passes this line."""
    stops = graph.stops
    middle = stops.points[stop].mean(axis=0)
    east, north = stops.direction[stop]
    beyond = vehicles.front @ (east, north) - middle @ (east, north)
    has_just_passed = (beyond > 0) & (np.roll(beyond, 1) <= 0) & (vehicles.samples.earlier > 0)
    samples = np.flatnonzero(has_just_passed)
    aside = np.abs((vehicles.front[samples] - middle) @ (-north, east))
    half_width = safe_norm(stops.points[stop, 1] - middle)
    is_near = aside < half_width + _BESIDE_M

    candidates = []
    for sample, aside_m in zip(samples[is_near].tolist(), aside[is_near], strict=True):
        steps_ago = beyond[sample] / (beyond[sample] - beyond[sample - 1])
        time_s = vehicles.time_s[sample] - steps_ago / RATE_HZ
        misfit_m = aside_m + _distance_from_movement(vehicles, graph, stop, sample)
        candidates.append(_Candidate(sample, time_s, stop, misfit_m))
    return candidates


def _distance_from_movement(vehicles: Vehicles, graph: LaneGraph, stop: int, sample: int) -> float:
    """Measures how far, on average, a vehicle strays from the lanes that follow a stop line."""
    lanes = _lanes_after(graph, stop)
    if not lanes:
        return 0.0
    line = np.concatenate([graph.lanes[lane].centre for lane in lanes])
    driven = vehicles.front_path(sample)
    shorter_m = min(reach(driven)[-1], reach(line)[-1])
    along = np.minimum(_COMPARED_AT_M, shorter_m)
    return float(safe_norm(points_along(driven, along) - points_along(line, along)).mean())
