"""How close forecasts come to the truth. docs/evaluation.md defines each score."""

import math

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from trajax.dynamics.kinematics import path_headings
from trajax.losses.displacement import displacement_error, error_vectors
from trajax.losses.likelihood import covariance_from, gaussian_nll, mixture_nll
from trajax.metrics.sums import Sums, masked_sums
from trajax.scene.batch import Batch, Forecast
from trajax.scene.geometry import safe_norm, wrap_angle

MISS_M = 2.0
MOVING_M = 1.0
_TURN_RAD = math.radians(15)
_CHORD_S = 0.5  # A turn is measured on chords of this length, which keeps jitter out.
_SLOWEST_CHORD_MPS = 0.5
_EARLY_TIMES_S = (0.4, 0.8, 1.2, 1.6)  # The RMSE is given at these too, as papers do.


def most_likely(forecast: Forecast) -> Float[Array, "agents steps 2"]:
    """Picks each road user's most probable mode."""
    return forecast.xy[jnp.arange(len(forecast.xy)), forecast.probability.argmax(axis=1)]


def candidates(forecast: Forecast) -> Float[Array, "agents k steps 2"]:
    """Gives what best-of-K chooses from: the samples of a model that draws them, else its modes."""
    return forecast.xy if forecast.samples is None else forecast.samples


def candidate_errors(batch: Batch, forecast: Forecast) -> Float[Array, "agents k steps"]:
    """Measures each candidate's distance from the truth in m; zero at steps that are not scored."""
    return displacement_error(candidates(forecast), batch.future[:, None], batch.scored[:, None])


def is_moving(batch: Batch) -> Bool[Array, " agents"]:
    """Tells whether a road user is ever MOVING_M from its anchor, in its history or true future."""
    whole_track = jnp.concatenate([batch.history, batch.future], axis=1)
    return safe_norm(whole_track).max(axis=1) >= MOVING_M


def accuracy(batch: Batch, forecast: Forecast, dt: float) -> dict[str, Sums]:
    """Scores each road user's most likely mode, its best candidate, and its likelihood.

    Args:
        dt: Seconds between steps.

    Returns:
        Sums by the score's name. Those that start with `rmse` are still squared: the root is taken
        after merging. `nll` is there only if the forecast has covariances or samples.
    """
    scored = batch.scored
    reaches_horizon = scored[:, -1]
    error = displacement_error(most_likely(forecast), batch.future, scored)
    errors = candidate_errors(batch, forecast)
    best_final = errors[..., -1].min(axis=1)
    scores = {
        "ade": masked_sums(error, scored),
        "fde": masked_sums(error[:, -1], reaches_horizon),
        "rmse": masked_sums(error**2, scored),
        "nonlinear_ade": masked_sums(error, scored & _turns(batch, dt)[:, None]),
        "miss_rate": masked_sums(error[:, -1] > MISS_M, reaches_horizon),
        "min_ade": masked_sums(_best(errors), scored),
        "min_ade_6": masked_sums(_best(_likeliest(errors, forecast, 6)), scored),
        "min_fde": masked_sums(best_final, reaches_horizon),
        "min_miss_rate": masked_sums(best_final > MISS_M, reaches_horizon),
    }
    for time_s, step in _rmse_times(error.shape[1], dt).items():
        scores[f"rmse_{time_s:g}s"] = masked_sums(error[:, step] ** 2, scored[:, step])
    nll = _nll(batch, forecast)
    if nll is not None:
        scores["nll"] = masked_sums(nll, scored)
    return scores


def _rmse_times(steps: int, dt: float) -> dict[float, int]:
    """Maps each whole second and each of the early times to its step, if one falls on it."""
    whole_seconds = range(1, int(steps * dt + 1e-6) + 1)
    indices = {}
    for time_s in sorted([*_EARLY_TIMES_S, *whole_seconds]):
        steps_ahead = round(time_s / dt)
        if steps_ahead <= steps and math.isclose(time_s / dt, steps_ahead):
            indices[time_s] = steps_ahead - 1
    return indices


def _best(errors: Float[Array, "agents k steps"]) -> Float[Array, "agents steps"]:
    """Keeps the errors of the candidate with the least ADE."""
    return errors[jnp.arange(len(errors)), errors.sum(axis=-1).argmin(axis=1)]


def _likeliest(
    errors: Float[Array, "agents k steps"], forecast: Forecast, count: int
) -> Float[Array, "agents count steps"]:
    """Keeps the errors of the most probable modes, or of the first samples."""
    if forecast.samples is not None:
        return errors[:, :count]
    ranked = jnp.argsort(-forecast.probability, axis=1)
    return jnp.take_along_axis(errors, ranked[:, :count, None], axis=1)


def _nll(batch: Batch, forecast: Forecast) -> Float[Array, "agents steps"] | None:
    """Scores the truth under the modes' mixture, or a diagonal Gaussian fitted to the samples."""
    if forecast.covariance is not None:
        error = error_vectors(forecast.xy, batch.future[:, None], batch.scored[:, None])
        return mixture_nll(error, forecast.covariance, forecast.probability)
    if forecast.samples is not None:
        error = error_vectors(forecast.samples.mean(axis=1), batch.future, batch.scored)
        return gaussian_nll(error, covariance_from(forecast.samples.std(axis=1)))
    return None


def _turns(batch: Batch, dt: float) -> Bool[Array, " agents"]:
    """Tells whether the true path's direction changes by more than 15 degrees."""
    half_horizon = batch.future.shape[1] // 2
    stride = max(min(round(_CHORD_S / dt), half_horizon), 1)
    chord_ends = batch.future[:, stride - 1 :: stride]
    valid = batch.future_valid[:, stride - 1 :: stride]
    chord_ends = jnp.where(valid[..., None], chord_ends, jnp.nan)
    unknown = jnp.full(len(chord_ends), jnp.nan)
    heading = path_headings(chord_ends, unknown, stride * dt, least_speed=_SLOWEST_CHORD_MPS)
    total_turn = jnp.nansum(wrap_angle(jnp.diff(heading, axis=1)), axis=1)
    return jnp.abs(total_turn) > _TURN_RAD
