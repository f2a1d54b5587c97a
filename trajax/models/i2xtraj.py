"""I2XTraj: knowledge-informed joint prediction at signalised intersections (arXiv 2501.13461).

Its network is in nets/i2xtraj/, and its presets in configs/i2xtraj.py. See docs/models/i2xtraj.md.
"""

from typing import Any

import chex
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, Int, PRNGKeyArray
from ml_collections import ConfigDict

from trajax.augment.config import AugmentConfig
from trajax.augment.input_dropout import drop_observations_and_signals
from trajax.augment.pipeline import augment_tracks
from trajax.data.windows import WindowSpec
from trajax.errors import InputError
from trajax.losses.displacement import displacement_error, first_good_mode
from trajax.metrics.joint import joint_best, off_road, scene_sums
from trajax.models.contract import Model, Params, Term
from trajax.models.terms import sparse_steps
from trajax.nets.i2xtraj.network import I2XTrajNet, JointModes
from trajax.nets.i2xtraj.sizes import Sizes
from trajax.scene.batch import Batch, Forecast
from trajax.scene.geometry import safe_norm

_STOP_M = 1.0  # Where the stop manoeuvre's interval ends (section IV-B).


def build(config: ConfigDict) -> Model:
    sizes = Sizes(*(config.net[key] for key in Sizes._fields))
    if sizes.strategies and sizes.strategy_scores and sizes.modes < 3:
        cause = "driving strategies need 3 modes"
        raise InputError("config.net.modes", cause, "Give more, or use no_strategies")
    window = WindowSpec.from_config(config)
    dt = window.step_s
    augmentation = AugmentConfig.of(config)
    net: Any = I2XTrajNet(
        dt, window.horizon_steps, sizes, augmentation.distortion, augmentation.context_dropout
    )

    def init(key: PRNGKeyArray, batch: Batch) -> Params:
        return net.init(key, batch)["params"]

    def loss(params: Params, key: PRNGKeyArray, batch: Batch) -> dict[str, Term]:
        batch = augment_tracks(key, batch, augmentation, dt=dt)
        # Our addition: the paper loses data only to test robustness (section V-E).
        augmented = drop_observations_and_signals(key, batch, augmentation, dt=dt)
        modes = net.apply({"params": params}, augmented, rngs={"dropout": key})
        return loss_terms(modes, batch, config.loss)

    def predict(params: Params, key: PRNGKeyArray, batch: Batch) -> Forecast:
        modes = net.apply({"params": params}, batch)
        return Forecast(modes.xy, jax.nn.softmax(modes.logits))

    return Model(init, loss, predict)


def loss_terms(modes: JointModes, batch: Batch, weights: ConfigDict) -> dict[str, Term]:
    """Gives the terms of equation 22, and those that we add for `adapted`.

    Args:
        weights: The config's `loss` section. A term of weight zero is left out.
    """
    agents, mode_count = modes.logits.shape
    chex.assert_shape(modes.xy, (agents, mode_count, *batch.future.shape[1:]))
    scored = batch.scored
    reaches_horizon = scored[:, -1]

    errors = displacement_error(modes.xy, batch.future[:, None], scored[:, None])
    mode_errors = errors.sum(axis=-1)
    # Equation 20. We take the Huber loss of the distance, and scale it to a slope of one.
    regression = optax.huber_loss(errors, delta=weights.huber_m) / weights.huber_m
    if weights.off_map:
        off_map = off_map_loss(modes.xy, batch, weights.off_map_every)
        if weights.off_map_fills_in:
            off_map *= weights.off_map_every
        regression *= 1 + weights.off_map * off_map[:, None, None]  # Equation 22.
    joint = regression[jnp.arange(agents), joint_best(mode_errors, batch.scene)]
    marginal = regression[jnp.arange(agents), mode_errors.argmin(axis=1)]

    cross_entropy = optax.softmax_cross_entropy_with_integer_labels
    true_strategy = _true_strategy(batch, mode_count, weights.diameter_m)
    classification = cross_entropy(modes.strategy_logits, true_strategy)  # Equation 21.
    confidence = cross_entropy(modes.logits, first_good_mode(mode_errors, scored.sum(axis=1)))

    # The paper trains on either "joint" or "marginal". "likeliest" and "confidence" are ours.
    terms = {
        "joint": Term.mean(joint, scored, weights.joint),
        "marginal": Term.mean(marginal, scored, weights.marginal),
        "likeliest": Term.mean(regression[:, 0], scored, weights.likeliest),
        "strategy": Term.mean(classification, reaches_horizon, weights.strategy),
        "confidence": Term.mean(confidence, reaches_horizon, weights.confidence),
    }
    return {name: term for name, term in terms.items() if term.weight}


def strategy_of(
    travelled_m: Float[Array, " agents"], diameter_m: Float[Array, " agents"], modes: int
) -> Int[Array, " agents"]:
    """Finds the manoeuvre interval into which each distance falls.

    Section IV-B has two lists of intervals, which disagree. We take the one for K modes.

    Args:
        travelled_m: From the present position to that at the horizon, in a straight line.
        diameter_m: Of the intersection.

    Returns:
        Zero for a stop, and `modes - 1` beyond the diameter. The others share the diameter equally.
    """
    part_of_diameter = jnp.floor(travelled_m / diameter_m * (modes - 2)).astype(jnp.int32)
    return jnp.where(travelled_m < _STOP_M, 0, jnp.minimum(1 + part_of_diameter, modes - 1))


def off_map_loss(
    xy: Float[Array, "agents modes steps 2"], batch: Batch, every: int
) -> Float[Array, " agents"]:
    """Computes the off-map loss of equation 19 for each road user's scene. It has no gradient.

    We count the forecasts that are off the map while the truth is on it, as the paper's text has
    it. In place of a raster, a point is off the map if it is far from every centre line.

    Args:
        every: The steps between those that count, back from the horizon.

    Returns:
        The share of such forecasts at a step, summed over the steps.
    """
    some_steps = sparse_steps(xy.shape[2], every)
    truth = jnp.where(batch.scored[..., None], batch.future, 0.0)
    truth_and_modes = jnp.concatenate([truth[:, None], xy], axis=1)
    is_off, judged = off_road(batch, jax.lax.stop_gradient(truth_and_modes[:, :, some_steps]))

    truth_is_off = is_off[:, 0]
    counted = (batch.scored[:, some_steps] & judged[:, None] & ~truth_is_off).astype(jnp.float32)
    share_of_modes_off = is_off[:, 1:].mean(axis=1)
    off_in_scene = scene_sums(share_of_modes_off * counted, batch.scene)
    counted_in_scene = scene_sums(counted, batch.scene)
    return (off_in_scene / jnp.maximum(counted_in_scene, 1)).sum(axis=1)


def _true_strategy(batch: Batch, modes: int, default_diameter_m: float) -> Int[Array, " agents"]:
    """Labels each true future. The default diameter serves where the map has no junction."""
    junction_m = jnp.zeros(len(batch.scene)) if batch.road is None else batch.road.junction_m
    diameter_m = jnp.where(junction_m > 0, junction_m, default_diameter_m)
    reaches_horizon = batch.scored[:, -1]
    final_xy = jnp.where(reaches_horizon[:, None], batch.future[:, -1], 0)
    return strategy_of(safe_norm(final_xy), diameter_m, modes)
