"""One step of all drivers at once: they look, decide and move. Training and driving share it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from trajax.driving.network import DriverNet
from trajax.driving.perception import Sight, look, on_path
from trajax.driving.traffic import STANDING_MPS, Cast, Lights, State
from trajax.dynamics.unicycle import Motion, unicycle_step
from trajax.dynamics.vehicles import vehicle_of


class Attention(NamedTuple):
    """How many obstacles and crossings a driver heeds. The weights serve any numbers."""

    obstacles: int
    crossings: int


class Step(NamedTuple):
    after: State
    acceleration: Float[Array, " agents"]  # As commanded, also at standstill.
    curvature: Float[Array, " agents"]
    sight: Sight


def step(
    net: DriverNet,
    params: Any,
    cast: Cast,
    now: State,
    lights: Lights,
    dt: float,
    attention: Attention,
) -> Step:
    """Moves every road user as the network would. The caller keeps those that it drives."""
    sight = look(cast, jax.lax.stop_gradient(now), lights, **attention._asdict())
    controls: Any = net.apply({"params": params}, cast, now, _felt(sight, now))
    acceleration, curvature = controls
    vehicle = vehicle_of(cast.agent_type)
    acceleration = acceleration.clip(jnp.negative(vehicle.max_braking), vehicle.max_acceleration)
    motion = Motion(now.xy, now.heading, now.speed, odometer=now.along_m)
    moved = unicycle_step(motion, acceleration, curvature, dt, agent_type=cast.agent_type)

    along_m, _ = on_path(cast, moved.xy, moved.odometer)
    along_m = moved.odometer + jax.lax.stop_gradient(along_m - moved.odometer)
    after = now._replace(xy=moved.xy, heading=moved.course, speed=moved.speed, along_m=along_m)
    stands = (now.speed < STANDING_MPS) & ~sight.is_held
    return Step(after._replace(stood_s=(now.stood_s + dt) * stands), acceleration, curvature, sight)


def _felt(sight: Sight, now: State) -> Sight:
    """Lets gradients reach each driver's own speed and progress, through what it sees."""
    speed = now.speed[:, None]
    gone_m = (now.along_m - jax.lax.stop_gradient(now.along_m))[:, None]
    return moved_on(sight, gone_m, speed)


def moved_on(sight: Sight, gone_m: Float[Array, "agents 1"], speed: Array) -> Sight:
    """Gives the sight from so much further along the path, and at this speed."""
    crossings = sight.crossings
    own = crossings.own._replace(
        to_wait_m=crossings.own.to_wait_m - gone_m,
        to_entry_m=crossings.own.to_entry_m - gone_m,
        to_clear_m=crossings.own.to_clear_m - gone_m,
        speed=jnp.broadcast_to(speed, crossings.valid.shape),
    )
    return sight._replace(
        own=sight.own._replace(speed=speed),
        signal=sight.signal._replace(gap_m=sight.signal.gap_m - gone_m),
        obstacles=sight.obstacles._replace(gap_m=sight.obstacles.gap_m - gone_m),
        crossings=crossings._replace(
            own=own, lead_m=crossings.lead_m - gone_m, gap_m=crossings.gap_m - gone_m
        ),
    )
