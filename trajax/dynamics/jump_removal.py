"""Takes out of a history the jumps that are too small to part its track."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from trajax.dynamics.kinematics import step_velocities
from trajax.dynamics.vehicles import SLOWEST_TURN_MPS
from trajax.scene.batch import Batch
from trajax.scene.geometry import safe_angle, safe_norm

_LEAST_JUMP_MPS = 3.0  # Full braking takes a step's velocity only half as far from the median.
_TIMES_THE_NOISE = 8.0
_WINDOW = 5


def remove_jumps(batch: Batch, dt: float) -> Batch:
    """Cleans the histories. One who jumped at speed then faces along its cleaned course.

    A heading that was worked out from the positions would otherwise keep the jump, as a turn.
    """
    history = without_jumps(batch.history, batch.history_valid, dt)
    has_jumped = (history != batch.history).any(axis=(1, 2))[:, None]
    velocity, _ = step_velocities(history, batch.history_valid, dt)
    # A track's first step has no velocity, and takes that of the next.
    is_first = ~jnp.pad(batch.history_valid, ((0, 0), (1, 0)))[:, :-1, None]
    velocity = jnp.where(is_first, jnp.roll(velocity, -1, axis=1), velocity)
    follows_course = has_jumped & batch.heading_valid & (safe_norm(velocity) > SLOWEST_TURN_MPS)
    heading = jnp.where(follows_course, safe_angle(velocity), batch.heading)
    return batch._replace(history=history, heading=heading)


def without_jumps(
    history: Float[Array, "agents past 2"], valid: Bool[Array, "agents past"], dt: float
) -> Float[Array, "agents past 2"]:
    """Gives a step that stands out from those around it their median velocity: a Hampel filter.

    The present position stays, and the past before each jump is shifted to meet it.
    """
    velocity = jnp.diff(history, axis=1) / dt
    known = valid[:, 1:] & valid[:, :-1]
    excess = velocity - running_median(velocity)
    is_judged = known[:, _window_starts(known.shape[1])]
    size = safe_norm(excess) * is_judged
    noise = size.clip(max=_LEAST_JUMP_MPS).sum(axis=1) / jnp.maximum(is_judged.sum(axis=1), 1)
    is_jump = size > jnp.maximum(_LEAST_JUMP_MPS, _TIMES_THE_NOISE * noise)[:, None]

    later_jumps = jnp.cumsum((excess * is_jump[..., None])[:, ::-1], axis=1)[:, ::-1] * dt
    return (history + jnp.pad(later_jumps, ((0, 0), (0, 1), (0, 0)))) * valid[..., None]


def running_median(values: Float[Array, "agents steps 2"]) -> Float[Array, "agents steps 2"]:
    """Takes the median of five neighbouring steps, which a kink in a track does not reach."""
    first = _window_starts(values.shape[1])
    a, b, c, d, e = (values[:, first + n] for n in range(_WINDOW))
    # Without sorting, which is slow on a CPU: the least and the greatest of four are not it.
    low = jnp.maximum(jnp.minimum(a, b), jnp.minimum(c, d))
    high = jnp.minimum(jnp.maximum(a, b), jnp.maximum(c, d))
    return e.clip(jnp.minimum(low, high), jnp.maximum(low, high))


def _window_starts(steps: int) -> np.ndarray:
    return (np.arange(steps) - _WINDOW // 2).clip(0, steps - _WINDOW)
