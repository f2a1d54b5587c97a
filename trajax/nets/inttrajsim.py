"""The network of `inttrajsim`: a conditional VAE with a discrete latent variable.

Sections, equations and tables are those of arXiv 2506.08957.
The preset `closed_loop` has our own network instead, which is in nets/driver/.
"""

import math
from typing import NamedTuple

import chex
import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from trajax.dynamics.kinematics import step_velocities
from trajax.nets.layers.agent_frame import AgentFrame, agent_frame, distorted_in_training
from trajax.nets.layers.attention import Attention
from trajax.nets.layers.features import PresentVelocity, in_chunks, squash, type_features
from trajax.nets.layers.frenet import first_path, read_at
from trajax.nets.layers.gaussian import covariance_to_batch, gaussian_covariance
from trajax.nets.layers.masking import valid_chunks
from trajax.nets.layers.mlp import MLP
from trajax.nets.layers.recurrent import LSTMEncoder, gru_step, gru_weights
from trajax.scene.batch import Batch
from trajax.scene.context import Paths
from trajax.scene.geometry import safe_norm, unit_vector
from trajax.scene.signals import SIGNAL_STATES

# The shape of a polyline, from section IV-A3.
_VECTOR_M = 4.0
_VECTORS_PER_POLYLINE = 3

_STEP_OUTPUTS = 5  # Of the decoder: two for the velocity, and three for the covariance.
_CORRECTION_UNIT_MPS = 2  # What an output of one adds to the velocity.
_LATENT_SCALE = 3  # Of the one-hot latent value, which stands beside a whole embedding.


class Sizes(NamedTuple):
    """Keys of the config's `net` and `augment` sections. configs/inttrajsim.py has the values."""

    width: int
    heads: int
    latents: int  # The values that the latent variable can take.
    polylines: int
    attention: bool  # Otherwise it is the earlier model, of Table II.
    place_in_lane: bool  # That model is also told its heading, and its place and angle in its lane.
    # Our additions.
    agent_frame: bool  # Otherwise the axes are the world's, as published.
    chunk: int  # The time steps in each step of a recurrent layer.
    mixed_traffic: bool  # It knows each road user's class, and allows for a tracker's noise.
    distortion: float


class Gaussians(NamedTuple):
    """The future positions under some latent values, in the batch's frame."""

    xy: Float[Array, "agents decoded steps 2"]
    covariance: Float[Array, "agents decoded steps 2 2"]


class Mixture(NamedTuple):
    """The distribution p(y | x) of equation 12, with a component for each latent value."""

    prior_logits: Float[Array, "agents latents"]
    components: Gaussians


class Reconstruction(NamedTuple):
    """What the objective of equation 15 needs."""

    prior_logits: Float[Array, "agents latents"]  # Of p(z | x).
    posterior_logits: Float[Array, "agents latents"]  # Of q(z | x, y).
    decoded_latents: Int[Array, "agents decoded"]  # See `reconstruct`.
    components: Gaussians  # p(y | x, z) for each of those.


class _Encoding(NamedTuple):
    embedding: Float[Array, "agents width"]  # Of each road user with all that it sees.
    frame: AgentFrame
    velocity: Float[Array, "agents 2"]  # The present one, in the batch's frame.


