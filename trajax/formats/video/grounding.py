"""Puts tracks in pixels onto the ground."""

import numpy as np
import polars as pl

from trajax.errors import InputError
from trajax.formats.video.homography import Homography
from trajax.scene.recording import Finding

_FAR_OUTSIDE = 3.0  # Times as far from the middle of the points as the farthest of them.
_REPORTED_SHARE = 0.1
_FRACTION = 1.5  # Coordinates below this are shares of the picture's size, and no pixels.


def on_the_ground(
    rows: pl.DataFrame, homography: Homography, findings: list[Finding], *, where: object
) -> pl.DataFrame:
    """Replaces `u` and `v` by `x` and `y`, and leaves out the rows beyond the horizon.

    Args:
        findings: Gets what was left out, and what casts doubt on the calibration.
        where: The file that errors name.
    """
    findings += homography.findings()
    pixels = rows.select("u", "v").to_numpy()
    pixels = np.where(np.abs(pixels) < 1e12, pixels, np.nan)
    _check_scale(where, pixels, homography)
    is_beyond = homography.is_beyond_horizon(pixels)
    if is_beyond.any():
        cause = f"beyond the horizon that {homography.name} implies"
        if is_beyond.all():
            remedy = "Take the points from this video, at the size at which it was tracked"
            raise InputError(where, f"all its rows lie {cause}", remedy)
        message = f"Rows that lie on or {cause} are left out."
        findings.append(Finding("beyond the horizon", message, int(is_beyond.sum()), dropped=True))
    ground = homography.to_ground(pixels[~is_beyond])
    findings += _far_outside(ground, homography)
    return rows.filter(~is_beyond).drop("u", "v").with_columns(x=ground[:, 0], y=ground[:, 1])


def _check_scale(where: object, pixels: np.ndarray, homography: Homography) -> None:
    largest = np.nanmax(np.abs(pixels), initial=0)
    if largest and (largest < _FRACTION) != (np.abs(homography.pixels).max() < _FRACTION):
        cause = (
            f"its positions reach {largest:g} and those of {homography.name} "
            f"{np.abs(homography.pixels).max():g}, so only one of them is in pixels"
        )
        raise InputError(where, cause, "Give both in pixels, or both as shares of the picture")


def _far_outside(ground: np.ndarray, homography: Homography) -> list[Finding]:
    middle = homography.ground.mean(axis=0)
    reach_m = _FAR_OUTSIDE * np.linalg.norm(homography.ground - middle, axis=1).max()
    is_far = np.linalg.norm(ground - middle, axis=1) > reach_m
    if is_far.sum() <= _REPORTED_SHARE * len(ground):
        return []
    message = (
        f"{is_far.mean():.0%} of the positions lie over {reach_m:.3g} m from the middle of the "
        f"points of {homography.name}, where the residual does not vouch for them. "
        "Add points where the traffic is."
    )
    return [Finding("outside the calibration", message, int(is_far.sum()))]
