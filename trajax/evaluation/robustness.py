"""How scores change when observations are lost, and when a forecast arrives late."""

import functools
import itertools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from trajax.augment.missed_detections import lose_observations
from trajax.evaluation.baseline_forecasts import baseline_forecasts
from trajax.evaluation.reservoir import Reservoir
from trajax.inference.predictor import Predictor
from trajax.metrics.accuracy import accuracy, is_moving
from trajax.metrics.joint import joint_accuracy
from trajax.scene.batch import Batch, Forecast
from trajax.training import compiling

LOST = (0.0, 0.1, 0.3, 0.5)  # Chances that a past observation is lost.
DELAYS_S = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5)
_SCORES = ("ade", "fde", "min_ade", "min_fde", "joint_min_ade", "joint_min_fde", "joint_miss_rate")
_GROUPS = ("all", "moving")

Forecasts = dict[str, Forecast]  # By forecaster.
# One point of a curve: for each forecaster, totals and counts.
PointSums = dict[str, Float[Array, "scores 2 groups"]]


class Robustness:
    """Keeps a uniform sample of an evaluation's batches, and scores it under each fault.

    The sample is the same for every model.

    Args:
        batches: How many to keep.
    """

    def __init__(self, predictor: Predictor, batches: int) -> None:
        self._predictor = predictor
        self._dt = predictor.spec.step_s
        # A late forecast is scored on as many steps as the longest delay leaves.
        longest_delay_steps = math.ceil(DELAYS_S[-1] / self._dt - 1e-6)
        self._delayed_steps = max(predictor.spec.horizon_steps - longest_delay_steps, 0)

        self._sample: Reservoir[tuple[int, Batch]] = Reservoir(batches)
        self._random = np.random.default_rng(0)
        self._seeds = itertools.count()
        self._lose = compiling.jit(functools.partial(_lose, dt=self._dt), few_calls=True)
        self._point_sums = compiling.jit(
            functools.partial(_point_sums, dt=self._dt), few_calls=True
        )
        self._is_moving = compiling.jit(is_moving, few_calls=True)

    def offer(self, batch: Batch) -> None:
        """Gives a batch its chance to be in the sample."""
        self._sample.offer(self._random.random(), (next(self._seeds), batch))

    def curves(self) -> dict[str, Any] | None:
        """Scores the sample at each chance of loss and each delay.

        Returns:
            What metrics.json holds as `robustness`: the points, and each curve's values as
            `[group][forecaster][score]`. None if no batch was kept.
        """
        if not self._sample:
            return None
        by_batch = [self._under_faults(batch, seed) for seed, batch in self._sample]
        sums = jax.tree.map(lambda *parts: np.sum(parts, axis=0, dtype=float), *by_batch)
        return {
            "windows": sum(int(batch.target.sum()) for _, batch in self._sample),
            "lost": list(LOST),
            "delay_s": list(DELAYS_S),
            "delayed_horizon_s": round(self._delayed_steps * self._dt, 6),
            **{name: _curve(points) for name, points in sums.items()},
        }

    def _under_faults(self, batch: Batch, seed: int) -> dict[str, list[PointSums]]:
        # One draw serves all chances, so what is lost at a low one is also lost at a higher one.
        draw = np.random.default_rng(seed).random(batch.history_valid.shape)
        moving = np.asarray(self._is_moving(batch))
        by_loss = [self._forecasts(batch, lost=draw < chance) for chance in LOST]
        sums = {"by_loss": [self._point_sums(batch, forecasts, moving) for forecasts in by_loss]}
        if self._delayed_steps:
            lossless = by_loss[0]
            sums["by_delay"] = self._by_delay(batch, lossless, moving, shifted=True)
            sums["by_delay_unshifted"] = self._by_delay(batch, lossless, moving, shifted=False)
        return jax.device_get(sums)

    def _forecasts(self, batch: Batch, lost: Bool[np.ndarray, "agents past"]) -> Forecasts:
        with_gaps, baselines = jax.device_get(self._lose(batch, lost))
        with_gaps = with_gaps._replace(lanes=batch.lanes)  # These are already on the device.
        forecast = self._predictor.forecast(with_gaps, samples=True)
        return {"model": forecast._replace(covariance=None), **baselines}

    def _by_delay(
        self, batch: Batch, forecasts: Forecasts, moving: np.ndarray, *, shifted: bool
    ) -> list[PointSums]:
        points = []
        for delay_s in DELAYS_S:
            truth, received = _arriving_late(
                batch, forecasts, delay_s / self._dt, self._delayed_steps, shifted=shifted
            )
            points.append(self._point_sums(truth, received, moving))
        return points


def _arriving_late(
    batch: Batch, forecasts: Forecasts, delay_steps: float, steps: int, *, shifted: bool
) -> tuple[Batch, Forecasts]:
    """Cuts truth and forecasts down to the `steps` after the forecasts arrive.

    The receiver shifts a forecast by its age or, unless `shifted`, takes it as fresh.
    """
    whole_steps, share = divmod(round(delay_steps, 6), 1)
    before = int(whole_steps)
    after = before + 1 if share > 0 else before

    def from_arrival(paths: np.ndarray) -> np.ndarray:
        earlier = paths[..., before : before + steps, :]
        later = paths[..., after : after + steps, :]
        return earlier * (1 - share) + later * share

    def as_received(paths: np.ndarray) -> np.ndarray:
        return from_arrival(paths) if shifted else paths[..., :steps, :]

    received = {}
    for who, forecast in forecasts.items():
        samples = None if forecast.samples is None else as_received(forecast.samples)
        received[who] = Forecast(as_received(forecast.xy), forecast.probability, samples=samples)
    valid = batch.future_valid[:, after : after + steps]
    return batch._replace(future=from_arrival(batch.future), future_valid=valid), received


def _lose(batch: Batch, lost: np.ndarray, dt: float) -> tuple[Batch, Forecasts]:
    """Gives the batch without the lost observations, and the baselines' forecasts from it."""
    batch = lose_observations(batch, jnp.asarray(lost), dt)
    forecasts = baseline_forecasts(batch, dt)
    return batch, {who: forecast._replace(covariance=None) for who, forecast in forecasts.items()}


def _point_sums(batch: Batch, forecasts: Forecasts, moving: np.ndarray, dt: float) -> PointSums:
    in_group = jnp.stack([jnp.ones_like(moving), moving], axis=-1)
    sums = {}
    for who, forecast in forecasts.items():
        scores = accuracy(batch, forecast, dt) | joint_accuracy(batch, forecast)
        by_agent = jnp.array([scores[name] for name in _SCORES])
        sums[who] = (by_agent[..., None] * in_group).sum(axis=2)
    return sums


def _curve(points: list[PointSums]) -> dict[str, Any]:
    """Divides totals by counts, and arranges the means as `[group][forecaster][score]`."""

    def means(who: str, score: int, group: int) -> list[float | None]:
        sums = [point[who][score, :, group].tolist() for point in points]
        return [total / count if count else None for total, count in sums]

    def scores(who: str, group: int) -> dict[str, list[float | None]]:
        return {name: means(who, score, group) for score, name in enumerate(_SCORES)}

    forecasters = list(points[0])
    return {
        name: {who: scores(who, group) for who in forecasters} for group, name in enumerate(_GROUPS)
    }
