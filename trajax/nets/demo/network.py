"""The network of `demo`: a dynamics learning stage, an interaction learning stage and a decoder.

Sections, equations and tables in this folder are those of arXiv 2412.20784, whose prose we follow.
All that the network computes is in the agent frame, which the code calls `frame`.
Its `frames` are the paper's: the steps in time of a track.

Layers without a `name` are numbered in the order of their creation, which stored weights rely on.
"""

import math
from typing import NamedTuple

import chex
import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from trajax.data.windows import count_steps
from trajax.dynamics.driving import first_state, inverse_efforts
from trajax.nets.demo.decoder import Decoder
from trajax.nets.demo.dynamics import PRIOR, DynCVAE, Rollouts, state_features
from trajax.nets.demo.interaction import (
    CrossModalFusion,
    SpatialTemporalEncoder,
    TemporalEncoder,
    Tokens,
    join_tokens,
)
from trajax.nets.demo.sizes import Sizes
from trajax.nets.layers import features
from trajax.nets.layers.agent_frame import AgentFrame, agent_frame, distorted_in_training
from trajax.nets.layers.masking import masked_max, valid_chunks
from trajax.nets.layers.mlp import MLP
from trajax.scene.batch import Batch
from trajax.scene.road_map import LANE_TYPES

_LANE_PROBES_M = (0.0, 5.0, 12.0, 25.0, 60.0)

# What an output of one stands for.
_VELOCITY_UNIT_MPS = 10
_CORRECTION_UNIT_MPS = 2
_CLASS_SPEED_UNIT_MPS = 30
_YAW_RATE_UNIT = 0.1  # In rad/s.


class ShortTermTruth(NamedTuple):
    """The true future over the short-term horizon, with the efforts that would have driven it."""

    xy: Float[Array, "agents steps 2"]
    valid: Bool[Array, "agents steps"]
    efforts: Float[Array, "agents controls 2"]
    effort_valid: Bool[Array, "agents controls"]


class Outputs(NamedTuple):
    """The forecast in `frame`, and what the losses of the dynamics learning stage need."""

    frame: AgentFrame
    xy: Float[Array, "agents modes steps 2"]
    raw_covariance: Float[Array, "agents modes steps 3"]  # For `gaussian_covariance`.
    logits: Float[Array, "agents modes"]
    rollouts: Rollouts | None = None  # None without that stage.
    short_term_truth: ShortTermTruth | None = None  # None without the posterior.


class _ShortTerm(NamedTuple):
    """What the dynamics learning stage hands on."""

    frames: Tokens  # The short-term trajectory, with a token for each control.
    dynamic_features: Float[Array, "agents width"]
    velocity: Float[Array, "agents steps 2"]  # Its last is held to the end of the whole horizon.


