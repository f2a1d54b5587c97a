"""How well tracks lie on the lanes of their map, and the shift that would make them."""

import collections
import dataclasses
import functools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float
from scipy.spatial import KDTree

from trajax.scene.agent_types import MOTOR_VEHICLES, type_mask
from trajax.scene.geometry import offset_from_segment
from trajax.scene.recording import Finding, Recording
from trajax.scene.road_map import RoadMap

ON_LANE_M = 2.0  # A little over half a lane.
_KIND = "tracks off the map"
_AGAINST = "traffic against the map"
_MOST_AGAINST = 0.6  # A greater share of the positions on lanes is a finding.
_OPPOSED_COSINE = -0.5
_NEAR_MARKS = 12
_DIRECTION_ROWS = 4  # Over so many, noise does not pass for a direction of travel.
_LEAST_ON_LANES = 0.6  # A smaller share of positions on the lanes is a finding.
_MOVING_MPS = 2.0
_FEWEST_POINTS = 5
_MOST_POINTS = 2000
_FITTED_POINTS = 1500
_MOST_MARKS = 500_000
_GRID_CELLS = 600
_BORDER_CELLS = 4
_MOST_PEAKS = 12
_NEARLY_BEST = 0.99  # An offset with this share of the best score fits as well.
_FINAL_KERNEL_M = 0.8
Points = Float[np.ndarray, "points 2"]


class Fit(NamedTuple):
    """How far moving vehicles lie from the nearest centre line."""

    median_m: float
    on_lanes: float  # The share of positions within ON_LANE_M of a centre line.


class _Candidate(NamedTuple):
    offset: Float[np.ndarray, "2"]
    score: float  # From 0 to 1: how near it puts the points to the centre lines.


def moving_points(tracks: pl.DataFrame) -> Points:
    """Samples the `driven_points` of a table of tracks."""
    return _driven_steps(tracks, lag=1)[:, 1]


