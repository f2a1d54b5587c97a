"""Trains and scores each arm of an experiment with each seed."""

import dataclasses
import json
import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
from etils import epath
from ml_collections import ConfigDict

from trajax.configs.loading import flatten, load_config
from trajax.data.prepared import PreparedData
from trajax.errors import InputError
from trajax.experiments.catalogue import Arm
from trajax.inference.evaluation import evaluate
from trajax.inference.predictor import load
from trajax.report.evaluation_page import write_evaluation
from trajax.training import workdir as workdirs
from trajax.training.loop import train

_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Run:
    arm: str
    config_name: str
    config: ConfigDict
    folder: Path  # Its work directory.
    split: str

    @property
    def metrics_path(self) -> Path:
        return self.folder / f"{self.split}_report" / "metrics.json"

    def result(self, data: PreparedData) -> dict[str, Any] | None:
        """Its scores with the config behind them; None while it is unfinished. A result of another sweep is refused."""
        if not self.metrics_path.exists():
            return None
        workdirs.refuse_other_run(epath.Path(self.folder), self.config, data)
        about = {"arm": self.arm, "seed": self.config.seed, "name": self.config_name, "config": flatten(self.config)}
        return about | {"metrics": json.loads(self.metrics_path.read_text(encoding="utf-8"))}


def plan(
    arms: Sequence[Arm], out: Path, *, options: str, seeds: Sequence[int], split: str, overrides: Mapping[str, Any]
) -> list[Run]:
    """Every config is built here, so a mistake shows before any training."""
    runs = []
    for seed in seeds:
        for arm in arms:
            name = arm.config.replace("PRESET", options)
            if fixed := sorted(overrides.keys() & {"seed", *arm.overrides}):
                raise InputError(
                    f"--config.{fixed[0]}", "the sweep itself varies this", "Use --arms or --seeds to choose"
                )
            config = load_config(name, {**arm.overrides, **overrides, "seed": seed})
            runs.append(Run(arm.name, name, config, out / arm.name / f"seed_{seed}", split))
    return runs


def carry_out(runs: Sequence[Run], data: PreparedData) -> bool:
    """Does those that are unfinished. False if SIGTERM stopped one."""
    for number, run in enumerate(runs, start=1):
        if run.result(data):
            continue
        _log.info("run %d of %d: %s with seed %d", number, len(runs), run.config_name, run.config.seed)
        if not train(run.config, data, run.folder).finished:
            return False
        predictor = load(run.folder)
        write_evaluation(evaluate(predictor, data, split=run.split), predictor, data, run.metrics_path.parent)
        jax.clear_caches()
    return True


def seeds_found(out: Path) -> set[int]:
    """The seeds that earlier calls ran here, whose results the table keeps."""
    return {int(number) for path in out.glob("*/seed_*") if (number := path.name[5:]).isdecimal()}
