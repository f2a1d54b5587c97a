"""The decoder of `junction`: each mode drives along its path, and picks controls as it goes."""

from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from trajax.dynamics.bicycle import bounded_controls
from trajax.dynamics.driving import CRAWL_MPS
from trajax.dynamics.point_mass import point_mass_step
from trajax.dynamics.unicycle import Motion, unicycle_arc, unicycle_step
from trajax.dynamics.vehicles import SLOWEST_TURN_MPS, Limits, limits_of, steers, vehicle_of
from trajax.nets.driver.observation import Observation
from trajax.nets.driver.rollout import Move, Rollout, State, roll_out
from trajax.nets.driver.view import View, room_features
from trajax.nets.layers.features import squash
from trajax.nets.layers.frenet import read_at
from trajax.nets.layers.mlp import MLP
from trajax.scene.context import Paths
from trajax.scene.geometry import rotate, unit_vector
from trajax.scene.signals import SIGNAL_STATES

_CORNERING = 0.8  # The share of its grip that a vehicle may use sideways.
# Pure pursuit steers towards the point of the path that lies this far ahead.
_PURSUIT_M = 3.0
_PURSUIT_S = 0.7


class DecoderInputs(NamedTuple):
    """One row for each mode of each road user."""

    intent: Float[Array, "rows width"]
    agent_type: Int[Array, " rows"]
    length: Float[Array, " rows"]
    path: Paths
    start: Motion  # For those who steer.
    start_velocity: Float[Array, "rows 2"]  # For those who walk.
    observation: Observation  # At each decision.
    cues: Float[Array, "rows decisions n"]  # What else changes with time.
    give_way_m: Float[Array, " rows"] | None = None  # As `Crossings` has it.


class _Control(NamedTuple):
    ahead: Float[Array, " rows"]  # The acceleration that is wanted, in m/s².
    left: Float[Array, " rows"]
    lane_keeping: Float[Array, " rows"]  # From 0 to 1: how far to steer along the path.


