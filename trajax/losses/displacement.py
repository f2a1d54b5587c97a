"""How far a forecast is from the truth. Masked steps may hold anything, NaN included, and give zero."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from trajax.scene.geometry import safe_norm


def error_vectors(
    forecast: Float[Array, "... 2"], truth: Float[Array, "... 2"], valid: Bool[Array, "..."]
) -> Float[Array, "... 2"]:
    return jnp.where(valid[..., None], forecast - truth, 0.0)


def displacement_error(
    forecast: Float[Array, "... 2"], truth: Float[Array, "... 2"], valid: Bool[Array, "..."]
) -> Float[Array, "..."]:
    return safe_norm(error_vectors(forecast, truth, valid))


def squared_error(
    forecast: Float[Array, "... 2"], truth: Float[Array, "... 2"], valid: Bool[Array, "..."]
) -> Float[Array, "..."]:
    return jnp.sum(error_vectors(forecast, truth, valid) ** 2, axis=-1)
