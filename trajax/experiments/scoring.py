"""Scores a trained run of a sweep, and measures its size and latency."""

import itertools
import statistics
import time
from collections.abc import Sequence
from typing import Any

import jax

from trajax import files
from trajax.data.batching import pack
from trajax.data.windows import Needs, WindowSpec
from trajax.dataset.mixture import Mixture
from trajax.dataset.prepared import PreparedData
from trajax.dataset.scenes import ordered_scenes
from trajax.evaluation.scoring import evaluate, window_stride
from trajax.experiments.cross_validation import data_of
from trajax.experiments.planning import Run
from trajax.experiments.pooling import paired_scores
from trajax.experiments.results import write_extras
from trajax.inference.loading import load
from trajax.inference.predictor import SLOTS, Predictor
from trajax.report.evaluation_page import write_evaluation

_TIMED_BATCHES = 15  # As many go before them, to warm up.


def score_run(run: Run, folds: Sequence[Mixture]) -> None:
    """Scores a run on the first set of its data, and writes the results to its folder.

    metrics.json comes last, and marks the run as finished.
    """
    predictor = load(run.folder)
    data = data_of(run, folds).sets[0]
    is_fold = run.fold is not None
    every_s = _common_every_s(folds, run.split, predictor.spec) if is_fold else None
    evaluation = evaluate(
        predictor, data, split=run.split, every=every_s, robustness_batches=0, playback=not is_fold
    )

    extras: dict[str, Any] = {
        "parameters": sum(leaf.size for leaf in jax.tree.leaves(predictor.params)),
        **paired_scores(evaluation.track_scores, evaluation.metrics["groups"]),
    }
    if run.fold in (None, 0):  # The first fold's latency stands for all.
        extras["latency_ms"] = _latency_ms(predictor, data, run.split)
    if is_fold:
        extras["track_scores"] = evaluation.track_scores.to_json()
    write_extras(run, extras)

    if is_fold:
        files.write_json(run.metrics_path, evaluation.metrics)
    else:
        write_evaluation(evaluation, data.map_cache.road_map, run.metrics_path.parent)


def _common_every_s(folds: Sequence[Mixture], split: str, spec: WindowSpec) -> float:
    """Chooses one interval between scored windows for all folds, so that they count alike."""
    strides = [window_stride(fold.sets[0], split, spec, None) for fold in folds]
    return max(strides) * spec.step_s


def _latency_ms(predictor: Predictor, data: PreparedData, split: str) -> float:
    """Measures the median time to forecast SLOTS road users from scenes, without random samples."""
    scenes = ordered_scenes(data.clips(split), predictor.spec, Needs(1, 0))
    packs = pack(scenes, SLOTS, most_scenes=data.map_cache.scenes_per_batch)
    first_packs = list(itertools.islice(packs, _TIMED_BATCHES))
    times_s = []
    for packed in itertools.islice(itertools.cycle(first_packs), 2 * _TIMED_BATCHES):
        start_s = time.perf_counter()
        list(predictor.forecasts(packed, data.map_cache))
        times_s.append(time.perf_counter() - start_s)
    return 1e3 * statistics.median(times_s[_TIMED_BATCHES:])
