"""A recording's tracks as the arrays that the checks of its motion work on."""

from typing import NamedTuple

import numpy as np
import polars as pl

from trajax.scene.gaps import steps_s


class Motion(NamedTuple):
    """Each track's rows stand together, in order of time."""

    track: np.ndarray  # Counts the ids from 0.
    bounds: np.ndarray  # Each track's first row, and then the number of rows.
    time_s: np.ndarray
    step_s: np.ndarray  # Since the track's row before. Infinite at its first.
    x: np.ndarray
    y: np.ndarray
    types: np.ndarray

    @classmethod
    def of(cls, tracks: pl.DataFrame) -> "Motion":
        track = tracks["track_id"].rle_id().to_numpy()
        bounds = np.concatenate([[0], np.flatnonzero(track[1:] != track[:-1]) + 1, [len(track)]])
        time_s, x, y = (tracks[name].to_numpy() for name in ("time_s", "x", "y"))
        types = tracks["type"].to_physical().to_numpy()
        return cls(track, bounds, time_s, steps_s(track, time_s), x, y, types)

    def place(self, rows: np.ndarray) -> np.ndarray:
        """Gives these rows' positions as x + iy."""
        return self.x[rows] + 1j * self.y[rows]


def example(tracks: pl.DataFrame, row: int | np.integer) -> str:
    """Names a row for a message."""
    return f"track {tracks['track_id'][int(row)]!r} at {tracks['time_s'][int(row)]:.3f} s"
