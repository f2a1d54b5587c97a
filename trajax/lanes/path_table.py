"""The points of reference paths, in one table, so that reading many is one gather."""

import itertools
import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from trajax.lanes.graph import LaneGraph
from trajax.lanes.polylines import end_directions, numbered, slopes_along
from trajax.scene.context import PATH_POINTS, PATH_STEP_M

Chain = tuple[int, ...]  # Lanes that follow one another, by number.

AHEAD_M = PATH_POINTS * PATH_STEP_M
_MOST_STOPS = 4
_NO_STOP = (1e9, -1)  # The distance and the number of a stop line that is never reached.
_ROWS_PER_POINT = 4
_ROW_M = PATH_STEP_M / _ROWS_PER_POINT
_ROWS_BEFORE_START = 8
_SPARE_M = 25  # Laid out beyond the last point that a road user on the first lane looks at.


class PathsAhead(NamedTuple):
    """What lies ahead on some reference paths."""

    points: Complex[np.ndarray, "n points"]  # x + iy.
    speed_limit: Float[np.ndarray, "n points"]
    stop: Int[np.ndarray, " n"]  # The next stop line; -1 if none is in sight.
    stop_m: Float[np.ndarray, " n"]  # The distance to it.


class _Corners(NamedTuple):
    """The points that the lanes of some paths have in the map. Each path repeats its last."""

    number: Int[np.ndarray, "paths corners"]  # Into `Polylines.corners`.
    lane: Int[np.ndarray, "paths corners"]
    along: Float[np.ndarray, "paths corners"]
    lane_starts: Float[np.ndarray, "paths lanes"]  # How far along its path each lane begins.


