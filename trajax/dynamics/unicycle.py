"""Motion along a curve, steered by acceleration and curvature.

Unlike the dynamic bicycle, its whole state can be read from two positions and its first step depends on the control.
A driver that starts afresh from observed positions at each step needs both.
"""

from typing import NamedTuple

import jax
from jaxtyping import Array, Float

from trajax.scene.geometry import unit_vector


class Motion(NamedTuple):
    xy: Float[Array, "... 2"]
    course: Float[Array, "..."]
    speed: Float[Array, "..."]


def unicycle_step(
    motion: Motion, acceleration: Float[Array, "..."], curvature: Float[Array, "..."], dt: float
) -> Motion:
    """Braking ends at standstill. The gradient passes that limit, or a driver who stands could never learn to start."""
    wanted = motion.speed + acceleration * dt
    speed = wanted + jax.lax.stop_gradient(jax.nn.relu(wanted) - wanted)
    course = motion.course + curvature * speed * dt
    return Motion(motion.xy + (speed * dt)[..., None] * unit_vector(course), course, speed)
