"""Motion along a curve, steered by acceleration and curvature.

Unlike the dynamic bicycle, its whole state can be read from two positions, and its first step
depends on the control. A driver that starts afresh from observed positions at each step needs both.
"""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from trajax.dynamics.vehicles import tightest_curvature
from trajax.scene.geometry import unit_vector


class Motion(NamedTuple):
    """A unicycle's state, in m, rad and m/s."""

    xy: Float[Array, "... 2"]
    course: Float[Array, "..."]  # The direction of travel.
    speed: Float[Array, "..."]
    odometer: Float[Array, "..."]  # The distance travelled.


def unicycle_step(
    motion: Motion,
    acceleration: Float[Array, "..."],
    curvature: Float[Array, "..."],
    dt: float,
    *,
    agent_type: Int[Array, "..."] | None = None,
) -> Motion:
    """Moves a unicycle by one step. Braking ends at standstill.

    Gradients reach the acceleration through speed and odometer, never through `xy`. Otherwise a
    learner finds that it can hold back by swerving, and keep its lane by standing still.

    Args:
        acceleration: In m/s².
        curvature: In 1/m, positive to the left.
        dt: The step's length in seconds.
        agent_type: The class whose lock and grip bound the curvature. Every driver gives it.

    Returns:
        The motion `dt` seconds later.
    """
    speed = _not_backwards(motion.speed + acceleration * dt)
    distance = jax.lax.stop_gradient(speed) * dt
    if agent_type is not None:
        most = tightest_curvature(agent_type, jax.lax.stop_gradient(speed))
        curvature = jnp.clip(curvature, -most, most)
    course = motion.course + curvature * distance
    xy = motion.xy + distance[..., None] * unit_vector(course)
    return Motion(xy, course, speed, odometer=motion.odometer + speed * dt)


def unicycle_arc(
    motion: Motion,
    acceleration: Float[Array, "..."],
    curvature: Float[Array, "..."],
    dt: float,
    steps: int,
) -> Motion:
    """Moves a unicycle by several steps under one control. Unlike the step, it stops no gradient.

    Args:
        acceleration: In m/s².
        curvature: In 1/m, positive to the left.
        dt: Seconds between steps.

    Returns:
        The motion after each step, on a new axis after the leading ones.
    """
    first_speed = motion.speed[..., None]
    gained_speed = acceleration[..., None] * dt * jnp.arange(1, steps + 1)
    speed = _not_backwards(first_speed + gained_speed)
    distance = _running_sum(speed[..., None] * dt)[..., 0]
    course = motion.course[..., None] + curvature[..., None] * distance
    xy = motion.xy[..., None, :] + _running_sum(speed[..., None] * dt * unit_vector(course))
    return Motion(xy, course, speed, odometer=motion.odometer[..., None] + distance)


def _running_sum(values: Float[Array, "... steps d"]) -> Float[Array, "... steps d"]:
    """Adds up a few steps. Unlike `cumsum`, these additions fuse with the work around them."""
    sums = itertools.accumulate(jnp.unstack(values, axis=-2))
    return jnp.stack(list(sums), axis=-2)


@jax.custom_vjp
def _not_backwards(speed: Array) -> Array:
    return jnp.maximum(speed, 0.0)


def _not_backwards_fwd(speed: Array) -> tuple[Array, Array]:
    return jnp.maximum(speed, 0.0), speed


def _not_backwards_bwd(speed: Array, gradient: Array) -> tuple[Array]:
    # A gradient towards more speed passes at standstill too, or no driver would learn to start.
    passes = (speed > 0) | (gradient < 0)
    return (jnp.where(passes, gradient, 0.0),)


_not_backwards.defvjp(_not_backwards_fwd, _not_backwards_bwd)
