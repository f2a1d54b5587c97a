"""The points of reference paths, in one table, so that reading many is one gather."""

import itertools
import threading
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from trajax.lanes.graph import LaneGraph
from trajax.lanes.polylines import as_complex, as_pairs, end_directions, reach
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


class PathTable:
    """Holds the paths of one map that have been used so far. Threads may share it."""

    def __init__(self, graph: LaneGraph) -> None:
        self._graph = graph
        self._centres = [as_complex(lane.centre) for lane in graph.lanes]
        self._lane_limits = np.array([lane.speed_limit or 0.0 for lane in graph.lanes], np.float32)
        self._lock = threading.Lock()
        self._numbers: dict[Chain, int] = {}
        # These have a row for each half metre, and room for more.
        self._points = np.zeros(1024, complex)
        self._limits = np.zeros(1024, np.float32)
        self._rows = 0
        # These have a row for each path, and room for more.
        self._first_row = np.zeros(0, int)
        self._stops = np.zeros((0, _MOST_STOPS + 1, 2))  # Distances and stop lines.

    def number(self, chain: Chain) -> int:
        """Gives the number of the path along a chain of lanes, which is laid out if it is new."""
        with self._lock:
            if chain not in self._numbers:
                self._add(chain)
            return self._numbers[chain]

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

    def _add(self, chain: Chain) -> None:
        centres = [self._centres[lane] for lane in chain]
        line = np.concatenate(centres)
        along = reach(as_pairs(line))
        lane_starts = along[[0, *itertools.accumulate(map(len, centres[:-1]))]]

        end_m = self._graph.length[chain[0]] + AHEAD_M + _SPARE_M
        at = np.arange(-_ROWS_BEFORE_START, end_m / _ROW_M) * _ROW_M
        points = np.interp(at, along, line)
        # Before its start and beyond its end, a path goes straight on.
        first_direction, last_direction = end_directions(line, along)
        points[:_ROWS_BEFORE_START] += at[:_ROWS_BEFORE_START] * first_direction
        beyond = at.searchsorted(along[-1])
        points[beyond:] += (at[beyond:] - along[-1]) * last_direction
        lane_of_row = lane_starts[1:].searchsorted(np.maximum(at, 0), side="right")

        number = len(self._numbers)
        self._points = _written(self._points, self._rows, points)
        self._limits = _written(
            self._limits, self._rows, self._lane_limits[list(chain)][lane_of_row]
        )
        self._first_row = _written(self._first_row, number, [self._rows])
        self._stops = _written(self._stops, number, [self._stops_on(chain, lane_starts)])
        self._rows += len(points)
        self._numbers[chain] = number

    def _stops_on(self, chain: Chain, lane_starts: np.ndarray) -> list[tuple[float, int]]:
        """Lists a path's first stop lines after their distances, padded with _NO_STOP."""
        stops = self._graph.stops
        found = []
        for lane, following, start in zip(chain, (*chain[1:], -1), lane_starts, strict=True):
            for stop in stops.on_lane.get(lane, ()):
                if stops.to_lane[stop] in (-1, following):
                    found.append((start + stops.along[stop], stop))
        found = sorted(found)[:_MOST_STOPS]
        return found + [_NO_STOP] * (_MOST_STOPS + 1 - len(found))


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
