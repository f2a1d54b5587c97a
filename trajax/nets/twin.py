"""The Digital-Twin paper's LSTM encoder-decoder, and a form of it that learns from little data."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from trajax.dynamics.kalman import filter_tracks
from trajax.losses.lane import nearest_lane
from trajax.nets import features
from trajax.nets.layers import MLP, masked_max
from trajax.nets.recurrent import LSTMDecoder, LSTMEncoder, LSTMState
from trajax.scene.batch import Batch
from trajax.scene.geometry import safe_norm, wrap_angle

_PROBES_M = (0.0, 4.0, 8.0, 14.0, 22.0)


def paper_features(batch: Batch, dt: float, lane_slots: int) -> Float[Array, "agents past features"]:
    """Equation 2: filtered position and velocity, class, nearest lane, and that lane's distance and direction."""
    position, velocity = filter_tracks(batch.history, batch.history_valid, batch.agent_type, dt)
    offset, direction, lane = nearest_lane(batch.on_map(position), batch.lanes, map_id=batch.map_id[:, None])
    mapped = lane >= 0
    parts = [
        position,
        velocity,
        jnp.repeat(features.type_features(batch)[:, None], position.shape[1], axis=1),
        nn.one_hot(lane % lane_slots, lane_slots) * mapped[..., None],
        safe_norm(offset)[..., None] / 100,
        (wrap_angle(direction + batch.rotation[:, None]) * mapped)[..., None] / jnp.pi,
    ]
    return jnp.concatenate(parts, axis=-1) * batch.history_valid[..., None]


class TwinNet(nn.Module):
    """Section IV-A. Dropout is on whenever a "dropout" key is given."""

    dt: float
    steps: int
    width: int
    layers: int
    dropout: float
    lane_slots: int
    shared_dropout: bool = False

    @nn.compact
    def __call__(self, batch: Batch) -> Float[Array, "agents steps 2"]:
        return self.decode(self.encode(paper_features(batch, self.dt, self.lane_slots), batch), self.steps)

    def encode(self, inputs: Float[Array, "agents past features"], batch: Batch) -> list[LSTMState]:
        encoder = LSTMEncoder(self.width, self.layers, self.dropout, self.shared_dropout, name="encoder")
        return encoder(inputs, batch.history_valid)[1]

    def decode(self, states: list[LSTMState], steps: int, scale: float = 1.0) -> Float[Array, "agents steps 2"]:
        return LSTMDecoder(steps, 2, self.dropout, self.shared_dropout, scale, name="decoder")(states)


class ResidualTwinNet(TwinNet):
    """Works in the road user's own frame, sees lanes ahead and neighbours, and corrects a constant velocity."""

    @nn.compact
    def __call__(self, batch: Batch) -> Float[Array, "agents steps 2"]:
        frame = features.own_frame(batch, self.dt)
        motion, kind = features.motion_features(batch, frame, self.dt), features.type_features(batch)
        states = self.encode(jnp.concatenate([motion, jnp.repeat(kind[:, None], motion.shape[1], axis=1)], -1), batch)

        others = MLP([self.width // 2] * 2, name="neighbours")(features.neighbour_features(batch, frame))
        lanes = features.lane_probes(batch, frame, _PROBES_M).reshape(len(motion), -1)
        context = jnp.concatenate([masked_max(others, batch.neighbour_valid), lanes], axis=-1)
        shared = (0,) if self.shared_dropout else ()
        context = nn.Dropout(self.dropout, shared, deterministic=not self.has_rng("dropout"))(context)
        summary = jnp.concatenate([states[-1].hidden, motion[:, -1], kind, context], axis=-1)
        shifts = MLP([2 * self.width, self.layers * self.width], name="context")(summary)
        states = [
            LSTMState(state.hidden, state.cell + shift)
            for state, shift in zip(states, jnp.split(shifts, self.layers, axis=-1), strict=True)
        ]
        velocity = frame.velocity[:, -1:] + 4 * self.decode(states, self.steps, scale=0.05)
        return frame.outward(jnp.cumsum(velocity, axis=1) * self.dt)