class Decoder(nn.Module):
    """Picks a control every `hold` steps.

    Vehicles follow arcs within their class's limits, and pedestrians are point masses.
    With a `hold` of one it is a driver for a simulation, whose pedals and wheel learn apart
    as `unicycle_step` says.
    """

    dt: float
    hold: int
    width: int
    layers: int

    @nn.compact
    def __call__(self, inputs: DecoderInputs) -> Rollout:
        """Gives a rollout whose `xy` has each step, and whose other fields have each decision."""
        vehicle = vehicle_of(inputs.agent_type)
        limits = limits_of(inputs.agent_type)
        has_wheels = steers(inputs.agent_type)[:, None]
        # The intent is the same at each decision, so it is projected once.
        pedal_intent = nn.Dense(self.width, name="pedals_intent")(inputs.intent)
        wheel_intent = nn.Dense(max(self.width // 2, 2), name="wheel_intent")(inputs.intent)

        def decide(policy: _Policy, state: State, view: View, cues: Array) -> Move:
            assert state.walker is not None
            lane = view.lane * has_wheels
            bends = jax.lax.stop_gradient(jnp.abs(lane))
            shared = [cues, squash(state.walker[:, 2:], 0.5) * ~has_wheels]
            ahead = [view.road * has_wheels, *_room_to_give_way(inputs, state.motion, view)]
            pedal_inputs = jnp.concatenate([*ahead, bends, *shared], axis=-1)
            wheel_inputs = jnp.concatenate([lane, *shared], axis=-1)
            control = policy(pedal_inputs, wheel_inputs, pedal_intent, wheel_intent)

            acceleration = bounded_controls(_as_vector(control), vehicle)[:, 0]
            curvature = _curvature(control, state.motion, view, inputs.path, limits)
            driven = self._drive(state.motion, acceleration, curvature, inputs.agent_type)
            walked = self._walk(state.walker, _as_vector(control))

            xy = jnp.where(has_wheels[..., None], driven.xy, walked[..., :2])
            after = jax.tree.map(lambda by_step: by_step[:, -1], driven)
            along_m = view.along_m[:, 0] + after.odometer - state.motion.odometer
            return Move(State(after, walked[:, -1]), xy, along_m, acceleration)

        walker = jnp.concatenate([inputs.start.xy, inputs.start_velocity], axis=-1)
        rollout = roll_out(
            _Policy(self.layers, name="policy"),
            decide,
            State(inputs.start, walker),
            path=inputs.path,
            half_length=inputs.length[:, None] / 2,
            observation=inputs.observation,
            cues=inputs.cues,
        )
        return rollout._replace(xy=rollout.xy.reshape(len(walker), -1, 2))

    def _drive(
        self, motion: Motion, acceleration: Array, curvature: Array, agent_type: Array
    ) -> Motion:
        """Gives a vehicle's motion after each of the `hold` steps."""
        if self.hold == 1:
            after = unicycle_step(motion, acceleration, curvature, self.dt, agent_type=agent_type)
            return jax.tree.map(lambda part: part[:, None], after)
        # A step turns by its own length, so steps that lengthen bend more than their curvature.
        speed_gain = nn.relu(jax.lax.stop_gradient(acceleration)) * self.dt
        most = limits_of(agent_type).curvature / (1 + speed_gain / (2 * SLOWEST_TURN_MPS))
        return unicycle_arc(motion, acceleration, curvature.clip(-most, most), self.dt, self.hold)

    def _walk(
        self, walker: Float[Array, "rows 4"], control: Float[Array, "rows 2"]
    ) -> Float[Array, "rows hold 4"]:
        """Gives a pedestrian's position and velocity after each of the `hold` steps.

        One long step of the point mass gives the velocity at its end, which is reached evenly.
        """
        span_s = self.hold * self.dt
        times_s = self.dt * jnp.arange(1, self.hold + 1)[:, None]
        acceleration = (point_mass_step(walker, control, span_s) - walker)[:, None, 2:] / span_s
        start_xy = walker[:, None, :2]
        start_velocity = walker[:, None, 2:]
        xy = start_xy + (start_velocity + acceleration * times_s / 2) * times_s
        velocity = start_velocity + acceleration * times_s
        return jnp.concatenate([xy, velocity], axis=-1)


class _Policy(nn.Module):
    """One network works the pedals and another the wheel. Each is as wide as its intent."""

    layers: int

    @nn.compact
    def __call__(
        self, pedal_inputs: Array, wheel_inputs: Array, pedal_intent: Array, wheel_intent: Array
    ) -> _Control:
        pedals = self._network("pedals", pedal_inputs, pedal_intent, outputs=1)
        left, lane_keeping = self._network("wheel", wheel_inputs, wheel_intent, outputs=2).T
        return _Control(2 * pedals[:, 0], left, nn.sigmoid(2 * lane_keeping))

    def _network(self, name: str, inputs: Array, intent: Array, *, outputs: int) -> Array:
        width = intent.shape[-1]
        hidden = nn.relu(nn.Dense(width, use_bias=False, name=f"{name}_view")(inputs) + intent)
        hidden = nn.relu(MLP([width] * self.layers, name=name)(hidden))
        small = nn.initializers.normal(0.03)
        return nn.Dense(outputs, kernel_init=small, name=f"{name}_output")(hidden)


def _room_to_give_way(inputs: DecoderInputs, motion: Motion, view: View) -> list[Array]:
    """Describes the room to the place where a vehicle would wait for crossing traffic."""
    if inputs.give_way_m is None:
        return []
    point_m = inputs.give_way_m[:, None]
    gap_m = point_m - view.along_m - inputs.length[:, None] / 2
    is_ahead = (point_m > 0) & (view.along_m < point_m)
    return [feature * is_ahead for feature in room_features(gap_m, motion.speed[:, None])]


def _as_vector(control: _Control) -> Float[Array, "rows 2"]:
    return jnp.stack([control.ahead, control.left], axis=-1)


def _curvature(
    control: _Control, motion: Motion, view: View, path: Paths, limits: Limits
) -> Float[Array, " rows"]:
    """Adds the wanted sideways acceleration to following the path, within lock and grip."""
    speed = jax.lax.stop_gradient(motion.speed)
    following = control.lane_keeping * _pure_pursuit(motion, path, view.place.along)
    wanted = following + control.left / (speed**2 + CRAWL_MPS**2)
    most = jnp.minimum(limits.curvature, _CORNERING * limits.acceleration / (speed**2 + 1))
    return most * jnp.tanh(wanted / most)


def _pure_pursuit(
    motion: Motion, path: Paths, along: Float[Array, "rows 1"]
) -> Float[Array, " rows"]:
    """Gives the curvature of the arc to a point on the path, about a second ahead."""
    reach_m = jax.lax.stop_gradient(_PURSUIT_M + _PURSUIT_S * motion.speed)
    target = read_at(path.points, jax.lax.stop_gradient(along) + reach_m[:, None])[:, 0]
    left_m = rotate(target - motion.xy, -motion.course)[:, 1]
    return 2 * left_m / reach_m**2 * path.valid


def moving_at(velocity: Float[Array, "rows 2"]) -> Motion:
    """Puts a vehicle at the origin, facing along its velocity, or along x if that is too slow."""
    left = velocity[:, 1]
    ahead = jnp.abs(velocity[:, 0]) + 0.3 * jnp.exp(-(velocity[:, 0] ** 2))
    course = jnp.arctan2(left, ahead)
    speed = nn.relu((velocity * unit_vector(course)).sum(axis=-1))
    return Motion(jnp.zeros_like(velocity), course, speed, jnp.zeros_like(speed))


def time_cues(path: Paths, times_s: Float[Array, " decisions"]) -> Float[Array, "rows decisions n"]:
    """Gives each decision its time, and says whether an announced red or green is over by then."""
    clock = jnp.stack([times_s / 2, jnp.exp(-times_s), jnp.exp(-4 * times_s)], axis=-1)
    remaining_s = path.stop.remaining_s[:, None]
    state = path.stop.state[:, None]
    is_over = (
        nn.sigmoid(3 * (times_s - remaining_s)) * (remaining_s >= 0) * path.stop.valid[:, None]
    )
    by_state = [
        is_over * (state == SIGNAL_STATES.index(name)) for name in ("red", "red_yellow", "green")
    ]
    clock = jnp.broadcast_to(clock, (len(is_over), *clock.shape))
    return jnp.concatenate([clock, jnp.stack(by_state, axis=-1)], axis=-1)
