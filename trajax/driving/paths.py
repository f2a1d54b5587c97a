"""Draws a vehicle's reference path: a smooth line along its lanes, with its changes of lane."""

import dataclasses
import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import KDTree

from trajax.lanes.graph import FACING_M, LaneGraph
from trajax.lanes.polylines import as_complex

BRAKING_MPS2 = 1.5  # The paces allow for slowing down like this.
CORNERING_MPS2 = 2.5
USUAL_LIMIT_MPS = 13.9  # Where a map gives none.
_RAW_STEP_M = 0.5
_SMOOTHING_M = 3.0
_RUN_OUT_M = 12.0  # A path goes on straight for so far at both ends.
_SHORTEST_CHANGE_M = 14.0
_CHANGE_S = 2.2
_LONGEST_JOG_M = 10.0
_PARALLEL_COSINE = 0.95
_FASTEST_PACE_MPS = 45.0
_ROLLING_STOP_MPS = 1.0


class Build(NamedTuple):
    """A class of size. Vehicles of one class on the same lanes share a path."""

    length_m: float
    width_m: float


def build_of(length_m: float, width_m: float) -> Build:
    if width_m < 1.2:
        return Build(2.0, 0.9)
    return Build(5.0, 2.0) if length_m < 6.9 else Build(12.0, 2.5)


class Stretch(NamedTuple):
    """The part of a path that runs along one lane."""

    lane: int
    start_m: float
    end_m: float


@dataclasses.dataclass(frozen=True, eq=False)
class Path:
    """Points that lie `step_m` apart, as x + iy. Distances run from the first.

    Attributes:
        limit_pace: The speed from which gentle braking keeps each speed limit ahead.
        bend_pace: The same, for taking each bend ahead at CORNERING_MPS2.
        half_width_m: Of the ground that the vehicle sweeps, which is wider in bends.
        signals: The distance and the number of each stop line that has a signal.
    """

    points: Complex[np.ndarray, " points"]
    directions: Complex[np.ndarray, " points"]
    step_m: float
    limit_pace: Float[np.ndarray, " points"]
    bend_pace: Float[np.ndarray, " points"]
    half_width_m: Float[np.ndarray, " points"]
    stretches: tuple[Stretch, ...]
    signals: tuple[tuple[float, int], ...]
    tree: KDTree  # Of the points.
    poses: KDTree  # Of the points with their directions.

    def locate(
        self, position: Complex[np.ndarray, " n"], heading: Float[np.ndarray, " n"]
    ) -> Complex[np.ndarray, " n"]:
        """Gives the distance along the path, plus i times the distance to its left."""
        _, nearest = self.poses.query(_pose_keys(position, np.exp(1j * heading)))
        offset = (position - self.points[nearest]) * self.directions[nearest].conj()
        return nearest * self.step_m + offset


class _Shift(NamedTuple):
    """A step to the side in the raw line, to be spread over a longer distance."""

    start_m: float
    end_m: float
    offset: complex
    spread_m: float


def draw_path(graph: LaneGraph, lanes: tuple[int, ...], from_m: float, build: Build) -> Path:
    """Draws the path along a plan's lanes.

    Args:
        from_m: No change of lane begins before this distance along the first lane.
    """
    raw, raw_m, stretches, shifts = _raw_line(graph, lanes, from_m)
    for shift in shifts:
        middle_m = (shift.start_m + shift.end_m) / 2
        abrupt = np.interp(raw_m, [shift.start_m - 1e-6, shift.end_m], [0, 1])
        share = np.clip((raw_m - middle_m) / shift.spread_m + 0.5, 0, 1)
        raw = raw + shift.offset * (share**2 * (3 - 2 * share) - abrupt)
    smooth = _smoothed(raw)

    limits = [graph.lanes[one.lane].speed_limit or USUAL_LIMIT_MPS for one in stretches]
    step_m = max(1.0, max(limits) / 14)
    smooth_m = np.append(0, np.cumsum(np.abs(np.diff(smooth))))
    along_m = np.arange(0, smooth_m[-1], step_m)
    points = np.interp(along_m, smooth_m, smooth)
    directions = np.exp(1j * np.angle(np.gradient(points)))
    curvature = np.abs(gaussian_filter1d(np.gradient(np.unwrap(np.angle(directions)), step_m), 1.5))

    def moved(at_m: float) -> float:
        return float(np.interp(at_m, raw_m, smooth_m))

    stops = [(moved(at_m), stop) for at_m, stop in _stops(graph, stretches)]
    stretches = [Stretch(one.lane, moved(one.start_m), moved(one.end_m)) for one in stretches]
    starts_m = [one.start_m for one in stretches[1:]]
    limit = np.array(limits)[np.searchsorted(starts_m, along_m + build.length_m / 2)]
    for at_m, stop in stops:
        if not graph.stops.signals[stop]:  # A stop sign.
            limit[np.abs(along_m + build.length_m / 2 + 1 - at_m) < step_m] = _ROLLING_STOP_MPS
    return Path(
        points,
        directions,
        step_m,
        limit_pace=_pace(limit, along_m),
        bend_pace=_pace(np.sqrt(CORNERING_MPS2 / (curvature + 1e-6)), along_m),
        half_width_m=build.width_m / 2 + np.minimum(build.length_m**2 * curvature / 12, 1.0),
        stretches=tuple(stretches),
        signals=tuple((at_m, stop) for at_m, stop in stops if graph.stops.signals[stop]),
        tree=KDTree(np.column_stack([points.real, points.imag])),
        poses=KDTree(_pose_keys(points, directions)),
    )


