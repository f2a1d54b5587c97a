"""DEMO, a dynamics-enhanced model for short and long horizons (arXiv 2412.20784).

Its network is in nets/demo/, and its presets in configs/demo.py. See docs/models/demo.md.
"""

from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray
from ml_collections import ConfigDict

from trajax.augment.config import AugmentConfig
from trajax.augment.pipeline import augment_tracks
from trajax.data.windows import WindowSpec
from trajax.errors import InputError
from trajax.losses.displacement import displacement_error, error_vectors, squared_error
from trajax.losses.likelihood import gaussian_nll
from trajax.losses.manoeuvres import MANOEUVRES, manoeuvre_labels
from trajax.models.contract import Model, Params, Term
from trajax.nets.demo.dynamics import POSTERIOR, Rollouts
from trajax.nets.demo.network import Demo, Outputs, ShortTermTruth
from trajax.nets.demo.sizes import Sizes
from trajax.nets.layers.gaussian import covariance_to_batch, gaussian_covariance
from trajax.scene.batch import Batch, Forecast
from trajax.scene.geometry import safe_norm


class _AccuracyLoss(NamedTuple):
    terms: dict[str, Term]
    mode: Int[Array, " agents"]  # The one that the terms train.


def build(config: ConfigDict) -> Model:
    _check(config)
    window = WindowSpec.from_config(config)
    dt = window.step_s
    net: Any = Demo(dt, window.horizon_steps, sizes_of(config))

    def init(key: PRNGKeyArray, batch: Batch) -> Params:
        return net.init({"params": key, "latent": key}, batch, with_posterior=True)["params"]

    def loss(params: Params, key: PRNGKeyArray, batch: Batch) -> dict[str, Term]:
        batch = augment_tracks(key, batch, AugmentConfig.of(config), dt=dt)
        dropout_key, latent_key = jax.random.split(key)
        rngs = {"dropout": dropout_key, "latent": latent_key}
        outputs = net.apply({"params": params}, batch, with_posterior=True, rngs=rngs)
        return loss_terms(outputs, batch, config.loss, dt)

    def predict(params: Params, key: PRNGKeyArray, batch: Batch) -> Forecast:
        outputs = net.apply({"params": params}, batch)
        forecast = Forecast(outputs.frame.to_batch(outputs.xy), jax.nn.softmax(outputs.logits))
        if config.loss.setup != "highway":  # No other set-up trains the covariances.
            return forecast
        covariance = gaussian_covariance(outputs.raw_covariance)
        return forecast._replace(covariance=covariance_to_batch(covariance, outputs.frame))

    return Model(init, loss, predict)


def sizes_of(config: ConfigDict) -> Sizes:
    """Gathers the network's settings from a config."""
    net = config.net
    augmentation = AugmentConfig.of(config)
    return Sizes(
        width=net.width,
        heads=net.heads,
        layers=net.layers,
        dropout=net.dropout,
        latent=net.latent,
        scan_states=net.scan_states,
        expansion=net.expansion,
        short_term_s=net.short_term_s,
        dynamics=net.dynamics,
        temporal_encoder=net.temporal_encoder,
        fusion=net.fusion,
        spatial_temporal=net.spatial_temporal,
        modes=net.modes,
        residual=net.residual and (net.dynamics != "none" or net.constant_velocity),
        lanes_ahead=net.residual and net.lanes_ahead,
        chunk_s=net.chunk_s,
        distortion=augmentation.distortion,
        context_dropout=augmentation.context_dropout,
    )


def loss_terms(outputs: Outputs, batch: Batch, weights: ConfigDict, dt: float) -> dict[str, Term]:
    """Gives the terms of the loss of section 4.1.

    The accuracy loss trains one mode for each road user, and the cross-entropy learns to name it.

    Args:
        weights: The config's `loss` section. The paper gives no weights, so they are ours.
        dt: Seconds between steps.
    """
    agents, modes = outputs.logits.shape
    chex.assert_shape(outputs.xy, (agents, modes, *batch.future.shape[1:]))
    truth = outputs.frame.to_agent(batch.future)
    scored = batch.scored
    if weights.setup == "highway":
        terms, mode = _highway_accuracy(outputs, truth, scored, weights, dt)
    else:
        terms, mode = _nuscenes_accuracy(outputs, truth, scored, weights)

    if modes > 1:
        cross_entropy = optax.softmax_cross_entropy_with_integer_labels(outputs.logits, mode)
        terms["manoeuvre"] = Term.mean(cross_entropy, scored.any(axis=1), weights.manoeuvre)
    if modes > 1 and weights.likeliest:  # Our addition.
        likeliest = _of_mode(outputs.xy, outputs.logits.argmax(axis=1))
        error = displacement_error(likeliest, truth, scored)
        terms["likeliest"] = Term.mean(error, scored, weights.likeliest)
    if outputs.rollouts is not None and outputs.short_term_truth is not None:
        terms |= _dynamics_terms(outputs.rollouts, outputs.short_term_truth, weights)
    return terms


