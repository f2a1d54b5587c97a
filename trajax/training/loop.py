"""Trains a model. The same call on the same work directory goes on exactly where it stopped."""

import contextlib
import dataclasses
import logging
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from etils import epath
from ml_collections import ConfigDict

from trajax import files
from trajax.allocator import keep_freed_memory
from trajax.console import progress_bar
from trajax.dataset.prefetching import prefetched
from trajax.dataset.prepared import PreparedData
from trajax.errors import InputError
from trajax.metrics.regions import LEVELS, fitted_radii
from trajax.models.contract import Params
from trajax.models.registry import build_model
from trajax.scene.batch import Batch
from trajax.training import compiling, devices, process
from trajax.training.checkpoints import Checkpoints
from trajax.training.cores import training_devices
from trajax.training.feed import Feed
from trajax.training.initial_weights import initial_params
from trajax.training.layout import Layout, batch_warning
from trajax.training.monitor import Monitor
from trajax.training.optimiser import learning_rate
from trajax.training.progress import Progress
from trajax.training.strength import for_data
from trajax.training.trainer import Trainer
from trajax.training.workdir import claim, read_run, start_of

_log = logging.getLogger(__name__)
_LOG_EVERY = 20
_SAVE_EVERY_S = 300

Logged = dict[str, Any]  # One step's losses and gradient norm, by name.


def train(
    config: ConfigDict,
    data: PreparedData | Sequence[PreparedData],
    workdir: files.PathLike,
    *,
    init_from: files.PathLike | None = None,
    profile: bool = False,
    traced: dict[Any, Any] | None = None,
) -> Progress:
    """Runs to the end, or until SIGTERM, after which the run is saved but not `finished`.

    Args:
        init_from: A work directory whose best weights start this run, or "pretrained".
        profile: Writes a trace of five steps.
        traced: Keeps the steps for later calls, whose config must differ in nothing but the seed.
    """
    folder = epath.Path(files.located(workdir))
    source = start_of(init_from)
    keep_freed_memory()
    process.cache_compilations()
    feed = Feed(config, data, training_devices(config.train.packs))

    with contextlib.ExitStack() as stack:
        if devices.is_writer():
            stack.enter_context(files.exclusive(folder))
            claim(folder, config, feed.data, source)
        devices.wait_for_all_hosts()
        run = _Run(config, feed, folder)
        if run.progress.finished:
            _log.info("%s is already trained", folder)
            return run.progress

        stop = stack.enter_context(process.noting_sigterm())
        run.start(source, traced)
        monitor = Monitor(folder, run.progress.step, writes=devices.is_writer(), profile=profile)
        stack.callback(monitor.close)
        run.finish(monitor, stop)
    return run.progress


