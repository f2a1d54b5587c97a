"""A learned driver: at each step it looks at its way, its leaders and its signal, and picks its controls.

It has no memory, so a step of a training rollout is the very step that it takes in a simulation.
"""

from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from trajax.dynamics.bicycle import bounded_controls
from trajax.dynamics.kinematics import step_velocities
from trajax.dynamics.unicycle import Motion, unicycle_step
from trajax.dynamics.vehicles import vehicle_of
from trajax.nets.features import squash, type_features
from trajax.nets.layers import MLP
from trajax.nets.way import first_path, locate, read_at
from trajax.scene.batch import Batch
from trajax.scene.context import Paths
from trajax.scene.geometry import rotate, safe_angle, safe_norm, unit_vector
from trajax.scene.signals import SIGNAL_STATES

_LOOK_AHEAD_M = (2.0, 4.0, 7.0, 12.0)
_LIMITS_AHEAD_M = (0.0, 4.0, 10.0, 18.0, 30.0)
_CREEPING_MPS = 0.3


class Outlook(NamedTuple):
    """What a driver meets at each step of a rollout, which starts with the present."""

    leader_rear_m: Float[Array, "agents steps leaders"]  # Along the way.
    leader_left_m: Float[Array, "agents steps leaders"]
    leader_speed: Float[Array, "agents steps leaders"]  # Along the way.
    leader_valid: Bool[Array, "agents steps leaders"]
    signal: Int[Array, "agents steps"]


class Rollout(NamedTuple):
    """Each step's outcome, and the room that the driver had as it chose."""

    xy: Float[Array, "agents steps 2"]
    speed: Float[Array, "agents steps"]
    acceleration: Float[Array, "agents steps"]
    line_gap_m: Float[Array, "agents steps"]
    leader_gap_m: Float[Array, "agents steps leaders"]


def present_motion(batch: Batch, dt: float) -> Motion:
    """The last step gives the course, unless it is too short to have a direction."""
    velocity = step_velocities(batch.history, batch.history_valid, dt)[0][:, -1]
    speed = safe_norm(velocity)
    course = jnp.where(speed > _CREEPING_MPS, safe_angle(velocity), batch.heading[:, -1])
    return Motion(jnp.zeros_like(velocity), course, speed)


def expected_outlook(batch: Batch, dt: float, steps: int) -> Outlook:
    """From the present alone: leaders keep their speed along the way, and the signal keeps its state."""
    path = first_path(batch)
    place = locate(path.points, path.leader_offset)
    velocity = step_velocities(batch.history, batch.history_valid, dt)[0][path.leaders, -1]
    speed = (velocity * place.direction).sum(axis=-1)[:, None]
    rear_m = (place.along - batch.size[path.leaders, 0] / 2)[:, None] + speed * (jnp.arange(steps) * dt)[:, None]
    left, speed, valid, _ = jnp.broadcast_arrays(place.left[:, None], speed, path.leader_valid[:, None], rear_m)
    return Outlook(rear_m, left, speed, valid, jnp.repeat(path.stop.state[:, None], steps, axis=1))


def recorded_outlook(batch: Batch, dt: float) -> Outlook:
    """For training: leaders and signal do what they did. Each step shows only what was present at that step."""
    path, (agents, steps) = first_path(batch), batch.future_valid.shape
    known = jnp.pad(batch.future_valid[:, :-1], ((0, 0), (1, 0)), constant_values=True)
    xy = jnp.where(known[..., None], jnp.pad(batch.future[:, :-1], ((0, 0), (1, 0), (0, 0))), 0.0)
    now = step_velocities(batch.history, batch.history_valid, dt)[0][:, -1:]
    velocity = jnp.concatenate([now, jnp.diff(xy, axis=1) / dt], axis=1)[path.leaders].swapaxes(1, 2)
    theirs = (xy[path.leaders] + path.leader_offset[:, :, None]).swapaxes(1, 2)
    along, left, direction = (
        a.reshape(agents, steps, -1, *a.shape[2:]) for a in locate(path.points, theirs.reshape(agents, -1, 2))
    )
    return Outlook(
        along - batch.size[path.leaders, 0][:, None] / 2,
        left,
        (velocity * direction).sum(axis=-1),
        path.leader_valid[:, None] & known[path.leaders].swapaxes(1, 2),
        jnp.concatenate([path.stop.state[:, None], path.future_state[:, :-1]], axis=1),
    )


