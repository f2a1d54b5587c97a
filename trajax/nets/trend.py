"""Where a track goes if nothing around it matters: a blend of linear filters, chosen by how rough the track is.

A filter scales with its input and has few weights, so it learns from a few tracks what a network needs thousands for.
"""

from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from trajax.dynamics.kinematics import step_velocities
from trajax.scene.geometry import safe_norm

_STRETCH_ENDS_S = (0.1, 0.2, 0.4, 0.7, 1.0, 1.4, 2.0)  # Counted back from the present.
_RECENT_STRETCHES = 3
_SMOOTH_MPS = 0.1  # The roughness at which a track counts as half smooth.
_FILTERS = 8
_GAIN = 4.0  # Lets the few weights here learn as fast as a layer's many.


class Pace(NamedTuple):
    """A history, as mean velocities over stretches that lengthen towards the past."""

    recent: Float[Array, "agents 2"]
    means: Float[Array, "agents stretches 2"]  # The latest first.
    smoothness: Float[Array, "agents 1"]  # From 0 to 1.
    traits: Float[Array, "agents 4"]  # Roughness overall and of late, speed, and the share that was not observed.


def pace_of(history: Float[Array, "agents past 2"], valid: Bool[Array, "agents past"], dt: float) -> Pace:
    velocity, known = step_velocities(history, valid, dt)
    backwards = _filled(velocity, known)[:, ::-1]
    ends = np.unique(np.round(np.array(_STRETCH_ENDS_S) / dt).clip(1, valid.shape[1]).astype(int))
    means = jnp.stack([part.mean(axis=1) for part in jnp.split(backwards, ends, axis=1)[:-1]], axis=1)
    recent = means[:, :_RECENT_STRETCHES].mean(axis=1)

    bends = safe_norm(jnp.diff(jnp.pad(backwards, ((0, 0), (0, 2), (0, 0)), "edge"), n=2, axis=1))
    overall, of_late = (bends[:, :end].mean(axis=1) / _SMOOTH_MPS for end in (ends[-1], ends[:_RECENT_STRETCHES][-1]))
    unseen = 1 - known[:, -ends[-1] :].mean(axis=1)
    traits = [jnp.log(overall + 0.05), jnp.log(of_late + 0.05), jnp.log(safe_norm(recent) + 0.1), 4 * unseen]
    return Pace(recent, means, 1 / (1 + overall[:, None]), jnp.stack(traits, axis=-1) / 2)


class Trend(nn.Module):
    """The velocity now and at `knots - 1` later times, evenly spaced. It turns as the history does."""

    knots: int

    @nn.compact
    def __call__(self, pace: Pace) -> Float[Array, "agents knots 2"]:
        hidden = nn.tanh(nn.Dense(10)(pace.traits))
        blend = nn.softmax(_GAIN * nn.Dense(_FILTERS, kernel_init=nn.initializers.normal(0.05))(hidden))
        # Changes count for less on a rough track, so that the filters' weights are of one size on all tracks.
        changes = -jnp.diff(pace.means, axis=1) * (0.3 + 4 * pace.smoothness[..., None])
        terms = jnp.concatenate([0.1 * pace.recent[:, None], changes], axis=1)
        # They are stored flat, which spares them weight decay.
        filters = self.param("filters", nn.initializers.zeros, (_FILTERS * self.knots * terms.shape[1],))
        weights = _GAIN * jnp.cumsum(filters.reshape(_FILTERS, self.knots, -1), axis=1)
        return pace.recent[:, None] + jnp.einsum("af,fkt,atd->akd", blend, weights, terms)


def path_of(velocity: Float[Array, "agents knots 2"], hold: int, dt: float) -> Float[Array, "agents steps 2"]:
    """The positions at each step, with `hold` steps from knot to knot."""
    knots = velocity.shape[1]
    middles = (np.arange((knots - 1) * hold) + 0.5) / hold
    shares = np.maximum(1 - np.abs(middles[:, None] - np.arange(knots)), 0.0)
    return jnp.einsum("sk,akd->asd", dt * np.cumsum(shares, axis=0), velocity)


def _filled(velocity: Float[Array, "agents past 2"], known: Bool[Array, "agents past"]) -> Array:
    """A gap has the velocity across it, and the time before a track began has its first."""
    past = known.shape[1]
    following = jax.lax.cummin(jnp.where(known, jnp.arange(past), past - 1), axis=1, reverse=True)
    return jnp.take_along_axis(velocity, following[..., None], axis=1)
