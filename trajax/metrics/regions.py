"""Regions that hold a stated share of true positions. docs/evaluation.md defines them.

A region is an ellipse for each mode, smaller for a less probable one. One radius at each step sizes
them all. Radii are fitted for two groups: 0 for road users who move, 1 for those who stand.
"""

from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from trajax.losses.displacement import error_vectors
from trajax.metrics.sums import Sums, masked_sums
from trajax.scene.batch import Batch, Forecast
from trajax.scene.geometry import AnyArray, safe_norm

LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
# The radius for each level, if a model's one Gaussian is right.
_GAUSSIAN_RADII = np.sqrt(-2 * np.log1p(-np.array(LEVELS)))[:, None]
BIN_EDGES = np.geomspace(1e-4, 1e3, 400)
_GROUPS = 2
_LEAST_VARIANCE = 1e-6
_LEAST_ODDS = 1e-30
_STANDING_M = 0.3
_FEWEST_WINDOWS = 100


class Ellipses(NamedTuple):
    """Half-axes in metres, and the direction of the longer in radians.

    The half-axes are zero for a mode that is too unlikely to have an ellipse.
    """

    major_m: Float[np.ndarray, "agents modes steps"]
    minor_m: Float[np.ndarray, "agents modes steps"]
    angle: Float[np.ndarray, "agents modes steps"]


class _ModeShapes(NamedTuple):
    covariance: Float[AnyArray, "agents modes steps 2 2"]
    penalty: Float[AnyArray, "agents modes 1"]  # What each mode loses of the squared radius.


def needed_radius(batch: Batch, forecast: Forecast) -> Float[Array, "agents steps"]:
    """Finds the least radius whose region holds the true position."""
    error = error_vectors(forecast.xy, batch.future[:, None], batch.scored[:, None])
    return radius_reaching(error, forecast, jnp)


def radius_reaching(
    error: Float[AnyArray, "agents modes steps 2"], forecast: Forecast, xp: ModuleType
) -> Any:
    """Is `needed_radius` for each mode's errors, worked out by NumPy or by JAX."""
    covariance, penalty = _mode_shapes(forecast, xp)
    x, y = error[..., 0], error[..., 1]
    xx, yy, xy = _entries(covariance)
    slope = xy / xx
    variance_given_x = xp.maximum(yy - slope * xy, _LEAST_VARIANCE)
    squared_mahalanobis = x**2 / xx + (y - slope * x) ** 2 / variance_given_x
    return xp.sqrt((squared_mahalanobis + penalty).min(axis=1))


def histogram(batch: Batch, forecast: Forecast) -> Float[Array, "groups steps bins"]:
    """Counts the needed radii in bins. The counts add up over batches and devices."""
    bins = jnp.searchsorted(BIN_EDGES, needed_radius(batch, forecast))
    steps = batch.scored.shape[1]
    counts = jnp.zeros((_GROUPS, steps, len(BIN_EDGES) + 1))
    cells = (group_of(batch)[:, None], jnp.arange(steps), bins)
    return counts.at[cells].add(batch.scored.astype(jnp.float32))


def fitted_radii(
    counts: Float[np.ndarray, "groups steps bins"],
) -> Float[np.ndarray, "levels groups steps"]:
    """Finds, for each of LEVELS, the radius that would have held that share.

    Args:
        counts: From `histogram`. A group of too few windows takes the counts of both.
    """
    too_few = counts.sum(axis=-1, keepdims=True) < _FEWEST_WINDOWS
    return radii_holding(np.where(too_few, counts.sum(axis=0), counts), LEVELS)


def assumed_histogram(
    radius: Float[np.ndarray, "groups steps"], level: float
) -> Float[np.ndarray, "groups steps bins"]:
    """Gives each bin its share of Gaussian errors, of which `level` lie within `radius`."""
    share_below_edge = 1 - (1 - level) ** ((BIN_EDGES / radius[..., None]) ** 2)
    return np.diff(share_below_edge, prepend=0.0, append=1.0)