def _pose_keys(points: np.ndarray, directions: np.ndarray) -> Float[np.ndarray, "n 4"]:
    facing = FACING_M * directions
    return np.column_stack([points.real, points.imag, facing.real, facing.imag])


def _raw_line(
    graph: LaneGraph, lanes: tuple[int, ...], from_m: float
) -> tuple[np.ndarray, np.ndarray, list[Stretch], list[_Shift]]:
    """Strings the centre lines together, and jumps across where the lane changes.

    Returns:
        Evenly spaced points, their distances, the stretches, and the steps to the side.
    """
    parts = []  # Each lane, with the shares of it at which the path joins and leaves it.
    for number, road in enumerate(_by_road(graph, lanes)):
        length_m = max(float(graph.length[road[0]]), 0.1)
        first_m = 0.0 if number else min(from_m, length_m)
        each_m = min(_change_m(graph, road[0]), (length_m - first_m) / max(len(road) - 1, 1))
        cuts = (first_m + each_m * (np.arange(len(road) - 1) + 0.5)) / length_m
        spans = itertools.pairwise([0.0, *cuts.tolist(), 1.0])
        parts += [(lane, *span, each_m) for lane, span in zip(road, spans, strict=True)]

    lane, joins, leaves, spreads_m = map(np.array, zip(*parts, strict=True))
    lengths_m = (leaves - joins) * graph.length[lane]
    starts_m = np.cumsum(lengths_m) - lengths_m
    total_m = float(lengths_m.sum())
    raw_m = np.arange(-_RUN_OUT_M, total_m + _RUN_OUT_M, _RAW_STEP_M)
    part = np.searchsorted(starts_m[1:], raw_m, "right")
    on_lane_m = joins[part] * graph.length[lane[part]] + raw_m - starts_m[part]
    points = as_complex(graph.centres.points(lane[part], on_lane_m))

    def at(number: int, share: float) -> tuple[complex, complex]:
        where = lane[number, None], share * graph.length[lane[number, None]]
        centres = graph.centres
        return as_complex(centres.points(*where))[0], as_complex(centres.directions(*where))[0]

    points += np.minimum(raw_m, 0) * at(0, 0)[1] + np.maximum(raw_m - total_m, 0) * at(-1, 1)[1]
    shifts = []
    for number in range(1, len(parts)):
        start_m, end_m = starts_m[number], starts_m[number] + lengths_m[number]
        before, direction = at(number - 1, leaves[number - 1])
        if leaves[number - 1] < 1:
            offset = at(number, joins[number])[0] - before
            shifts.append(
                _Shift(start_m, start_m, offset, max(spreads_m[number], _SHORTEST_CHANGE_M))
            )
        elif lengths_m[number] < _LONGEST_JOG_M and number + 1 < len(parts):
            # Maps join two roads whose lanes do not line up by a short, steep lane.
            after, onward = at(number + 1, joins[number + 1])
            is_jog = (onward * direction.conjugate()).real > _PARALLEL_COSINE
            if is_jog and graph.lanes[lane[number]].in_junction:
                middle = (direction + onward) / abs(direction + onward)
                offset = 1j * middle * ((after - before) * middle.conjugate()).imag
                shifts.append(_Shift(start_m, end_m, offset, _change_m(graph, lane[number - 1])))
    ends_m = starts_m + lengths_m
    return points, raw_m, list(map(Stretch, lane.tolist(), starts_m, ends_m)), shifts


def _by_road(graph: LaneGraph, lanes: tuple[int, ...]) -> list[list[int]]:
    """Groups the lanes that lie beside each other."""
    roads = [[lanes[0]]]
    for before, lane in itertools.pairwise(lanes):
        if lane in graph.successors[before]:
            roads.append([])
        roads[-1].append(lane)
    return roads


def _change_m(graph: LaneGraph, lane: int) -> float:
    return max(_CHANGE_S * (graph.lanes[lane].speed_limit or USUAL_LIMIT_MPS), _SHORTEST_CHANGE_M)


def _smoothed(points: np.ndarray) -> np.ndarray:
    """Rounds off corners. Smoothing what the first pass took away gives true arcs their radius."""
    deviation = _SMOOTHING_M / _RAW_STEP_M
    margin = round(8 * deviation)
    padded = np.pad(points, margin, "reflect", reflect_type="odd")
    once = gaussian_filter1d(padded, deviation)
    return (once + gaussian_filter1d(padded - once, deviation))[margin:-margin]


def _stops(graph: LaneGraph, stretches: list[Stretch]) -> list[tuple[float, int]]:
    """Lists the stop lines that govern the way from each lane into the next."""
    stops = graph.stops
    found = []
    for stretch, following in itertools.pairwise(stretches):
        for stop in stops.on_lane.get(stretch.lane, ()):
            leads_there = following.lane in graph.successors[stretch.lane]
            if leads_there and stops.to_lane[stop] in (following.lane, -1):
                found.append((stretch.end_m - graph.length[stretch.lane] + stops.along[stop], stop))
    return sorted(found)


def _pace(speed: np.ndarray, along_m: np.ndarray) -> np.ndarray:
    energy = np.minimum(speed, _FASTEST_PACE_MPS) ** 2 + 2 * BRAKING_MPS2 * along_m
    return np.sqrt(np.minimum.accumulate(energy[::-1])[::-1] - 2 * BRAKING_MPS2 * along_m)