class Demo(nn.Module):
    """Forecasts `steps` steps of `dt` seconds. It is in training if it gets a "dropout" key.

    With `sizes.residual` the decoder corrects the velocities of the short-term trajectory.
    """

    dt: float
    steps: int
    sizes: Sizes

    @nn.compact
    def __call__(self, batch: Batch, *, with_posterior: bool = False) -> Outputs:
        """Runs both stages and the decoder.

        Args:
            with_posterior: Whether to roll out the DynCVAE's posterior too, which needs a "latent"
                key. Only then is the future read, and it never reaches the forecast.
        """
        sizes = self.sizes
        frame = distorted_in_training(self, agent_frame(batch, self.dt), sizes.distortion)
        frames = self._past_frames(batch, frame)
        history = self._history_embedding(frames)
        present_velocity = self._present_velocity(history, batch, frame)

        if sizes.dynamics == "none":
            truth = None
            rollouts = None
            base_velocity = present_velocity[:, None]
            summary = self._interaction(frames, None, batch, frame)
        else:
            truth = self._short_term_truth(batch, frame) if with_posterior else None
            rollouts = self._rollouts(present_velocity, history, batch, truth)
            short_term = self._short_term(rollouts)
            base_velocity = short_term.velocity
            frames = join_tokens(frames, short_term.frames)
            interaction = self._interaction(frames, short_term.dynamic_features, batch, frame)
            summary = jnp.concatenate([interaction, short_term.dynamic_features], axis=-1)

        decoder = Decoder(self.steps, self._hold, sizes.modes, sizes.width, name="decoder")
        decoded = decoder(self._dropout(summary))
        chex.assert_shape(decoded.raw_velocity, (len(batch.scene), sizes.modes, self.steps, 2))
        if sizes.residual:
            velocity = base_velocity[:, None] + _CORRECTION_UNIT_MPS * decoded.raw_velocity
        else:
            velocity = _VELOCITY_UNIT_MPS * decoded.raw_velocity
        xy = jnp.cumsum(velocity, axis=2) * self.dt
        return Outputs(frame, xy, decoded.raw_covariance, decoded.logits, rollouts, truth)

    @property
    def _hold(self) -> int:
        """The time steps that make one frame, and for which one control is held."""
        return max(round(self.sizes.chunk_s / self.dt), 1)

    @property
    def _controls(self) -> int:
        """How many controls the short-term horizon has."""
        short_term_steps = min(count_steps(self.sizes.short_term_s, 1 / self.dt), self.steps)
        return max(short_term_steps // self._hold, 1)

    def _past_frames(self, batch: Batch, frame: AgentFrame) -> Tokens:
        """Embeds the history with the class, as one token for each `_hold` steps."""
        width = self.sizes.width
        motion = features.in_chunks(features.motion_features(batch, frame, self.dt), self._hold)
        values = nn.Dense(width, name="frames")(motion)
        values += nn.Dense(width, name="class")(features.type_features(batch))[:, None]
        return Tokens(values, valid_chunks(batch.history_valid, self._hold))

    def _history_embedding(self, frames: Tokens) -> Float[Array, "agents width"]:
        """Embeds the whole history, from which the DynCVAE starts (section 3.3.2)."""
        flat = nn.relu(frames.values).reshape(len(frames.values), -1)
        return MLP([self.sizes.width] * 2, name="history")(self._dropout(flat))

    def _present_velocity(
        self, history: Float[Array, "agents width"], batch: Batch, frame: AgentFrame
    ) -> Float[Array, "agents 2"]:
        """Estimates the velocity from the track, which is our addition.

        A road user who was seen only once gets a speed that is learned for its class.
        Otherwise the network would learn that whoever seems slow is really fast.
        """
        measured = frame.to_agent(features.PresentVelocity()(history, batch, frame, self.dt))
        speed_of_class = nn.Dense(1, kernel_init=nn.initializers.zeros, name="first_speed")
        speed = _CLASS_SPEED_UNIT_MPS * speed_of_class(features.type_features(batch))
        guessed = speed * jnp.array([1.0, 0.0]) * frame.stretch
        return jnp.where(batch.has_velocity[:, None], measured, guessed)

    def _short_term_truth(self, batch: Batch, frame: AgentFrame) -> ShortTermTruth:
        """Cuts the future to the short-term horizon, and inverts equation 2 for its efforts."""
        hold = self._hold
        steps = self._controls * hold
        padding = (0, max(steps - self.steps, 0))  # One control may outlast the whole horizon.
        valid = jnp.pad(batch.scored, ((0, 0), padding))[:, :steps]
        future = jnp.pad(batch.future, ((0, 0), padding, (0, 0)))[:, :steps]
        xy = frame.to_agent(jnp.where(valid[..., None], future, 0.0))

        control_ends = slice(hold - 1, None, hold)
        velocity = frame.to_agent(frame.filtered_velocity[:, -1])
        efforts = inverse_efforts(xy[:, control_ends], velocity, hold * self.dt, batch.agent_type)
        effort_valid = valid[:, control_ends] & batch.has_velocity[:, None]
        return ShortTermTruth(xy, valid, efforts * effort_valid[..., None], effort_valid)

    def _rollouts(
        self,
        velocity: Float[Array, "agents 2"],
        history: Float[Array, "agents width"],
        batch: Batch,
        truth: ShortTermTruth | None,
    ) -> Rollouts:
        """Runs the DynCVAE from the present state, whose yaw rate we learn from the history."""
        raw_yaw_rate = nn.Dense(1, kernel_init=nn.initializers.zeros, name="yaw_rate")(history)
        yaw_rate = jnp.tanh(_YAW_RATE_UNIT * raw_yaw_rate[:, 0])
        state = first_state(velocity, yaw_rate, batch.agent_type)
        dyn_cvae = DynCVAE(
            dt=self.dt,
            hold=self._hold,
            controls=self._controls,
            latent=self.sizes.latent,
            kinematic=self.sizes.dynamics == "kinematic",
            name="dynamics",
        )
        return dyn_cvae(state, history, batch.agent_type, None if truth is None else truth.efforts)

    def _short_term(self, rollouts: Rollouts) -> _ShortTerm:
        """Embeds the short-term trajectory and its control variables (end of section 3.3.2).

        We take the prior's rollout in training too, so that the future cannot reach the decoder.
        """
        width = self.sizes.width
        states = rollouts.states[PRIOR]
        agents, short_term_steps, _ = states.shape
        chex.assert_shape(states, (agents, self._controls * self._hold, 6))

        end_states = state_features(states[:, self._hold - 1 :: self._hold])
        by_control = jnp.concatenate([end_states, rollouts.efforts[PRIOR]], axis=-1)
        frames = Tokens(
            values=nn.Dense(width, name="short_term")(by_control),
            valid=jnp.ones(by_control.shape[:2], bool),
        )
        dynamic_features = MLP([width] * 2, name="dynamic_features")(by_control.reshape(agents, -1))

        velocity = jnp.diff(states[..., :2], axis=1, prepend=0.0) / self.dt
        held_at_end = np.minimum(np.arange(self.steps), short_term_steps - 1)
        return _ShortTerm(frames, dynamic_features, velocity[:, held_at_end])

    def _interaction(
        self,
        frames: Tokens,
        dynamic_features: Float[Array, "agents width"] | None,
        batch: Batch,
        frame: AgentFrame,
    ) -> Float[Array, "agents features"]:
        """Runs the interaction learning stage (section 3.4) on past and short-term frames.

        The paper passes on the spatial-temporal encoder's output. We put the road user's own
        features and the pooled nodes beside it.
        """
        sizes = self.sizes
        chex.assert_shape(frames.values, (len(batch.scene), None, sizes.width))
        if sizes.temporal_encoder:
            frames = TemporalEncoder(sizes.scan_states, sizes.expansion, name="temporal")(frames)
        present = math.ceil(batch.history.shape[1] / self._hold) - 1
        own = (frames.values[:, present] + frames.values[:, -1]) / 2

        nodes = self._nodes(own, batch, frame)
        if sizes.fusion:
            if sizes.lanes_ahead:
                nodes = self._with_lanes_ahead(nodes, batch, frame)
            fusion = CrossModalFusion(sizes.heads, sizes.layers, name="fusion")
            nodes = fusion(nodes, self._map_features(batch, frame), dynamic_features)

        parts = [own, masked_max(nodes.values, nodes.valid)]
        if sizes.spatial_temporal:
            node_positions = jnp.pad(batch.neighbour_offset, ((0, 0), (1, 0), (0, 0)))
            encoder = SpatialTemporalEncoder(sizes.heads, sizes.layers, name="encoder")
            parts.append(encoder(frames, nodes, node_positions))
        return nn.LayerNorm(name="interaction_norm")(jnp.concatenate(parts, axis=-1))

    def _nodes(self, own: Float[Array, "agents width"], batch: Batch, frame: AgentFrame) -> Tokens:
        """Gives the vehicle features of each road user and its neighbours.

        The paper has them for each frame. We keep one token for a neighbour, with its relative
        place and motion, so that the cost does not grow with pairs times frames.
        """
        width = self.sizes.width
        edges = MLP([width] * 2, name="edges")(features.neighbour_features(batch, frame))
        surrounding = Tokens(
            values=nn.Dense(width, name="others")(own)[batch.neighbours] + edges,
            valid=self._context_dropout(batch.neighbour_valid),
        )
        target = Tokens(own[:, None], jnp.ones((len(own), 1), bool))
        return join_tokens(target, surrounding)

    def _with_lanes_ahead(self, nodes: Tokens, batch: Batch, frame: AgentFrame) -> Tokens:
        """Adds the centre lines ahead to each road user's own node, which is our addition."""
        probes = features.lane_probes(batch, frame, _LANE_PROBES_M).reshape(len(batch.scene), -1)
        lanes = MLP([self.sizes.width] * 2, name="lanes")(self._context_dropout(probes))
        return nodes._replace(values=nodes.values.at[:, 0].add(lanes))

    def _map_features(self, batch: Batch, frame: AgentFrame) -> Tokens | None:
        """Embeds each nearby piece of lane, if the config asks for any."""
        road = batch.road
        if road is None:
            return None
        points = features.squash(frame.to_agent(road.points), 5.0).reshape(*road.valid.shape, -1)
        turn = road.turn * frame.handedness
        attributes = jnp.stack([road.width / 4, road.in_junction, turn], axis=-1)
        lane_type = nn.one_hot(road.lane_type, len(LANE_TYPES))
        pieces = jnp.concatenate([points, attributes, lane_type], axis=-1)
        values = MLP([self.sizes.width] * 2, name="road")(pieces)
        return Tokens(values, self._context_dropout(road.valid))

    def _dropout(self, values: Array) -> Array:
        return nn.Dropout(self.sizes.dropout, deterministic=not self.has_rng("dropout"))(values)

    def _context_dropout(self, context: Array) -> Array:
        return features.blanked_in_training(self, context, self.sizes.context_dropout)
