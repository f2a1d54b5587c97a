"""Teaches a forecaster to drive, by windows that start off course and return to the recording.

A model in closed loop meets the results of its own errors, which no recording shows.
SUMO's vehicles are always on the centre line, so they never show how to get back to it.
And a model that can read its next acceleration from its last one learns to heed no signal.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from trajax.augment.selection import select_road_users
from trajax.dynamics.kinematics import path_headings
from trajax.scene.batch import Batch
from trajax.scene.context import PATH_POINTS, PATH_STEP_M, Paths
from trajax.scene.geometry import AnyArray, rotate, safe_angle, safe_norm, unit_vector

# The greatest standard deviations.
_AHEAD_M = 0.8
_LEFT_M = 0.5
_COURSE_RAD = 0.1
_SPEED_MPS = 0.4
_SHARE_OF_SPEED = 0.12
_SIDEWAYS_MPS = 0.15
_PAST_ACCELERATION_MPS2 = 2.5

# How quickly an error dies away.
_STEERING_M = 5.0
_PLACE_S = 1.0
_SPEED_S = (0.1, 0.8)  # At a standstill, and from _CRUISING_MPS. One who waits must not creep.
_CRUISING_MPS = 7.0

_QUEUEING_MPS = 2.0
_EXTENSION_M = 10.0  # Of the recorded path at either end, in a straight line.
_CHORD_M = 0.5  # A direction is that of a chord of this length.


class Start(NamedTuple):
    """How far each road user is from its recorded state, and how it came there."""

    ahead_m: Float[Array, "agents 1"]
    left_m: Float[Array, "agents 1"]
    course: Float[Array, "agents 1"]  # In rad.
    speed: Float[Array, "agents 1"]  # In m/s.
    sideways: Float[Array, "agents 1"]  # In m/s, to the left.
    past_acceleration: Float[Array, "agents past 2"]  # In m/s², ahead and to the left.


class _Route(NamedTuple):
    """The line that each road user was recorded to follow."""

    along_m: Float[Array, "agents points"]  # Zero at the present.
    points: Float[Array, "agents points 2"]

    def at(self, along_m: Float[Array, "agents n"]) -> Float[Array, "agents n 2"]:
        return _interpolated(along_m, self.along_m, self.points)

    def course_at(self, along_m: Float[Array, "agents n"]) -> Float[Array, "agents n"]:
        return safe_angle(self.at(along_m + _CHORD_M / 2) - self.at(along_m - _CHORD_M / 2))

    def beside(self, along_m: Array, left_m: Array) -> Float[Array, "agents n 2"]:
        leftwards = unit_vector(self.course_at(along_m) + jnp.pi / 2)
        return self.at(along_m) + left_m[..., None] * leftwards


def start_off_course(key: PRNGKeyArray, batch: Batch, share: float, *, dt: float) -> Batch:
    """Gives that share of the road users a random `Start`. Steps are `dt` seconds apart."""
    choice_key, amount_key, error_key, history_key = jax.random.split(key, 4)
    agents, past = batch.history_valid.shape
    amount = jax.random.uniform(amount_key, (5, agents, 1))
    errors = amount * jax.random.normal(error_key, amount.shape).clip(-2, 2)
    ahead, left, course, speed, sideways = errors

    present_speed = _present_speed(batch, dt)
    # One who was set back in a queue would have to creep up, and would learn to creep past lines.
    ahead = jnp.where(present_speed > _QUEUEING_MPS, ahead, jnp.abs(ahead))
    start = Start(
        ahead_m=_AHEAD_M * ahead,
        left_m=_LEFT_M * left,
        course=_COURSE_RAD * course,
        speed=(_SPEED_MPS + _SHARE_OF_SPEED * present_speed) * speed,
        sideways=_SIDEWAYS_MPS * sideways,
        past_acceleration=_random_accelerations(history_key, agents, past),
    )
    is_chosen = jax.random.uniform(choice_key, (agents,)) < share
    has_motion = batch.history_valid[:, -2] & batch.heading_valid[:, -1]
    return select_road_users(is_chosen & has_motion, from_start(batch, start, dt), batch)


def from_start(batch: Batch, start: Start, dt: float) -> Batch:
    """Moves every road user to its start, from which it then sees its reference path.

    Its new history ends there, and its future returns smoothly to the recorded one.
    """
    route = _recorded_route(batch, dt)
    place = route.beside(start.ahead_m, start.left_m)
    course = route.course_at(start.ahead_m) + start.course
    recorded_speed = _present_speed(batch, dt)
    velocity = jnp.stack([recorded_speed + start.speed, start.sideways], axis=-1)

    history = rotate(_history(velocity, start.past_acceleration, dt), course)
    future = _way_back(route, start, recorded_speed, dt) - place
    return batch._replace(
        history=history * batch.history_valid[..., None],
        heading=course * batch.heading_valid,
        future=future * batch.future_valid[..., None],
        anchor=batch.on_map(place)[:, 0],
        paths=batch.paths
        and _seen_from(batch.paths, place, place - route.at(start.ahead_m), start.ahead_m),
    )


def _present_speed(batch: Batch, dt: float) -> Float[Array, "agents 1"]:
    return safe_norm(batch.history[:, -2:-1]) / dt


def _recorded_route(batch: Batch, dt: float) -> _Route:
    """Joins the present position and the future ones, and extends that line at both ends."""
    steps = jnp.diff(batch.future, axis=1, prepend=0.0)
    steps = jnp.where(batch.future_valid[..., None], steps, 0.0)
    future = jnp.cumsum(steps, axis=1)

    last_step = -batch.history[:, -2:-1]
    first_course = path_headings(last_step, batch.heading[:, -1], dt)
    last_course = path_headings(future, first_course[:, 0], dt)[:, -1:]
    before = -_EXTENSION_M * unit_vector(first_course)
    beyond = future[:, -1:] + _EXTENSION_M * unit_vector(last_course)

    points = jnp.concatenate([before, jnp.zeros_like(before), future, beyond], axis=1)
    lengths_m = safe_norm(jnp.diff(points, axis=1, prepend=before))
    return _Route(jnp.cumsum(lengths_m, axis=1) - _EXTENSION_M, points)


def _way_back(
    route: _Route, start: Start, recorded_speed: Float[Array, "agents 1"], dt: float
) -> Float[Array, "agents steps 2"]:
    """Lets the errors of the start die away. Nobody reverses to mend one."""
    recorded_m = route.along_m[:, 2:-1]
    times_s = np.arange(1, recorded_m.shape[1] + 1) * dt
    speed_s = jnp.interp(recorded_speed, jnp.array([0, _CRUISING_MPS]), jnp.array(_SPEED_S))

    along_m = recorded_m + _dying_away(start.ahead_m, 0.0, times_s, _PLACE_S)
    along_m += _dying_away(0.0, start.speed, times_s, speed_s)
    along_m = jax.lax.cummax(jnp.maximum(along_m, start.ahead_m), axis=1)

    left_m = _dying_away(start.left_m, start.course, along_m - start.ahead_m, _STEERING_M)
    left_m += _dying_away(0.0, start.sideways, times_s, speed_s)
    return route.beside(along_m, left_m)


def _dying_away(
    error: Array | float, slope: Array | float, after: AnyArray, scale: Array | float
) -> Array:
    """Gives the critically damped return of an error that begins with this slope."""
    return (error + (slope + error / scale) * after) * jnp.exp(-after / scale)


def _random_accelerations(
    key: PRNGKeyArray, agents: int, past: int
) -> Float[Array, "agents past 2"]:
    """Draws a steady, a drifting and a jittering part, so that no past step foretells the next."""
    amount_key, noise_key = jax.random.split(key)
    amount = _PAST_ACCELERATION_MPS2 * jax.random.uniform(amount_key, (3, agents, 1, 2)) ** 2
    steady, drift, jitter = amount * jax.random.normal(noise_key, (3, agents, past, 2))
    return steady[:, :1] + jnp.cumsum(drift, axis=1) / np.sqrt(past / 2) + jitter / 2


def _history(
    velocity: Float[Array, "agents 1 2"], acceleration: Float[Array, "agents past 2"], dt: float
) -> Float[Array, "agents past 2"]:
    """Integrates backwards from the origin and the present velocity. The x axis points ahead."""
    speed = jnp.abs(velocity[..., :1])
    # A slow vehicle cannot turn much, and none comes backwards to a halt.
    acceleration = acceleration.at[..., 1:].multiply(jnp.clip(speed / _CRUISING_MPS, 0.1, 1))
    velocities = velocity - _still_to_come(acceleration) * dt
    velocities = jnp.maximum(velocities, jnp.minimum(velocity, jnp.array([0, -jnp.inf])))
    return -_still_to_come(velocities) * dt


def _still_to_come(values: Float[Array, "agents past 2"]) -> Float[Array, "agents past 2"]:
    """Sums the values of all later steps."""
    return jax.lax.cumsum(values, axis=1, reverse=True) - values


def _seen_from(
    paths: Paths,
    place: Float[Array, "agents 1 2"],
    aside: Float[Array, "agents 1 2"],
    ahead_m: Float[Array, "agents 1"],
) -> Paths:
    """Moves reference paths into the frame of a new place, which is `aside` from the recorded line.

    Nothing may give an error away that would not in closed loop.
    So a path's points move along with the road user, and its leaders stray as they do themselves.
    """
    along_m = np.arange(PATH_POINTS) * PATH_STEP_M
    known_m = jnp.broadcast_to(along_m, (len(place), PATH_POINTS))
    of_each_path = jax.vmap(_interpolated, in_axes=(None, None, 1), out_axes=1)
    points = of_each_path(known_m + ahead_m, known_m, paths.points)
    return paths._replace(
        points=points - place[:, None],
        stop=paths.stop._replace(points=paths.stop.points - place[:, None]),
        stop_m=paths.stop_m - ahead_m,
        leader_offset=paths.leader_offset + aside[paths.leaders, 0] - place[:, None],
    )


def _interpolated(
    wanted_m: Float[Array, "agents n"],
    known_m: Float[Array, "agents points"],
    points: Float[Array, "agents points 2"],
) -> Float[Array, "agents n 2"]:
    """Reads each road user's line at some distances along it."""
    segment = (known_m[:, None, 1:-1] <= wanted_m[..., None]).sum(axis=-1)
    from_m, to_m = (jnp.take_along_axis(known_m, segment + end, axis=1) for end in (0, 1))
    first, last = (jnp.take_along_axis(points, segment[..., None] + end, axis=1) for end in (0, 1))
    share = (wanted_m - from_m) / jnp.maximum(to_m - from_m, 1e-6)
    return first + share[..., None] * (last - first)
