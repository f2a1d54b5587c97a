"""The pure steps of training. Each runs under `Devices.pmap`, on one device's packs."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, PRNGKeyArray
from ml_collections import ConfigDict

from trajax.metrics.accuracy import accuracy
from trajax.models.contract import Model, Params
from trajax.scene.batch import Batch
from trajax.training.devices import AXIS, over_packs, pack_number


class TrainState(NamedTuple):
    step: Array
    params: Params
    averaged: Params  # The parameters that make forecasts.
    optimiser: optax.OptState
    rate_scale: Array  # What plateaus have left of the learning rate.


def learning_rate(train: ConfigDict, steps: int) -> optax.Schedule:
    warmup = min(train.warmup_steps, steps // 2)
    rest = optax.constant_schedule(train.learning_rate)
    if train.schedule == "cosine":
        rest = optax.cosine_decay_schedule(train.learning_rate, steps - warmup, alpha=0.01)
    return optax.join_schedules(
        [optax.linear_schedule(train.learning_rate / 100, train.learning_rate, max(warmup, 1)), rest], [warmup]
    )


def make_optimiser(train: ConfigDict, steps: int) -> optax.GradientTransformation:
    def matrices(params: Params) -> Any:
        return jax.tree.map(lambda leaf: leaf.ndim > 1, params)

    return optax.chain(
        optax.clip_by_global_norm(train.clip_norm) if train.clip_norm else optax.identity(),
        optax.adamw(learning_rate(train, steps), weight_decay=train.weight_decay, mask=matrices),
    )


def first_state(params: Params, optimiser: optax.GradientTransformation) -> TrainState:
    return TrainState(jnp.zeros((), jnp.int32), params, params, optimiser.init(params), jnp.ones((), jnp.float32))


def loss_and_gradient(model: Model, params: Params, key: PRNGKeyArray, packs: Batch) -> tuple[dict[str, Array], Params]:
    """The loss of the whole step with its terms, and its gradient, however unevenly the devices are filled."""

    def share(params: Params) -> tuple[Array, dict[str, Array]]:
        terms = over_packs(lambda batch: model.loss(params, jax.random.fold_in(key, pack_number()), batch), packs)
        means = {name: t.total.sum() / jnp.maximum(jax.lax.psum(t.count.sum(), AXIS), 1) for name, t in terms.items()}
        loss = sum((terms[name].weight[0] * mean for name, mean in means.items()), jnp.zeros(()))
        return loss, {"loss": loss, **means}

    gradient, values = jax.grad(share, has_aux=True)(params)
    return jax.lax.psum((values, gradient), AXIS)


def train_step(
    model: Model, optimiser: optax.GradientTransformation, config: ConfigDict, state: TrainState, packs: Batch
) -> tuple[TrainState, dict[str, Array]]:
    # The key comes from the step alone, so a resumed run draws what an unbroken one would.
    key = jax.random.fold_in(jax.random.key(config.seed), state.step + 1)
    values, gradient = loss_and_gradient(model, state.params, key, packs)
    updates, optimiser_state = optimiser.update(gradient, state.optimiser, state.params)
    params = optax.apply_updates(state.params, optax.tree.scale(state.rate_scale, updates))
    decay = jnp.minimum(config.train.average, state.step / (state.step + 10))
    averaged = optax.incremental_update(params, state.averaged, 1 - decay)
    values["gradient_norm"] = optax.tree.norm(gradient)
    return TrainState(state.step + 1, params, averaged, optimiser_state, state.rate_scale), values


def validation_step(model: Model, config: ConfigDict, params: Params, packs: Batch) -> dict[str, Array]:
    """Sums and counts, over all devices, of the scores that can choose the best checkpoint."""

    def score(batch: Batch) -> dict[str, Array]:
        forecast = model.predict(params, jax.random.key(config.seed), batch)._replace(samples=None)
        scores = accuracy(batch, forecast, 1 / config.rate_hz)
        named = {"ade": scores["ade"], "mse": scores["rmse"], "min_ade": scores["min_ade"]}
        return {name: jnp.stack(tally).sum(axis=1) for name, tally in named.items()}

    return jax.lax.psum(jax.tree.map(lambda sums: sums.sum(axis=0), over_packs(score, packs)), AXIS)
