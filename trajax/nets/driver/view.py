"""Turns a driver's motion and observation at one step into the inputs of its policy."""

from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from trajax.dynamics.unicycle import Motion
from trajax.nets.driver.observation import Observation
from trajax.nets.layers.features import squash, type_features
from trajax.nets.layers.frenet import Frenet, read_at, to_frenet
from trajax.scene.batch import Batch
from trajax.scene.context import Paths
from trajax.scene.geometry import rotate
from trajax.scene.signals import SIGNAL_STATES

_LOOK_AHEAD_M = (2.0, 4.0, 7.0, 12.0)
_LIMITS_AHEAD_M = (0.0, 4.0, 10.0, 18.0, 30.0)
_GREEN = SIGNAL_STATES.index("green")
_GREEN_YIELD = SIGNAL_STATES.index("green_yield")


class View(NamedTuple):
    """What a driver sees as it decides. Gaps are measured from its front bumper."""

    place: Frenet  # Of its centre. Gradients reach this through the position.
    along_m: Float[
        Array, "rows 1"
    ]  # As `place.along`, but gradients reach it through the odometer.
    lane: Float[Array, "rows lane_features"]  # For steering.
    road: Float[Array, "rows road_features"]  # For accelerating and braking.
    line_gap_m: Float[Array, " rows"]
    leader_gap_m: Float[Array, "rows leaders"]


def look(
    motion: Motion, path: Paths, now: Observation, half_length: Float[Array, "rows 1"]
) -> View:
    """Gives the view from where `motion` has brought each driver, at one step's observation."""
    place = to_frenet(path.points, motion.xy[:, None])
    odometer = motion.odometer[:, None]
    along_m = jax.lax.stop_gradient(place.along - odometer) + odometer
    lane = _lane_features(motion, path, place)

    speed = motion.speed[:, None]
    line_gap = path.stop_m[:, None] - along_m - half_length
    leader_gap = now.leader_rear_m - along_m - half_length
    leaders = _leader_features(speed, leader_gap, now)
    road = [
        *_speed_features(speed, along_m, path),
        *_signal_features(speed, line_gap, path, now, half_length),
        *(feature * now.leader_valid for feature in leaders),
    ]
    return View(place, along_m, lane, jnp.concatenate(road, axis=-1), line_gap[:, 0], leader_gap)


def vehicle_features(batch: Batch, path: Paths) -> list[Array]:
    """Describes what stays the same in a rollout: class, length, and whether there is a path."""
    return [type_features(batch), squash(batch.size[:, :1], 3.0), path.valid[:, None]]


def _lane_features(motion: Motion, path: Paths, place: Frenet) -> Array:
    """Says where the vehicle is in its lane, and what curvature would take it to points ahead."""
    reach = jnp.array(_LOOK_AHEAD_M)
    ahead = read_at(path.points, jax.lax.stop_gradient(place.along) + reach) - motion.xy[:, None]
    aside = rotate(ahead, -motion.course[:, None])[..., 1]
    features = [
        jax.lax.stop_gradient(motion.speed[:, None]) / 8,
        squash(place.left, 0.5),
        squash(2 * aside / reach**2, 0.05),
        aside / reach,
    ]
    return jnp.concatenate(features, axis=-1)


def _speed_features(speed: Array, along_m: Array, path: Paths) -> list[Array]:
    """Gives the speed, and how far it is below the limits ahead."""
    ahead_m = jax.lax.stop_gradient(along_m) + jnp.array(_LIMITS_AHEAD_M)
    limits = read_at(path.speed_limit[..., None], ahead_m)[..., 0]
    return [speed / 8, squash(speed, 0.3) / 2, squash(limits - speed, 2.0) * (limits > 0)]


def _signal_features(
    speed: Array, line_gap: Array, path: Paths, now: Observation, half_length: Array
) -> list[Array]:
    """Gives the signal's state, and the room to its stop line unless it shows green."""
    is_before_line = path.stop.valid[:, None] & (line_gap > -half_length)
    state = nn.one_hot(now.signal, len(SIGNAL_STATES)) * is_before_line
    may_go = state[:, _GREEN, None] + state[:, _GREEN_YIELD, None]
    return [
        state,
        *(feature * (is_before_line - may_go) for feature in room_features(line_gap, speed)),
    ]


def _leader_features(speed: Array, gap: Array, now: Observation) -> list[Array]:
    """Describes the following of each leader. Of one who crosses the path, only the gap counts."""
    closing = speed - now.leader_speed
    following = [*room_features(gap, closing), squash(closing, 1.0), now.leader_speed / 8]
    aligned = [feature * nn.relu(now.leader_alignment) for feature in following]
    return [*aligned, jnp.exp(-nn.relu(gap) / 8)]


def room_features(gap: Array, closing: Array) -> list[Array]:
    """Gives a gap at three scales, and the braking that would just close it."""
    braking = nn.relu(closing) ** 2 / (2 * nn.relu(gap) + 0.5)
    return [
        jnp.exp(-nn.relu(gap) / 30),
        jnp.exp(-nn.relu(gap) / 8),
        1 - jnp.tanh(gap / 3),
        jnp.tanh(braking / 5) * 2,
    ]