def _highway_accuracy(
    outputs: Outputs,
    truth: Float[Array, "agents steps 2"],
    scored: Bool[Array, "agents steps"],
    weights: ConfigDict,
    dt: float,
) -> _AccuracyLoss:
    """Gives the MSE and the negative log-likelihood of the true manoeuvre's mode.

    The paper does not define its manoeuvres, so they are ours. So is the option not to square.
    """
    frame = outputs.frame
    speed = safe_norm(frame.to_agent(frame.filtered_velocity[:, -1]))
    manoeuvre = manoeuvre_labels(truth, scored, speed, dt)
    mode = manoeuvre % outputs.logits.shape[1]  # A single mode serves all manoeuvres.

    xy = _of_mode(outputs.xy, mode)
    measure = squared_error if weights.squared else displacement_error
    error = measure(xy, truth, scored)
    covariance = gaussian_covariance(_of_mode(outputs.raw_covariance, mode))
    nll = gaussian_nll(error_vectors(xy, truth, scored), covariance)
    terms = {
        "displacement": Term.mean(error, scored, weights.accuracy),
        "nll": Term.mean(nll, scored, weights.nll),
    }
    return _AccuracyLoss(terms, mode)


def _nuscenes_accuracy(
    outputs: Outputs,
    truth: Float[Array, "agents steps 2"],
    scored: Bool[Array, "agents steps"],
    weights: ConfigDict,
) -> _AccuracyLoss:
    """Gives minADE and minFDE. We take the mode of least ADE as the one to be named."""
    errors = displacement_error(outputs.xy, truth[:, None], scored[:, None])
    best = errors.sum(axis=-1).argmin(axis=1)
    terms = {
        "min_ade": Term.mean(_of_mode(errors, best), scored, weights.accuracy),
        "min_fde": Term.mean(errors[..., -1].min(axis=1), scored[:, -1], weights.final),
    }
    return _AccuracyLoss(terms, best)


def _dynamics_terms(
    rollouts: Rollouts, truth: ShortTermTruth, weights: ConfigDict
) -> dict[str, Term]:
    """Gives the KL divergence (equation 3) and the dynamics-informed loss (equation 4).

    We read the latter as two terms. Both rollouts must keep to the true positions,
    and the posterior's controls must be those that the inverse model finds.
    """
    rollout_xy = rollouts.states[..., :2]
    posterior_efforts = rollouts.efforts[POSTERIOR]
    chex.assert_shape(rollout_xy, (None, *truth.xy.shape))
    chex.assert_equal_shape([posterior_efforts, truth.efforts])
    position_error = displacement_error(rollout_xy, truth.xy, truth.valid)
    effort_error = displacement_error(posterior_efforts, truth.efforts, truth.effort_valid)
    return {
        "kl": Term.mean(rollouts.kl, truth.effort_valid, weights.kl),
        "dynamics": Term.mean(position_error, truth.valid, weights.dynamics),
        "controls": Term.mean(effort_error, truth.effort_valid, weights.controls),
    }


def _of_mode(
    values: Float[Array, "agents modes ..."], mode: Int[Array, " agents"]
) -> Float[Array, "agents ..."]:
    return values[jnp.arange(len(values)), mode]


def _check(config: ConfigDict) -> None:
    modes = config.net.modes
    manoeuvres = len(MANOEUVRES)
    if config.loss.setup == "highway" and modes not in (1, manoeuvres):
        cause = f"the highway losses have a mode for each of {manoeuvres} manoeuvres, not {modes}"
        remedy = f"Give {manoeuvres} or 1, or use the variant `nuscenes`"
        raise InputError("config.net.modes", cause, remedy)
