"""The network of `junction`. docs/models/junction.md says which paper each part comes from.

The encoder sums up each road user's scene. Each mode then chooses a reference path,
and the decoder drives it along that path.

A layer's `name` is the path of its stored weights, and so keeps the word of the first release.
"""

from collections.abc import Callable
from typing import NamedTuple

import chex
import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from trajax.dynamics.kinematics import yaw_rates
from trajax.dynamics.likely_types import likely_types
from trajax.nets.driver.observation import Observation, extrapolate
from trajax.nets.junction.decoder import Decoder, DecoderInputs, moving_at, time_cues
from trajax.nets.junction.encoder import Encoding, encode_scene
from trajax.nets.junction.features import own_features
from trajax.nets.junction.frames import distinct_paths, oriented_frame, paths_in_frame
from trajax.nets.junction.giving_way import blocking_cues
from trajax.nets.junction.history import history_features
from trajax.nets.junction.mixture import UNCERTAINTY_OUTPUTS, Modes, mode_covariances, mode_logits
from trajax.nets.junction.sizes import Sizes
from trajax.nets.junction.track_filter import TrackFilter
from trajax.nets.layers.agent_frame import AgentFrame, distorted_in_training
from trajax.nets.layers.mlp import MLP
from trajax.scene.agent_types import AGENT_TYPES
from trajax.scene.batch import Batch
from trajax.scene.context import Paths
from trajax.scene.geometry import safe_norm

_SMALL = nn.initializers.normal(0.01)  # A network starts near constant velocity.
_ANY_SITE_HORIZON_S = 5.0
# A simulator has few classes. The others count as the most alike of those.
_BROAD_TYPES = {
    "van": "car",
    **dict.fromkeys(("trailer", "bus", "tram"), "truck"),
    "tricycle": "motorcycle",
    "scooter": "bicycle",
    "static": "unknown",
}

# Takes the positions of some modes, and picks among them those that a loss will learn from.
Winners = Callable[[Float[Array, "agents modes steps 2"]], Int[Array, "agents winners"]]


class _ModeStarts(NamedTuple):
    intent: Float[Array, "agents modes width"]
    velocity: Float[Array, "agents modes 2"]
    path: Int[Array, "agents modes"]


