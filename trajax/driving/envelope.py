"""The rules of the road, as a loss. They teach the network, and have no part in driving.

For each thing in sight, a bold driver gives the highest acceleration that is still safe, and a
timid one the lowest that is not dawdling. Between the two, the recorded drivers decide.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from trajax.driving.network import Wishes, clearance_on_arrival, yellow_left_s
from trajax.driving.perception import (
    IS_RED,
    IS_YELLOW,
    Approach,
    Crossings,
    Obstacles,
    Own,
    Sight,
    Signal,
)
from trajax.driving.timing import INSIDE_M, Timing, braking_to_stop, timing

_FREE_MPS2 = 10.0
_HARDEST_MPS2 = 8.0
_CANNOT_STOP_MPS2 = 4.0
_BRISK_MPS2 = 2.8  # What is not in the way must leave a driver this much.
_NEEDLESS_BRAKING_MPS2 = 2.0  # Even the timid brake no harder than the bold and this.


class Temper(NamedTuple):
    """A way of driving."""

    braking: float  # What it plans with, in m/s².
    time_gap_s: float
    standing_gap_m: float
    line_gap_m: float  # How far before a line it waits.
    response_s: float  # How soon it makes up a difference from the speed that it wants.
    clearance_m: float  # The room that it needs to pass somebody.
    spare_s: float  # The time that it needs to cross before or after another vehicle.
    of_limit: float  # Its speed, as a share of either pace.
    of_bend: float
    of_acceleration: float  # As a share of what is usual for its class.
    stops_on_yellow: float  # The hardest braking with which it does so, in m/s².
    before_red_s: float  # It also stops on yellow unless it will cross this long before red.
    reacts_to_green_s: float


class Envelope(NamedTuple):
    """The two drivers between whom the network must stay."""

    boldest: Temper
    slowest: Temper
    matches_spread: bool = False  # Whether its accelerations should be spread like the recorded.


_BOLD = Temper(
    braking=3.2,
    time_gap_s=0.5,
    standing_gap_m=1.2,
    line_gap_m=0.6,
    response_s=0.6,
    clearance_m=0.15,
    spare_s=0.4,
    of_limit=1.4,
    of_bend=1.45,
    of_acceleration=2.0,
    stops_on_yellow=3.0,
    before_red_s=0.2,
    reacts_to_green_s=0.0,
)
_PROMPT = Temper(
    braking=1.6,
    time_gap_s=1.1,
    standing_gap_m=2.6,
    line_gap_m=1.8,
    response_s=1.0,
    clearance_m=0.35,
    spare_s=1.0,
    of_limit=0.8,
    of_bend=0.95,
    of_acceleration=1.15,
    stops_on_yellow=3.4,
    before_red_s=0.2,
    reacts_to_green_s=0.3,
)
_TIMID = _PROMPT._replace(
    braking=0.8,
    time_gap_s=2.2,
    standing_gap_m=4.5,
    line_gap_m=4.5,
    response_s=2.5,
    spare_s=1.5,
    of_limit=0.6,
    of_bend=0.6,
    of_acceleration=0.3,
    stops_on_yellow=0.0,
    before_red_s=0.8,
    reacts_to_green_s=1.0,
)
# The long waits and slow starts of simulated drivers are not worth learning.
SIMULATED = Envelope(_BOLD, _PROMPT)
# Real drivers are imitated as they are. They go on yellow if they will make it.
REAL = Envelope(_BOLD._replace(stops_on_yellow=0.0, before_red_s=0.0), _TIMID, matches_spread=True)


def bounds(sight: Sight, envelope: Envelope) -> tuple[Wishes, Wishes]:
    """Gives the lowest and the highest acceleration that each wish should have."""
    highest = jax.tree.map(lambda wish: wish.clip(-_HARDEST_MPS2), _wishes(sight, envelope.boldest))

    def lowest(timid: Array, bold: Array) -> Array:
        timid = jnp.maximum(timid, jnp.minimum(bold, 0) - _NEEDLESS_BRAKING_MPS2)
        return jnp.minimum(timid, bold - 0.3).clip(max=_BRISK_MPS2)

    return jax.tree.map(lowest, _wishes(sight, envelope.slowest), highest), highest


def _wishes(sight: Sight, temper: Temper) -> Wishes:
    return Wishes(
        road=_keep_pace(sight.own, temper),
        signal=_heed_signal(sight.signal, sight.own, temper),
        obstacles=_keep_behind(sight.obstacles, sight.own, temper),
        crossings=_give_way(sight.crossings, temper),
    )


def _follow(room_m: Array, speed: Array, other_speed: Array | float, temper: Temper) -> Array:
    """Gives the acceleration that keeps to Krauss's safe speed, with this much room to use up."""
    reserve = temper.braking * temper.time_gap_s
    squared = reserve**2 + other_speed**2 + 2 * temper.braking * room_m
    safe = jax.nn.relu(jnp.sqrt(jax.nn.relu(squared)) - reserve)
    shrinking = temper.braking * jax.nn.relu(speed - other_speed) / (safe + reserve)
    return (safe - speed) / temper.response_s - shrinking + (2 * room_m).clip(-1, 0)


