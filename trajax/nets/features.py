"""Inputs in each road user's own frame, where x points ahead. They do not depend on where the site lies or faces."""

from typing import NamedTuple

import jax.numpy as jnp
from flax import linen as nn
from jaxtyping import Array, Float

from trajax.dynamics.kalman import filter_tracks
from trajax.dynamics.kinematics import step_velocities, yaw_rates
from trajax.losses.lane import nearest_lane
from trajax.scene.agent_types import AGENT_TYPES
from trajax.scene.batch import Batch
from trajax.scene.geometry import rotate, safe_angle, safe_norm, unit_vector


class OwnFrame(NamedTuple):
    angle: Float[Array, " agents"]  # Of its x axis, in the batch's frame.
    velocity: Float[Array, "agents past 2"]  # From each step to the next, in this frame.
    filtered_velocity: Float[Array, "agents past 2"]

    def inward(self, vectors: Float[Array, "agents ... 2"]) -> Float[Array, "agents ... 2"]:
        return rotate(vectors, -self.angle.reshape(-1, *[1] * (vectors.ndim - 2)))

    def outward(self, vectors: Float[Array, "agents ... 2"]) -> Float[Array, "agents ... 2"]:
        return rotate(vectors, self.angle.reshape(-1, *[1] * (vectors.ndim - 2)))


def own_frame(batch: Batch, dt: float) -> OwnFrame:
    """Faces along the motion when that is fast, along the heading when it is slow, and blends the two between."""
    velocity, _ = step_velocities(batch.history, batch.history_valid, dt)
    _, filtered = filter_tracks(batch.history, batch.history_valid, batch.agent_type, dt)
    ahead = filtered[:, -1] + 0.5 * batch.heading_valid[:, -1:] * unit_vector(batch.heading[:, -1])
    angle = safe_angle(ahead)
    return OwnFrame(angle, rotate(velocity, -angle[:, None]), rotate(filtered, -angle[:, None]))


def squash(values: Array, scale: float) -> Array:
    """Linear up to about `scale` and logarithmic beyond, so small values show and outliers do not swamp."""
    return jnp.arcsinh(values / scale) / 2


def type_features(batch: Batch) -> Float[Array, "agents types"]:
    return nn.one_hot(batch.agent_type, len(AGENT_TYPES))


def motion_features(batch: Batch, frame: OwnFrame, dt: float) -> Float[Array, "agents past 14"]:
    """At each step: position, velocity, its difference from now, acceleration, heading and yaw rate."""
    acceleration = jnp.diff(frame.velocity, axis=1, prepend=frame.velocity[:, :1]) / dt
    accelerating = jnp.cumsum(batch.history_valid, axis=1)[..., None] > 2
    features = [
        frame.inward(batch.history) / 10,
        frame.filtered_velocity / 8,
        squash(frame.velocity, 0.5),
        squash(frame.velocity - frame.filtered_velocity[:, -1:], 0.3),
        squash(acceleration, 1.0) * accelerating,
        unit_vector(batch.heading - frame.angle[:, None]) * batch.heading_valid[..., None],
        squash(yaw_rates(batch.heading, batch.heading_valid, dt), 0.1)[..., None],
        jnp.broadcast_to(jnp.linspace(-1, 0, batch.history.shape[1])[:, None], (*batch.history_valid.shape, 1)),
    ]
    return jnp.concatenate(features, axis=-1) * batch.history_valid[..., None]


def neighbour_features(batch: Batch, frame: OwnFrame) -> Float[Array, "agents k 12"]:
    """Each neighbour's place, velocity, change of velocity, direction and length, as the road user sees them."""
    turn = frame.angle[batch.neighbours] - frame.angle[:, None]
    now, earlier = frame.filtered_velocity[:, -1], frame.filtered_velocity[:, -min(6, batch.history.shape[1])]
    velocity, offset = rotate(now[batch.neighbours], turn), frame.inward(batch.neighbour_offset)
    features = [
        squash(offset, 3.0),
        squash(velocity, 1.0),
        squash(velocity - now[:, None], 1.0),
        squash(rotate((now - earlier)[batch.neighbours], turn), 0.3),
        unit_vector(turn),
        jnp.exp(-safe_norm(offset) / 10)[..., None],
        squash(batch.size[batch.neighbours, :1], 2.0),
    ]
    return jnp.concatenate(features, axis=-1) * batch.neighbour_valid[..., None]


def lane_probes(batch: Batch, frame: OwnFrame, reach_m: tuple[float, ...]) -> Float[Array, "agents probes 5"]:
    """At points straight ahead, the way to the nearest centre line and that line's direction. Zero without a map."""
    points = jnp.array(reach_m)[:, None] * unit_vector(frame.angle)[:, None]
    offset, direction, lane = nearest_lane(batch.on_map(points), batch.lanes, map_id=batch.map_id[:, None])
    turn, mapped = (batch.rotation - frame.angle)[:, None], (lane >= 0)[..., None]
    return jnp.concatenate([squash(rotate(offset, turn), 1.0), unit_vector(direction + turn), mapped], axis=-1) * mapped
