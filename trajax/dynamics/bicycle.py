"""The dynamic bicycle model, in the discretisation of Ge et al. (2021) that stays stable down to standstill.

A state is (x, y, yaw, u, v, r): position, heading, forward and leftward speed in the body's frame, and yaw rate.
A control is (acceleration, steering angle).
"""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from trajax.dynamics.vehicles import CAR, Vehicle


def bicycle_step(
    state: Float[ArrayLike, "... 6"], control: Float[ArrayLike, "... 2"], dt: float, vehicle: Vehicle = CAR
) -> Float[Array, "... 6"]:
    """The state `dt` seconds on. Braking ends at standstill, and the new position does not depend on the control."""
    x, y, yaw, u, v, r = jnp.unstack(jnp.asarray(state, float), axis=-1)
    acceleration, steer = jnp.unstack(jnp.asarray(control, float), axis=-1)
    u = jnp.where(u < 0, 0.0, u)  # The denominators would vanish at some backward speeds.
    (v_free, v_gain), (r_free, r_gain) = lateral_response(u, v, r, dt, vehicle)
    after = (
        x + dt * (u * jnp.cos(yaw) - v * jnp.sin(yaw)),
        y + dt * (u * jnp.sin(yaw) + v * jnp.cos(yaw)),
        yaw + dt * r,
        jnp.where(u + dt * acceleration < 0, 0.0, u + dt * acceleration),
        v_free + v_gain * steer,
        r_free + r_gain * steer,
    )
    return jnp.stack(jnp.broadcast_arrays(*after), axis=-1)


def lateral_response(u: Array, v: Array, r: Array, dt: float, vehicle: Vehicle) -> tuple[tuple[Array, Array], ...]:
    """The next v and r are linear in the steering angle: for each, its value without steering and its slope."""
    m, inertia, kf, kr, lf, lr = (jnp.asarray(value) for value in vehicle[:6])
    coupling = lf * kf - lr * kr
    v_scale, r_scale = m * u - dt * (kf + kr), inertia * u - dt * (lf**2 * kf + lr**2 * kr)
    return (
        ((m * u * v + dt * coupling * r - dt * m * u**2 * r) / v_scale, -dt * kf * u / v_scale),
        ((inertia * u * r + dt * coupling * v) / r_scale, -dt * lf * kf * u / r_scale),
    )


def bounded_controls(raw: Float[Array, "... 2"], vehicle: Vehicle = CAR) -> Float[Array, "... 2"]:
    """Maps any numbers smoothly into the vehicle's limits. Zero stays zero; the acceleration's slope there is one."""
    limit = jnp.where(raw[..., 0] < 0, vehicle.max_braking, vehicle.max_acceleration)
    return jnp.stack([limit * jnp.tanh(raw[..., 0] / limit), vehicle.max_steer * jnp.tanh(raw[..., 1])], axis=-1)
