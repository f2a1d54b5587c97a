"""Lets a model that works at one rate and history take the windows of any other."""

import dataclasses
import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from trajax.data.windows import WindowSpec
from trajax.models.contract import Model, Params
from trajax.scene.batch import Batch, Forecast


def own_window(given: WindowSpec, *, rate_hz: float, history_steps: int) -> WindowSpec:
    """Gives the window at a model's own rate and history that reaches as far ahead as `given`."""
    horizon_steps = math.ceil(given.horizon_s * rate_hz - 1e-6)
    return dataclasses.replace(
        given, rate_hz=rate_hz, history_steps=history_steps, horizon_steps=horizon_steps
    )


def retimed(model: Model, own: WindowSpec, given: WindowSpec) -> Model:
    """Wraps a model of the window `own`. Batches and forecasts are interpolated linearly."""
    if own == given:
        return model

    def predict(params: Params, key: PRNGKeyArray, batch: Batch) -> Forecast:
        forecast = model.predict(params, key, _in_window(batch, own, given))
        at = np.arange(1, given.horizon_steps + 1) * own.rate_hz / given.rate_hz
        xy = _read(_from_zero(forecast.xy, axis=2), at, axis=2)
        covariance = forecast.covariance
        if covariance is not None:
            covariance = _read(covariance, at - 1, axis=2)
        return forecast._replace(xy=xy, covariance=covariance)

    return Model(
        init=lambda key, batch: model.init(key, _in_window(batch, own, given)),
        loss=lambda params, key, batch: model.loss(params, key, _in_window(batch, own, given)),
        predict=predict,
    )


def _in_window(batch: Batch, own: WindowSpec, given: WindowSpec) -> Batch:
    """Resamples a batch. A step is valid if both of those that it lies between are."""
    ratio = given.rate_hz / own.rate_hz
    past = (np.arange(-own.history_steps, 0) + 1) * ratio + given.history_steps - 1
    ahead = np.arange(1, own.horizon_steps + 1) * ratio

    def all_of(valid: Array, at: np.ndarray) -> Array:
        is_within = (at > -1e-6) & (at < valid.shape[1] - 1 + 1e-6)
        return (_read(valid.astype(float), at, axis=1) > 1 - 1e-6) & is_within

    history_valid = all_of(batch.history_valid, past)
    future_valid = all_of(jnp.pad(batch.future_valid, ((0, 0), (1, 0)), "edge"), ahead)
    latest = np.floor(past + 1e-6).astype(int).clip(0)
    heading_valid = history_valid & batch.heading_valid[:, latest]
    future = jnp.where(batch.future_valid[..., None], batch.future, 0.0)
    return batch._replace(
        history=_read(batch.history, past, axis=1) * history_valid[..., None],
        history_valid=history_valid,
        heading=batch.heading[:, latest] * heading_valid,
        heading_valid=heading_valid,
        future=_read(_from_zero(future, axis=1), ahead, axis=1) * future_valid[..., None],
        future_valid=future_valid,
    )


def _from_zero(offsets: Array, *, axis: int) -> Array:
    """Puts the present, whose offset is zero, before the steps."""
    return jnp.concatenate([jnp.zeros_like(offsets.take(np.array([0]), axis)), offsets], axis)


def _read(values: Array, at: Float[np.ndarray, " steps"], *, axis: int) -> Array:
    """Interpolates along an axis, at places that need not be whole. The ends hold beyond them."""
    at = np.round(at, 6).clip(0, values.shape[axis] - 1)
    before, after = np.floor(at).astype(int), np.ceil(at).astype(int)
    share = (at - before).astype(np.float32).reshape(-1, *[1] * (values.ndim - axis - 1))
    return values.take(before, axis) * (1 - share) + values.take(after, axis) * share
