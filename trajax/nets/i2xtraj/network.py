"""The network of `i2xtraj`. Sections and equations in this folder are those of arXiv 2501.13461.

The scene encoding (section IV-A) is in encoder.py. Here the driving strategy-aware module (IV-B)
makes proposals from it, and the spatial-temporal-mode attention module (IV-C) refines them.
"""

import math
from typing import NamedTuple, TypeVar

import chex
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from trajax.nets.i2xtraj.attention import Items, attend, rms_norm
from trajax.nets.i2xtraj.encoder import Edges, SceneEncoding, encode_edges, encode_scene
from trajax.nets.i2xtraj.graph import Poses, for_all_moments, neighbour_poses
from trajax.nets.i2xtraj.sizes import Sizes
from trajax.nets.layers.agent_frame import AgentFrame, agent_frame, distorted_in_training
from trajax.nets.layers.features import PresentVelocity, blanked_in_training
from trajax.nets.layers.mlp import MLP
from trajax.scene.batch import Batch

_Queries = Float[Array, "agents moments modes width"]
_ItemsOrEdges = TypeVar("_ItemsOrEdges", Items, Edges)

_CORRECTION_UNIT_MPS = 0.2  # What an output of one adds to the velocity from knot to knot.


class JointModes(NamedTuple):
    """Mode k of all road users is scene k. No mode is more likely than the one before it."""

    xy: Float[Array, "agents modes steps 2"]
    logits: Float[Array, "agents modes"]
    strategy_logits: Float[Array, "agents modes"]  # In the order of the manoeuvre intervals.


class _Strategies(NamedTuple):
    mode_anchors: _Queries  # The likeliest strategy's first.
    logits: Float[Array, "agents modes"]  # In the order of the manoeuvre intervals.


