"""Trains and scores the runs of a sweep, one after another."""

import logging
from collections.abc import Callable, Sequence
from typing import Any

import jax

from trajax.dataset.mixture import Mixture
from trajax.experiments.cross_validation import data_of
from trajax.experiments.planning import Run
from trajax.experiments.results import read_result
from trajax.experiments.scoring import score_run
from trajax.training.loop import train

_log = logging.getLogger(__name__)


def train_and_score(
    runs: Sequence[Run],
    folds: Sequence[Mixture],
    score: Callable[[Run, Sequence[Mixture]], None] = score_run,
) -> bool:
    """Trains and scores the runs that are unfinished.

    Args:
        folds: The result of `cross_validation.data_by_fold`.
        score: Writes a trained run's metrics.json.

    Returns:
        Whether all are finished now. They are not if SIGTERM stopped one.
    """
    traced: dict[Any, Any] = {}  # The compiled steps, which consecutive runs of one arm share.
    traced_arm = None
    for number, run in enumerate(runs, start=1):
        data = data_of(run, folds)
        if read_result(run, data):
            continue
        if traced and run.arm != traced_arm:
            traced.clear()
            jax.clear_caches()
        traced_arm = run.arm

        _log.info("run %d of %d: %s", number, len(runs), run.title)
        progress = train(run.config, data.sets, run.folder, init_from=run.init_from, traced=traced)
        if not progress.finished:
            return False
        score(run, folds)
    return True