def _stop_at(gap_m: Array, speed: Array, temper: Temper) -> Array:
    """A line does not brake, so it takes less of a time gap than a vehicle."""
    for_a_line = temper._replace(time_gap_s=temper.time_gap_s / 2)
    return _follow(gap_m - temper.line_gap_m, speed, 0.0, for_a_line)


def _keep_pace(own: Own, temper: Temper) -> Array:
    limit = jnp.minimum(own.limit_pace[:, :2].min(axis=1, keepdims=True), own.top_speed)
    bend = own.bend_pace[:, :2].min(axis=1, keepdims=True)
    pace = jnp.minimum(temper.of_limit * limit, temper.of_bend * bend)
    return jnp.minimum(
        (pace - own.speed) / temper.response_s, temper.of_acceleration * own.acceleration
    )


def _heed_signal(signal: Signal, own: Own, temper: Temper) -> Array:
    braking = braking_to_stop(own.speed, signal.gap_m)
    is_too_late = signal.gap_m > own.speed * (yellow_left_s(signal) - temper.before_red_s)
    can_stop = braking < _HARDEST_MPS2
    stops_on_yellow = (braking < temper.stops_on_yellow) | (is_too_late & can_stop)
    stops = jnp.asarray(IS_RED)[signal.state] & (can_stop | (own.speed < 3))
    stops |= jnp.asarray(IS_YELLOW)[signal.state] & stops_on_yellow
    may_wait = (signal.elapsed_s >= 0) & (signal.elapsed_s < temper.reacts_to_green_s)
    going = _FREE_MPS2 * ~(may_wait & (own.speed < 1))
    return jnp.where(stops, _stop_at(signal.gap_m, own.speed, temper), going)


def _keep_behind(obstacles: Obstacles, own: Own, temper: Temper) -> Array:
    clearance_m = clearance_on_arrival(obstacles, own) - 0.2 * ~obstacles.has_path
    room_m = obstacles.gap_m - temper.standing_gap_m - 1.5 * jax.nn.relu(-obstacles.speed)
    following = _follow(room_m, own.speed, jax.nn.relu(obstacles.speed), temper)
    return jnp.where(clearance_m < temper.clearance_m, following, _FREE_MPS2)


def _give_way(crossings: Crossings, temper: Temper) -> Array:
    own = crossings.own
    times = timing(crossings)
    waits = ~_has_the_right(crossings, times) & (times.ahead_s < temper.spare_s)
    waits &= crossings.merges | (times.behind_s < temper.spare_s)
    stop_m = jnp.where(_is_past_its_line(own), own.to_entry_m, own.to_wait_m)
    stopping = _stop_at(stop_m, own.speed, temper)
    room_m = crossings.gap_m - temper.standing_gap_m
    following = _follow(room_m, own.speed, crossings.other.speed, temper)
    merging = jnp.where(crossings.merges, jnp.maximum(stopping, following), stopping)
    return jnp.where(waits, merging, _FREE_MPS2)


def _has_the_right(crossings: Crossings, times: Timing) -> Bool[Array, "agents k"]:
    """Decides who goes first. The other vehicle comes to the opposite answer."""
    own, other = crossings.own, crossings.other
    own_room_m, other_room_m = own.to_entry_m + INSIDE_M, other.to_entry_m + INSIDE_M
    own_braking = braking_to_stop(own.speed, own_room_m)
    other_braking = braking_to_stop(other.speed, other_room_m)
    # The first case that applies decides.
    cases = [
        ((own_room_m < 0) & (other_room_m < 0), times.later_m < 0),
        ((own_room_m < 0) | (other_room_m < 0), own_room_m < 0),
        (jnp.maximum(own_braking, other_braking) > _CANNOT_STOP_MPS2, own_braking > other_braking),
        (crossings.priority > 0, ~_is_past_its_line(other)),
        (crossings.priority < 0, _is_past_its_line(own)),
    ]
    applies, answers = zip(*cases, strict=True)
    return jnp.select(list(applies), list(answers), times.later_m < 0)


def _is_past_its_line(approach: Approach) -> Bool[Array, "agents k"]:
    too_fast = braking_to_stop(approach.speed, approach.to_wait_m + 0.3) > _CANNOT_STOP_MPS2 + 1
    return (approach.to_wait_m < -0.3) | too_fast
