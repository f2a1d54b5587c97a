"""Input features that several networks share, all in the agent frame."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from trajax.augment.input_dropout import context_dropout
from trajax.dynamics.kinematics import yaw_rates
from trajax.losses.lane import nearest_lane
from trajax.nets.layers.agent_frame import AgentFrame
from trajax.scene.agent_types import AGENT_TYPES
from trajax.scene.batch import Batch
from trajax.scene.fusion import kept_apart
from trajax.scene.geometry import rotate, safe_norm, unit_vector

_CHANGE_STEPS = 6  # A change of velocity is measured over so many of the last steps.
_LARGEST_ROOT = 1e18  # Its square is still finite.
_MEAN_VELOCITY_SPANS_S = (0.4, 1.0, 2.0)


def squash(values: Array, scale: float) -> Array:
    """Scales values linearly up to about `scale`, and logarithmically beyond.

    Small values then show, and outliers do not swamp the others.
    """
    return kept_apart(_arcsinh(kept_apart(values / scale)) / 2)


@jax.custom_jvp
def _arcsinh(values: Array) -> Array:
    """Is `jnp.arcsinh` to within 1e-7, with one logarithm. XLA's own takes several."""
    size = jnp.minimum(jnp.abs(values), _LARGEST_ROOT)
    return jnp.copysign(jnp.log(size + jnp.sqrt(size**2 + 1)), values)


_arcsinh.defjvps(lambda tangent, _, values: tangent / jnp.sqrt(values**2 + 1))


def in_chunks(
    sequence: Float[Array, "agents past features"], size: int
) -> Float[Array, "agents chunks more"]:
    """Puts `size` steps side by side, padded at the start. Fewer steps make a recurrence faster."""
    padded = jnp.pad(sequence, ((0, 0), (-sequence.shape[1] % size, 0), (0, 0)))
    return padded.reshape(len(sequence), -1, size * sequence.shape[-1])


def type_features(batch: Batch) -> Float[Array, "agents types"]:
    """Gives each road user's class, one-hot."""
    return nn.one_hot(batch.agent_type, len(AGENT_TYPES))


def motion_features(batch: Batch, frame: AgentFrame, dt: float) -> Float[Array, "agents past 14"]:
    """Describes each past step: position, velocities, acceleration, heading, yaw rate and time."""
    velocity = frame.to_agent(frame.velocity)
    filtered = frame.to_agent(frame.filtered_velocity)
    acceleration = jnp.diff(velocity, axis=1, prepend=velocity[:, :1]) / dt
    has_acceleration = jnp.cumsum(batch.history_valid, axis=1)[..., None] > 2
    yaw_rate = yaw_rates(batch.heading, batch.heading_valid, dt) * frame.handedness
    time = jnp.linspace(-1, 0, batch.history.shape[1])[:, None]
    features = [
        frame.to_agent(batch.history) / 10,
        filtered / 8,
        squash(velocity, 0.5),
        squash(velocity - filtered[:, -1:], 0.3),
        squash(acceleration, 1.0) * has_acceleration,
        frame.to_agent(unit_vector(batch.heading)) * batch.heading_valid[..., None],
        squash(yaw_rate, 0.1)[..., None],
        jnp.broadcast_to(time, (*batch.history_valid.shape, 1)),
    ]
    return jnp.concatenate(features, axis=-1) * batch.history_valid[..., None]


def earlier_velocity(frame: AgentFrame) -> Float[Array, "agents 2"]:
    """Gives the filtered velocity of a few steps ago, in the batch's frame."""
    past = frame.filtered_velocity.shape[1]
    return frame.filtered_velocity[:, -min(_CHANGE_STEPS, past)]


def neighbour_features(batch: Batch, frame: AgentFrame) -> Float[Array, "agents k 12"]:
    """Describes each neighbour: its place, velocity, change of velocity, direction and length."""
    others = batch.neighbours
    velocity = frame.filtered_velocity[:, -1]
    change = velocity - earlier_velocity(frame)
    offset = frame.to_agent(batch.neighbour_offset)
    direction = unit_vector(frame.angle[others]) * batch.heading_valid[others, -1:]
    features = [
        squash(offset, 3.0),
        squash(frame.to_agent(velocity[others]), 1.0),
        squash(frame.to_agent(velocity[others] - velocity[:, None]), 1.0),
        squash(frame.to_agent(change[others]), 0.3),
        frame.to_agent(direction),
        jnp.exp(-safe_norm(offset) / 10)[..., None],
        squash(batch.size[others, :1], 2.0),
    ]
    return jnp.concatenate(features, axis=-1) * batch.neighbour_valid[..., None]


def lane_probes(
    batch: Batch, frame: AgentFrame, reach_m: tuple[float, ...]
) -> Float[Array, "agents probes 5"]:
    """Describes the nearest centre line at points straight ahead, `reach_m` away.

    Returns:
        Each point's offset from that line, the line's direction, and a one. Zeros without a map.
    """

    def from_map(vectors: Array) -> Array:
        return frame.to_agent(rotate(vectors, batch.rotation[:, None]))

    points = jnp.array(reach_m)[:, None] * unit_vector(frame.angle)[:, None]
    map_id = batch.map_id[:, None]
    offset, direction, lane = nearest_lane(batch.on_map(points), batch.lanes, map_id=map_id)
    has_map = (lane >= 0)[..., None]
    features = [squash(from_map(offset), 1.0), from_map(unit_vector(direction)), has_map]
    return jnp.concatenate(features, axis=-1) * has_map


def blanked_in_training(module: nn.Module, context: Array, share: float) -> Array:
    """Blanks the context of that share of the road users, if `module` was given a "dropout" key."""
    if not share or not module.has_rng("dropout"):
        return context
    return context_dropout(module.make_rng("dropout"), context, share)


class PresentVelocity(nn.Module):
    """Weighs quick against steady estimates of the velocity, as each track's noise calls for."""

    @nn.compact
    def __call__(
        self, summary: Float[Array, "agents width"], batch: Batch, frame: AgentFrame, dt: float
    ) -> Float[Array, "agents 2"]:
        """Gives the velocity in the batch's frame. The weights are learned from `summary`."""
        has_velocity = batch.history_valid & (jnp.cumsum(batch.history_valid, axis=1) > 1)
        estimates = [frame.velocity[:, -1], frame.filtered_velocity[:, -1]]
        for span_s in _MEAN_VELOCITY_SPANS_S:
            steps = max(round(span_s / dt), 1)
            count = jnp.maximum(has_velocity[:, -steps:].sum(1, keepdims=True), 1)
            estimates.append(frame.velocity[:, -steps:].sum(1) / count)
        weights = nn.softmax(nn.Dense(len(estimates), kernel_init=nn.initializers.zeros)(summary))
        return (weights[..., None] * jnp.stack(estimates, axis=1)).sum(axis=1)
