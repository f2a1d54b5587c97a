"""Features of a track's history, smoothed.

Single steps carry noise, by which a network could memorise a few tracks.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from trajax.dynamics.kinematics import step_velocities
from trajax.scene.geometry import safe_norm

_INTERVAL_ENDS_S = (0.1, 0.2, 0.4, 0.7, 1.0, 1.4, 2.0)  # Counted back from the present.
_RECENT_INTERVALS = 3
_HALF_SMOOTH_MPS = 0.1  # The noise at which a track counts as half smooth.


class HistoryFeatures(NamedTuple):
    """A history, as mean velocities over intervals that lengthen towards the past."""

    recent_velocity: Float[Array, "agents 2"]
    step_velocities: Float[Array, "agents steps 2"]  # The latest first.
    known: Bool[Array, "agents steps"]  # Which of those were measured.
    mean_velocities: Float[Array, "agents intervals 2"]  # The latest first.
    smoothness: Float[Array, "agents 1"]  # From 0 to 1.
    summary: Float[Array, "agents 4"]  # Noise overall and of late, speed, and the share unobserved.


def history_features(
    history: Float[Array, "agents past 2"], valid: Bool[Array, "agents past"], dt: float
) -> HistoryFeatures:
    """Averages the step velocities over each interval, and measures how noisy they are."""
    velocity, known = step_velocities(history, valid, dt)
    latest_first = _with_gaps_filled(velocity, known)[:, ::-1]
    ends = np.round(np.array(_INTERVAL_ENDS_S) / dt).clip(1, valid.shape[1])
    ends = np.unique(ends.astype(int))
    intervals = jnp.split(latest_first, ends, axis=1)[:-1]
    mean_velocities = jnp.stack([interval.mean(axis=1) for interval in intervals], axis=1)
    recent_velocity = mean_velocities[:, :_RECENT_INTERVALS].mean(axis=1)

    # The second difference of a steady turn or of steady braking is small. That of noise is not.
    padded = jnp.pad(latest_first, ((0, 0), (0, 2), (0, 0)), "edge")
    noise = safe_norm(jnp.diff(padded, n=2, axis=1))
    overall_noise = noise[:, : ends[-1]].mean(axis=1) / _HALF_SMOOTH_MPS
    recent_noise = noise[:, : ends[:_RECENT_INTERVALS][-1]].mean(axis=1) / _HALF_SMOOTH_MPS
    unobserved = 1 - known[:, -ends[-1] :].mean(axis=1)
    summary = [
        jnp.log(overall_noise + 0.05),
        jnp.log(recent_noise + 0.05),
        jnp.log(safe_norm(recent_velocity) + 0.1),
        4 * unobserved,
    ]
    return HistoryFeatures(
        recent_velocity=recent_velocity,
        step_velocities=latest_first[:, :-1],
        known=known[:, :0:-1],
        mean_velocities=mean_velocities,
        smoothness=1 / (1 + overall_noise[:, None]),
        summary=jnp.stack(summary, axis=-1) / 2,
    )


def _with_gaps_filled(
    velocity: Float[Array, "agents past 2"], known: Bool[Array, "agents past"]
) -> Float[Array, "agents past 2"]:
    """Gives a gap the velocity across it, and the time before a track began its first velocity."""
    past = known.shape[1]
    next_known = jax.lax.cummin(jnp.where(known, jnp.arange(past), past - 1), axis=1, reverse=True)
    return jnp.take_along_axis(velocity, next_known[..., None], axis=1)
