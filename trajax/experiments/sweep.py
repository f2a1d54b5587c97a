"""Trains and scores each arm of an experiment with each seed."""

import dataclasses
import itertools
import json
import logging
import statistics
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
from etils import epath
from ml_collections import ConfigDict

from trajax import files
from trajax.configs.loading import flatten, load_config
from trajax.data.batching import pack
from trajax.data.mixture import Mixture
from trajax.data.pipeline import ordered_scenes
from trajax.data.prepared import PreparedData
from trajax.data.windows import Needs
from trajax.errors import InputError
from trajax.experiments.catalogue import Arm
from trajax.inference.evaluation import evaluate
from trajax.inference.predictor import SLOTS, Predictor, load
from trajax.report.evaluation_page import write_evaluation
from trajax.training import workdir as workdirs
from trajax.training.loop import train

_log = logging.getLogger(__name__)
FORMAT_VERSION = 1
_EXTRAS = "sweep.json"
_TIMED_BATCHES = 15


@dataclasses.dataclass(frozen=True)
class Run:
    arm: str
    config_name: str
    config: ConfigDict
    folder: Path  # Its work directory.
    split: str
    ablates: str | None = None
    init_from: str | None = None

    @property
    def metrics_path(self) -> Path:
        return self.folder / f"{self.split}_report" / "metrics.json"

    def result(self, data: Mixture) -> dict[str, Any] | None:
        """Its scores with the config behind them; None while it is unfinished. A result of another sweep is refused."""
        if not self.metrics_path.exists():
            return None
        workdirs.refuse_other_run(epath.Path(self.folder), self.config, data, self.init_from)
        if workdirs.read_run(epath.Path(self.folder))["init_from"] != self.init_from:
            raise InputError(self.folder, "it holds a run that began from other weights", "Give the same --init_from")
        about = {"arm": self.arm, "seed": self.config.seed, "name": self.config_name, "config": flatten(self.config)}
        about |= {"ablates": self.ablates, "init_from": self.init_from}
        about |= {"metrics": json.loads(self.metrics_path.read_text(encoding="utf-8"))}
        extras = self.metrics_path.with_name(_EXTRAS)
        return about | (_read_extras(extras) if extras.exists() else {})


def _read_extras(path: Path) -> dict[str, Any]:
    extras = json.loads(path.read_text(encoding="utf-8"))
    if extras.pop("format_version", FORMAT_VERSION) > FORMAT_VERSION:
        raise InputError(path, "a later trajax wrote it", "Upgrade trajax")
    return extras


def plan(
    arms: Sequence[Arm],
    out: Path,
    *,
    options: str,
    seeds: Sequence[int],
    split: str,
    overrides: Mapping[str, Any],
    init_from: str | None = None,
) -> list[Run]:
    """Every config is built here, so a mistake shows before any training."""
    runs, source = [], init_from and str(epath.Path(init_from).resolve())
    for seed in seeds:
        for arm in arms:
            name = arm.config.replace("PRESET", options)
            if fixed := sorted(overrides.keys() & {"seed", *arm.overrides}):
                raise InputError(
                    f"--config.{fixed[0]}", "the sweep itself varies this", "Use --arms or --seeds to choose"
                )
            config = load_config(name, {**arm.overrides, **overrides, "seed": seed})
            runs.append(Run(arm.name, name, config, out / arm.name / f"seed_{seed}", split, arm.ablates, source))
    return runs


def carry_out(runs: Sequence[Run], sets: Mixture) -> bool:
    """Does those that are unfinished, and scores them on the first set. False if SIGTERM stopped one."""
    data = sets.sets[0]
    for number, run in enumerate(runs, start=1):
        if run.result(sets):
            continue
        _log.info("run %d of %d: %s with seed %d", number, len(runs), run.config_name, run.config.seed)
        if not train(run.config, sets.sets, run.folder, init_from=run.init_from).finished:
            return False
        predictor = load(run.folder)
        evaluation = evaluate(predictor, data, split=run.split, robustness_batches=0)
        extras = {
            "format_version": FORMAT_VERSION,
            "parameters": sum(leaf.size for leaf in jax.tree.leaves(predictor.params)),
            "latency_ms": _latency_ms(predictor, data, run.split),
            "tracks": {score: evaluation.ledger.by_track("model", score) for score in ("ade", "min_ade_6")},
        }
        files.write_json(files.make_folder(run.metrics_path.parent) / _EXTRAS, extras, indent=None)
        write_evaluation(evaluation, predictor, data, run.metrics_path.parent)
        jax.clear_caches()
    return True


def _latency_ms(predictor: Predictor, data: PreparedData, split: str) -> float:
    """The median time from scenes to the forecast of a batch of SLOTS road users, random samples left out."""
    scenes = ordered_scenes(data.clips(split), predictor.spec, Needs(1, 0))
    groups = list(itertools.islice(pack(scenes, SLOTS, most_scenes=data.atlas.scenes_per_batch), _TIMED_BATCHES))
    times_s = []
    for group in itertools.islice(itertools.cycle(groups), 2 * _TIMED_BATCHES):
        start_s = time.perf_counter()
        list(predictor.forecasts(group, data.atlas))
        times_s.append(time.perf_counter() - start_s)
    return 1e3 * statistics.median(times_s[_TIMED_BATCHES:])


def seeds_found(out: Path) -> set[int]:
    """The seeds that earlier calls ran here, whose results the table keeps."""
    return {int(number) for path in out.glob("*/seed_*") if (number := path.name[5:]).isdecimal()}
