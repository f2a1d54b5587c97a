"""The networks of `twin`: the paper's LSTM encoder-decoder, and our form for little data.

Sections and equations are those of arXiv 2603.05546.
"""

import math
from typing import NamedTuple

import chex
import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from trajax.dynamics.kalman import filter_tracks
from trajax.losses.lane import nearest_lane
from trajax.nets.layers import features
from trajax.nets.layers.agent_frame import AgentFrame, agent_frame, distorted_in_training
from trajax.nets.layers.masking import masked_max, valid_chunks
from trajax.nets.layers.mlp import MLP
from trajax.nets.layers.recurrent import LSTMDecoder, LSTMEncoder, LSTMState
from trajax.scene.batch import Batch
from trajax.scene.geometry import safe_norm, unit_vector, wrap_angle

_CORRECTION_UNIT_MPS = 4  # What an output of one adds to the velocity.

# Of the residual network:
_CHUNK = 4  # The time steps that its LSTMs take and give in each step of their own.
_LANE_PROBES_M = (0.0, 4.0, 8.0, 14.0, 22.0)


class Sizes(NamedTuple):
    """Keys of the config's `net` and `augment` sections. configs/twin.py has the values."""

    width: int
    layers: int
    dropout: float
    lane_slots: int  # The length of a lane's one-hot id.
    # Our additions.
    agent_frame: bool
    chunk: int  # The time steps in each step of the LSTMs. It needs the agent frame.
    distortion: float
    context_dropout: float


def paper_features(
    batch: Batch, dt: float, lane_slots: int
) -> Float[Array, "agents past features"]:
    """Builds the feature vector of equation 2 for each past step.

    Args:
        dt: Seconds between steps.
        lane_slots: The length of the nearest lane's one-hot id. The paper's map has 11 lanes.
            On a larger map we let lanes share an id.

    Returns:
        Position, velocity, class, nearest lane, and that lane's distance and direction.
        The last three are zero without a map.
    """
    # Section III-B smooths whole tracks. We filter forwards, so that no future gets in.
    position, velocity = filter_tracks(batch.history, batch.history_valid, batch.agent_type, dt)
    agent_class = jnp.repeat(features.type_features(batch)[:, None], position.shape[1], axis=1)

    nearest = nearest_lane(batch.on_map(position), batch.lanes, map_id=batch.map_id[:, None])
    has_map = nearest.lane >= 0
    lane_id = nn.one_hot(nearest.lane % lane_slots, lane_slots) * has_map[..., None]
    lane_distance_m = safe_norm(nearest.offset)
    lane_direction = wrap_angle(nearest.direction + batch.rotation[:, None]) * has_map
    parts = [
        position,
        velocity,
        agent_class,
        lane_id,
        lane_distance_m[..., None] / 100,
        lane_direction[..., None] / jnp.pi,
    ]
    return jnp.concatenate(parts, axis=-1) * batch.history_valid[..., None]


class TwinNet(nn.Module):
    """The LSTM encoder-decoder of section IV-A. Dropout is on if it gets a "dropout" key.

    Attributes:
        sampling: For MC-dropout (section IV-D). A key then stands for one thinned network, which
            all road users share. That is our choice: no sample depends on who else is in the batch.
    """

    dt: float
    steps: int
    sizes: Sizes
    sampling: bool = False

    @nn.compact
    def __call__(self, batch: Batch) -> Float[Array, "agents steps 2"]:
        """Gives the anchor-relative positions."""
        sizes = self.sizes
        encoder = LSTMEncoder(
            sizes.width, sizes.layers, sizes.dropout, shared_dropout=self.sampling, name="encoder"
        )
        if sizes.agent_frame:
            return self._in_agent_frame(encoder, batch)
        decoder = LSTMDecoder(
            self.steps, dropout=sizes.dropout, shared_dropout=self.sampling, name="decoder"
        )
        history = paper_features(batch, self.dt, sizes.lane_slots)
        return decoder(encoder(history, batch.history_valid).states)

    def _in_agent_frame(self, encoder: LSTMEncoder, batch: Batch) -> Float[Array, "agents steps 2"]:
        """Runs the same LSTMs on the same facts, in a form that they learn from sooner.

        They take and give several steps at once, and give changes to the present velocity.
        """
        sizes = self.sizes
        frame = agent_frame(batch, self.dt)
        if not self.sampling:
            frame = distorted_in_training(self, frame, sizes.distortion)
        history = self._chunk_features(batch, frame)
        states = encoder(history, valid_chunks(batch.history_valid, sizes.chunk)).states
        correction = _decoded_correction(self, states, sizes.chunk)
        present_velocity = features.PresentVelocity()(states[-1].hidden, batch, frame, self.dt)
        velocity = present_velocity[:, None] + frame.to_batch(correction)
        return jnp.cumsum(velocity, axis=1) * self.dt

    def _chunk_features(self, batch: Batch, frame: AgentFrame) -> Float[Array, "agents chunks _"]:
        """Describes the motion in each chunk, the class, and the nearest lane at its end."""
        sizes = self.sizes
        motion = features.in_chunks(features.motion_features(batch, frame, self.dt), sizes.chunk)
        agent_class = jnp.repeat(features.type_features(batch)[:, None], motion.shape[1], axis=1)

        chunk_ends = batch.history[:, :: -sizes.chunk][:, ::-1]
        nearest = nearest_lane(batch.on_map(chunk_ends), batch.lanes, map_id=batch.map_id[:, None])
        direction = unit_vector(nearest.direction + batch.rotation[:, None])
        has_map = (nearest.lane >= 0)[..., None]
        distance = features.squash(safe_norm(nearest.offset), 1.0)[..., None]
        lane = jnp.concatenate([distance, frame.to_agent(direction)], axis=-1) * has_map

        # These two say where on the site it is, which a few tracks are not enough to learn from.
        lane_id = nn.one_hot(nearest.lane % sizes.lane_slots, sizes.lane_slots)
        site = jnp.concatenate([lane_id, direction], axis=-1) * has_map
        if not self.sampling:
            site = features.blanked_in_training(self, site, sizes.context_dropout)
        return jnp.concatenate([motion, agent_class, lane, site], axis=-1)


