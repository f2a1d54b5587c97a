"""A learned driver: at each step it looks at its lane, leaders and signal, and picks its controls.

It has no memory, so a step of a training rollout is the very step that it takes in a simulation.
"""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from trajax.dynamics.bicycle import bounded_controls
from trajax.dynamics.unicycle import Motion, unicycle_step
from trajax.dynamics.vehicles import vehicle_of
from trajax.nets.driver.observation import Observation
from trajax.nets.driver.rollout import Move, Rollout, State, roll_out
from trajax.nets.driver.view import View, vehicle_features
from trajax.nets.layers.frenet import first_path
from trajax.nets.layers.mlp import MLP
from trajax.scene.batch import Batch


class Driver(nn.Module):
    """The network of `inttrajsim:closed_loop`."""

    dt: float
    width: int

    @nn.compact
    def __call__(self, batch: Batch, start: Motion, observation: Observation) -> Rollout:
        """Drives each road user from `start`, for as many steps as `observation` has."""
        path = first_path(batch)
        vehicle = vehicle_of(batch.agent_type)
        wheelbase = jnp.add(vehicle.front_length, vehicle.rear_length)
        constant = vehicle_features(batch, path)

        def decide(policy: _Policy, state: State, view: View, _: None) -> Move:
            bends = jax.lax.stop_gradient(jnp.abs(view.lane))
            pedal_inputs = jnp.concatenate([view.road, bends, *constant], axis=-1)
            wheel_inputs = jnp.concatenate([view.lane, *constant], axis=-1)
            acceleration, steer = bounded_controls(policy(pedal_inputs, wheel_inputs), vehicle).T
            controls = acceleration, jnp.tan(steer) / wheelbase
            after = unicycle_step(state.motion, *controls, self.dt, agent_type=batch.agent_type)
            along_m = view.along_m[:, 0] + after.speed * self.dt
            return Move(State(after), after.xy, along_m, acceleration)

        return roll_out(
            _Policy(self.width, name="policy"),
            decide,
            State(start),
            path=path,
            half_length=batch.size[:, :1] / 2,
            observation=observation,
        )


class _Policy(nn.Module):
    """One network works the pedals and another the wheel, so neither learns the other's job."""

    width: int

    @nn.compact
    def __call__(self, pedal_inputs: Array, wheel_inputs: Array) -> Float[Array, "agents 2"]:
        """Gives the acceleration and the steering angle, before the vehicle's limits bound them."""
        acceleration = 2.0 * MLP([self.width] * 3 + [1], name="pedals")(pedal_inputs)
        steer = 0.15 * MLP([self.width // 3] * 2 + [1], name="wheel")(wheel_inputs)
        return jnp.concatenate([acceleration, steer], axis=-1)
