"""A model with its optimiser on the devices: takes steps, validates, and hands over its state."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

from trajax.models.contract import Model, Params
from trajax.training import compiling, step
from trajax.training.cores import Cores
from trajax.training.devices import Devices
from trajax.training.grouping import Grouping
from trajax.training.optimiser import make_optimiser


class Trainer:
    """A step is three programs: the counts of the loss, its gradient, and the optimiser.

    Wherever a method takes `packs`, they come from the devices' `shard`.

    Args:
        like: The model's parameters, or their shapes.
        steps: The length of the run, for the schedule of the learning rate.
        programs: Keeps the programs for later runs that differ in nothing but the seed.
    """

    def __init__(
        self,
        model: Model,
        config: ConfigDict,
        devices: Devices | Cores,
        like: Params,
        *,
        steps: int,
        programs: dict[Any, compiling.Program] | None = None,
    ) -> None:
        train = config.train
        self._devices = devices
        self._seed = devices.replicate(np.int32(config.seed))
        self._grouping = Grouping(like, stacks=train.optimiser == "muon")
        optimiser = make_optimiser(train, steps)

        # Until `begin` or `resume`, the parameters are zeros.
        zeros = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), like)
        first_state = functools.partial(step.first_state, optimiser=optimiser)
        first = compiling.jit(first_state, few_calls=True)(self._grouping.grouped(zeros))
        self._first = jax.device_get(first)
        self._state = devices.replicate(self._first)

        in_turn = devices.is_cpu or train.accumulate
        objective = step.Objective(model, self._grouping, bfloat16=train.bfloat16, in_turn=in_turn)
        update = functools.partial(step.update, optimiser, train.average)
        validate = functools.partial(step.validation_sums, model, config)
        keep = ({} if programs is None else programs).setdefault
        self._counts = keep("counts", devices.summed(objective.counts))
        self._gradient = keep("gradient", devices.summed(objective.gradient))
        self._update = keep(("update", steps), devices.replicated(update))
        self._validate = keep(("validation", config.seed), devices.summed(validate))

    def compile_step(self, packs: Any) -> None:
        """Starts to compile for packs of this shape.

        Tracing the gradient has to wait for the counts, and the optimiser fills that wait.
        """
        self._counts.prepare(self._uncounted_inputs(), packs)
        self._update.prepare(self._state, self._state.params)
        self._gradient.prepare(self._inputs(packs), packs)

    def compile_validation(self, packs: Any) -> None:
        self._validate.prepare(self._devices.replicate(self.averaged()), packs)

    def begin(self, params: Params) -> None:
        grouped = self._grouping.grouped(jax.device_get(params))
        self._state = self._devices.replicate(
            self._first._replace(params=grouped, averaged=grouped)
        )

    def resume(self, averaged: Params, training: list[Any]) -> None:
        """Takes up what `averaged` and `training_leaves` gave."""
        state = self._grouping.restored(training, self._first._replace(averaged=None))
        state = state._replace(averaged=self._grouping.grouped(jax.device_get(averaged)))
        self._state = self._devices.replicate(state)

    def take_step(self, packs: Any) -> dict[str, Any]:
        """Learns from one batch, and gives the values to log as they lie on the devices."""
        losses, gradient = self._gradient(self._inputs(packs), packs)
        self._state, norm = self._update(self._state, gradient)
        return losses | {"gradient_norm": norm}

    def validation_sums(self, validation: Sequence[Any]) -> dict[str, np.ndarray]:
        """Scores the averaged weights on each of these steps' packs, and adds the results up."""
        params = self._devices.replicate(self.averaged())
        sums = self._devices.first([self._validate(params, packs) for packs in validation])
        return {name: np.sum([one[name] for one in sums], 0, dtype=float) for name in sums[0]}

    def scale_rate(self, scale: float) -> None:
        self._state = self._state._replace(rate_scale=self._devices.replicate(np.float32(scale)))

    def averaged(self) -> Params:
        """Gives the weights that make forecasts."""
        return self._grouping.ungrouped(self._devices.first(self._state.averaged))

    def training_leaves(self) -> list[np.ndarray]:
        """Gives the rest of the state, in the order in which checkpoints store it."""
        return self._grouping.stored_leaves(
            self._devices.first(self._state._replace(averaged=None))
        )

    def _inputs(self, packs: Any) -> step.StepInputs:
        inputs = self._uncounted_inputs()
        return inputs._replace(counts=self._counts(inputs, packs))

    def _uncounted_inputs(self) -> step.StepInputs:
        return step.StepInputs(self._state.params, self._seed, self._state.step, counts={})
