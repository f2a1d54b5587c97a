"""Arc lengths along lines, and the points and directions there."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from trajax.scene.geometry import offset_from_segment, safe_norm

_HALF_CHORD_M = 0.25  # A line's direction is measured from this far behind to this far ahead.


def reach(line: Float[np.ndarray, "points 2"]) -> Float[np.ndarray, " points"]:
    """Measures the arc length from the start of a line to each of its points."""
    along = np.zeros(len(line))
    np.cumsum(np.hypot(*(line[1:] - line[:-1]).T), out=along[1:])
    return along


def points_along(line: Float[np.ndarray, "points 2"], distance: np.ndarray) -> np.ndarray:
    """Interpolates the points at these arc lengths. Beyond an end of the line, it gives the end."""
    return as_pairs(np.interp(distance, reach(line), as_complex(line)))


def as_complex(pairs: Float[np.ndarray, "... 2"]) -> np.ndarray:
    """Reads each x and y as one complex number. NumPy is slow along an axis of two."""
    return np.ascontiguousarray(pairs, np.float64).view(np.complex128)[..., 0]


def as_pairs(points: np.ndarray) -> Float[np.ndarray, "... 2"]:
    """Undoes `as_complex`."""
    points = np.asarray(points)
    return points[..., None].view(points.real.dtype)


def end_directions(points: np.ndarray, along: np.ndarray) -> tuple[complex, complex]:
    """Gives the unit directions at the start and end of a line of complex points."""
    near_ends = [_HALF_CHORD_M, along[-1] - _HALF_CHORD_M]
    after_start, before_end = np.interp(near_ends, along, points).tolist()
    first = after_start - complex(points[0])
    last = complex(points[-1]) - before_end
    return first / max(abs(first), 1e-9), last / max(abs(last), 1e-9)


class Polylines:
    """Many lines, laid end to end so that one search serves them all.

    Its methods take the numbers of lines and arc lengths along them, which broadcast.

    Attributes:
        length: Of each line, in metres.
    """

    def __init__(self, lines: Sequence[Float[np.ndarray, "points 2"]]) -> None:
        self._points = as_complex(np.concatenate(lines))
        counts = np.array([len(line) for line in lines])
        first = np.cumsum(counts) - counts
        steps = np.abs(np.diff(self._points, append=self._points[-1]))
        steps[first + counts - 1] = 0.0
        self.length = np.add.reduceat(steps, first)
        steps[first + counts - 1] = 1.0  # Keeps the end of a line apart from the next one's start.
        self._along = np.append(0.0, np.cumsum(steps[:-1]))
        self._first = first
        self._segment_counts = counts - 1
        self._starts = self._along[first]
        self._ends = self._along[first + counts - 1]

    def points(self, line: Int[np.ndarray, "..."], distance: np.ndarray) -> np.ndarray:
        """Interpolates points. Beyond an end of its line, it gives the end."""
        starts = self._starts[line]
        along = np.clip(starts + distance, starts, self._ends[line])
        return as_pairs(np.interp(along, self._along, self._points))

    def directions(self, line: Int[np.ndarray, "..."], distance: np.ndarray) -> np.ndarray:
        """Gives the lines' unit directions."""
        ahead = self.points(line, distance + _HALF_CHORD_M)
        chord = ahead - self.points(line, distance - _HALF_CHORD_M)
        return chord / np.maximum(safe_norm(chord), 1e-9)[..., None]

    def nearest_along(
        self, line: Int[np.ndarray, " n"], points: Float[np.ndarray, "n 2"]
    ) -> Float[np.ndarray, " n"]:
        """Finds the arc length at which each line comes nearest to its point."""
        counts = self._segment_counts[line]
        query, place = numbered(counts)
        start = self._first[line][query] + place
        segments = as_pairs(self._points[start[:, None] + [0, 1]])
        offsets = offset_from_segment(points[query], segments)
        nearest = np.lexsort((safe_norm(offsets), query))[np.cumsum(counts) - counts]
        into_segment = safe_norm(points - offsets[nearest] - segments[nearest, 0])
        return self._along[start[nearest]] - self._starts[line] + into_segment


def numbered(counts: Int[np.ndarray, " lines"]) -> tuple[np.ndarray, np.ndarray]:
    """Lays out so many items on each line, and gives each item's line and its place on it."""
    line = np.repeat(np.arange(len(counts)), counts)
    return line, np.arange(len(line)) - (np.cumsum(counts) - counts)[line]
