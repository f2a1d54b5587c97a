"""Who will be at a conflict zone when, and how hard each would have to brake before it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from trajax.driving.perception import Approach, Crossings

INSIDE_M = 0.8  # A zone has room to spare, so a bumper that is less far in blocks nobody.
_CREEPING_MPS = 0.3
_MATCHING_MPS2 = 2.0  # How hard one may make another brake by merging in front of it.
_BRISK = 1.4  # Times the usual acceleration, for the earliest arrival.
_ORDER_AHEAD_S = 1.0


class Timing(NamedTuple):
    """Each in the shape of the crossings.

    Attributes:
        ahead_s: The time to spare if one goes first.
        behind_s: The time to spare if one drives on and the other goes first.
        later_m: How far one will be behind the other in a second, on the way to the zone.
    """

    ahead_s: Float[Array, "agents k"]
    behind_s: Float[Array, "agents k"]
    later_m: Float[Array, "agents k"]


def braking_to_stop(speed: Array, gap_m: Array) -> Array:
    """Gives the steady braking, in m/s², that would just stop within the gap."""
    return speed**2 / (2 * jnp.maximum(gap_m, 0.05))


def timing(crossings: Crossings) -> Timing:
    own, other = crossings.own, crossings.other
    own_clear_s = _travel_s(own, own.to_clear_m, own.acceleration)
    reached = jnp.minimum(
        own.speed + own.acceleration * own_clear_s, jnp.maximum(own.pace, own.speed)
    )
    matching_m = jax.nn.relu(other.speed - reached) ** 2 / (2 * _MATCHING_MPS2) * crossings.merges
    other_arrives_s = _travel_s(other, other.to_entry_m - matching_m, other.acceleration)

    own_arrives_s = _travel_s(own, own.to_entry_m, _BRISK * own.acceleration)
    other_clear_s = jax.nn.relu(other.to_clear_m) / jnp.maximum(other.speed, _CREEPING_MPS)
    behind_m = jnp.where(crossings.merges, crossings.lead_m, own.to_entry_m - other.to_entry_m)
    return Timing(
        ahead_s=other_arrives_s - own_clear_s,
        behind_s=own_arrives_s - other_clear_s,
        later_m=behind_m + _ORDER_AHEAD_S * (other.speed - own.speed),
    )


def _travel_s(approach: Approach, distance_m: Array, acceleration: Array) -> Array:
    """Times a distance, for one who speeds up to the zone's pace or slows down towards it."""
    distance_m = jax.nn.relu(distance_m)
    pace = jnp.maximum(approach.pace, 1.0)
    speed = jnp.minimum(approach.speed, (approach.speed + pace) / 2)
    top = jnp.maximum(pace, speed)
    reached = jnp.minimum(jnp.sqrt(speed**2 + 2 * acceleration * distance_m + 1e-6), top)
    speeding_up_m = (reached**2 - speed**2) / (2 * acceleration)
    return (reached - speed) / acceleration + (distance_m - speeding_up_m) / top
