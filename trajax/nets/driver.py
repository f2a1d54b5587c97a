"""A learned driver: at each step it looks at its way, its leaders and its signal, and picks its controls.

It has no memory, so a step of a training rollout is the very step that it takes in a simulation.
"""

from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from trajax.dynamics.bicycle import bounded_controls
from trajax.dynamics.kinematics import path_headings, step_velocities
from trajax.dynamics.unicycle import Motion, unicycle_step
from trajax.dynamics.vehicles import vehicle_of
from trajax.nets.features import squash, type_features
from trajax.nets.layers import MLP
from trajax.nets.way import Place, first_path, locate, read_at
from trajax.scene.batch import Batch
from trajax.scene.context import ON_THE_WAY_M, Paths
from trajax.scene.geometry import rotate, safe_angle, safe_norm, unit_vector
from trajax.scene.signals import SIGNAL_STATES

_LOOK_AHEAD_M = (2.0, 4.0, 7.0, 12.0)
_LIMITS_AHEAD_M = (0.0, 4.0, 10.0, 18.0, 30.0)
_CREEPING_MPS = 0.3


class Outlook(NamedTuple):
    """What a driver meets at each step of a rollout, which starts with the present."""

    leader_rear_m: Float[Array, "agents steps leaders"]  # Along the way.
    leader_alignment: Float[Array, "agents steps leaders"]  # The cosine of its heading to the way: 0 if it crosses.
    leader_speed: Float[Array, "agents steps leaders"]  # Along the way.
    leader_valid: Bool[Array, "agents steps leaders"]
    signal: Int[Array, "agents steps"]


class Rollout(NamedTuple):
    """Each step's outcome, and the room that the driver had as it chose."""

    xy: Float[Array, "agents steps 2"]
    along_m: Float[Array, "agents steps"]
    speed: Float[Array, "agents steps"]
    acceleration: Float[Array, "agents steps"]  # As commanded, also at standstill.
    line_gap_m: Float[Array, "agents steps"]
    leader_gap_m: Float[Array, "agents steps leaders"]


def present_motion(batch: Batch, dt: float) -> Motion:
    """The last step gives the course, unless it is too short to have a direction."""
    velocity = step_velocities(batch.history, batch.history_valid, dt)[0][:, -1]
    speed = safe_norm(velocity)
    course = jnp.where(speed > _CREEPING_MPS, safe_angle(velocity), batch.heading[:, -1])
    return Motion(jnp.zeros_like(velocity), course, speed, jnp.zeros_like(speed))


def expected_outlook(batch: Batch, dt: float, steps: int) -> Outlook:
    """From the present alone: leaders keep their speed along the way, and the signal keeps its state."""
    path = first_path(batch)
    place = locate(path.points, path.leader_offset)
    velocity = step_velocities(batch.history, batch.history_valid, dt)[0][path.leaders, -1]
    speed = (velocity * place.direction).sum(axis=-1)[:, None]
    rear_m = (place.along - batch.size[path.leaders, 0] / 2)[:, None] + speed * (jnp.arange(steps) * dt)[:, None]
    alignment = (unit_vector(batch.heading[path.leaders, -1]) * place.direction).sum(axis=-1)[:, None]
    alignment, speed, valid, _ = jnp.broadcast_arrays(alignment, speed, path.leader_valid[:, None], rear_m)
    return Outlook(rear_m, alignment, speed, valid, jnp.repeat(path.stop.state[:, None], steps, axis=1))


def recorded_outlook(batch: Batch, dt: float) -> Outlook:
    """For training: leaders and signal do what they did. Each step shows only what was present at that step."""
    path, (agents, steps) = first_path(batch), batch.future_valid.shape
    known = jnp.pad(batch.future_valid[:, :-1], ((0, 0), (1, 0)), constant_values=True)
    xy = jnp.where(known[..., None], jnp.pad(batch.future[:, :-1], ((0, 0), (1, 0), (0, 0))), 0.0)
    now = step_velocities(batch.history, batch.history_valid, dt)[0][:, -1:]
    velocity = jnp.concatenate([now, jnp.diff(xy, axis=1) / dt], axis=1)[path.leaders].swapaxes(1, 2)
    heading = path_headings(xy, batch.heading[:, -1], dt)
    theirs = (xy[path.leaders] + path.leader_offset[:, :, None]).swapaxes(1, 2)
    along, left, direction = (
        a.reshape(agents, steps, -1, *a.shape[2:]) for a in locate(path.points, theirs.reshape(agents, -1, 2))
    )
    return Outlook(
        along - batch.size[path.leaders, 0][:, None] / 2,
        (unit_vector(heading[path.leaders].swapaxes(1, 2)) * direction).sum(axis=-1),
        (velocity * direction).sum(axis=-1),
        path.leader_valid[:, None] & known[path.leaders].swapaxes(1, 2) & (jnp.abs(left) < ON_THE_WAY_M),
        jnp.concatenate([path.stop.state[:, None], path.future_state[:, :-1]], axis=1),
    )


