"""Road users that do not steer, such as pedestrians. A state is (x, y, vx, vy), and a control is an acceleration."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from trajax.dynamics.vehicles import POINT_MASS_ACCELERATION
from trajax.scene.geometry import safe_norm


def point_mass_step(
    state: Float[ArrayLike, "... 4"],
    control: Float[ArrayLike, "... 2"],
    dt: float,
    *,
    max_acceleration: float = POINT_MASS_ACCELERATION,
    max_speed: float = 7.0,
) -> Float[Array, "... 4"]:
    """The state `dt` seconds on. As in `bicycle_step`, the new position does not depend on the control.

    One that is already beyond `max_speed` keeps its speed, and cannot gain more.
    """
    position, velocity = jnp.split(jnp.asarray(state, float), 2, axis=-1)
    wanted = velocity + dt * _at_most(jnp.asarray(control, float), max_acceleration)
    after = _at_most(wanted, jnp.maximum(safe_norm(velocity), max_speed))
    return jnp.concatenate(jnp.broadcast_arrays(position + dt * velocity, after), axis=-1)


def _at_most(vectors: Array, length: Array | float) -> Array:
    return vectors * (length / jnp.maximum(safe_norm(vectors), length))[..., None]
