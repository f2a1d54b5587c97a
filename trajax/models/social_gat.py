"""The enhanced Social-GAT for powered two-wheelers (Systems 13(11):1036).

Its network is in nets/social_gat.py, and its presets in configs/social_gat.py.
See docs/models/social_gat.md.
"""

from typing import Any

import chex
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray
from ml_collections import ConfigDict

from trajax.augment.config import AugmentConfig
from trajax.augment.pipeline import augment_tracks
from trajax.data.windows import WindowSpec
from trajax.errors import InputError
from trajax.losses.displacement import displacement_error
from trajax.models.contract import Model, Params, Term
from trajax.nets.social_gat import Sizes, SocialGAT
from trajax.scene.batch import Batch, Forecast


def build(config: ConfigDict) -> Model:
    if config.net.width % 2:
        cause = f"two channels cannot share {config.net.width}"
        raise InputError("config.net.width", cause, "Give an even width")
    window = WindowSpec.from_config(config)
    net: Any = SocialGAT(window.step_s, window.horizon_steps, sizes_of(config))

    def init(key: PRNGKeyArray, batch: Batch) -> Params:
        return net.init(key, batch)["params"]

    def loss(params: Params, key: PRNGKeyArray, batch: Batch) -> dict[str, Term]:
        batch = augment_tracks(key, batch, AugmentConfig.of(config), dt=window.step_s)
        outputs = net.apply({"params": params}, batch, rngs={"dropout": key})
        return loss_terms(outputs.xy, batch, config.loss)

    def predict(params: Params, key: PRNGKeyArray, batch: Batch) -> Forecast:
        outputs = net.apply({"params": params}, batch)
        xy = outputs.xy[:, None]
        return Forecast(xy, probability=jnp.ones(xy.shape[:2]), attention=outputs.attention)

    return Model(init, loss, predict)


def sizes_of(config: ConfigDict) -> Sizes:
    """Gathers the network's settings from a config."""
    net = config.net
    augmentation = AugmentConfig.of(config)
    return Sizes(
        width=net.width,
        layers=net.layers,
        dropout=net.dropout,
        temporal_attention=net.temporal_attention,
        graph_attention=net.graph_attention,
        fusion=net.fusion,
        position_correction=net.position_correction,
        agent_frame=net.agent_frame or net.residual,
        residual=net.residual,
        chunk_s=net.chunk_s,
        distortion=augmentation.distortion,
        context_dropout=augmentation.context_dropout,
    )


def loss_terms(
    xy: Float[Array, "agents steps 2"], batch: Batch, weights: ConfigDict
) -> dict[str, Term]:
    """Gives the three terms of equation 23.

    Args:
        xy: The forecast, in m from each anchor.
        weights: The config's `loss` section. The paper gives no weights, so they are ours.
    """
    chex.assert_equal_shape([xy, batch.future])
    scored = batch.scored
    error = displacement_error(xy, batch.future, scored)
    return {
        "ade": Term.mean(error, scored, weights.ade),  # Equation 20.
        # The start-point alignment penalty SE, equation 24.
        "start": Term.mean(error[:, 0], scored[:, 0], weights.start),
        # The maximum displacement error MDE, equation 25.
        "greatest": Term.mean(error.max(axis=1), scored.any(axis=1), weights.greatest),
    }
