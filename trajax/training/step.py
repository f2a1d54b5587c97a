"""The pure parts of a training step, and validation. `Trainer` runs them on the devices."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, PRNGKeyArray
from ml_collections import ConfigDict

from trajax.metrics.accuracy import accuracy
from trajax.metrics.regions import histogram
from trajax.models.contract import Model, Params, Term
from trajax.nets.layers.precision import products_in
from trajax.scene.batch import Batch
from trajax.training.grouping import Grouped, Grouping


class TrainState(NamedTuple):
    step: Array
    params: Grouped
    averaged: Grouped  # The moving average of `params`, which makes the forecasts.
    optimiser: optax.OptState
    rate_scale: Array  # What plateaus have left of the learning rate.


class StepInputs(NamedTuple):
    """What all devices share in a step."""

    params: Grouped
    seed: Array  # As an array, so that runs that differ only in it share a compilation.
    step: Array
    counts: dict[str, Array]  # Of each term of the loss, over all packs; empty until known.


class LossAndGradient(NamedTuple):
    losses: dict[str, Array]  # The mean of each term, and their weighted sum as "loss".
    gradient: Grouped


class Objective:
    """The loss of a whole step, however unevenly its packs are filled.

    Each term's count is first summed over all devices, so that each pack can divide by it.
    The methods take one device's packs, and their results are to be summed over the devices.

    Args:
        in_turn: As for `summed_over_packs`.
    """

    def __init__(self, model: Model, grouping: Grouping, *, bfloat16: bool, in_turn: bool) -> None:
        @jax.jit  # So that it is traced once for both uses.
        def terms_of(params: Params, key: PRNGKeyArray, batch: Batch) -> dict[str, Term]:
            return dict(model.loss(params, key, batch))

        self._terms_of = terms_of
        self._grouping = grouping
        self._bfloat16 = bfloat16
        self._summed = functools.partial(summed_over_packs, in_turn=in_turn)

    def counts(self, inputs: StepInputs, packs: Batch, device: Array) -> dict[str, Array]:
        """Counts what each term is a mean of. The compiler leaves the network out of this."""
        params = self._grouping.ungrouped(inputs.params)

        def counts_of(batch: Batch, place: Array) -> dict[str, Array]:
            terms = self._terms_of(params, _key(inputs, place), batch)
            return {name: term.count for name, term in terms.items()}

        with products_in(self._bfloat16):
            return self._summed(counts_of, packs, device)

    def gradient(self, inputs: StepInputs, packs: Batch, device: Array) -> LossAndGradient:
        """Gives these packs' share of the loss and of its gradient."""
        params = self._grouping.ungrouped(inputs.params)

        def share_of_loss(params: Params, batch: Batch, place: Array) -> tuple[Array, Any]:
            terms = self._terms_of(params, _key(inputs, place), batch)
            means = {
                name: terms[name].total / jnp.maximum(count, 1)
                for name, count in inputs.counts.items()
            }
            loss = sum((terms[name].weight * mean for name, mean in means.items()), jnp.zeros(()))
            return loss, {"loss": loss, **means}

        def share_of(batch: Batch, place: Array) -> LossAndGradient:
            gradient, losses = jax.grad(share_of_loss, has_aux=True)(params, batch, place)
            return LossAndGradient(losses, self._grouping.grouped(gradient))

        with products_in(self._bfloat16):
            return self._summed(share_of, packs, device)


def _key(inputs: StepInputs, place: Array) -> PRNGKeyArray:
    """Derives a pack's key from the step, so a resumed run draws what an unbroken one would."""
    of_step = jax.random.fold_in(jax.random.key(inputs.seed), inputs.step + 1)
    return jax.random.fold_in(of_step, place)


def first_state(params: Grouped, optimiser: optax.GradientTransformation) -> TrainState:
    return TrainState(
        step=jnp.zeros((), jnp.int32),
        params=params,
        averaged=params,
        optimiser=optimiser.init(params),
        rate_scale=jnp.ones((), jnp.float32),
    )


def update(
    optimiser: optax.GradientTransformation, average: float, state: TrainState, gradient: Grouped
) -> tuple[TrainState, Array]:
    """Takes one step of the optimiser.

    Args:
        average: The decay of the weights' moving average.

    Returns:
        The new state, and the gradient's norm.
    """
    updates, optimiser_state = optimiser.update(gradient, state.optimiser, state.params)
    params: Any = optax.apply_updates(state.params, optax.tree.scale(state.rate_scale, updates))

    # The average forgets fast at first, or the random first weights would linger in it.
    decay = jnp.minimum(average, state.step / (state.step + 10))
    averaged: Any = optax.incremental_update(params, state.averaged, 1 - decay)
    after = TrainState(state.step + 1, params, averaged, optimiser_state, state.rate_scale)
    return after, optax.tree.norm(gradient)


def validation_sums(
    model: Model, config: ConfigDict, params: Params, packs: Batch, device: Array
) -> dict[str, Array]:
    """Scores one device's packs.

    Returns:
        The total and count of each score that can choose the best checkpoint.
        Under "regions", the histogram to which regions are fitted.
    """

    def score(batch: Batch, _: Array) -> dict[str, Array]:
        forecast = model.predict(params, jax.random.key(config.seed), batch)._replace(samples=None)
        scores = accuracy(batch, forecast, 1 / config.rate_hz)
        by_road_user = {"ade": scores["ade"], "mse": scores["rmse"], "min_ade": scores["min_ade"]}
        sums = {name: jnp.stack(one).sum(axis=1) for name, one in by_road_user.items()}
        return sums | {"regions": histogram(batch, forecast)}

    return summed_over_packs(score, packs, device, in_turn=True)


def summed_over_packs(
    function: Callable[[Batch, Array], Any], packs: Batch, device: Array, *, in_turn: bool
) -> Any:
    """Sums a function over this device's packs.

    Args:
        function: Takes a pack and its place in the whole step.
            That place is the same on any number of devices.
        device: The number of this device among those of all hosts.
        in_turn: Takes the packs one after another, and not through `vmap` together.
            That needs the memory of only one, and keeps it in a CPU's cache.
    """
    count = len(packs.scene)
    places = device * count + jnp.arange(count)
    # A lane index that all packs share has no axis of packs, so it goes around the loop.
    shared: dict[str, Any] = {"lanes": packs.lanes} if packs.lanes.side.ndim == 1 else {}
    left_out: dict[str, Any] = dict.fromkeys(shared)
    items = (packs._replace(**left_out), places)

    def of_one(item: tuple[Batch, Array]) -> Any:
        batch, place = item
        return function(batch._replace(**shared), place)

    if count == 1:
        return of_one(jax.tree.map(lambda leaf: leaf[0], items))
    by_pack = jax.lax.map(of_one, items) if in_turn else jax.vmap(of_one)(items)
    return jax.tree.map(lambda leaf: leaf.sum(axis=0), by_pack)
