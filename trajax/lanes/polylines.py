"""Arc lengths along lines, and the points and directions there."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Complex, Float, Int

from trajax.scene.geometry import offset_from_segment, safe_norm

_HALF_CHORD_M = 0.25  # A line's direction is measured from this far behind to this far ahead.


def reach(line: Float[np.ndarray, "points 2"]) -> Float[np.ndarray, " points"]:
    """Measures the arc length from the start of a line to each of its points."""
    along = np.zeros(len(line))
    np.cumsum(_step_lengths(line), out=along[1:])
    return along


def _step_lengths(line: Float[np.ndarray, "points 2"]) -> Float[np.ndarray, " segments"]:
    squares = (line[1:] - line[:-1]) ** 2
    return np.sqrt(squares[:, 0] + squares[:, 1])


def points_along(line: Float[np.ndarray, "points 2"], distance: np.ndarray) -> np.ndarray:
    """Interpolates the points at these arc lengths. Beyond an end of the line, it gives the end."""
    along = reach(line)
    return np.stack([np.interp(distance, along, column) for column in line.T], axis=-1)


def as_complex(pairs: Float[np.ndarray, "... 2"]) -> np.ndarray:
    """Reads each x and y as one complex number. NumPy is slow along an axis of two."""
    return np.ascontiguousarray(pairs, np.float64).view(np.complex128)[..., 0]


def as_pairs(points: np.ndarray) -> Float[np.ndarray, "... 2"]:
    """Undoes `as_complex`."""
    points = np.asarray(points)
    return points[..., None].view(points.real.dtype)


def slopes_along(
    points: Complex[np.ndarray, "lines points"], along: Float[np.ndarray, "lines points"]
) -> Complex[np.ndarray, "lines points"]:
    """Gives the direction from each point to the next, or zero if that is no further."""
    run_m = np.diff(along, append=along[:, -1:])
    rise = np.diff(points, append=points[:, -1:])
    return rise * np.divide(1, run_m, out=np.zeros_like(run_m), where=run_m > 0)


def end_directions(
    points: Complex[np.ndarray, "lines points"],
    along: Float[np.ndarray, "lines points"],
    slopes: Complex[np.ndarray, "lines points"],
) -> Complex[np.ndarray, "2 lines"]:
    """Gives the unit directions at the start and at the end of each line."""
    line = np.arange(len(points))
    length = along[:, -1]
    near_ends = np.clip([np.full_like(length, _HALF_CHORD_M), length - _HALF_CHORD_M], 0, length)
    before = (along <= near_ends[..., None]).sum(axis=-1) - 1
    near = slopes[line, before] * (near_ends - along[line, before]) + points[line, before]
    chords = np.stack([near[0] - points[:, 0], points[:, -1] - near[1]])
    return chords / np.maximum(np.abs(chords), 1e-9)


class Polylines:
    """Many lines in one array, so that one search serves them all.

    Its methods take the numbers of lines and arc lengths along them, which broadcast.
    It rounds exactly as `points_along` does: the last bit decides between two lanes that are
    equally near, and so what a trained model sees.

    Attributes:
        length: Of each line, in metres.
        corners: The points of all lines, as x + iy.
        first_corners, corner_counts: Where each line begins among those, and how many it has.
    """

    def __init__(self, lines: Sequence[Float[np.ndarray, "points 2"]]) -> None:
        self._points = np.concatenate(lines, dtype=float)
        counts = np.array([len(line) for line in lines])
        self.first_corners = np.cumsum(counts) - counts
        self.corner_counts = counts
        self.corners = as_complex(self._points)
        steps = _step_lengths(self._points)
        self._along = np.zeros(len(self._points))
        for first, end in zip(self.first_corners.tolist(), np.cumsum(counts).tolist(), strict=True):
            steps[first : end - 1].cumsum(out=self._along[first + 1 : end])
        self.length = self._along[self.first_corners + counts - 1]

        # Complex numbers sort by their real part, and then by the other.
        self._keys = np.repeat(np.arange(len(counts)), counts) + 1j * self._along
        run_m = np.diff(self._along, append=0.0)[:, None]
        rise = np.diff(self._points, axis=0, append=self._points[-1:])
        self._slopes = np.divide(rise, run_m, out=np.zeros_like(rise), where=run_m > 0)

    def points(self, line: Int[np.ndarray, "..."], distance: np.ndarray) -> np.ndarray:
        """Interpolates points. Beyond an end of its line, it gives the end."""
        along = np.clip(distance, 0.0, self.length[line])
        before = np.searchsorted(self._keys, line % len(self.length) + 1j * along, "right") - 1
        beyond_m = (along - self._along[before])[..., None]
        return self._slopes.take(before, axis=0) * beyond_m + self._points.take(before, axis=0)

    def directions(self, line: Int[np.ndarray, "..."], distance: np.ndarray) -> np.ndarray:
        """Gives the lines' unit directions."""
        ahead = self.points(line, distance + _HALF_CHORD_M)
        chord = ahead - self.points(line, distance - _HALF_CHORD_M)
        return chord / np.maximum(safe_norm(chord), 1e-9)[..., None]

    def nearest_along(
        self, line: Int[np.ndarray, " n"], points: Float[np.ndarray, "n 2"]
    ) -> Float[np.ndarray, " n"]:
        """Finds the arc length at which each line comes nearest to its point."""
        counts = self.corner_counts[line] - 1
        query, place = numbered(counts)
        start = self.first_corners[line][query] + place
        segments = self._points[start[:, None] + [0, 1]]
        offsets = offset_from_segment(points[query], segments)
        nearest = np.lexsort((safe_norm(offsets), query))[np.cumsum(counts) - counts]
        into_segment = safe_norm(points - offsets[nearest] - segments[nearest, 0])
        return self._along[start[nearest]] + into_segment


def numbered(counts: Int[np.ndarray, " lines"]) -> tuple[np.ndarray, np.ndarray]:
    """Lays out so many items on each line, and gives each item's line and its place on it."""
    line = np.repeat(np.arange(len(counts)), counts)
    return line, np.arange(len(line)) - (np.cumsum(counts) - counts)[line]