class PathTable:
    """Holds the paths of one map that have been used so far. Threads may share it."""

    def __init__(self, graph: LaneGraph) -> None:
        self._graph = graph
        self._lane_limits = np.array([lane.speed_limit or 0.0 for lane in graph.lanes], np.float32)
        self._lock = threading.Lock()
        self._numbers: dict[Chain, int] = {}
        self.chains: list[Chain] = []  # By their numbers.
        # These have a row for each half metre, and room for more.
        self._points = np.zeros(1024, complex)
        self._limits = np.zeros(1024, np.float32)
        self._rows = 0
        # These have a row for each path, and room for more.
        self._first_row = np.zeros(0, int)
        self._stops = np.zeros((0, _MOST_STOPS + 1, 2))  # Distances and stop lines.

    def numbers(self, chains: Sequence[Chain]) -> list[int]:
        """Gives the number of the path along each chain of lanes. New ones are laid out."""
        with self._lock:
            if new := [chain for chain in dict.fromkeys(chains) if chain not in self._numbers]:
                self._add(new)
            return [self._numbers[chain] for chain in chains]

    def read(self, path: Int[np.ndarray, " n"], along: Float[np.ndarray, " n"]) -> PathsAhead:
        """Reads PATH_POINTS of each path, from one step behind `along`, and its next stop line."""
        whole_rows, share = np.divmod((along - PATH_STEP_M) / _ROW_M + _ROWS_BEFORE_START, 1)
        row = self._first_row[path] + whole_rows.astype(int)

        stops = self._stops[path]
        next_stop = (stops[..., 0] >= along[:, None]).argmax(axis=1)
        stop_along, stop = stops[np.arange(len(path)), next_stop].T
        stop_m = stop_along - along
        in_sight = stop_m < AHEAD_M - 2 * PATH_STEP_M
        return PathsAhead(
            points=_interpolated(self._points, row, share),
            speed_limit=_interpolated(self._limits, row, share),
            stop=np.where(in_sight, stop, -1).astype(int),
            stop_m=np.where(in_sight, stop_m, 0.0),
        )

    def _add(self, chains: list[Chain]) -> None:
        """Lays out paths, all at once. A path's values do not depend on which others are added."""
        lanes = np.array(list(itertools.zip_longest(*chains, fillvalue=-1))).T
        corners = self._corners(lanes)
        points, along = self._graph.centres.corners[corners.number], corners.along
        slopes = slopes_along(points, along)

        # Before its start and beyond its end, a path goes straight on.
        first_direction, slopes[:, -1] = end_directions(points, along, slopes)
        slopes = np.column_stack([first_direction, slopes])
        points, along, lane = (_with_first_twice(one) for one in (points, along, corners.lane))

        # Each row takes its values from the last corner before it.
        end_row = np.ceil((self._graph.length[lanes[:, :1]] + AHEAD_M + _SPARE_M) / _ROW_M)
        from_row = np.minimum(np.ceil(along / _ROW_M), end_row).astype(int)
        from_row[:, 0] = -_ROWS_BEFORE_START
        counts = np.diff(from_row, append=end_row.astype(int))
        rows_of_path = counts.sum(axis=1)
        counts = counts.ravel()
        row_m = (numbered(rows_of_path)[1] - _ROWS_BEFORE_START) * _ROW_M
        rows = slopes.repeat(counts) * (row_m - along.repeat(counts)) + points.repeat(counts)

        first = len(self._numbers)
        first_rows = self._rows + np.cumsum(rows_of_path) - rows_of_path
        stops = list(map(self._stops_on, chains, corners.lane_starts.tolist()))
        self._points = _written(self._points, self._rows, rows)
        self._limits = _written(self._limits, self._rows, self._lane_limits[lane].repeat(counts))
        self._first_row = _written(self._first_row, first, first_rows)
        self._stops = _written(self._stops, first, stops)
        self._rows += len(rows)
        self.chains += chains
        self._numbers.update(zip(chains, itertools.count(first)))

    def _corners(self, lanes: Int[np.ndarray, "paths lanes"]) -> _Corners:
        """Joins the centre lines of each row of lanes, which is padded with -1."""
        centres = self._graph.centres
        counts = np.where(lanes >= 0, centres.corner_counts[lanes], 0)
        ends = np.cumsum(counts, axis=1)
        of_lane, place = numbered(counts.ravel())
        lane = lanes.ravel()[of_lane]
        number = centres.first_corners[lane] + place

        totals = ends[:, -1:]
        padded = np.minimum(np.arange(totals.max()), totals - 1)
        padded += np.cumsum(totals)[:, None] - totals
        steps = np.diff(centres.corners[number[padded]])
        along = np.zeros(padded.shape)
        np.cumsum(np.sqrt(steps.real**2 + steps.imag**2), axis=1, out=along[:, 1:])
        lane_starts = np.take_along_axis(along, np.minimum(ends - counts, totals - 1), axis=1)
        return _Corners(number[padded], lane[padded], along, lane_starts)

    def _stops_on(self, chain: Chain, lane_starts: list[float]) -> list[tuple[float, int]]:
        """Lists a path's first stop lines after their distances, padded with _NO_STOP."""
        stops = self._graph.stops
        found = []
        for lane, following, start in zip(chain, (*chain[1:], -1), lane_starts, strict=False):
            for stop in stops.on_lane.get(lane, ()):
                if stops.to_lane[stop] in (-1, following):
                    found.append((start + stops.along[stop], stop))
        found = sorted(found)[:_MOST_STOPS]
        return found + [_NO_STOP] * (_MOST_STOPS + 1 - len(found))


def _with_first_twice(values: np.ndarray) -> np.ndarray:
    return np.column_stack([values[:, 0], values])


def _written(table: np.ndarray, start: int, rows: np.ndarray | list) -> np.ndarray:
    """Writes rows into a table from `start` on, or into a larger copy if they do not fit."""
    end = start + len(rows)
    if end > len(table):
        table = np.concatenate([table, np.zeros((end, *table.shape[1:]), table.dtype)])
    table[start:end] = rows
    return table


def _interpolated(column: np.ndarray, row: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Reads a path's points from each row on, each that share of the way to the next row."""
    span = _ROWS_PER_POINT * (PATH_POINTS - 1) + 1
    from_row = sliding_window_view(column, span)[:, ::_ROWS_PER_POINT]
    before = from_row[row]
    values = from_row[row + 1]
    values -= before
    values *= share[:, None].astype(column.dtype)
    values += before
    return values