class _Run:
    """A run in its work directory. `start` brings its state onto the devices; `finish` trains."""

    def __init__(self, config: ConfigDict, feed: Feed, workdir: epath.Path) -> None:
        self.config = config
        self.feed = feed
        self.devices = feed.devices
        self.workdir = workdir
        self.model = build_model(for_data(config, feed.data, read_run(workdir)))
        self.checkpoints = Checkpoints(workdir)
        self.progress = Progress()
        if saved := self.checkpoints.steps():
            self.progress = Progress.from_json(self.checkpoints.progress(saved[-1]))
            self._saved_average = self.checkpoints.params(saved[-1])

    def start(self, init_from: str | None, traced: dict[Any, Any] | None) -> None:
        """Brings the first state onto the devices, while the steps compile in the background."""
        train = self.config.train
        self.validate_every = self.feed.steps_per_epoch() if train.epochs else train.validate_every
        self.steps = train.epochs * self.validate_every if train.epochs else train.steps
        example = self.feed.example()
        like, first_params = self._first_params(init_from, example)
        self._announce(like)

        self.trainer = Trainer(
            self.model, self.config, self.devices, like, steps=self.steps, programs=traced
        )
        self.trainer.compile_step(self.feed.repeated(example))
        if self.feed.validation:
            self.trainer.compile_validation(self.feed.validation[0])
        if self.progress.step:
            _log.info("resuming from step %d", self.progress.step)
            self.trainer.resume(first_params(), self.checkpoints.training(self.progress.step))
        else:
            self.trainer.begin(first_params())

    def _first_params(
        self, init_from: str | None, example: Batch
    ) -> tuple[Params, Callable[[], Params]]:
        """Gives the shapes of the weights at once, and a function that waits for their values."""
        if self.progress.step:
            return self._saved_average, lambda: self._saved_average
        key = jax.random.key(self.config.seed)
        init = compiling.jit(self.model.init, few_calls=True)
        like = init.eval_shape(key, example)
        if init_from:
            taken_over = initial_params(init_from, like)
            return like, lambda: taken_over
        compiled = compiling.in_background(init.lower(key, example).compile)
        return like, lambda: compiled.result()(key, example)

    def _announce(self, params: Params) -> None:
        train = self.config.train
        size = sum(leaf.size for leaf in jax.tree.leaves(params))
        layout = [self.feed.packs, self.feed.slots]
        used = Layout(*layout)
        message = "training %s parameters for up to %d steps of %s, on %s"
        _log.info(message, f"{size:,}", self.steps, used, self.devices)
        if warning := batch_warning(used, train.batch_size, train.packs, self.devices.count):
            _log.warning("%s.", warning)
        if self.progress.layout not in (None, layout):
            _log.warning(
                "these devices cut the batch otherwise, "
                "so the run will not equal one that was never stopped"
            )
        self.progress.layout = layout

    def finish(self, monitor: Monitor, stop: threading.Event) -> None:
        progress = self.progress
        saved_at = time.monotonic()
        bar = progress_bar("training", self.steps, done=progress.step, shown=monitor.writes)
        with bar as advance:
            for logged in self._stretches(monitor, stop):
                loss = self._log_losses(logged, monitor)
                advance(len(logged), f"loss {loss:.3f}")

                unsaved_s = time.monotonic() - saved_at
                stopping, overdue = devices.on_any_host(stop.is_set(), unsaved_s > _SAVE_EVERY_S)
                validating = progress.finished or progress.step % self.validate_every == 0
                if validating:
                    self._validate(monitor)
                if validating or overdue or stopping:
                    self._save()
                    monitor.publish()
                    saved_at = time.monotonic()
                if stopping or progress.finished:
                    break
        if progress.finished and progress.step < self.steps:
            _log.info("stopped early: %d validations brought no gain", progress.stale)
        _log.info("%s", monitor.throughput())

    def _stretches(self, monitor: Monitor, stop: threading.Event) -> Iterator[list[Logged]]:
        """Takes steps, and yields their values at each point at which hosts confer.

        Reading the values after every step would leave a device idle.
        """
        progress = self.progress
        is_alone = devices.host_place().hosts == 1
        unread: list[Logged] = []
        stream = prefetched(self.feed.training(dataclasses.replace(progress)))
        with contextlib.closing(stream):
            while True:
                with monitor.step(progress.step, busy=unread[-1:]) as note_batch:
                    step = next(stream)
                    note_batch(step.agents, self.feed.own_slots)
                    logged = self.trainer.take_step(step.packs)
                unread.append(logged)
                self._positions = step.positions
                progress.step += 1
                progress.finished = progress.step >= self.steps

                is_due = progress.step % _LOG_EVERY == 0 or progress.step % self.validate_every == 0
                if is_due or progress.finished or (is_alone and stop.is_set()):
                    with monitor.computing():
                        on_host = self.devices.first(unread)
                    yield on_host
                    unread = []

    def _log_losses(self, logged: list[Logged], monitor: Monitor) -> float:
        """Writes the means of a stretch of steps, and gives that of the loss."""
        last_step = self.progress.step
        for step, values in enumerate(logged, start=last_step - len(logged) + 1):
            if broken := [name for name, value in values.items() if not np.isfinite(value)]:
                raise self._diverged(f"at step {step}, these are not finite: {', '.join(broken)}")
        means = {name: float(np.mean([values[name] for values in logged])) for name in logged[0]}
        rate = learning_rate(self.config.train, self.steps)(last_step) * self.progress.rate_scale
        monitor.write("train", {**means, "learning_rate": float(rate)}, last_step)
        return means["loss"]

    def _validate(self, monitor: Monitor) -> None:
        """Scores the averaged weights, fits their regions, and notes whether they are the best."""
        if not self.feed.validation:
            return
        progress = self.progress
        sums = self.trainer.validation_sums(self.feed.validation)
        radii = fitted_radii(sums.pop("regions")).round(5).tolist()
        progress.regions = {"step": progress.step, "levels": list(LEVELS), "radii": radii}

        scores = {name: float(total / count) for name, (total, count) in sums.items()}
        if not math.isfinite(sum(scores.values())):
            raise self._diverged(f"at step {progress.step}, the validation error is not finite")
        monitor.write("validation", scores, progress.step)

        ade, min_ade = scores["ade"], scores["min_ade"]
        criteria = scores | {"both": (ade + min_ade) / 2, "last": -progress.step}
        progress.note_validation(criteria[self.config.train.select_by], self.config.train)
        self.trainer.scale_rate(progress.rate_scale)

        modes = f", minADE {min_ade:.3f} m" if min_ade < 0.999 * ade else ""
        best = " (best)" if progress.best_step == progress.step else ""
        _log.info("step %d: validation ADE %.3f m%s%s", progress.step, ade, modes, best)

    def _save(self) -> None:
        progress = self.progress
        self.feed.note_positions(self._positions, progress)
        averaged = self.trainer.averaged()
        training = self.trainer.training_leaves()
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves((averaged, training))):
            raise self._diverged(f"at step {progress.step}, the parameters are not finite")
        self.checkpoints.save(progress.step, averaged, training, dataclasses.asdict(progress))
        if devices.is_writer():
            recent = self.checkpoints.steps()[-self.config.train.keep_checkpoints :]
            self.checkpoints.prune({*recent, progress.best_step or progress.step})

    def _diverged(self, cause: str) -> InputError:
        remedy = (
            "Saved checkpoints are intact. "
            "Lower --config.train.learning_rate, or check the data with `trajax show`"
        )
        return InputError(self.workdir, f"training diverged: {cause}", remedy)
