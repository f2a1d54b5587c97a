"""The network of `social_gat`: LSTM encoders, attention over time and neighbours, and a decoder.

Sections, equations and tables are those of Systems 13(11):1036.
Layers without a `name` are numbered in the order of their creation, which stored weights rely on.
"""

import math
from typing import NamedTuple

import chex
import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from trajax.dynamics.kinematics import step_velocities
from trajax.nets.layers import features
from trajax.nets.layers.agent_frame import AgentFrame, agent_frame, distorted_in_training
from trajax.nets.layers.attention import GraphAttention
from trajax.nets.layers.masking import masked_softmax, valid_chunks
from trajax.nets.layers.mlp import MLP
from trajax.nets.layers.recurrent import LSTMEncoder
from trajax.scene.batch import Batch
from trajax.scene.geometry import safe_norm, unit_vector

_FIRST_LAYER_HEADS = 4  # Of the graph attention.
_LANE_PROBES_M = (0.0, 3.0, 6.0, 10.0, 15.0, 22.0)

# What an output of one stands for, in each of the decoder's forms.
_POSITION_UNIT_M = 10
_VELOCITY_UNIT_MPS = 10
_CORRECTION_UNIT_MPS = 2
_DEPARTURE_UNIT_M = 2


class Sizes(NamedTuple):
    """Keys of the config's `net` and `augment` sections. See configs/social_gat.py."""

    width: int
    layers: int
    dropout: float
    # The four modules that table 3 ablates.
    temporal_attention: bool
    graph_attention: bool
    fusion: bool
    position_correction: bool
    # Our additions, for little data.
    agent_frame: bool  # In it, the decoder corrects a constant velocity.
    residual: bool  # Sees the lanes ahead too. Without the correction, it has no constant velocity.
    chunk_s: float  # The time in one step of the LSTMs. Zero means one time step.
    distortion: float
    context_dropout: float


class Outputs(NamedTuple):
    xy: Float[Array, "agents steps 2"]
    attention: Float[Array, "agents k"] | None  # None without graph attention.


class HistoryEncoding(NamedTuple):
    last_state: Float[Array, "agents width"]
    temporal_context: Float[Array, "agents width"]  # C of equation 8.


class InteractionFeatures(NamedTuple):
    values: Float[Array, "agents width"]
    attention: Float[Array, "agents k"] | None  # The first layer's, as a mean over its heads.


class _Inputs(NamedTuple):
    position: Float[Array, "agents past some"]
    motion: Float[Array, "agents past more"]
    edges: Float[Array, "agents k features"]


class TemporalAttention(nn.Module):
    """Takes a weighted mean of the valid steps. A step's weight depends on it and on the mean."""

    @nn.compact
    def __call__(
        self, states: Float[Array, "agents past width"], valid: Bool[Array, "agents past"]
    ) -> Float[Array, "agents width"]:
        width = states.shape[-1]
        count = jnp.maximum(valid.sum(axis=1, keepdims=True), 1)
        mean = (states * valid[..., None]).sum(axis=1) / count  # Equation 5.

        # Equation 6. Two layers that are summed equal one layer over the joined inputs.
        from_step = nn.Dense(width)(states)
        from_mean = nn.Dense(width, use_bias=False)(mean)
        hidden = jnp.tanh(nn.LayerNorm()(from_step + from_mean[:, None]))
        importance = nn.Dense(1, use_bias=False)(hidden)[..., 0]

        weights = masked_softmax(importance, valid)  # Equation 7.
        return (weights[..., None] * states).sum(axis=1)  # Equation 8.


