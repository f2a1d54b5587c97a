"""Leaves out the rows after impossible jumps, for sources whose tracks are never parted."""

import numpy as np
import polars as pl

from trajax.formats.checks.motion import Motion, example
from trajax.scene.identity import is_impossible_jump
from trajax.scene.recording import Finding

# More than the longest gap that resampling bridges, so that a jump never becomes motion.
_DISTRUST_S = 1.2


def without_jumps(tracks: pl.DataFrame, motion: Motion, findings: list[Finding]) -> pl.DataFrame:
    """Gives the tracks without the rows that follow a jump, and adds a finding on those."""
    jumped = _jumped_rows(motion)
    if not jumped.any():
        return tracks
    message = (
        f"Rows after a jump that no road user can make (first {example(tracks, jumped.argmax())}) "
        f"are left out until the track returns, for at most {_DISTRUST_S:g} s."
    )
    findings.append(Finding("impossible jumps", message, int(jumped.sum()), dropped=True))
    return tracks.filter(~jumped)


def _jumped_rows(motion: Motion) -> np.ndarray:
    """Marks rows from each impossible jump on, until the track jumps back or _DISTRUST_S pass."""
    track, _, time_s, _, x, y, types = motion

    def is_jump(start: int | slice, end: int | slice) -> np.ndarray:
        distance_m = np.hypot(x[end] - x[start], y[end] - y[start])
        is_too_far = is_impossible_jump(distance_m, time_s[end] - time_s[start], types[end])
        return is_too_far & (track[end] == track[start])

    jumps = np.append(False, is_jump(slice(None, -1), slice(1, None)))

    def is_distrusted(row: int, trusted: int) -> bool:
        if row >= len(track) or track[row] != track[trusted]:
            return False
        has_jumped_back = jumps[row] and not is_jump(trusted, row)
        return time_s[row] - time_s[trusted] <= _DISTRUST_S + 1e-3 and not has_jumped_back

    dropped = np.zeros(len(track), bool)
    trusted_again = 0
    for jump in np.flatnonzero(jumps).tolist():
        if jump <= trusted_again:
            continue
        trusted_again = jump + 1
        while is_distrusted(trusted_again, trusted=jump - 1):
            trusted_again += 1
        dropped[jump:trusted_again] = True
    return dropped