class IntTrajSimNet(nn.Module):
    """The network of section IV. It forecasts `steps` steps of `dt` seconds."""

    dt: float
    steps: int
    sizes: Sizes

    def setup(self) -> None:
        """Declares the layers, whose attribute names are the paths of their stored weights."""
        sizes = self.sizes
        width = sizes.width
        self.history = LSTMEncoder(width)
        self.leader = LSTMEncoder(width)
        self.polyline = LSTMEncoder(width)
        self.signal = MLP([width] * 2)
        self.attend = Attention(width, sizes.heads)

        self.future_forward = LSTMEncoder(width // 2)
        self.future_backward = LSTMEncoder(width // 2)
        self.prior = MLP([width, sizes.latents])
        self.posterior = MLP([width, sizes.latents])
        self.decoder = _Decoder(width, sizes.latents, self.steps, sizes.chunk)

        # For mixed traffic alone.
        self.agent_class = nn.Dense(width)
        self.present_velocity = PresentVelocity()

        # Of the earlier model alone.
        self.place = MLP([width] * 2)
        self.merge = nn.Dense(width)

    def __call__(self, batch: Batch) -> Mixture:
        """Decodes every latent value."""
        encoding = self._encode(batch)
        latents = self.sizes.latents
        every_latent = jnp.broadcast_to(jnp.arange(latents), (len(batch.scene), latents))
        return Mixture(self.prior(encoding.embedding), self._decode(encoding, every_latent))

    def likeliest(self, batch: Batch) -> Float[Array, "agents 1 steps 2"]:
        """Decodes only the prior's likeliest latent value, and gives its mean positions."""
        encoding = self._encode(batch)
        latent = self.prior(encoding.embedding).argmax(axis=1, keepdims=True)
        return self._decode(encoding, latent).xy

    def reconstruct(self, batch: Batch, count: int) -> Reconstruction:
        """Reads the true future into the posterior, and decodes its `count` likeliest values.

        With a "latent" key, the last of them is drawn from all but the others, so that every
        value can be trained. Equation 13 draws just one, which gives a far noisier gradient.
        """
        encoding = self._encode(batch)
        valid = batch.future_valid
        future = _state_features(_states(batch.future, valid, self.dt), encoding.frame)
        # The bidirectional LSTM of section IV-A1.
        forwards = self._embed(self.future_forward, future, valid)
        backwards = self._embed(self.future_backward, future[:, ::-1], valid[:, ::-1])
        past_and_future = jnp.concatenate([encoding.embedding, forwards, backwards], axis=-1)

        posterior_logits = self.posterior(past_and_future)
        _, latents = jax.lax.top_k(posterior_logits, count)
        if self.has_rng("latent"):
            is_taken = nn.one_hot(latents[:, :-1], self.sizes.latents).any(axis=1)
            others = jnp.where(is_taken, -jnp.inf, posterior_logits)
            latents = latents.at[:, -1].set(jax.random.categorical(self.make_rng("latent"), others))
        prior_logits = self.prior(encoding.embedding)
        components = self._decode(encoding, latents)
        return Reconstruction(prior_logits, posterior_logits, latents, components)

    def _encode(self, batch: Batch) -> _Encoding:
        """Runs the encoder of section IV-A."""
        frame = agent_frame(batch, self.dt)
        if not self.sizes.agent_frame:
            frame = frame._replace(angle=jnp.zeros_like(frame.angle))
        frame = distorted_in_training(self, frame, self.sizes.distortion)
        path = first_path(batch)
        states = _states(batch.history, batch.history_valid, self.dt)

        history = _state_features(states, frame)
        own = self._embed(self.history, history, batch.history_valid)  # Equation 1.
        velocity = frame.velocity[:, -1]
        if self.sizes.mixed_traffic:
            own += self.agent_class(type_features(batch))
            velocity = self.present_velocity(own, batch, frame, self.dt)
        leaders = self._leaders(batch, path, states, frame)
        signal = self._signal(path, frame)
        if self.sizes.attention:
            embedding = self._attended(own, leaders, self._polylines(path, frame), signal, path)
        else:
            embedding = self._merged(own, leaders, signal, self._place(batch, path, frame), path)
        chex.assert_shape(embedding, (len(batch.scene), self.sizes.width))
        return _Encoding(embedding, frame, velocity)

    def _embed(
        self,
        encoder: LSTMEncoder,
        sequences: Float[Array, "... steps features"],
        valid: Bool[Array, "... steps"],
    ) -> Float[Array, "... width"]:
        """Gives the encoder's last hidden state for each sequence."""
        chunk = self.sizes.chunk
        rows = (sequences * valid[..., None]).reshape(-1, *sequences.shape[-2:])
        chunk_valid = valid_chunks(valid.reshape(len(rows), -1), chunk)
        last_state = encoder(in_chunks(rows, chunk), chunk_valid).states[-1]
        return last_state.hidden.reshape(*valid.shape[:-1], -1)

    def _leaders(
        self, batch: Batch, path: Paths, states: Float[Array, "agents past 3 2"], frame: AgentFrame
    ) -> Float[Array, "agents leaders width"]:
        """Embeds the neighbours by equation 2. As in section IV-D, they are the two ahead.

        Their states are relative to the road user's. We take its present state for all steps.
        """
        theirs = states[path.leaders].at[:, :, :, 0].add(path.leader_offset[:, :, None])
        relative = theirs - states[:, None, -1:]
        valid = batch.history_valid[path.leaders]
        return self._embed(self.leader, _state_features(relative, frame), valid)

    def _polylines(self, path: Paths, frame: AgentFrame) -> Float[Array, "agents polylines width"]:
        """Embeds the centre line ahead by equation 3, from vectors' starts, lengths and angles."""
        agents = len(path.points)
        along_m = jnp.arange(self.sizes.polylines * _VECTORS_PER_POLYLINE + 1) * _VECTOR_M
        along_m = jnp.broadcast_to(along_m, (agents, len(along_m)))
        points = frame.to_agent(read_at(path.points, along_m))

        vectors = jnp.diff(points, axis=1)
        length_m = safe_norm(vectors)[..., None]
        direction = vectors / jnp.maximum(length_m, 1e-3)
        inputs = jnp.concatenate([points[:, :-1] / 10, length_m / _VECTOR_M, direction], axis=-1)

        by_polyline = inputs.reshape(-1, _VECTORS_PER_POLYLINE, inputs.shape[-1])
        outputs = self.polyline(by_polyline, jnp.ones(by_polyline.shape[:2], bool)).outputs
        return outputs[:, -1].reshape(agents, self.sizes.polylines, -1)

    def _signal(self, path: Paths, frame: AgentFrame) -> Float[Array, "agents width"]:
        """Embeds the signal by equation 4, from the ends of its stop line and its state."""
        line_ends = frame.to_agent(path.stop.points).reshape(-1, 4) / 10
        line_ends *= self.sizes.attention  # The earlier model sees only the state.
        state = nn.one_hot(path.stop.state, len(SIGNAL_STATES))
        return self.signal(jnp.concatenate([line_ends, state], axis=-1))

    def _attended(
        self, own: Array, leaders: Array, polylines: Array, signal: Array, path: Paths
    ) -> Float[Array, "agents width"]:
        """Lets each road user's embedding attend to those of its surroundings."""
        items = jnp.concatenate([leaders, polylines, signal[:, None]], axis=1)
        polyline_valid = jnp.repeat(path.valid[:, None], self.sizes.polylines, axis=1)
        signal_valid = path.stop.valid[:, None]
        valid = jnp.concatenate([path.leader_valid, polyline_valid, signal_valid], axis=1)
        multi_head = self.attend(own[:, None], items, valid)  # Equations 5 to 10.
        return own + multi_head[:, 0]  # Equation 11.

    def _place(self, batch: Batch, path: Paths, frame: AgentFrame) -> Float[Array, "agents width"]:
        """Embeds where in the intersection a road user is, for the earlier model.

        This is our reading of the one sentence that section V-C has on that model.
        """
        place = [batch.anchor / 50]
        if self.sizes.place_in_lane:
            along_m = jnp.broadcast_to(jnp.array([0, _VECTOR_M]), (len(batch.scene), 2))
            abreast, ahead = jnp.unstack(frame.to_agent(read_at(path.points, along_m)), axis=1)
            place += [unit_vector(batch.heading[:, -1] - batch.rotation), abreast, ahead - abreast]
        has_map = batch.map_id >= 0
        return self.place(jnp.concatenate(place, axis=-1) * has_map[:, None])

    def _merged(
        self, own: Array, leaders: Array, signal: Array, place: Array, path: Paths
    ) -> Float[Array, "agents width"]:
        """Joins the embeddings without attention and without polylines, for the earlier model."""
        parts = [
            own,
            place,
            signal * path.stop.valid[:, None],
            (leaders * path.leader_valid[..., None]).sum(axis=1),
        ]
        return self.merge(jnp.concatenate(parts, axis=-1))

    def _decode(self, encoding: _Encoding, latents: Int[Array, "agents decoded"]) -> Gaussians:
        """Gives p(y | x, z) for each of these latent values (section IV-C).

        The paper leaves open what the decoder's outputs stand for. Ours correct the present
        velocity, and give a covariance that we multiply by the time ahead.
        """
        frame = encoding.frame
        outputs = self.decoder(encoding.embedding, latents)
        chex.assert_shape(outputs, (*latents.shape, self.steps, _STEP_OUTPUTS))

        correction = frame.to_batch(_CORRECTION_UNIT_MPS * outputs[..., :2])
        velocity = encoding.velocity[:, None, None] + correction
        xy = jnp.cumsum(velocity, axis=2) * self.dt

        times_s = jnp.arange(1, self.steps + 1) * self.dt
        covariance = gaussian_covariance(outputs[..., 2:], least_m=0.05) * times_s[:, None, None]
        return Gaussians(xy, covariance_to_batch(covariance, frame))


class _Decoder(nn.Module):
    """The GRU and mixture density network of equation 14."""

    width: int
    latents: int
    steps: int
    chunk: int

    @nn.compact
    def __call__(
        self, embedding: Float[Array, "agents width"], latents: Int[Array, "agents decoded"]
    ) -> Float[Array, "agents decoded steps 5"]:
        """Runs the GRU on its own last output, the latent value and the embedding."""
        repeated = jnp.repeat(embedding[:, None], latents.shape[1], axis=1)
        latent_code = _LATENT_SCALE * nn.one_hot(latents, self.latents)
        condition = jnp.concatenate([repeated, latent_code], axis=-1)
        gates = 3 * self.width
        projected_condition = nn.Dense(gates, name="given")(condition)

        chunk_outputs = _STEP_OUTPUTS * self.chunk
        recurrent = gru_weights(self, self.width)
        feedback = self.param("feedback", nn.initializers.lecun_normal(), (chunk_outputs, gates))
        head = self.param("head", nn.initializers.normal(0.03), (self.width, chunk_outputs))
        bias = self.param("bias", nn.initializers.zeros, (chunk_outputs,))

        def step(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
            hidden, last_output = carry
            hidden = gru_step(recurrent, hidden, projected_condition + last_output @ feedback)
            output = hidden @ head + bias
            return (hidden, output), output

        first_hidden = jnp.tanh(nn.Dense(self.width, name="start")(condition))
        no_output = jnp.zeros((*latents.shape, chunk_outputs))
        chunks = math.ceil(self.steps / self.chunk)
        _, by_chunk = jax.lax.scan(step, (first_hidden, no_output), length=chunks)
        by_step = jnp.moveaxis(by_chunk, 0, 2).reshape(*latents.shape, -1, _STEP_OUTPUTS)
        return by_step[:, :, : self.steps]


def _states(
    positions: Float[Array, "agents steps 2"], valid: Bool[Array, "agents steps"], dt: float
) -> Float[Array, "agents steps 3 2"]:
    """Stacks the vehicle state of section IV-A1: position, velocity and acceleration."""
    velocity, known = step_velocities(positions, valid, dt)
    acceleration, _ = step_velocities(velocity, known, dt)
    position = jnp.where(valid[..., None], positions, 0.0)
    return jnp.stack([position, velocity, acceleration], axis=2)


def _state_features(
    states: Float[Array, "agents ... 3 2"], frame: AgentFrame
) -> Float[Array, "agents ... 6"]:
    """Turns states into the frame, and scales them to about one."""
    position, velocity, acceleration = jnp.unstack(frame.to_agent(states), axis=-2)
    return jnp.concatenate([position / 10, velocity / 5, squash(acceleration, 1.0)], axis=-1)
