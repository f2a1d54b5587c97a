"""Matrix products whose factors are rounded to bfloat16.

Positions, sums and weights stay float32.
"""

import contextlib

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_BFLOAT16 = "BF16_BF16_F32"


def products_in(bfloat16: bool) -> contextlib.AbstractContextManager:
    """Opens a block in which matrix products round their factors, if `bfloat16` is set.

    Accelerators apply this to every product that is traced in the block.
    A CPU applies it to `product` alone.
    """
    return jax.default_matmul_precision(_BFLOAT16) if bfloat16 else contextlib.nullcontext()


def product(inputs: Float[Array, "... m"], weights: Float[Array, "m n"]) -> Float[Array, "... n"]:
    """Computes `inputs @ weights`. Under `products_in(True)`, it and its gradient are rounded."""
    return _rounded_product(inputs, weights) if rounds_products() else inputs @ weights


def rounds_products() -> bool:
    """Says whether this is traced under `products_in(True)`."""
    return jax.config.jax_default_matmul_precision == _BFLOAT16  # type: ignore[attr-defined]


def _rounded_dot(left: Array, right: Array) -> Array:
    left = left.astype(jnp.bfloat16)
    right = right.astype(jnp.bfloat16)
    return jnp.dot(left, right, precision="default", preferred_element_type=jnp.float32)


def _forward(inputs: Array, weights: Array) -> tuple[Array, tuple[Array, Array]]:
    return _rounded_dot(inputs, weights), (inputs, weights)


def _backward(factors: tuple[Array, Array], cotangent: Array) -> tuple[Array, Array]:
    inputs, weights = factors
    input_width, output_width = weights.shape
    input_gradient = _rounded_dot(cotangent, weights.T)
    input_rows = inputs.reshape(-1, input_width)
    weight_gradient = _rounded_dot(input_rows.T, cotangent.reshape(-1, output_width))
    return input_gradient, weight_gradient


_rounded_product = jax.custom_vjp(_rounded_dot)
_rounded_product.defvjp(_forward, _backward)
