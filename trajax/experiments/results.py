"""The stored results of a sweep's runs.

Beside its metrics.json, a run keeps a sweep.json of extras: its size, latency and errors by track.
"""

import itertools
import json
from collections.abc import Mapping, Sequence
from typing import Any

from etils import epath

from trajax import files
from trajax.configs.overrides import flatten
from trajax.dataset.mixture import Mixture
from trajax.errors import InputError
from trajax.experiments.cross_validation import data_of
from trajax.experiments.planning import Run
from trajax.experiments.pooling import pooled
from trajax.training import workdir

FORMAT_VERSION = 1
_EXTRAS = "sweep.json"


def gather(runs: Sequence[Run], folds: Sequence[Mixture]) -> list[dict[str, Any]]:
    """Reads a result for each arm and seed that is finished on all folds, and pools the folds."""
    results = []
    for _, fold_runs in itertools.groupby(runs, lambda run: (run.arm, run.config.seed)):
        by_fold = [read_result(run, data_of(run, folds)) for run in fold_runs]
        finished = [result for result in by_fold if result]
        if len(finished) == len(folds):
            results.append(pooled(finished) if len(folds) > 1 else finished[0])
    return results


def read_result(run: Run, data: Mixture) -> dict[str, Any] | None:
    """Reads a run's scores. Those of another config, other data or other first weights are refused.

    Returns:
        The scores and extras with the config behind them, or None while the run is unfinished.
    """
    if not run.metrics_path.exists():
        return None
    _refuse_other_run(run, data)
    result = {
        "arm": run.arm,
        "seed": run.config.seed,
        "name": run.config_name,
        "config": flatten(run.config),
        "ablates": run.ablates,
        "init_from": run.init_from,
        "metrics": json.loads(run.metrics_path.read_text(encoding="utf-8")),
    }
    extras_path = run.metrics_path.with_name(_EXTRAS)
    if extras_path.exists():
        return result | _read_extras(extras_path)
    return result if run.fold is None else None  # Folds cannot be pooled without their extras.


def write_extras(run: Run, extras: Mapping[str, Any]) -> None:
    """Writes a run's sweep.json."""
    path = run.metrics_path.with_name(_EXTRAS)
    files.write_json(path, {"format_version": FORMAT_VERSION, **extras}, indent=None)


def _read_extras(path: files.AnyPath) -> dict[str, Any]:
    extras = json.loads(path.read_text(encoding="utf-8"))
    if extras.pop("format_version", FORMAT_VERSION) > FORMAT_VERSION:
        raise InputError(path, "a later trajax wrote it", "Upgrade trajax")
    return extras


def _refuse_other_run(run: Run, data: Mixture) -> None:
    folder = epath.Path(run.folder)
    workdir.refuse_other_run(folder, run.config, data, run.init_from)
    if workdir.read_run(folder)["init_from"] != run.init_from:
        cause = "it holds a run that began from other weights"
        raise InputError(run.folder, cause, "Give the same --init_from")
