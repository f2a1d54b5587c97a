"""The driver's network.

Each thing that it sees asks for an acceleration of its own, and the lowest is taken.
So what it has learned of one vehicle holds among any number of them.
"""

from typing import NamedTuple, TypeVar

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from trajax.driving.perception import (
    IS_RED,
    IS_YELLOW,
    WALKING_AHEAD_S,
    Approach,
    Crossings,
    Obstacles,
    Own,
    Sight,
    Signal,
    on_path,
    read_window,
)
from trajax.driving.timing import INSIDE_M, braking_to_stop, timing
from trajax.driving.traffic import Cast, State
from trajax.nets.layers.features import squash
from trajax.nets.layers.mlp import MLP
from trajax.scene.geometry import rotate

_Seen = TypeVar("_Seen", Obstacles, Crossings)
_UNHINDERED_MPS2 = 6.0
_AIM_M = (2.0, 3.5, 6.0)
_AIM_S = (0.25, 0.45, 0.8)
_USUAL_YELLOW_S = 3.0
_TELLING_HASTE = 0.6  # One who entered more slowly than this was held up.


class Wishes(NamedTuple):
    """The acceleration that each thing in sight asks for, in m/s²."""

    road: Float[Array, "agents 1"]
    signal: Float[Array, "agents 1"]
    obstacles: Float[Array, "agents k"]
    crossings: Float[Array, "agents k"]


def counted(sight: Sight) -> Wishes:
    """Says which of the wishes stand for something that is there."""
    everyone = jnp.ones_like(sight.signal.valid)
    return Wishes(everyone, sight.signal.valid, sight.obstacles.valid, sight.crossings.valid)


def yellow_left_s(signal: Signal) -> Array:
    """Gives the time until red, as announced or else as is usual."""
    guess_s = _USUAL_YELLOW_S - jax.nn.relu(signal.elapsed_s)
    return jnp.where(signal.remaining_s >= 0, signal.remaining_s, guess_s)


