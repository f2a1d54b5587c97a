"""Digital-Twin Losses for Lane-Compliant Trajectory Prediction (arXiv 2603.05546).

Its networks are in nets/twin.py, and its presets in configs/twin.py. See docs/models/twin.md.
"""

from typing import Any

import chex
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray
from ml_collections import ConfigDict

from trajax.augment.config import AugmentConfig
from trajax.augment.pipeline import augment_tracks
from trajax.data.windows import WindowSpec
from trajax.losses.displacement import displacement_error, squared_error
from trajax.losses.separation import batch_repulsion, distinct_pairs, similarity
from trajax.models.contract import Model, Params, Term
from trajax.models.terms import collision_term, lane_term
from trajax.nets.twin import ResidualTwinNet, Sizes, TwinNet
from trajax.scene.batch import Batch, Forecast


def build(config: ConfigDict) -> Model:
    window = WindowSpec.from_config(config)
    network = ResidualTwinNet if config.net.residual else TwinNet
    net: Any = network(window.step_s, window.horizon_steps, sizes_of(config))
    sampling_net = net.clone(sampling=True)

    def init(key: PRNGKeyArray, batch: Batch) -> Params:
        return net.init(key, batch)["params"]

    def loss(params: Params, key: PRNGKeyArray, batch: Batch) -> dict[str, Term]:
        batch = augment_tracks(key, batch, AugmentConfig.of(config), dt=window.step_s)
        xy = net.apply({"params": params}, batch, rngs={"dropout": key})
        return loss_terms(xy, batch, config.loss)

    def predict(params: Params, key: PRNGKeyArray, batch: Batch) -> Forecast:
        xy = net.apply({"params": params}, batch)[:, None]
        forecast = Forecast(xy, probability=jnp.ones(xy.shape[:2]))
        if not config.net.samples or not config.net.dropout:
            return forecast

        def sample(dropout_key: PRNGKeyArray) -> Float[Array, "agents steps 2"]:
            return sampling_net.apply({"params": params}, batch, rngs={"dropout": dropout_key})

        # MC-dropout, section IV-D.
        samples = jax.lax.map(sample, jax.random.split(key, config.net.samples))
        return forecast._replace(samples=samples.swapaxes(0, 1))

    return Model(init, loss, predict)


def sizes_of(config: ConfigDict) -> Sizes:
    """Gathers the network's settings from a config."""
    return Sizes(
        width=config.net.width,
        layers=config.net.layers,
        dropout=config.net.dropout,
        lane_slots=config.net.lane_slots,
        agent_frame=config.net.agent_frame,
        chunk=config.net.chunk,
        distortion=AugmentConfig.of(config).distortion,
        context_dropout=AugmentConfig.of(config).context_dropout,
    )


def loss_terms(
    xy: Float[Array, "agents steps 2"], batch: Batch, weights: ConfigDict
) -> dict[str, Term]:
    """Gives the terms of the combined objective, equation 7.

    Args:
        xy: The forecast, in m from each anchor.
        weights: The config's `loss` section. A term of weight zero is not computed.
    """
    chex.assert_equal_shape([xy, batch.future])
    # Equation 3. The plain distance in place of its square is our option.
    measure = squared_error if weights.squared else displacement_error
    terms = {"displacement": Term.mean(measure(xy, batch.future, batch.scored), batch.scored)}
    if weights.lane:
        terms["lane"] = _infrastructure_term(xy, batch, weights)
    if weights.collision:
        terms["collision"] = _collision_avoidance_term(xy, batch, weights)
    if weights.diversity:
        # Section IV-E names this loss without a formula, so the formula is ours.
        pairs = distinct_pairs(batch.target)
        terms["diversity"] = Term.mean(similarity(xy, pairs), pairs, weights.diversity)
    return terms


def _infrastructure_term(
    xy: Float[Array, "agents steps 2"], batch: Batch, weights: ConfigDict
) -> Term:
    """Gives the infrastructure proximity loss, equation 5. We measure to segments, not points."""
    # Equation 4 adds the anchor. Without it, offsets are mistaken for world positions,
    # which is the fault that section VI-C measures.
    points = batch.on_map(xy) if weights.lane_adds_anchor else xy - batch.origin[:, None]
    return lane_term(points, batch, weights.lane, vehicles=weights.lane_vehicles_only)


def _collision_avoidance_term(
    xy: Float[Array, "agents steps 2"], batch: Batch, weights: ConfigDict
) -> Term:
    """Penalises forecasts that come close, within a scene or across the batch."""
    if weights.collision_within_scene:
        # Our form, which avoids the mixing of frames that section VII-B points out.
        return collision_term(xy, batch, weights.collision, margin_m=weights.margin_m)
    pairs = distinct_pairs(batch.target)
    repulsion = batch_repulsion(xy, pairs, margin=weights.margin_m)  # Equation 6.
    return Term.mean(repulsion, pairs, weights.collision)
