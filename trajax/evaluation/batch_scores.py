"""Every score of one batch, for a model and both baselines. A new metric is added here."""

import operator
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from trajax.data.windows import Scene
from trajax.evaluation.baseline_forecasts import baseline_forecasts
from trajax.losses.displacement import displacement_error
from trajax.metrics.accuracy import accuracy, is_moving, most_likely
from trajax.metrics.compliance import compliance
from trajax.metrics.feasibility import feasibility
from trajax.metrics.joint import joint_accuracy, joint_compliance
from trajax.metrics.regions import coverage
from trajax.metrics.sums import Sums
from trajax.scene.batch import Batch, Forecast


class BatchScores(NamedTuple):
    """A forecaster is "model", "cv" or "kalman". Some scores also judge the "truth"."""

    sums: dict[str, dict[str, Sums]]  # By forecaster and score.
    errors: dict[str, Float[Array, "agents steps"]]  # Of each forecaster's most likely mode.
    constant_velocity: Float[Array, "agents steps 2"]
    moving: Bool[Array, " agents"]


def score_batch(
    batch: Batch, forecast: Forecast, dt: float, radii: Array | None = None
) -> BatchScores:
    """Scores a model's forecast, and those of the baselines on the same windows.

    Args:
        radii: Of the model's fitted regions, at each of `metrics.regions.LEVELS`.
    """
    baselines = baseline_forecasts(batch, dt)
    forecasts = {"model": forecast} | baselines
    paths = {who: most_likely(one) for who, one in forecasts.items()}

    def of_path(path: Array) -> dict[str, Sums]:
        return compliance(batch, path, dt) | feasibility(batch, path, dt)

    def of_modes(xy: Array) -> dict[str, Sums]:
        return joint_compliance(batch, xy, dt)

    by_path = _in_one_loop(of_path, paths | {"truth": batch.future})
    by_modes = _in_one_loop(of_modes, {who: one.xy for who, one in baselines.items()})
    by_modes["model"] = of_modes(forecast.xy)
    sums = {
        who: accuracy(batch, one, dt) | joint_accuracy(batch, one) | by_path[who] | by_modes[who]
        for who, one in forecasts.items()
    }
    sums["model"] |= coverage(batch, forecast, radii)
    sums["truth"] = by_path["truth"]
    errors = {
        who: displacement_error(path, batch.future, batch.scored) for who, path in paths.items()
    }
    return BatchScores(sums, errors, paths["cv"], is_moving(batch))


def _in_one_loop(
    score: Callable[[Array], dict[str, Sums]], arrays: dict[str, Array]
) -> dict[str, dict[str, Sums]]:
    """Scores arrays of one shape. In a loop, the score is compiled only once."""
    stacked = jax.lax.map(score, jnp.stack(list(arrays.values())))
    return {who: jax.tree.map(operator.itemgetter(n), stacked) for n, who in enumerate(arrays)}


def track_keys(
    scenes: list[Scene], batch: Batch, moving: np.ndarray, slots: np.ndarray
) -> dict[str, np.ndarray]:
    """Says whose windows these slots of a batch are, as `TrackScores.add` takes it."""
    recordings = np.array([scene.clip.recording for scene in scenes], object)
    return {
        "recording": recordings[batch.scene[slots]],
        "track_id": np.concatenate([scene.track_ids for scene in scenes])[slots],
        "type": batch.agent_type[slots],
        "moving": moving[slots],
    }
