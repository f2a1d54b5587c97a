"""The physical parameters and limits of each class of road user."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Int

from trajax.scene.agent_types import AGENT_TYPES, type_mask
from trajax.scene.geometry import AnyArray


class Vehicle(NamedTuple):
    """The parameters of the bicycle model.

    Fields may be arrays, which broadcast against the leading axes of a state.

    Attributes:
        mass: In kg.
        inertia: About the vertical axis, in kg m².
        front_stiffness: The front axle's cornering stiffness in N/rad, which is negative.
        rear_stiffness: That of the rear axle.
        front_length: From the centre of mass to the front axle, in m.
        rear_length: From the centre of mass to the rear axle, in m.
        max_acceleration: In m/s².
        max_braking: In m/s², as a positive number.
        max_steer: The steering angle at full lock, in rad.
    """

    mass: ArrayLike
    inertia: ArrayLike
    front_stiffness: ArrayLike
    rear_stiffness: ArrayLike
    front_length: ArrayLike
    rear_length: ArrayLike
    max_acceleration: ArrayLike
    max_braking: ArrayLike
    max_steer: ArrayLike


class Limits(NamedTuple):
    """What no path of a class can go beyond, in m/s², m/s³ and 1/m."""

    acceleration: Array
    jerk: Array
    curvature: Array


# The car is that of Ge et al. (2021). The others are typical figures, chosen to understeer slightly
# as it does.
CAR = Vehicle(1412.0, 1536.7, -128915.5, -85943.6, 1.06, 1.85, 4.0, 8.0, 0.6)
TRUCK = Vehicle(9000.0, 35000.0, -450000.0, -600000.0, 2.4, 2.4, 2.5, 6.0, 0.7)
MOTORCYCLE = Vehicle(250.0, 60.0, -22000.0, -25000.0, 0.7, 0.7, 6.0, 8.0, 0.6)
BICYCLE = Vehicle(90.0, 14.0, -7000.0, -10000.0, 0.6, 0.5, 2.5, 5.0, 0.8)
_BY_TYPE = {
    **dict.fromkeys(("truck", "trailer", "bus", "tram"), TRUCK),
    **dict.fromkeys(("motorcycle", "tricycle"), MOTORCYCLE),
    **dict.fromkeys(("bicycle", "scooter"), BICYCLE),
}

# These do not steer: they take `point_mass_step`.
POINT_MASS_TYPES = ("pedestrian", "static", "unknown")
POINT_MASS_ACCELERATION = 3.0  # In m/s².
# The limit of curvature holds from this speed on. Below it, a path's direction says little.
SLOWEST_TURN_MPS = 2.0
_TIME_TO_FULL_GRIP_S = 0.5


def vehicle_of(agent_type: Int[Array, "..."]) -> Vehicle:
    """Looks up the parameters of each class.

    Args:
        agent_type: Class codes of any shape, such as `Batch.agent_type`.

    Returns:
        A vehicle whose fields have that shape. A class without figures of its own has the car's.
    """
    vehicles = [_BY_TYPE.get(name, CAR) for name in AGENT_TYPES]
    return jax.tree.map(lambda *by_type: jnp.array(by_type)[agent_type], *vehicles)


def steers(agent_type: Int[Array, "..."]) -> Bool[Array, "..."]:
    """Tells the classes that follow the bicycle model from the point masses."""
    return ~jnp.asarray(type_mask(POINT_MASS_TYPES))[agent_type]


def limits_of(agent_type: Int[Array, "..."]) -> Limits:
    """Looks up the physical limits of each class.

    Returns:
        Limits in the shape of `agent_type`. The acceleration is the grip that full braking takes,
        the jerk builds that in half a second, and the curvature is that of full lock. Point masses
        turn freely.
    """
    vehicle = vehicle_of(agent_type)
    wheeled = steers(agent_type)
    grip = jnp.where(wheeled, vehicle.max_braking, POINT_MASS_ACCELERATION)
    full_lock = jnp.tan(vehicle.max_steer) / (vehicle.front_length + vehicle.rear_length)
    return Limits(
        acceleration=grip,
        jerk=grip / _TIME_TO_FULL_GRIP_S,
        curvature=jnp.where(wheeled, full_lock, jnp.inf),
    )


def tightest_curvature(agent_type: Int[AnyArray, "..."], speed: AnyArray) -> AnyArray:
    """Gives the curvature, in 1/m, of the tightest turn that lock and grip allow at this speed.

    NumPy arrays give one, so that a caller whose shapes keep changing compiles nothing.
    """
    xp = np if isinstance(speed, np.ndarray) and isinstance(agent_type, np.ndarray) else jnp
    lock, grip = (xp.asarray(by_type)[agent_type] for by_type in _lock_and_grip())
    return xp.minimum(lock, grip / (speed**2 + 1e-6))


@functools.cache
def _lock_and_grip() -> tuple[np.ndarray, np.ndarray]:
    with jax.ensure_compile_time_eval():
        limits = limits_of(jnp.arange(len(AGENT_TYPES)))
    return np.asarray(limits.curvature), np.asarray(limits.acceleration)
