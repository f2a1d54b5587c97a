"""The check that a recording's motion is plausible, with which reading ends."""

import dataclasses

import numpy as np
import polars as pl

from trajax.errors import InputError
from trajax.formats.checks.motion import DISTRUST_S, contradictions, jumped_rows
from trajax.scene.recording import Finding, Recording

_MOSTLY_WRONG = 0.6  # Beyond this share of rows, jumps are a misreading and not noise.
_ENOUGH_TO_TELL = 20


def checked(recording: Recording, where: object, *, trust_motion: bool = False) -> Recording:
    """Checks a recording's motion against what road users can do.

    Args:
        where: The file that errors name.
        trust_motion: Refuses nothing, and leaves the tracks as they are.
    """
    if recording.format == "simulation":  # A bad driver's jumps must reach the metrics.
        return recording
    tracks = recording.tracks
    findings = list(recording.findings)
    if not trust_motion:
        tracks = _without_jumps(where, tracks, findings)
    findings += contradictions(tracks)
    return dataclasses.replace(recording, tracks=tracks, findings=tuple(findings))


def _without_jumps(where: object, tracks: pl.DataFrame, findings: list[Finding]) -> pl.DataFrame:
    track = tracks["track_id"].rle_id().to_numpy()
    time_s, x, y = (tracks[name].to_numpy() for name in ("time_s", "x", "y"))
    jumped = jumped_rows(track, time_s, x, y, tracks["type"].to_physical().to_numpy())
    count = int(jumped.sum())
    if not count:
        return tracks
    first = tracks.row(int(np.argmax(jumped)), named=True)
    example = f"track {first['track_id']!r} at {first['time_s']:.3f} s"
    if count > max(_MOSTLY_WRONG * len(track), _ENOUGH_TO_TELL):
        share = f"{count:,} of {len(track):,} rows"
        cause = f"{share} move faster than a road user can, first {example}"
        remedy = (
            "Check the units of time and position (--units) and the id column (--columns), "
            "or give --trust_motion"
        )
        raise InputError(where, cause, remedy)
    message = (
        f"Rows after a jump that no road user can make (first {example}) are left out "
        f"until the track returns, for at most {DISTRUST_S:g} s."
    )
    findings.append(Finding("impossible jumps", message, count, dropped=True))
    return tracks.filter(~jumped)