class Driver(nn.Module):
    dt: float
    width: int

    @nn.compact
    def __call__(self, batch: Batch, start: Motion, outlook: Outlook) -> Rollout:
        path, vehicle = first_path(batch), vehicle_of(batch.agent_type)
        constant = jnp.concatenate([type_features(batch), squash(batch.size[:, :1], 3.0), path.valid[:, None]], axis=-1)

        def step(policy: MLP, motion: Motion, now: Outlook) -> tuple[Motion, Rollout]:
            seen, line_gap, leader_gap = _observe(motion, path, now, batch.size[:, 0] / 2)
            raw = policy(jnp.concatenate([seen, constant], axis=-1)) * jnp.array([2.0, 0.1])
            acceleration, steer = bounded_controls(raw, vehicle).T
            # Above a walking pace the same output turns less sharply, which keeps learning steady at speed.
            curvature = jnp.tan(steer) / jnp.add(vehicle.front_length, vehicle.rear_length) / (1 + motion.speed / 8)
            after = unicycle_step(motion, acceleration, curvature, self.dt)
            return after, Rollout(after.xy, after.speed, (after.speed - motion.speed) / self.dt, line_gap, leader_gap)

        scan = nn.scan(step, variable_broadcast="params", split_rngs={"params": False}, in_axes=1, out_axes=1)
        return scan(MLP([self.width] * 3 + [2], name="policy"), start, outlook)[1]


def _observe(motion: Motion, path: Paths, now: Outlook, half_length: Array) -> tuple[Array, Array, Array]:
    """The policy's inputs, and the front bumper's gaps to the stop line and to the leaders."""
    place, speed = locate(path.points, motion.xy[:, None]), motion.speed[:, None]
    ahead = rotate(
        read_at(path.points, place.along + jnp.array(_LOOK_AHEAD_M)) - motion.xy[:, None], -motion.course[:, None]
    )
    limits = read_at(path.speed_limit[..., None], jax.lax.stop_gradient(place.along) + jnp.array(_LIMITS_AHEAD_M))[
        ..., 0
    ]
    front = place.along + half_length[:, None]

    line_gap = path.stop_m[:, None] - front
    before_line = path.stop.valid[:, None] & (line_gap > -half_length[:, None])
    state = nn.one_hot(now.signal, len(SIGNAL_STATES)) * before_line
    go = state[:, SIGNAL_STATES.index("green"), None] + state[:, SIGNAL_STATES.index("green_yield"), None]

    leader_gap, closing = now.leader_rear_m - front, speed - now.leader_speed
    following = [
        *_room(leader_gap, closing),
        squash(closing, 1.0),
        now.leader_speed / 8,
        jnp.abs(now.leader_left_m).clip(max=4) / 2,
    ]
    seen = [
        speed / 8,
        squash(speed, 0.3) / 2,
        squash(place.left, 0.3),
        squash(10 * ahead[..., 1] / jnp.array(_LOOK_AHEAD_M), 0.7),
        (place.direction[:, 0] * unit_vector(motion.course)).sum(axis=-1, keepdims=True),
        squash(limits - speed, 2.0) * (limits > 0),
        state,
        *(part * (before_line - go) for part in _room(line_gap, speed)),
        *(part * now.leader_valid for part in following),
    ]
    return jnp.concatenate(seen, axis=-1), line_gap[:, 0], leader_gap


def _room(gap: Array, closing: Array) -> list[Array]:
    """A gap at three scales, and the braking that would just close it."""
    braking = nn.relu(closing) ** 2 / (2 * nn.relu(gap) + 0.5)
    return [jnp.exp(-nn.relu(gap) / 30), jnp.exp(-nn.relu(gap) / 8), 1 - jnp.tanh(gap / 3), jnp.tanh(braking / 5) * 2]
