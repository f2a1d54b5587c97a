"""Checks velocities and headings against positions."""

import numpy as np
import polars as pl

from trajax.scene.agent_types import MOTOR_VEHICLES, type_mask
from trajax.scene.recording import Finding

_SAMPLES = 50_000
_LONG_TRACK_ROWS = 20
_LONG_TRACK_LAG = 4
_LONGEST_LAG_S = 2.5
_MOVING_MPS = 1.0
_WRONG_VELOCITY = 0.25  # As a share of the speed.
_WRONG_HEADING_DEGREES = 30
_FEWEST_SAMPLES = 5
_REPORTED_SHARE = 0.4  # Of the samples, from which wrong ones make a finding.


@np.errstate(over="ignore", invalid="ignore")  # A stated velocity may be any finite number.
def contradictions(tracks: pl.DataFrame) -> list[Finding]:
    """Reports velocity and heading columns that disagree with the positions. Nothing is changed."""
    if tracks["vx"].null_count() == tracks["heading"].null_count() == tracks.height:
        return []
    # Rows are compared several apart, so that noise does not pass for a contradiction.
    track_count = tracks["track_id"].head(_SAMPLES).n_unique()
    lag = _LONG_TRACK_LAG if tracks.height > _LONG_TRACK_ROWS * track_count else 1
    rows = np.arange(0, tracks.height - lag, max(1, tracks.height // _SAMPLES))
    start, end = tracks[rows], tracks[rows + lag]
    elapsed_s = (end["time_s"] - start["time_s"]).to_numpy()
    usable = (start["track_id"] == end["track_id"]).to_numpy() & (elapsed_s <= _LONGEST_LAG_S)
    start, end = start.filter(usable), end.filter(usable)

    measured = (_vectors(end, "x", "y") - _vectors(start, "x", "y")) / elapsed_s[usable]
    stated = _vectors(start, "vx", "vy") * 0.5 + _vectors(end, "vx", "vy") * 0.5
    heading = start["heading"].to_numpy()
    is_motor = type_mask((*MOTOR_VEHICLES, "unknown"))[start["type"].to_physical().to_numpy()]
    rows_per_sample = tracks.height / max(len(measured), 1)
    return [
        *_velocity_findings(measured, stated, rows_per_sample),
        *_heading_findings(measured[is_motor], heading[is_motor], rows_per_sample),
    ]


def _vectors(frame: pl.DataFrame, east: str, north: str) -> np.ndarray:
    """Joins two columns into complex numbers."""
    return frame[east].to_numpy() + 1j * frame[north].to_numpy()


def _is_systematic(wrong: np.ndarray) -> bool:
    return len(wrong) >= _FEWEST_SAMPLES and wrong.mean() >= _REPORTED_SHARE


def _velocity_findings(
    measured: np.ndarray, stated: np.ndarray, rows_per_sample: float
) -> list[Finding]:
    speed = np.maximum(np.abs(measured), np.abs(stated))
    moving = speed > _MOVING_MPS
    measured, stated = measured[moving], stated[moving]
    wrong = np.abs(stated - measured) > _WRONG_VELOCITY * speed[moving]
    if not _is_systematic(wrong):
        return []
    ratio = np.median(np.abs(stated) / np.maximum(np.abs(measured), 1e-3))
    angle = np.degrees(np.median(np.abs(np.angle(stated * measured.conj()))))
    message = (
        f"vx and vy are {ratio:.2f} times the speed that the positions show, "
        f"and point {angle:.0f}° away from it. "
        "Positions are trusted; check the units of time and velocity."
    )
    count = round(wrong.sum() * rows_per_sample)
    return [Finding("velocity contradicts positions", message, count)]


def _heading_findings(
    measured: np.ndarray, heading: np.ndarray, rows_per_sample: float
) -> list[Finding]:
    moving = (np.abs(measured) > 2 * _MOVING_MPS) & np.isfinite(heading)
    angles = np.degrees(np.abs(np.angle(measured[moving] * np.exp(-1j * heading[moving]))))
    wrong = angles > _WRONG_HEADING_DEGREES
    if not _is_systematic(wrong):
        return []
    message = (
        f"Headings point {np.median(angles[wrong]):.0f}° away from the direction of travel. "
        "They should be radians anticlockwise from +x; "
        "for a table, see --units=heading=deg or compass."
    )
    count = round(wrong.sum() * rows_per_sample)
    return [Finding("heading contradicts positions", message, count)]
