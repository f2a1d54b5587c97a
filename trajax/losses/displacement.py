"""How far a forecast is from the truth. Masked steps may hold anything, NaN included, and give zero."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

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


def first_good_mode(
    costs: Float[Array, "agents modes"], steps: Int[Array, " agents"], *, within_m: float = 0.1
) -> Int[Array, " agents"]:
    """From summed errors, the first mode whose ADE is near the best, so that modes which agree do not split credit."""
    return (costs <= costs.min(axis=1, keepdims=True) + within_m * steps[:, None]).argmax(axis=1)