def _driven_steps(tracks: pl.DataFrame, lag: int) -> Float[np.ndarray, "points 2 2"]:
    """Samples driven points, each after the position of its track `lag` rows before."""
    every = max(1, tracks.height // (10 * _MOST_POINTS))
    rows = np.arange(0, tracks.height - lag, every)
    each_and_next = np.column_stack([rows, rows + lag]).ravel()
    pairs = tracks.select("track_id", "type", "time_s", "x", "y")[each_and_next]
    is_same_track = (pairs["track_id"] == pairs["track_id"].shift()).fill_null(False).to_numpy()
    is_second = np.arange(len(pairs)) % 2 == 1
    xy = pairs.select("x", "y").to_numpy()
    driven = _driven_rows(
        xy,
        pairs["time_s"].to_numpy(),
        pairs["type"].to_physical().to_numpy(),
        continues=is_same_track & is_second,
    )
    return np.stack([xy[driven - 1], xy[driven]], axis=1)


def driven_points(
    xy: Points, time_s: np.ndarray, types: np.ndarray, continues: np.ndarray
) -> Points:
    """Samples positions of moving motor vehicles evenly, or else those of unclassified road users.

    Args:
        types: Into AGENT_TYPES.
        continues: Marks the rows that follow on from the row before them.
    """
    return xy[_driven_rows(xy, time_s, types, continues)]


def _driven_rows(
    xy: Points, time_s: np.ndarray, types: np.ndarray, continues: np.ndarray
) -> np.ndarray:
    step_m = np.linalg.norm(xy - np.roll(xy, 1, axis=0), axis=1)
    step_s = time_s - np.roll(time_s, 1)
    moving = continues & (step_m > _MOVING_MPS * step_s)
    chosen = moving & type_mask(MOTOR_VEHICLES)[types]
    if not chosen.any():
        chosen = moving & type_mask(["unknown"])[types]
    rows = np.flatnonzero(chosen)
    return rows[:: max(1, math.ceil(len(rows) / _MOST_POINTS))]


def measure(tracks: pl.DataFrame, road_map: RoadMap | None) -> Fit | None:
    """Measures how well tracks lie on a map; None without lanes or without moving vehicles."""
    if road_map is None or not road_map.lanes:
        return None
    points = moving_points(tracks)
    if len(points) < _FEWEST_POINTS:
        return None
    distances = np.linalg.norm(_lanes(road_map).offsets(points), axis=1)
    return Fit(float(np.median(distances)), float((distances <= ON_LANE_M).mean()))


def with_map(recording: Recording, road_map: RoadMap | None) -> Recording:
    """Puts a recording on a map, with a finding if its tracks miss the lanes or oppose them."""
    findings = [finding for finding in recording.findings if finding.kind not in (_KIND, _AGAINST)]
    fit = measure(recording.tracks, road_map)
    if fit and fit.on_lanes < _LEAST_ON_LANES:
        message = (
            f"Moving vehicles lie a median of {fit.median_m:,.1f} m from the nearest lane centre, "
            f"and only {fit.on_lanes:.0%} within {ON_LANE_M:g} m. "
            "Check that this is the site's map; if it is only shifted, "
            "give --map_offset=EAST,NORTH, or --map_offset=auto to `show` or `prepare`. "
            "For tracks in another projection, such as UTM, give --crs."
        )
        findings.append(Finding(_KIND, message))
    findings += against_the_map(recording.tracks, road_map) if fit else []
    return dataclasses.replace(recording, road_map=road_map, findings=tuple(findings))


def against_the_map(tracks: pl.DataFrame, road_map: RoadMap | None) -> list[Finding]:
    """Reports it if most traffic on the lanes drives against their direction."""
    share = _share_against(tracks, road_map) if road_map and road_map.lanes else 0.0
    if share <= _MOST_AGAINST:
        return []
    message = (
        f"Where vehicles move on lanes, they drive against them {share:.0%} of the time. "
        "The map is mirrored or turned, or its traffic keeps to the other side. "
        "Check that x is east and y north, or give the right map with --map."
    )
    return [Finding(_AGAINST, message)]


def _share_against(tracks: pl.DataFrame, road_map: RoadMap) -> float:
    """Measures how many positions on lanes have one that opposes their travel, and no other."""
    steps = _driven_steps(tracks, lag=_DIRECTION_ROWS)
    if len(steps) < _FEWEST_POINTS:
        steps = _driven_steps(tracks, lag=1)
    travel = steps[:, 1] - steps[:, 0]
    travel /= np.linalg.norm(travel, axis=1, keepdims=True)
    directions, is_near = _lanes(road_map).directions(steps.mean(axis=1))
    cosine = np.einsum("pmd,pd->pm", directions, travel)
    is_against = (is_near & (cosine < _OPPOSED_COSINE)).any(axis=1)
    is_against &= ~(is_near & (cosine > -_OPPOSED_COSINE)).any(axis=1)
    on_lanes = is_near.any(axis=1).sum()
    return float(is_against.sum() / on_lanes) if on_lanes >= _FEWEST_POINTS else 0.0


def fit_offset(points: Points, road_map: RoadMap) -> Float[np.ndarray, "2"]:
    """Finds the shift of a map that puts most `points` on its centre lines, however far they are.

    Along a straight road nothing tells one shift from another, and a small one is preferred.

    Returns:
        Metres east and north, to add to the map.
    """
    points = points[np.isfinite(points).all(axis=1)]
    if not len(points) or not road_map.lanes:
        return np.zeros(2)
    points = _representative(points)
    lanes = _lanes(road_map)
    points_extent_m = np.ptp(points, axis=0).max()
    lanes_extent_m = np.ptp(lanes.marks, axis=0).max()
    cell_m = max(1.0, points_extent_m / _GRID_CELLS, lanes_extent_m / (4 * _GRID_CELLS))
    starts = [np.zeros(2), *_likely_offsets(points, lanes.marks, cell_m)]
    candidates = [_refined(points, lanes, start, cell_m) for start in starts]
    best_score = max(candidate.score for candidate in candidates)
    offsets = [offset for offset, score in candidates if score >= _NEARLY_BEST * best_score]
    return min(offsets, key=lambda offset: offset @ offset)


def fit_offsets(recordings: Iterable[Recording]) -> dict[str, Float[np.ndarray, "2"]]:
    """Runs `fit_offset` for each map, by its fingerprint, on all the recordings that use it."""
    maps = {}
    points = collections.defaultdict(list)
    for recording in recordings:
        if road_map := recording.road_map:
            maps[road_map.fingerprint] = road_map
            points[road_map.fingerprint].append(moving_points(recording.tracks))
    return {
        key: fit_offset(np.concatenate(points[key]), road_map) for key, road_map in maps.items()
    }


class _Lanes:
    """Finds the nearest centre line through marks that are strung along all of them."""

    def __init__(self, segments: Float[np.ndarray, "segments 2 2"]) -> None:
        along = segments[:, 1] - segments[:, 0]
        lengths = np.linalg.norm(along, axis=1)
        spacing_m = max(1.0, lengths.sum() / _MOST_MARKS)
        counts = (lengths / spacing_m).astype(int) + 1
        segment = np.repeat(np.arange(len(segments)), counts)
        rank = np.arange(counts.sum()) - (np.cumsum(counts) - counts)[segment]
        share = (rank + 0.5) / counts[segment]
        self.marks = segments[segment, 0] + along[segment] * share[:, None]
        self._segments = segments
        self._segment_of_mark = segment
        self._tree = KDTree(self.marks, balanced_tree=False)

    def offsets(self, points: Points) -> Points:
        """Returns the vector to each point from the nearest centre line."""
        ranks = [1, 2, 3][: len(self.marks)]
        _, marks = self._tree.query(points, k=ranks)
        offsets = offset_from_segment(points[:, None], self._segments[self._segment_of_mark[marks]])
        nearest = (offsets**2).sum(axis=-1).argmin(axis=1)
        return offsets[np.arange(len(points)), nearest]

    def directions(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """Gives the directions at some marks around each point, and whether it is on their lane."""
        _, marks = self._tree.query(points, k=range(1, min(_NEAR_MARKS, len(self.marks)) + 1))
        segments = self._segments[self._segment_of_mark[marks]]
        distance_m = np.linalg.norm(offset_from_segment(points[:, None], segments), axis=-1)
        along = segments[..., 1, :] - segments[..., 0, :]
        length_m = np.linalg.norm(along, axis=-1, keepdims=True)
        return along / np.maximum(length_m, 1e-9), distance_m <= ON_LANE_M


@functools.lru_cache(maxsize=4)
def _lanes(road_map: RoadMap) -> _Lanes:
    is_for_vehicles = np.array([lane.type in ("driving", "bus") for lane in road_map.lanes])
    chosen = is_for_vehicles[road_map.segment_lanes]
    return _Lanes(road_map.segments[chosen] if chosen.any() else road_map.segments)


def _representative(points: Points) -> Points:
    """Keeps one point a square metre, so that a queue does not outvote the turns, and no strays."""
    _, one_per_square = np.unique(np.floor(points), axis=0, return_index=True)
    points = points[one_per_square]
    spread = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    points = points[spread <= 5 * np.quantile(spread, 0.9)]
    return points[:: max(1, len(points) // _FITTED_POINTS)]


class _Raster(NamedTuple):
    image: np.ndarray  # 1 in the cells that hold a point.
    corner: Float[np.ndarray, "2"]  # Where its first cell lies.


def _rasterised(points: Points, cell_m: float) -> _Raster:
    corner = points.min(axis=0) - _BORDER_CELLS * cell_m
    cells = np.rint((points - corner) / cell_m).astype(int)
    image = np.zeros(cells.max(axis=0) + 1 + _BORDER_CELLS, np.float32)
    image[cells[:, 0], cells[:, 1]] = 1
    return _Raster(image, corner)


def _likely_offsets(points: Points, marks: Points, cell_m: float) -> Points:
    """Finds the peaks of the correlation between an image of the points and one of the lanes."""
    from scipy import ndimage, signal  # Slow to import, and only calibration needs them.

    tracks = _rasterised(points, cell_m)
    lanes = _rasterised(marks, cell_m)
    cells_from_lane = ndimage.distance_transform_edt(lanes.image == 0)
    nearness = np.exp(-0.5 * cells_from_lane**2).astype(np.float32)
    votes = signal.correlate(tracks.image, nearness, method="fft")
    is_peak = (votes == ndimage.maximum_filter(votes, size=3)) & (votes > 0.5 * votes.max())
    peaks = np.argwhere(is_peak)
    highest = np.argsort(-votes[peaks[:, 0], peaks[:, 1]])[:_MOST_PEAKS]
    shifts = peaks[highest] - np.array(lanes.image.shape) + 1
    return shifts * cell_m + tracks.corner - lanes.corner


def _refined(points: Points, lanes: _Lanes, offset: np.ndarray, cell_m: float) -> _Candidate:
    """Takes Gauss-Newton steps on the distances across the lanes.

    They are weighted by a Gaussian kernel, which narrows and so ignores far points.
    """
    narrowing = np.geomspace(1.5 * cell_m, _FINAL_KERNEL_M, 8)
    for kernel_m in np.append(narrowing, [_FINAL_KERNEL_M] * 6):
        errors = lanes.offsets(points - offset)
        distances = np.linalg.norm(errors, axis=1)
        weights = np.exp(-0.5 * (distances / kernel_m) ** 2)
        normals = errors / np.maximum(distances, 1e-9)[:, None]
        damping = (1e-3 * weights.sum() + 1e-9) * np.eye(2)
        hessian = (normals.T * weights) @ normals + damping
        offset = offset + np.linalg.solve(hessian, weights @ errors)
    return _Candidate(offset, float(weights.mean()))