class I2XTrajNet(nn.Module):
    """Forecasts joint scenes of `steps` steps of `dt` seconds.

    Attributes:
        distortion: Of the agent frames, if it gets a "dropout" key.
        context_dropout: The share of the road users that then see no neighbours.
    """

    dt: float
    steps: int
    sizes: Sizes
    distortion: float = 0.0
    context_dropout: float = 0.0

    @nn.compact
    def __call__(self, batch: Batch) -> JointModes:
        sizes = self.sizes
        agents = len(batch.scene)
        frame = distorted_in_training(self, agent_frame(batch, self.dt), self.distortion)
        scene = encode_scene(batch, frame, self.dt, sizes)
        chex.assert_shape(scene.agents, (*scene.moments.valid.shape, sizes.width))

        anchor_queries = self._anchor_queries(scene)
        strategies = self._strategies(anchor_queries)
        proposals = self._proposals(strategies.mode_anchors, scene.sources)
        chex.assert_shape(proposals, (*scene.moments.valid.shape, sizes.modes, sizes.width))

        queries = self._refined(proposals, scene.moments, batch, frame)
        chex.assert_shape(queries, (agents, sizes.modes, sizes.width))
        if sizes.residual:
            xy = self._residual_xy(queries, anchor_queries[:, -1], batch, frame)
        else:
            xy = self._decoded_xy(queries, frame)
        return JointModes(xy, self._mode_logits(queries, strategies.logits), strategies.logits)

    def _anchor_queries(self, scene: SceneEncoding) -> Float[Array, "agents moments width"]:
        """Lets each moment attend to the road user's own history, by equation 8."""
        queries = scene.agents
        for layer in range(self.sizes.layers):
            queries = attend(f"anchor_{layer}", queries, scene.sources["history"], self.sizes)
        return queries

    def _strategies(self, anchor_queries: Float[Array, "agents moments width"]) -> _Strategies:
        """Makes a mode query for each driving strategy, and sorts them by their scores.

        We score only the present moment, and add a learned embedding of each query's rank.
        """
        sizes = self.sizes
        rank_embedding = self.param("rank", nn.initializers.normal(0.5), (sizes.modes, sizes.width))
        shared = anchor_queries[:, :, None]
        even_logits = jnp.zeros((len(shared), sizes.modes))
        if not sizes.strategies:
            return _Strategies(shared + rank_embedding, even_logits)

        # Equation 9, with an MLP of its own for each strategy. The residual path is ours.
        independent_mlps = nn.vmap(
            MLP,
            variable_axes={"params": 0},
            split_rngs={"params": True},
            in_axes=None,
            out_axes=2,
            axis_size=sizes.modes,
        )
        decoders = independent_mlps([sizes.width] * 2, name="strategies")
        mode_queries = shared + decoders(rms_norm(anchor_queries))
        if not sizes.strategy_scores:
            return _Strategies(mode_queries + rank_embedding, even_logits)

        # Equation 10, before its softmax.
        logits = MLP([sizes.width, 1], name="strategy_scores")(mode_queries[:, -1])[..., 0]
        likeliest_first = jnp.argsort(-logits, axis=1)
        ranked = jnp.take_along_axis(mode_queries, likeliest_first[:, None, :, None], axis=2)
        return _Strategies(ranked + rank_embedding, logits)

    def _proposals(self, mode_anchors: _Queries, sources: dict[str, Items]) -> _Queries:
        """Lets the mode anchors attend to each source (equations 11 to 13), and sums the results.

        Each result holds the anchors by its residual path, and we count them only once.
        """
        proposals = mode_anchors
        for name, items in sources.items():
            queries = mode_anchors
            for layer in range(self.sizes.layers):
                queries = attend(f"to_{name}_{layer}", queries, _for_all_modes(items), self.sizes)
            proposals = proposals + queries - mode_anchors  # Equation 14.
        return proposals

    def _refined(
        self, queries: _Queries, moments: Poses, batch: Batch, frame: AgentFrame
    ) -> Float[Array, "agents modes width"]:
        """Runs rounds of spatial, temporal and mode attention (section IV-C).

        We decode only the present, so the last round drops the axis of moments.
        """
        sizes = self.sizes
        neighbours = neighbour_poses(batch, frame, moments)
        is_seen = blanked_in_training(self, neighbours.valid, self.context_dropout)
        neighbours = neighbours._replace(valid=is_seen)
        spatial = _for_all_modes(encode_edges("neighbour", moments, neighbours, sizes))
        temporal = _for_all_modes(encode_edges("moment", moments, for_all_moments(moments), sizes))

        for layer in range(sizes.layers):
            # Equation 15: to the neighbours, at the same moment and in the same mode.
            theirs = jnp.moveaxis(rms_norm(queries)[batch.neighbours], 1, 3)
            queries = attend(f"space_{layer}", queries, spatial.leading_to(theirs), sizes)

            # Equation 16: to the road user's own moments so far, in the same mode.
            earlier = temporal.leading_to(rms_norm(queries).swapaxes(1, 2)[:, None])
            if layer == sizes.layers - 1:
                queries, earlier = jax.tree.map(lambda part: part[:, -1], (queries, earlier))
            queries = attend(f"time_{layer}", queries, earlier, sizes)

            # Equation 17: to all its modes. They share a place and a time, so we give no edges.
            modes = rms_norm(queries)[..., None, :, :]
            all_modes = Items(modes, valid=jnp.ones(modes.shape[:-1], bool))
            queries = attend(f"mode_{layer}", queries, all_modes, sizes)
        return queries

    def _decoded_xy(
        self, queries: Float[Array, "agents modes width"], frame: AgentFrame
    ) -> Float[Array, "agents modes steps 2"]:
        """Decodes positions, by equation 18."""
        xy = MLP([self.sizes.width, 2 * self.steps], name="decoder")(queries)
        return frame.to_batch(xy.reshape(*xy.shape[:2], self.steps, 2))

    def _residual_xy(
        self,
        queries: Float[Array, "agents modes width"],
        summary: Float[Array, "agents width"],
        batch: Batch,
        frame: AgentFrame,
    ) -> Float[Array, "agents modes steps 2"]:
        """Decodes positions in our residual form, in place of equation 18.

        It corrects the present velocity at a few knots, which makes smooth trajectories.
        """
        knots = math.ceil(self.steps / self.sizes.chunk)
        decoder = MLP([2 * self.sizes.width, 2 * knots], name="decoder")
        changes = (_CORRECTION_UNIT_MPS * decoder(queries)).reshape(*queries.shape[:2], knots, 2)
        correction = frame.to_batch(jnp.cumsum(changes, axis=2))
        integral_s = _summed_interpolation(self.steps, knots) * self.dt
        deviation = jnp.einsum("sn,amnd->amsd", integral_s, correction, precision="highest")

        present_velocity = PresentVelocity()(summary, batch, frame, self.dt)
        times_s = np.arange(1, self.steps + 1) * self.dt
        return deviation + present_velocity[:, None, None] * times_s[:, None]

    def _mode_logits(
        self,
        queries: Float[Array, "agents modes width"],
        strategy_logits: Float[Array, "agents modes"],
    ) -> Float[Array, "agents modes"]:
        """Gives logits that fall from mode to mode: the strategies', or those of our own head."""
        if not self.sizes.confidence:
            return -jnp.sort(-strategy_logits, axis=1)
        fall = nn.softplus(nn.Dense(1, name="confidence")(rms_norm(queries))[..., 0])
        return -jnp.cumsum(fall, axis=1)


def _for_all_modes(parts: _ItemsOrEdges) -> _ItemsOrEdges:
    """Inserts an axis of modes, of length one, after that of moments."""
    return jax.tree.map(lambda part: part[:, :, None], parts)


def _summed_interpolation(steps: int, knots: int) -> Float[np.ndarray, "steps knots"]:
    """Gives each knot's weight in the sum of a velocity up to each step.

    The velocity starts at zero, and is linear between evenly spaced knots.
    """
    place_in_knots = np.arange(1, steps + 1)[:, None] * knots / steps
    interpolation = np.maximum(1 - np.abs(place_in_knots - np.arange(1, knots + 1)), 0)
    return np.cumsum(interpolation, axis=0).astype(np.float32)