class DriverNet(nn.Module):
    """Works the pedals and the wheel."""

    width: int = 64

    def setup(self) -> None:
        self.road = MLP([self.width, self.width, 1])
        self.signal = MLP([self.width, self.width, 1])
        self.obstacle = MLP([self.width, self.width, 1])
        self.crossing = MLP([3 * self.width // 2, 3 * self.width // 2, self.width, 1])
        self.wheel = MLP([self.width // 2, self.width // 2, len(_AIM_M) + 1])

    def __call__(self, cast: Cast, now: State, sight: Sight) -> tuple[Array, Array]:
        """Gives each one's acceleration in m/s², and its curvature in 1/m."""
        # Only the lowest wish counts, so the backward pass need not visit the others.
        every = jax.lax.stop_gradient(self.wishes(sight))
        sight = sight._replace(
            obstacles=_most_pressing(sight.obstacles, every.obstacles),
            crossings=_most_pressing(sight.crossings, every.crossings),
        )
        wishes = jnp.concatenate(self.wishes(sight), axis=-1)
        counts = jnp.concatenate(counted(sight), axis=-1)
        acceleration = jnp.where(counts, wishes, _UNHINDERED_MPS2).min(axis=-1)
        return acceleration, self._curvature(cast, now, sight.side_m)

    def wishes(self, sight: Sight) -> Wishes:
        own = sight.own

        def wish(network: MLP, features: list[Array]) -> Array:
            inputs = jnp.stack(jnp.broadcast_arrays(*features, *_own_features(own)), axis=-1)
            return 2 * network(inputs.reshape(-1, inputs.shape[-1])).reshape(inputs.shape[:-1])

        return Wishes(
            road=wish(self.road, _road_features(own)),
            signal=wish(self.signal, _signal_features(sight.signal, own)) + 2,
            obstacles=wish(self.obstacle, _obstacle_features(sight.obstacles, own)) + 2,
            crossings=wish(self.crossing, _crossing_features(sight.crossings)) + 2,
        )

    def _curvature(self, cast: Cast, now: State, side_m: Array) -> Array:
        """Chooses a place across the lane, and how far ahead to aim for it."""
        speed = jax.lax.stop_gradient(now.speed)[:, None]
        reach_m = jnp.array(_AIM_M) + speed * jnp.array(_AIM_S)
        aims = read_window(cast, jax.lax.stop_gradient(now.along_m)[:, None] + reach_m)[..., :2]
        aside_m = rotate(aims - now.xy[:, None], -now.heading[:, None])[..., 1]
        _, left_m = on_path(cast, now.xy, now.along_m)
        features = [
            speed / 8,
            squash(cast.size[:, :1], 3.0),
            2 * cast.habit[:, 1:],
            squash(left_m[:, None], 0.5),
            squash(2 * aside_m / reach_m**2, 0.05),
            2 * jnp.exp(-2 * jax.nn.relu(side_m)),
        ]
        outputs = self.wheel(jnp.concatenate(features, axis=-1))
        arcs = 2 * (aside_m + jnp.tanh(0.3 * outputs[:, -1:])) / reach_m**2
        return (nn.softmax(outputs[:, :-1]) * arcs).sum(axis=-1)


def _most_pressing(seen: _Seen, wishes: Float[Array, "agents k"]) -> _Seen:
    lowest = jnp.where(seen.valid, wishes, jnp.inf).argmin(axis=-1, keepdims=True)
    return jax.tree.map(lambda part: jnp.take_along_axis(part, lowest, axis=-1), seen)


def _own_features(own: Own) -> list[Array]:
    is_telling = own.haste > _TELLING_HASTE
    return [
        own.speed / 8,
        squash(own.speed, 0.3) / 2,
        squash(own.length_m, 3.0),
        own.acceleration - 1.4,
        own.top_speed < 10,
        is_telling,
        4 * (own.haste.clip(max=1.6) - 1) * is_telling,
    ]


def _road_features(own: Own) -> list[Array]:
    limits = jnp.minimum(own.limit_pace, own.top_speed)
    paces = jnp.split(jnp.concatenate([limits, own.bend_pace], axis=-1), 2 * limits.shape[-1], -1)
    over = [4 * (own.speed / jnp.maximum(pace, 1.0) - 1).clip(-1, 1) for pace in paces]
    return [*over, paces[0] / 10, squash(paces[0] - own.speed, 2.0)]


def _room(gap_m: Array, speed: Array, other_speed: Array | float = 0.0) -> list[Array]:
    """Describes a gap at three scales, in time, and by the braking that it takes."""
    braking = (speed**2 - other_speed**2) / (2 * jax.nn.relu(gap_m) + 1)
    return [
        squash(gap_m, 3.0),
        2 * jnp.tanh(gap_m / 3),
        2 * jnp.exp(-jax.nn.relu(gap_m) / 25),
        squash(jax.nn.relu(gap_m) / (speed + 1), 1.0),
        3 * jnp.tanh(braking / 6),
    ]


def _signal_features(signal: Signal, own: Own) -> list[Array]:
    is_red, is_yellow = jnp.asarray(IS_RED)[signal.state], jnp.asarray(IS_YELLOW)[signal.state]
    spare_s = yellow_left_s(signal) - signal.gap_m / jnp.maximum(own.speed, 1.0)
    is_fresh = jnp.exp(-signal.elapsed_s) * (signal.elapsed_s >= 0)
    ends_soon = jnp.exp(-signal.remaining_s / 3) * (signal.remaining_s >= 0)
    return [
        *_room(signal.gap_m, own.speed),
        *(2.0 * flag for flag in (is_red, is_yellow, is_fresh, ends_soon)),
        2 * jnp.tanh(spare_s) * is_yellow,
    ]


def _obstacle_features(obstacles: Obstacles, own: Own) -> list[Array]:
    return [
        *_room(obstacles.gap_m, own.speed, jax.nn.relu(obstacles.speed)),
        squash(own.speed - obstacles.speed, 1.0),
        squash(obstacles.speed, 0.5) / 2,
        2 * jnp.tanh(2 * obstacles.clearance_m),
        2 * jnp.tanh(2 * clearance_on_arrival(obstacles, own)),
        squash(obstacles.approach, 1.0),
        obstacles.alignment,
        obstacles.has_path,
        squash(obstacles.length_m, 3.0),
    ]


def clearance_on_arrival(obstacles: Obstacles, own: Own) -> Array:
    """Gives the room that will be left beside one who keeps coming towards the path."""
    passed_s = (obstacles.gap_m + own.length_m) / jnp.maximum(own.speed, 1.0) + 0.5
    return obstacles.clearance_m - passed_s.clip(0, WALKING_AHEAD_S) * nn.relu(obstacles.approach)


def _crossing_features(crossings: Crossings) -> list[Array]:
    own, other = crossings.own, crossings.other
    times = timing(crossings)
    following = _room(crossings.gap_m, own.speed, other.speed)
    return [
        *_room(own.to_wait_m, own.speed),
        *_room(own.to_entry_m, own.speed),
        *(feature * crossings.merges for feature in following),
        *_commitment(own),
        *_commitment(other),
        squash(other.to_entry_m, 5.0),
        squash(other.speed, 2.0),
        squash(own.speed - other.speed, 1.0) * crossings.merges,
        2 * jnp.tanh(times.ahead_s / 2),
        2 * jnp.tanh(times.behind_s / 2),
        2 * jnp.tanh(times.later_m / 2),
        2.0 * crossings.merges,
        2.0 * (crossings.priority > 0),
        2.0 * (crossings.priority < 0),
    ]


def _commitment(approach: Approach) -> list[Array]:
    """Says whether one is in the zone or past its line, or too fast to stop before them."""
    room_m = approach.to_entry_m + INSIDE_M
    return [
        2 * jnp.tanh(2 * room_m),
        2 * jnp.tanh(2 * approach.to_wait_m),
        3 * jnp.tanh(braking_to_stop(approach.speed, room_m) / 6),
        3 * jnp.tanh(braking_to_stop(approach.speed, approach.to_wait_m) / 6),
    ]