class ResidualTwinNet(nn.Module):
    """Our form of `TwinNet` for little data, which the paper does not have.

    It works in the agent frame, sees neighbours and the lanes ahead, and corrects a constant
    velocity. Its attributes are those of `TwinNet`.
    """

    dt: float
    steps: int
    sizes: Sizes
    sampling: bool = False

    @nn.compact
    def __call__(self, batch: Batch) -> Float[Array, "agents steps 2"]:
        """Gives the anchor-relative positions."""
        sizes = self.sizes
        frame = agent_frame(batch, self.dt)
        if not self.sampling:
            frame = distorted_in_training(self, frame, sizes.distortion)
        motion = features.motion_features(batch, frame, self.dt)

        encoder = LSTMEncoder(
            sizes.width, sizes.layers, sizes.dropout, shared_dropout=self.sampling, name="encoder"
        )
        chunk_valid = valid_chunks(batch.history_valid, _CHUNK)
        states = encoder(features.in_chunks(motion, _CHUNK), chunk_valid).states

        own = [states[-1].hidden, motion[:, -1], features.type_features(batch)]
        summary = jnp.concatenate(own + self._context(batch, frame), axis=-1)
        dropout = nn.Dropout(
            sizes.dropout,
            broadcast_dims=(0,) if self.sampling else (),
            deterministic=not self.has_rng("dropout"),
        )
        summary = dropout(summary)

        correction = self._velocity_correction(states, summary)
        chex.assert_shape(correction, (len(batch.scene), self.steps, 2))
        present_velocity = features.PresentVelocity()(summary, batch, frame, self.dt)
        velocity = present_velocity[:, None] + frame.to_batch(correction)
        return jnp.cumsum(velocity, axis=1) * self.dt

    def _context(self, batch: Batch, frame: AgentFrame) -> list[Float[Array, "agents _"]]:
        """Describes the neighbours and the lanes ahead. Training blanks each at times."""
        neighbour_encoder = MLP([self.sizes.width // 2] * 2, name="neighbours")
        neighbours = neighbour_encoder(features.neighbour_features(batch, frame))
        lanes = features.lane_probes(batch, frame, _LANE_PROBES_M)
        context = [masked_max(neighbours, batch.neighbour_valid), lanes.reshape(len(lanes), -1)]
        if self.sampling:
            return context
        share = self.sizes.context_dropout
        return [features.blanked_in_training(self, part, share) for part in context]

    def _velocity_correction(
        self, states: list[LSTMState], summary: Float[Array, "agents features"]
    ) -> Float[Array, "agents steps 2"]:
        """Decodes from the encoder's states, whose cells the summary shifts."""
        sizes = self.sizes
        shifts = MLP([2 * sizes.width, sizes.layers * sizes.width], name="context")(summary)
        shifted = [
            LSTMState(state.hidden, state.cell + shift)
            for state, shift in zip(states, jnp.split(shifts, sizes.layers, axis=-1), strict=True)
        ]
        return _decoded_correction(self, shifted, _CHUNK)


def _decoded_correction(
    net: TwinNet | ResidualTwinNet, states: list[LSTMState], chunk: int
) -> Float[Array, "agents steps 2"]:
    """Decodes changes to the velocity in m/s, `chunk` time steps at once, as a layer of `net`."""
    decoder = LSTMDecoder(
        steps=math.ceil(net.steps / chunk),
        outputs=2 * chunk,
        dropout=net.sizes.dropout,
        shared_dropout=net.sampling,
        output_scale=0.05,
        name="decoder",
    )
    by_chunk = decoder(states)
    by_step = by_chunk.reshape(len(by_chunk), -1, 2)
    return _CORRECTION_UNIT_MPS * by_step[:, : net.steps]