def radii_holding(
    counts: Float[np.ndarray, "groups steps bins"], levels: Sequence[float]
) -> Float[np.ndarray, "levels groups steps"]:
    """Reads from a histogram the radius below which each of these shares lies."""
    windows = np.maximum(counts.sum(axis=-1, keepdims=True), 1)
    share_below_edge = np.cumsum(counts, axis=-1)[..., :-1] / windows

    def log_radii_of(shares: np.ndarray) -> np.ndarray:
        return np.interp(levels, shares, np.log(BIN_EDGES))

    log_radii = np.apply_along_axis(log_radii_of, -1, share_below_edge)
    return np.exp(np.moveaxis(log_radii, -1, 0))


def coverage(
    batch: Batch, forecast: Forecast, radii: Float[AnyArray, "levels groups steps"] | None
) -> dict[str, Sums]:
    """Counts the true positions within each level's region.

    Returns:
        Sums such as `coverage_90` if there are fitted `radii`, and such as `raw_coverage_90`, with
        the radii of a Gaussian, if the forecast has covariances.
    """
    radii_by_kind = {}
    if radii is not None:
        radii_by_kind["coverage"] = radii[:, group_of(batch)]
    if forecast.covariance is not None:
        radii_by_kind["raw_coverage"] = _GAUSSIAN_RADII

    needed = needed_radius(batch, forecast)
    scores = {}
    for kind, by_level in radii_by_kind.items():
        for level, radius in zip(LEVELS, by_level, strict=True):
            scores[f"{kind}_{round(100 * level)}"] = masked_sums(needed <= radius, batch.scored)
    return scores


def ellipses(
    batch: Batch, forecast: Forecast, radius: Float[np.ndarray, "*scenes groups steps"]
) -> Ellipses:
    """Works out the ellipses of one level's `radius`, which is for all scenes or for each."""
    own = radius[batch.scene, group_of(batch)] if radius.ndim == 3 else radius[group_of(batch)]
    covariance, penalty = _mode_shapes(forecast, np)
    squared_radius = np.maximum(own[:, None] ** 2 - penalty, 0.0)
    xx, yy, xy = _entries(covariance)
    # The covariance's eigenvalues lie `spread` to either side of `middle`.
    middle = (xx + yy) / 2
    spread = np.hypot((xx - yy) / 2, xy)
    return Ellipses(
        major_m=np.sqrt(squared_radius * np.maximum(middle + spread, 0.0)),
        minor_m=np.sqrt(squared_radius * np.maximum(middle - spread, 0.0)),
        angle=np.arctan2(2 * xy, xx - yy) / 2,
    )


def group_of(batch: Batch) -> Int[AnyArray, " agents"]:
    """Gives 1 to those who stood all through their history, and 0 to the others.

    Fitted together with the others, those who stand would take their share of hits.
    """
    stands = batch.history_valid & (safe_norm(batch.history) < _STANDING_M)
    return stands.all(axis=1).astype(np.int32)


def _mode_shapes(forecast: Forecast, xp: ModuleType) -> _ModeShapes:
    """Without covariances, the likeliest mode gets a circle and the others get nothing."""
    probability = forecast.probability
    if forecast.covariance is None:
        is_likeliest = xp.arange(probability.shape[1]) == probability.argmax(axis=1)[:, None]
        return _ModeShapes(
            covariance=xp.broadcast_to(xp.eye(2), (*forecast.xy.shape, 2)),
            penalty=xp.where(is_likeliest, 0.0, xp.inf)[..., None],
        )
    odds = xp.maximum(probability / probability.max(axis=1, keepdims=True), _LEAST_ODDS)
    return _ModeShapes(
        covariance=forecast.covariance + _LEAST_VARIANCE * xp.eye(2),
        penalty=-2 * xp.log(odds)[..., None],
    )


def _entries(covariance: Float[AnyArray, "... 2 2"]) -> tuple[AnyArray, AnyArray, AnyArray]:
    """Gives xx, yy and xy."""
    return covariance[..., 0, 0], covariance[..., 1, 1], covariance[..., 0, 1]
