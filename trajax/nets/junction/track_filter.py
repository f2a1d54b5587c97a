"""Tells from a track's own past how far to trust it, and estimates its present motion so."""

from typing import NamedTuple

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from trajax.dynamics.jump_removal import running_median
from trajax.nets.junction.history import HistoryFeatures
from trajax.nets.layers.features import squash
from trajax.nets.layers.mlp import MLP
from trajax.scene.geometry import safe_norm

_RECENT_STEPS = 3
_FINE_STEPS = 10  # So many of the latest changes of velocity are also given at a fine scale.
_SMALL = nn.initializers.normal(0.01)  # It starts near the recent velocity.


class TrackState(NamedTuple):
    """In the agent frame."""

    velocity: Float[Array, "agents 2"]
    offset: Float[Array, "agents 2"]  # Of the estimated position from the last reported one.
    code: Float[Array, "agents width"]  # All that the filter made of the track.


class _Line(NamedTuple):
    velocity: Float[Array, "agents 2"]
    clearness: Float[Array, "agents 1"]  # The speed over its standard error.


class TrackFilter(nn.Module):
    """A linear filter over the steps of a history, whose weights a network sets for each track.

    A smooth track's last steps can be extrapolated, a noisy one's are averaged, and a jump gets
    no weight.
    """

    width: int
    dt: float

    @nn.compact
    def __call__(
        self,
        history: HistoryFeatures,
        yaw_rate: Float[Array, "agents past"],
        own_features: Float[Array, "agents n"],
    ) -> TrackState:
        agents, steps, _ = history.step_velocities.shape
        line = _fitted_line(history.step_velocities, history.known)
        # Before a young track began, it is taken to have followed its line.
        velocities = jnp.where(
            history.known[..., None], history.step_velocities, line.velocity[:, None]
        )
        recent = velocities[:, :_RECENT_STEPS].mean(axis=1)
        deviations = velocities - recent[:, None]
        changes = -jnp.diff(velocities, axis=1)
        # Where the track was, from a straight line at its mean velocity.
        about_mean = deviations - deviations.mean(axis=1, keepdims=True)
        residuals = jnp.cumsum(about_mean, axis=1) * self.dt
        steady = running_median(changes)
        by_step = [
            squash(steady[:, ::2], 0.05),
            squash(steady[:, :-4:2] - steady[:, 4::2], 0.02),
            squash(jnp.cumsum(changes - steady, axis=1)[:, 1::2], 0.1),  # The kinks, summed up.
            squash(deviations, 0.3),
            squash(changes[:, :_FINE_STEPS], 0.03),
            squash(residuals[:, ::2], 0.1),
        ]
        steps_seen = jnp.concatenate(by_step, axis=1).reshape(agents, -1)
        roughness = jnp.log(jnp.abs(jnp.diff(changes, axis=1)).mean(axis=1) + 3e-3) / 2
        about_heading = _heading_features(yaw_rate, recent[:, :1])
        about_line = [squash(line.velocity, 0.3), squash(line.clearness, 1.0) * 2 - 2]
        features = [own_features, steps_seen, roughness, about_heading, *about_line]
        encode = MLP([2 * self.width, self.width, self.width], name="track")
        code = nn.LayerNorm()(encode(jnp.concatenate(features, axis=-1)))

        weights = nn.Dense(4 * steps + 2, kernel_init=_SMALL, name="weights")(code)
        for_velocity, for_offset = jnp.unstack(weights[:, 2:].reshape(agents, 2, steps, 2), axis=1)
        moves = nn.sigmoid(4 + 4 * weights[:, :1])  # One who stands amid noise has no velocity.
        by_steps = recent + (for_velocity * deviations).sum(axis=1) / 4
        trust = nn.sigmoid(1 + 4 * weights[:, 1:2])
        velocity = moves * (trust * by_steps + (1 - trust) * line.velocity)
        offset = (for_offset * (velocities - velocity[:, None])).sum(axis=1) * self.dt
        return TrackState(velocity, offset, code)


def _fitted_line(
    velocities: Float[Array, "agents steps 2"], known: Bool[Array, "agents steps"]
) -> _Line:
    """Fits a constant velocity to the positions by least squares. The latest step comes first."""
    steps = known.sum(axis=1, keepdims=True)
    place = jnp.arange(1, known.shape[1] + 1)
    weights = place * (steps + 1 - place) * known
    weights /= jnp.maximum(weights.sum(axis=1, keepdims=True), 1)
    velocity = (weights[..., None] * velocities).sum(axis=1)

    # Jitter shows twice in each step's velocity, and shrinks in the fit as the points grow.
    squares = ((velocities - velocity[:, None]) ** 2).sum(axis=-1) * known
    variance = squares.sum(axis=1, keepdims=True) / (2 * jnp.maximum(steps - 1, 1))
    error = jnp.sqrt(variance * 12 / (steps * (steps + 1) * (steps + 2) + 1) + 1e-4)
    return _Line(velocity, safe_norm(velocity)[:, None] / error)


def _heading_features(
    yaw_rate: Float[Array, "agents past"], speed: Float[Array, "agents 1"]
) -> Float[Array, "agents n"]:
    """Describes how the heading has turned, and how smoothly. Some are steadier than the course."""
    latest_first = yaw_rate[:, :0:-1]
    changes = -jnp.diff(latest_first, axis=1)
    roughness = jnp.abs(jnp.diff(changes, axis=1)).mean(axis=1, keepdims=True)
    features = [
        squash(latest_first[:, ::2] * speed, 0.7),
        squash(changes[:, :_FINE_STEPS:2] * speed, 0.04),
        jnp.log(roughness + 3e-4) / 3 + 1,
    ]
    return jnp.concatenate(features, axis=-1)