class Driver(nn.Module):
    """One network works the pedals and another the wheel, so that neither learns to do the other's job."""

    dt: float
    width: int

    @nn.compact
    def __call__(self, batch: Batch, start: Motion, outlook: Outlook) -> Rollout:
        path, vehicle = first_path(batch), vehicle_of(batch.agent_type)
        constant = [type_features(batch), squash(batch.size[:, :1], 3.0), path.valid[:, None]]

        def step(policy: _Policy, motion: Motion, now: Outlook) -> tuple[Motion, Rollout]:
            place = locate(path.points, motion.xy[:, None])
            lane = _lane_view(motion, path, place)
            along = jax.lax.stop_gradient(place.along - motion.odometer[:, None]) + motion.odometer[:, None]
            road, line_gap, leader_gap = _road_view(motion.speed[:, None], along, path, now, batch.size[:, :1] / 2)
            pedals = jnp.concatenate([road, jax.lax.stop_gradient(jnp.abs(lane)), *constant], axis=-1)
            acceleration, steer = bounded_controls(policy(pedals, jnp.concatenate([lane, *constant], -1)), vehicle).T
            curvature = jnp.tan(steer) / jnp.add(vehicle.front_length, vehicle.rear_length)
            after = unicycle_step(motion, acceleration, curvature, self.dt)
            ahead = along[:, 0] + after.speed * self.dt
            return after, Rollout(after.xy, ahead, after.speed, acceleration, line_gap, leader_gap)

        scan = nn.scan(step, variable_broadcast="params", split_rngs={"params": False}, in_axes=1, out_axes=1)
        return scan(_Policy(self.width, name="policy"), start, outlook)[1]


class _Policy(nn.Module):
    width: int

    @nn.compact
    def __call__(self, pedals: Array, wheel: Array) -> Float[Array, "agents 2"]:
        acceleration = 2.0 * MLP([self.width] * 3 + [1], name="pedals")(pedals)
        return jnp.concatenate([acceleration, 0.15 * MLP([self.width // 3] * 2 + [1], name="wheel")(wheel)], axis=-1)


def _lane_view(motion: Motion, path: Paths, place: Place) -> Array:
    """Where the vehicle is in its lane, and the curvature that would take it to each of some points ahead."""
    reach = jnp.array(_LOOK_AHEAD_M)
    ahead = read_at(path.points, jax.lax.stop_gradient(place.along) + reach) - motion.xy[:, None]
    aside = rotate(ahead, -motion.course[:, None])[..., 1]
    pace = jax.lax.stop_gradient(motion.speed[:, None]) / 8
    return jnp.concatenate([pace, squash(place.left, 0.5), squash(2 * aside / reach**2, 0.05), aside / reach], axis=-1)


def _road_view(speed: Array, along: Array, path: Paths, now: Outlook, half_length: Array) -> tuple[Array, Array, Array]:
    """Speed limits, signal and leaders; and the front bumper's gaps to the stop line and to the leaders."""
    limits = read_at(path.speed_limit[..., None], jax.lax.stop_gradient(along) + jnp.array(_LIMITS_AHEAD_M))[..., 0]
    line_gap = path.stop_m[:, None] - along - half_length
    before_line = path.stop.valid[:, None] & (line_gap > -half_length)
    state = nn.one_hot(now.signal, len(SIGNAL_STATES)) * before_line
    go = state[:, SIGNAL_STATES.index("green"), None] + state[:, SIGNAL_STATES.index("green_yield"), None]
    leader_gap, closing = now.leader_rear_m - along - half_length, speed - now.leader_speed
    following = [*_room(leader_gap, closing), squash(closing, 1.0), now.leader_speed / 8]
    following = [*(part * nn.relu(now.leader_alignment) for part in following), jnp.exp(-nn.relu(leader_gap) / 8)]
    seen = [
        speed / 8,
        squash(speed, 0.3) / 2,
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