class JunctionNet(nn.Module):
    """Forecasts `steps` steps of `dt` seconds. It is in training if it gets a "dropout" key."""

    dt: float
    steps: int
    sizes: Sizes

    @nn.compact
    def __call__(self, batch: Batch, winners: Winners | None = None) -> Modes:
        """Forecasts. With `winners`, only their positions and the first mode's pass gradients."""
        sizes = self.sizes
        labelled = batch
        if sizes.any_site:
            labelled, batch = _with_doubted_types(batch, self.dt)
        frame, has_direction = oriented_frame(batch, self.dt)
        frame = distorted_in_training(self, frame, sizes.distortion)
        # Where the weights serve any horizon, no forecast may depend on how far it is asked for.
        reference_steps = round(_ANY_SITE_HORIZON_S / self.dt) if sizes.any_site else self.steps
        paths = distinct_paths(batch, frame, reference_steps * self.dt)
        history = history_features(frame.to_agent(batch.history), batch.history_valid, self.dt)

        own = own_features(history, labelled, frame, self.dt)
        velocity, offset = history.recent_velocity, None
        if sizes.any_site:
            yaw_rate = yaw_rates(batch.heading, batch.heading_valid, self.dt) * frame.handedness
            track_filter = TrackFilter(sizes.width, self.dt, name="filter")
            velocity, offset, own = track_filter(history, yaw_rate, own)
        encoding = encode_scene(own, paths, batch, frame, sizes, training=self.has_rng("dropout"))

        path_logits = self._path_logits(encoding)
        path_of_mode = _assign_paths(path_logits, paths.valid, sizes.modes)
        intent = self._intent(encoding, path_of_mode)

        start = self._start_velocity(intent, velocity)

        def in_batch_frame(xy: Float[Array, "agents modes steps 2"]) -> Array:
            if offset is not None:
                xy += offset[:, None, None]
            return frame.to_batch(xy) * has_direction[:, None, None, None]

        if sizes.controls:
            drive = self._driver(paths, velocity, batch, frame)
            starts = _ModeStarts(intent, start, path_of_mode)
            xy = _decoded(lambda starts: in_batch_frame(drive(starts)), starts, winners)
        else:
            xy = in_batch_frame(self._unconstrained(intent, start))
        chex.assert_shape(xy, (len(batch.scene), sizes.modes, self.steps, 2))

        uncertainty = MLP([sizes.width // 2, UNCERTAINTY_OUTPUTS], name="doubt")(intent)
        logits = mode_logits(uncertainty)
        covariance = mode_covariances(
            uncertainty, frame, has_direction, self.steps, reference_steps=reference_steps
        )
        return Modes(xy, logits, covariance, encoding.attention, paths, path_logits)

    @property
    def _hold(self) -> int:
        """The steps for which the decoder holds a control."""
        return max(round(self.sizes.chunk_s / self.dt), 2)

    def _decision_times_s(self) -> Float[Array, " decisions"]:
        decisions = -(-self.steps // self._hold)
        return jnp.arange(decisions) * self._hold * self.dt

    def _path_logits(self, encoding: Encoding) -> Float[Array, "agents paths"]:
        scene = jnp.repeat(encoding.scene[:, None], encoding.paths.shape[1], axis=1)
        pairs = jnp.concatenate([scene, encoding.paths], axis=-1)
        return MLP([self.sizes.width // 2, 1], name="way_choice")(pairs)[..., 0]

    def _intent(
        self, encoding: Encoding, path_of_mode: Int[Array, "agents modes"]
    ) -> Float[Array, "agents modes width"]:
        """Joins the scene, each mode's path and the mode's own embedding."""
        width = self.sizes.width
        choice = nn.one_hot(path_of_mode, encoding.paths.shape[1])
        path_code = jnp.einsum("amp,apw->amw", choice, encoding.paths)
        is_alternative = (path_of_mode != path_of_mode[:, :1])[..., None]
        embedding = self.param("modes", nn.initializers.normal(1.0), (self.sizes.modes, width))

        from_scene = nn.Dense(width)(encoding.scene)[:, None]
        from_path = nn.Dense(width)(jnp.concatenate([path_code, is_alternative], axis=-1))
        intent = nn.relu(from_scene + from_path + embedding)
        return intent + nn.relu(nn.Dense(width)(intent))

    def _start_velocity(
        self, intent: Float[Array, "agents modes width"], velocity: Float[Array, "agents 2"]
    ) -> Float[Array, "agents modes 2"]:
        """Corrects the recent velocity, by 0.1 m/s at most for the slow and 0.5 for the fast."""
        most_mps = 0.1 + 0.4 * jnp.tanh(safe_norm(velocity) / 5)[:, None, None]
        correction = jnp.tanh(nn.Dense(2, kernel_init=_SMALL, name="start")(intent))
        return velocity[:, None] + most_mps * correction

    def _unconstrained(
        self, intent: Float[Array, "agents modes width"], start: Float[Array, "agents modes 2"]
    ) -> Float[Array, "agents modes steps 2"]:
        """Gives each step's velocity directly, for the ablation without a motion model."""
        changes = nn.Dense(2 * self.steps, kernel_init=_SMALL, name="free")(intent)
        changes = changes.reshape(*start.shape[:2], -1, 2)
        return jnp.cumsum(start[:, :, None] + 2 * changes, axis=2) * self.dt

    def _observation(
        self, paths: Paths, velocity: Float[Array, "agents 2"], batch: Batch, frame: AgentFrame
    ) -> Observation:
        """Extrapolates the leaders and the signal of each path, at the agent frame's scale."""

        def along_one(path: Paths) -> Observation:
            return extrapolate(path, batch, frame.to_batch(velocity), self._decision_times_s())

        observation = jax.vmap(along_one, 1, 1)(paths)
        scale = frame.scale[..., None, None]
        return observation._replace(
            leader_rear_m=observation.leader_rear_m * scale,
            leader_speed=observation.leader_speed * scale,
        )

    def _driver(
        self, paths: Paths, velocity: Float[Array, "agents 2"], batch: Batch, frame: AgentFrame
    ) -> Callable[[_ModeStarts], Float[Array, "agents modes steps 2"]]:
        """Makes the function that runs the decoder on a row for each mode, in the agent frame."""
        sizes = self.sizes
        observation = self._observation(paths, velocity, batch, frame)
        is_scaled = self.has_rng("dropout") and sizes.distortion > 0
        turned_paths = paths_in_frame(frame, paths, is_scaled=is_scaled)
        decoder = Decoder(
            self.dt, self._hold, sizes.decoder_width, sizes.decoder_layers, name="decoder"
        )

        def drive(starts: _ModeStarts) -> Float[Array, "agents modes steps 2"]:
            agents, modes = starts.path.shape

            def by_row(by_path: Float[Array, "agents paths ..."]) -> Float[Array, "rows ..."]:
                by_mode = by_path[jnp.arange(agents)[:, None], starts.path]
                return by_mode.reshape(agents * modes, *by_path.shape[2:])

            path = jax.tree.map(by_row, turned_paths)
            start_velocity = starts.velocity.reshape(-1, 2)
            inputs = DecoderInputs(
                intent=starts.intent.reshape(agents * modes, -1),
                agent_type=jnp.repeat(batch.agent_type, modes),
                length=jnp.repeat(batch.size[:, 0] * frame.scale[:, 0], modes),
                path=path,
                start=moving_at(start_velocity),
                start_velocity=start_velocity,
                observation=jax.tree.map(by_row, observation),
                cues=time_cues(path, self._decision_times_s()),
            )
            if crossings := batch.crossings:
                blocking = blocking_cues(crossings, frame, self._decision_times_s())
                inputs = inputs._replace(
                    cues=jnp.concatenate([inputs.cues, by_row(blocking)], axis=-1),
                    give_way_m=by_row(crossings.give_way_m * frame.scale),
                )
            return decoder(inputs).xy.reshape(agents, modes, -1, 2)[:, :, : self.steps]

        return drive


def _with_doubted_types(batch: Batch, dt: float) -> tuple[Batch, Batch]:
    """Gives the batch with the broad classes that were reported, and with those to move by."""
    broad = [AGENT_TYPES.index(_BROAD_TYPES.get(name, name)) for name in AGENT_TYPES]
    reported = jnp.array(broad)[batch.agent_type]
    likely = likely_types(batch.agent_type, batch.history, batch.history_valid, batch.size, dt=dt)
    return batch._replace(agent_type=reported), batch._replace(agent_type=likely)


def _decoded(
    decode: Callable[[_ModeStarts], Array], starts: _ModeStarts, winners: Winners | None
) -> Float[Array, "agents modes steps 2"]:
    """Decodes all modes. Given `winners`, the backward pass goes through those that learn alone.

    The later modes are decoded without gradients, to find the winners.
    The first mode and the winners are then decoded with them.
    """
    agents, modes = starts.path.shape
    if winners is None or modes <= 2:
        return decode(starts)
    later = jax.lax.stop_gradient(decode(jax.tree.map(lambda part: part[:, 1:], starts)))
    learning = jnp.pad(winners(later) + 1, ((0, 0), (1, 0)))
    learned = decode(jax.tree.map(lambda part: part[jnp.arange(agents)[:, None], learning], starts))

    xy = jnp.concatenate([learned[:, :1], later], axis=1)
    for column in range(1, learning.shape[1]):
        is_winner = jnp.arange(modes) == learning[:, column, None]
        xy = jnp.where(is_winner[..., None, None], learned[:, column, None], xy)
    return xy


def _assign_paths(
    logits: Float[Array, "agents paths"], valid: Bool[Array, "agents paths"], modes: int
) -> Int[Array, "agents modes"]:
    """Gives each mode a path.

    The last third of the modes take the second and later paths, where there are any.
    The rest take the likeliest.
    """
    likeliest_first = jnp.argsort(jnp.where(valid, -logits, jnp.inf), axis=1)
    last_on_likeliest = modes - 1 - modes // 3
    rank = (jnp.arange(modes) - last_on_likeliest).clip(0)
    rank = jnp.where(rank < valid.sum(axis=1, keepdims=True), rank, 0)
    return jnp.take_along_axis(likeliest_first, rank, axis=1)
