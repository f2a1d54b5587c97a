"""Trains a model. The same call on the same work directory goes on exactly where it stopped."""

import contextlib
import dataclasses
import functools
import logging
import math
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict
from tensorboardX import SummaryWriter

from trajax import files
from trajax.console import progress_bar
from trajax.data.pipeline import Position, prefetched
from trajax.data.prepared import PreparedData
from trajax.errors import InputError
from trajax.models.contract import Params
from trajax.models.registry import build_model
from trajax.training import step as steps
from trajax.training import workdir as workdirs
from trajax.training.checkpoints import Checkpoints
from trajax.training.devices import Devices, cache_compilations, keep_freed_memory, use_cores_as_devices
from trajax.training.feed import Feed
from trajax.training.progress import Progress

_log = logging.getLogger(__name__)
_LOG_EVERY = 20
_SAVE_EVERY_S = 300


def train(
    config: ConfigDict, data: PreparedData, workdir: files.PathLike, *, init_from: files.PathLike | None = None
) -> Progress:
    workdir = Path(workdir)
    keep_freed_memory()
    cache_compilations()
    use_cores_as_devices(config.train.packs)
    feed = Feed(config, data, Devices(config.train.packs))
    with files.exclusive(workdir):
        workdirs.claim(workdir, config, data, str(Path(init_from).resolve()) if init_from else None)
        run = _Run(config, feed, workdir)
        if run.progress.finished:
            _log.info("%s is already trained", workdir)
        else:
            run.start(Path(init_from) if init_from else None)
            with contextlib.closing(
                SummaryWriter(str(workdir / "tensorboard"), purge_step=run.progress.step + 1)
            ) as writer:
                run.finish(writer)
    return run.progress


