"""IntTrajSim: trajectory prediction for simulating signalised intersections (arXiv 2506.08957).

Its network is in nets/inttrajsim.py, and its presets in configs/inttrajsim.py. The preset
`closed_loop` is our own, from models/driver.py and nets/driver/. See docs/models/inttrajsim.md.
"""

from typing import Any

import chex
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray
from ml_collections import ConfigDict

from trajax.augment.config import AugmentConfig
from trajax.augment.pipeline import augment_tracks
from trajax.data.windows import WindowSpec
from trajax.errors import InputError
from trajax.losses.displacement import error_vectors
from trajax.losses.likelihood import gaussian_nll
from trajax.models import driver
from trajax.models.contract import Model, Params, Term
from trajax.nets.driver.network import Driver
from trajax.nets.inttrajsim import Gaussians, IntTrajSimNet, Sizes
from trajax.scene.batch import Batch, Forecast


def build(config: ConfigDict) -> Model:
    if not config.inputs.paths:
        raise InputError("config.inputs.paths", "inttrajsim follows a path", "Give 1 or more")
    window = WindowSpec.from_config(config)
    if config.net.drives:
        return driver.build(config, Driver(window.step_s, config.net.width))

    net: Any = IntTrajSimNet(window.step_s, window.horizon_steps, sizes_of(config))
    one_step_net = net.clone(steps=1)
    decoded_count = min(config.loss.decoded_latents, config.net.latents)

    def init(key: PRNGKeyArray, batch: Batch) -> Params:
        return net.init(key, batch, decoded_count, method="reconstruct")["params"]

    def loss(params: Params, key: PRNGKeyArray, batch: Batch) -> dict[str, Term]:
        batch = augment_tracks(key, batch, AugmentConfig.of(config), dt=window.step_s)
        dropout_key, latent_key = jax.random.split(key)
        draws = config.loss.draws_latent
        rngs = {"dropout": dropout_key} | ({"latent": latent_key} if draws else {})
        reconstruction = net.apply(
            {"params": params}, batch, decoded_count, method="reconstruct", rngs=rngs
        )
        return (sampled_elbo_terms if draws else elbo_terms)(
            reconstruction.prior_logits,
            reconstruction.posterior_logits,
            reconstruction.decoded_latents,
            nll=_future_nll(reconstruction.components, batch),
            counted=batch.scored.any(axis=1),
            beta=config.loss.beta,
        )

    def predict(params: Params, key: PRNGKeyArray, batch: Batch) -> Forecast:
        prior_logits, components = net.apply({"params": params}, batch)
        return Forecast(components.xy, jax.nn.softmax(prior_logits), components.covariance)

    def first_step(params: Params, key: PRNGKeyArray, batch: Batch) -> Forecast:
        xy = one_step_net.apply({"params": params}, batch, method="likeliest")
        return Forecast(xy, probability=jnp.ones(xy.shape[:2]))

    return Model(init, loss, predict, first_step)


def sizes_of(config: ConfigDict) -> Sizes:
    """Gathers the network's settings from a config."""
    net = config.net
    return Sizes(
        width=net.width,
        heads=net.heads,
        latents=net.latents,
        polylines=net.polylines,
        attention=net.attention,
        place_in_lane=net.place_in_lane,
        agent_frame=net.agent_frame,
        chunk=net.chunk,
        mixed_traffic=net.mixed_traffic,
        distortion=AugmentConfig.of(config).distortion,
    )


def elbo_terms(
    prior_logits: Float[Array, "agents latents"],
    posterior_logits: Float[Array, "agents latents"],
    decoded_latents: Int[Array, "agents decoded"],
    nll: Float[Array, "agents decoded"],
    counted: Bool[Array, " agents"],
    beta: float,
) -> dict[str, Term]:
    """Gives the two terms of the evidence lower bound, equation 15, negated.

    We cut the posterior down to the decoded values, and normalise it anew. The bound is then
    exact for that posterior, but no other latent value is trained.

    Args:
        decoded_latents: The latent values that were decoded.
        nll: The negative log-likelihood of the true future under each of them.
        counted: The road users that count.
        beta: The weight of the Kullback-Leibler divergence.
    """
    chex.assert_equal_shape([prior_logits, posterior_logits])
    chex.assert_equal_shape([decoded_latents, nll])
    log_q = jax.nn.log_softmax(jnp.take_along_axis(posterior_logits, decoded_latents, axis=1))
    log_p = jnp.take_along_axis(jax.nn.log_softmax(prior_logits), decoded_latents, axis=1)

    def expectation(values: Float[Array, "agents decoded"]) -> Float[Array, " agents"]:
        return (jnp.exp(log_q) * values).sum(axis=1)

    return {
        "reconstruction": Term.mean(expectation(nll), counted),
        "kl": Term.mean(expectation(log_q - log_p), counted, beta),
    }


def sampled_elbo_terms(
    prior_logits: Float[Array, "agents latents"],
    posterior_logits: Float[Array, "agents latents"],
    decoded_latents: Int[Array, "agents decoded"],
    nll: Float[Array, "agents decoded"],
    counted: Bool[Array, " agents"],
    beta: float,
) -> dict[str, Term]:
    """Estimates the terms of equation 15 and their gradients without bias, over all latent values.

    The arguments are those of `elbo_terms`. The last decoded value was drawn from the posterior
    without the other decoded values, and stands for all that were not decoded.
    """
    log_q = jax.nn.log_softmax(posterior_logits)
    kl = (jnp.exp(log_q) * (log_q - jax.nn.log_softmax(prior_logits))).sum(axis=1)

    decoded_log_q = jnp.take_along_axis(log_q, decoded_latents, axis=1)
    likeliest = jnp.exp(decoded_log_q[:, :-1])
    rest = jax.lax.stop_gradient(jax.nn.relu(1 - likeliest.sum(axis=1, keepdims=True)))
    # This ratio is one, but it has the gradient of the drawn value's log-probability.
    drawn = decoded_log_q[:, -1:]
    weights = jnp.concatenate([likeliest, rest * jnp.exp(drawn - jax.lax.stop_gradient(drawn))], 1)

    # Taking out what all values share leaves the estimate as it is, and calms its gradient.
    shared = jax.lax.stop_gradient(nll[:, :1]) * (nll.shape[1] > 1)
    reconstruction = shared[:, 0] + (weights * (nll - shared)).sum(axis=1)
    return {
        "reconstruction": Term.mean(reconstruction, counted),
        "kl": Term.mean(kl, counted, beta),
    }


def _future_nll(components: Gaussians, batch: Batch) -> Float[Array, "agents decoded"]:
    """Gives -log p(y | x, z) of the true future, as a sum over its scored steps."""
    chex.assert_shape(components.xy, (len(batch.scene), None, *batch.future.shape[1:]))
    scored = batch.scored[:, None]
    error = error_vectors(components.xy, batch.future[:, None], scored)
    return (gaussian_nll(error, components.covariance) * scored).sum(axis=-1)
