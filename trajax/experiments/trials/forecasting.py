"""Scores a trial's run on prepared data, for just the windows and scores that its tables name."""

import dataclasses
import functools
import operator
from collections.abc import Callable, Collection
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool

from trajax.data.batching import make_batch
from trajax.data.windows import SCORED_TYPES, Needs, count_steps
from trajax.dataset.prepared import PreparedData
from trajax.dataset.scenes import ordered_scenes
from trajax.evaluation.baseline_forecasts import baseline_forecasts
from trajax.evaluation.batch_scores import track_keys
from trajax.evaluation.scoring import window_stride
from trajax.experiments.trials.design import PaperTrial
from trajax.inference.predictor import Predictor
from trajax.metrics.accuracy import accuracy, most_likely
from trajax.metrics.bootstrap import TrackScores
from trajax.metrics.compliance import compliance
from trajax.metrics.joint import joint_accuracy
from trajax.metrics.sums import Sums
from trajax.scene.agent_types import MOTOR_VEHICLES, type_mask
from trajax.scene.batch import Batch, Forecast
from trajax.scene.geometry import safe_norm
from trajax.training import compiling

_NEAR_STOP_LINE_M = 30.0
_COMPANY_M = 5.0
_TWO_WHEELERS = ("motorcycle", "scooter", "bicycle")


def _near_stop_line(batch: Batch) -> Bool[np.ndarray, " agents"]:
    """Finds the motor vehicles shortly before a stop line whose signal's state is known."""
    assert batch.paths is not None
    has_signal = batch.paths.stop.valid[:, 0] & (batch.paths.stop.state[:, 0] > 0)
    is_near = batch.paths.stop_m[:, 0] <= _NEAR_STOP_LINE_M
    return np.asarray(has_signal & is_near & type_mask(MOTOR_VEHICLES)[batch.agent_type])


def _two_wheelers(batch: Batch) -> Bool[np.ndarray, " agents"]:
    return type_mask(_TWO_WHEELERS)[batch.agent_type]


def _two_wheelers_in_company(batch: Batch) -> Bool[np.ndarray, " agents"]:
    is_close = safe_norm(batch.neighbour_offset[:, 0]) <= _COMPANY_M
    return np.asarray(_two_wheelers(batch) & batch.neighbour_valid[:, 0] & is_close)


# Each picks road users from a batch that is the same for all arms, whatever inputs they take.
GROUPS: dict[str, Callable[[Batch], Bool[np.ndarray, " agents"]]] = {
    "all": lambda batch: np.asarray(batch.valid),
    "near_stop_line": _near_stop_line,
    "two_wheelers": _two_wheelers,
    "two_wheelers_in_company": _two_wheelers_in_company,
}


def forecast_scores(
    trial: PaperTrial, predictor: Predictor, data: PreparedData, split: str
) -> dict[str, Any]:
    """Scores the model and the baselines on the windows that `evaluate` takes.

    Returns:
        For each group that is not empty: `windows`, `tracks`, and each track's total and count
        under `scores[who][score]`.
    """
    spec = dataclasses.replace(predictor.spec, targets=SCORED_TYPES)
    needs = Needs.complete(spec)
    data.check(split, spec, needs)
    needed = trial.scores()
    names = set().union(*needed.values())
    score = compiling.jit(functools.partial(_score_batch, names=names, dt=spec.step_s))
    grouping_spec = dataclasses.replace(
        spec,
        radius_m=2 * _COMPANY_M,
        road_pieces=0,
        lights=0,
        paths=int("near_stop_line" in needed),
    )

    by_group = {group: TrackScores() for group in needed}
    stride = window_stride(data, split, spec, None)
    scenes = ordered_scenes(data.clips(split), spec, needs, stride=stride)
    for packed, batch, forecast in predictor.forecasts(scenes, data.map_cache):
        sums = jax.device_get(score(batch, forecast))
        grouped = make_batch(packed, grouping_spec, data.map_cache, slots=len(batch.scene))
        for group, track_scores in by_group.items():
            slots = np.flatnonzero(GROUPS[group](grouped) & batch.target)
            if len(slots):
                keys = track_keys(packed, batch, np.asarray(batch.valid), slots)
                track_scores.add(keys, jax.tree.map(operator.itemgetter(slots), sums))

    return {
        group: _by_track(track_scores, list(sums), needed[group] & sums["model"].keys())
        for group, track_scores in by_group.items()
        if track_scores
    }


def _score_batch(
    batch: Batch, forecast: Forecast, *, names: Collection[str], dt: float
) -> dict[str, dict[str, Sums]]:
    """Gives the named scores of the model and the baselines, and of the truth where it has any."""
    truth = Forecast(batch.future[:, None], probability=batch.future_valid[:, :1] * 1.0)
    forecasts = {"model": forecast, **baseline_forecasts(batch, dt), "truth": truth}
    scores = {}
    for who, one in forecasts.items():
        found = accuracy(batch, one, dt) | joint_accuracy(batch, one)
        found |= _up_to_each_second(batch, one, dt)
        scores[who] = {name: sums for name, sums in found.items() if name in names}
    return scores


def _up_to_each_second(batch: Batch, forecast: Forecast, dt: float) -> dict[str, Sums]:
    """Scores the most likely mode as if the horizon were 1 s, 2 s and so on."""
    path = most_likely(forecast)
    scores: dict[str, Sums] = {}
    for second in range(1, int(path.shape[1] * dt + 1e-6) + 1):
        steps = slice(count_steps(second, 1 / dt))
        shorter = batch._replace(
            future=batch.future[:, steps], future_valid=batch.future_valid[:, steps]
        )
        single = Forecast(path[:, None, steps], forecast.probability[:, :1])
        found = {"ade": accuracy(shorter, single, dt)["ade"]}
        found |= compliance(shorter, path[:, steps], dt)
        scores |= {f"{name}_{second}s": sums for name, sums in found.items()}
    return scores


def _by_track(
    track_scores: TrackScores, forecasters: Collection[str], names: Collection[str]
) -> dict[str, Any]:
    scores = {
        who: {name: track_scores.by_track(who, name) for name in sorted(names)}
        for who in forecasters
    }
    return track_scores.counts() | {"scores": scores}
