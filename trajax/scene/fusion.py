"""Keeps XLA from fusing operations where that makes a CPU slower."""

from typing import Any

import jax


def kept_apart(values: Any) -> Any:
    """Returns the same array, which a CPU then computes once and by itself.

    XLA takes a sine for cheap, and would compute it again for each number that it multiplies.
    And it does not vectorise what it has fused with a gather or a concatenation.
    """
    return jax.lax.optimization_barrier(values) if jax.default_backend() == "cpu" else values