class _Run:
    def __init__(self, config: ConfigDict, feed: Feed, workdir: Path) -> None:
        self.config, self.feed, self.devices, self.workdir = config, feed, feed.devices, workdir
        self.model, self.checkpoints = build_model(config), Checkpoints(workdir)
        self.progress = Progress()
        if saved := self.checkpoints.steps():
            stored = self.checkpoints.progress(saved[-1])
            self.progress = Progress(**{field.name: stored[field.name] for field in dataclasses.fields(Progress)})
            self.checkpoints.params(saved[-1])

    def start(self, init_from: Path | None) -> None:
        train = self.config.train
        self.validate_every = self.feed.steps_per_epoch() if train.epochs else train.validate_every
        self.steps = train.epochs * self.validate_every if train.epochs else train.steps
        optimiser = steps.make_optimiser(train, self.steps)
        params = jax.jit(self.model.init)(jax.random.key(self.config.seed), self.feed.example())
        if init_from and not self.progress.step:
            params = _initial_params(init_from, params)
        state = jax.jit(functools.partial(steps.first_state, optimiser=optimiser))(params)
        if self.progress.step:
            state = self.checkpoints.training(self.progress.step, state._replace(averaged=None))
            state = state._replace(averaged=self.checkpoints.params(self.progress.step))
            _log.info("resuming from step %d", self.progress.step)
        self.state = self.devices.replicate(state)
        self.train_step = self.devices.pmap(
            functools.partial(steps.train_step, self.model, optimiser, self.config), donate_first=True
        )
        self.validation_step = self.devices.pmap(functools.partial(steps.validation_step, self.model, self.config))
        size = sum(leaf.size for leaf in jax.tree.leaves(params))
        _log.info("training %s parameters for up to %d steps on %s", f"{size:,}", self.steps, self.devices)

    def finish(self, writer: SummaryWriter) -> None:
        progress, saved_at, unread = self.progress, time.monotonic(), []
        stream = prefetched(self.feed.training(Position(*progress.position)))
        with contextlib.closing(stream), progress_bar("training", self.steps, done=progress.step) as advance:
            while not progress.finished:
                packs, progress.position = next(stream)
                self.state, values = self.train_step(self.state, packs)
                progress.step += 1
                progress.finished = progress.step >= self.steps
                unread.append(values)
                validating = progress.finished or progress.step % self.validate_every == 0
                saving = validating or time.monotonic() - saved_at > _SAVE_EVERY_S
                if saving or progress.step % _LOG_EVERY == 0:
                    advance(len(unread), f"loss {self._log_losses(unread, writer):.3f}")
                    unread = []
                if validating:
                    self._validate(writer)
                if saving:
                    self._save()
                    saved_at = time.monotonic()
        if progress.step < self.steps:
            _log.info("stopped early: %d validations brought no gain", progress.stale)

    def _log_losses(self, unread: list[dict[str, Any]], writer: SummaryWriter) -> float:
        """Reading a value waits for the device, so the steps' values are read many at a time."""
        values = self.devices.first(unread)
        for step, one in enumerate(values, start=self.progress.step - len(values) + 1):
            if broken := [name for name, value in one.items() if not np.isfinite(value)]:
                raise self._diverged(f"at step {step}, these are not finite: {', '.join(broken)}")
        means = {name: float(np.mean([one[name] for one in values])) for name in values[0]}
        rate = steps.learning_rate(self.config.train, self.steps)(self.progress.step) * self.progress.rate_scale
        for name, value in {**means, "learning_rate": float(rate)}.items():
            writer.add_scalar(f"train/{name}", value, self.progress.step)
        return means["loss"]

    def _validate(self, writer: SummaryWriter) -> None:
        if not self.feed.validation:
            return
        sums = self.devices.first([self.validation_step(self.state.averaged, packs) for packs in self.feed.validation])
        scores = {name: float(np.divide(*np.sum([one[name] for one in sums], axis=0, dtype=float))) for name in sums[0]}
        scores |= {"both": (scores["ade"] + scores["min_ade"]) / 2, "last": -self.progress.step}
        if not math.isfinite(scores["both"]):
            raise self._diverged(f"at step {self.progress.step}, the validation error is not finite")
        for name in sums[0]:
            writer.add_scalar(f"validation/{name}", scores[name], self.progress.step)
        self.progress.note_validation(scores[self.config.train.select_by], self.config.train)
        self.state = self.state._replace(rate_scale=self.devices.replicate(np.float32(self.progress.rate_scale)))
        best = " (best)" * (self.progress.best_step == self.progress.step)
        modes = f", minADE {scores['min_ade']:.3f} m" * (scores["min_ade"] < 0.999 * scores["ade"])
        _log.info("step %d: validation ADE %.3f m%s%s", self.progress.step, scores["ade"], modes, best)

    def _save(self) -> None:
        state, progress = self.devices.first(self.state), self.progress
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(state)):
            raise self._diverged(f"at step {progress.step}, the parameters are not finite")
        self.checkpoints.save(
            progress.step, state.averaged, state._replace(averaged=None), dataclasses.asdict(progress)
        )
        recent = self.checkpoints.steps()[-self.config.train.keep_checkpoints :]
        self.checkpoints.prune({*recent, progress.best_step or progress.step})

    def _diverged(self, cause: str) -> InputError:
        remedy = (
            "Saved checkpoints are intact. Lower --config.train.learning_rate, or check the data with `trajax show`"
        )
        return InputError(self.workdir, f"training diverged: {cause}", remedy)


def _initial_params(source: Path, like: Params) -> Params:
    workdirs.read_run(source)
    checkpoints = Checkpoints(source)
    params = checkpoints.params(checkpoints.choose("best"))
    found, wanted = (
        {jax.tree_util.keystr(p): leaf.shape for p, leaf in jax.tree.leaves_with_path(t)} for t in (params, like)
    )
    if odd := [name for name in wanted | found if found.get(name) != wanted.get(name)]:
        cause = f"its weights do not fit this network: {odd[0]} has shape {found.get(odd[0])}, not {wanted.get(odd[0])}"
        raise InputError(source, cause, "Use the model, preset and net sizes that it was trained with")
    return params