class DualEncoder(nn.Module):
    """The dual-channel LSTM encoder of equations 1 to 4, with the temporal attention after it.

    The paper gives one width both for a channel and for the two joined. We halve it for a channel.
    """

    width: int
    temporal_attention: bool  # Without it, the last state is the temporal context.

    @nn.compact
    def __call__(
        self,
        position: Float[Array, "agents past some"],
        motion: Float[Array, "agents past more"],
        valid: Bool[Array, "agents past"],
    ) -> HistoryEncoding:
        position_states = LSTMEncoder(self.width // 2, name="position")(position, valid).outputs
        motion_states = LSTMEncoder(self.width // 2, name="motion")(motion, valid).outputs
        states = jnp.concatenate([position_states, motion_states], axis=-1)
        last_state = states[:, -1]
        context = TemporalAttention()(states, valid) if self.temporal_attention else states[:, -1]
        return HistoryEncoding(last_state, context)


class Interaction(nn.Module):
    """The two graph attention layers of equations 11 to 14.

    The batch's neighbours are the graph of equations 9 and 10. We add two things: each node is its
    own first neighbour, so that none is ever alone, and edges have features.
    """

    width: int

    @nn.compact
    def __call__(
        self,
        as_target: Float[Array, "agents features"],
        as_neighbour: Float[Array, "agents features"],
        edges: Float[Array, "agents k more"],
        batch: Batch,
    ) -> InteractionFeatures:
        """Passes messages from each road user's neighbours.

        Args:
            as_target: Each road user's encoding, for its own forecast.
            as_neighbour: Its encoding, for the forecasts of others.
        """
        chex.assert_equal_shape([as_target, as_neighbour])
        chex.assert_shape(edges, (*batch.neighbours.shape, None))
        valid = jnp.pad(batch.neighbour_valid, ((0, 0), (1, 0)), constant_values=True)
        edges = jnp.pad(edges, ((0, 0), (1, 0), (0, 0)))

        def neighbourhood(itself: Array, others: Array) -> Array:
            return jnp.concatenate([itself[:, None], others[batch.neighbours]], axis=1)

        # Equations 11 and 12. The leaky ReLU on the scores and the ELU are the original GAT's.
        attend = GraphAttention(_FIRST_LAYER_HEADS * self.width, _FIRST_LAYER_HEADS, dynamic=False)
        first = attend(as_target, neighbourhood(as_target, as_neighbour), valid, edges)
        hidden = nn.elu(first.message)

        # Equations 13 and 14. We score the first layer's features at both ends of an edge.
        attend = GraphAttention(self.width, heads=1, dynamic=False)
        second = attend(hidden, neighbourhood(hidden, hidden), valid, edges)
        return InteractionFeatures(nn.elu(second.message), first.weights[:, 1:].mean(axis=-1))


class SocialGAT(nn.Module):
    """The network of section 3.3. It is in training if it gets a "dropout" key.

    With `sizes.residual` it takes our form for little data, which sees the lanes ahead.
    """

    dt: float
    steps: int
    sizes: Sizes

    @nn.compact
    def __call__(self, batch: Batch) -> Outputs:
        sizes = self.sizes
        frame = distorted_in_training(self, agent_frame(batch, self.dt), sizes.distortion)
        if sizes.agent_frame:
            inputs = _agent_frame_inputs(batch, frame, self.dt)
        else:
            inputs = _paper_inputs(batch, self.dt)

        target = self._encoded("target", inputs, batch)
        interaction = self._interaction(target, inputs, batch)
        chex.assert_shape(interaction.values, (len(batch.scene), sizes.width // 2))

        # Equation 16.
        parts = [target.last_state, interaction.values] if sizes.fusion else [interaction.values]
        if sizes.residual:
            parts.append(self._lanes(batch, frame))
        dropout = nn.Dropout(sizes.dropout, deterministic=not self.has_rng("dropout"))
        fused = dropout(jnp.concatenate(parts, axis=-1))

        decoded = self._decoded(fused)
        chex.assert_shape(decoded, (len(batch.scene), self.steps, 2))
        return Outputs(self._positions(decoded, fused, batch, frame), interaction.attention)

    @property
    def _chunk(self) -> int:
        """The time steps that the LSTMs take and give in each step of their own."""
        return max(round(self.sizes.chunk_s / self.dt), 1)

    def _encoded(self, name: str, inputs: _Inputs, batch: Batch) -> HistoryEncoding:
        """Runs the encoder of that name. Targets and neighbours have one each (section 3.3.1)."""
        position = features.in_chunks(inputs.position, self._chunk)
        motion = features.in_chunks(inputs.motion, self._chunk)
        valid = valid_chunks(batch.history_valid, self._chunk)
        encoder = DualEncoder(self.sizes.width, self.sizes.temporal_attention, name=name)
        return encoder(position, motion, valid)

    def _interaction(
        self, target: HistoryEncoding, inputs: _Inputs, batch: Batch
    ) -> InteractionFeatures:
        """Adds the graph attention to the residual connection, by equation 15."""
        sizes = self.sizes
        own = nn.Dense(sizes.width // 2, name="residual")(target.temporal_context)
        if not sizes.graph_attention:
            return InteractionFeatures(own, attention=None)
        neighbour = self._encoded("neighbour", inputs, batch)
        graph = Interaction(sizes.width // 2, name="graph")
        social = graph(target.temporal_context, neighbour.temporal_context, inputs.edges, batch)
        message = features.blanked_in_training(self, social.values, sizes.context_dropout)
        return InteractionFeatures(own + message, social.attention)

    def _lanes(self, batch: Batch, frame: AgentFrame) -> Float[Array, "agents width"]:
        """Encodes the centre lines ahead, which is our addition: the paper uses no map."""
        probes = features.lane_probes(batch, frame, _LANE_PROBES_M).reshape(len(batch.scene), -1)
        probes = features.blanked_in_training(self, probes, self.sizes.context_dropout)
        return MLP([self.sizes.width] * 2, name="lanes")(probes)

    def _decoded(self, fused: Float[Array, "agents features"]) -> Float[Array, "agents steps 2"]:
        """Runs the decoder, which is given the same fused features at each of its steps."""
        sizes = self.sizes
        # Equation 17.
        inputs = jnp.repeat(fused[:, None], math.ceil(self.steps / self._chunk), axis=1)
        lstm = LSTMEncoder(sizes.width, sizes.layers, sizes.dropout, name="decoder")
        states = lstm(inputs, jnp.ones(inputs.shape[:2], bool)).outputs

        # Equation 18.
        hidden = nn.Dense(sizes.width // 2, name="head")(states)
        hidden = nn.relu(nn.LayerNorm(name="head_norm")(hidden))
        small = nn.initializers.variance_scaling(0.05**2, "fan_in", "uniform")
        by_chunk = nn.Dense(2 * self._chunk, kernel_init=small, name="output")(hidden)
        return by_chunk.reshape(len(fused), -1, 2)[:, : self.steps]

    def _positions(
        self,
        decoded: Float[Array, "agents steps 2"],
        fused: Float[Array, "agents features"],
        batch: Batch,
        frame: AgentFrame,
    ) -> Float[Array, "agents steps 2"]:
        """Applies the position correction of equation 19.

        We read it as adding each displacement to the position before it, from the last observed.
        """
        sizes = self.sizes
        if sizes.agent_frame:
            decoded = frame.to_batch(decoded)
        if not sizes.position_correction and (sizes.residual or not sizes.agent_frame):
            return _POSITION_UNIT_M * decoded
        if not sizes.agent_frame:
            return jnp.cumsum(_VELOCITY_UNIT_MPS * decoded, axis=1) * self.dt

        # The decoder gives departures from a constant velocity, with or without the correction.
        present_velocity = features.PresentVelocity()(fused, batch, frame, self.dt)[:, None]
        if sizes.position_correction:
            return jnp.cumsum(present_velocity + _CORRECTION_UNIT_MPS * decoded, axis=1) * self.dt
        times_s = jnp.arange(1, self.steps + 1)[:, None] * self.dt
        return present_velocity * times_s + _DEPARTURE_UNIT_M * decoded


def _paper_inputs(batch: Batch, dt: float) -> _Inputs:
    """Builds the inputs of table 1, on the world's axes.

    The edges are our reading of section 3.3.2, whose text has attention depend on a neighbour's
    distance and class, though equation 12 leaves them out. We add its offset.
    """
    velocity, known = step_velocities(batch.history, batch.history_valid, dt)
    acceleration, _ = step_velocities(velocity, known, dt)
    heading = unit_vector(batch.heading) * batch.heading_valid[..., None]
    motion = [velocity / 10, features.squash(acceleration, 2.0), heading]

    offset = batch.neighbour_offset / 5
    neighbour_class = features.type_features(batch)[batch.neighbours]
    edges = [offset, safe_norm(offset)[..., None], neighbour_class]
    return _Inputs(
        position=batch.history / 10,
        motion=jnp.concatenate(motion, axis=-1),
        edges=jnp.concatenate(edges, axis=-1),
    )


def _agent_frame_inputs(batch: Batch, frame: AgentFrame, dt: float) -> _Inputs:
    """Builds our form of the inputs, in the agent frame. Edges also say how a neighbour moves."""
    position, motion = jnp.split(features.motion_features(batch, frame, dt), [2], axis=-1)
    agent_class = features.type_features(batch)[:, None] * batch.history_valid[..., None]
    edges = nn.relu(MLP([32, 32], name="edges")(features.neighbour_features(batch, frame)))
    return _Inputs(jnp.concatenate([position, agent_class], axis=-1), motion, edges)
