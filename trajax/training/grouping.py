"""Joins a network's many small parameters into a few arrays, for the optimiser.

Each array costs the same to compile and to hand to a device, however small it is.
Checkpoints hold the parameters one by one.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from trajax.models.contract import Params

_NARROW = 12  # A matrix with a side below this is no hidden layer.


class Grouped(NamedTuple):
    """Parameters, or values of their shapes. An array's axes say what it holds.

    Attributes:
        arrays: One axis: biases and scales, end to end. Two: other weights, in one column.
            Three: a stack of the hidden layers' matrices of one shape.
    """

    arrays: dict[str, Any]


class Grouping:
    """Converts between a network's parameters and their groups, as NumPy or as JAX arrays.

    Args:
        like: The parameters, or their shapes.
        stacks: Whether hidden layers keep their shape, as Muon needs.
    """

    def __init__(self, like: Params, *, stacks: bool) -> None:
        leaves, self._structure = jax.tree.flatten(like)
        self._shapes = [leaf.shape for leaf in leaves]
        self._members: dict[str, list[int]] = {}  # The numbers of each group's leaves.
        self._group_shapes: dict[str, tuple[int, ...]] = {}
        for number, leaf in enumerate(leaves):
            shape = _group_shape(leaf.shape, stacks=stacks)
            name = f"{leaf.dtype}{shape}"
            self._members.setdefault(name, []).append(number)
            self._group_shapes[name] = shape

    def grouped(self, params: Params) -> Grouped:
        leaves = jax.tree.leaves(params)
        return Grouped({name: self._joined(name, leaves) for name in self._members})

    def ungrouped(self, grouped: Grouped) -> Params:
        return jax.tree.unflatten(self._structure, self._leaves(grouped))

    def stored_leaves(self, tree: Any) -> list[Any]:
        """Lists the leaves that a tree would have if nothing in it were grouped."""
        parts = jax.tree.leaves(tree, is_leaf=_is_grouped)
        by_part = [self._leaves(part) if _is_grouped(part) else [part] for part in parts]
        return [leaf for leaves in by_part for leaf in leaves]

    def restored(self, leaves: list[Any], like: Any) -> Any:
        """Turns what `stored_leaves` gave into a tree with the structure of `like`."""
        stored = iter(leaves)

        def restore(part: Any) -> Any:
            return self._regrouped(stored, part) if _is_grouped(part) else next(stored)

        return jax.tree.map(restore, like, is_leaf=_is_grouped)

    def _joined(self, name: str, leaves: Any) -> Any:
        parts = [leaves[number].reshape(self._group_shapes[name]) for number in self._members[name]]
        is_on_host = all(isinstance(part, np.ndarray) for part in parts)
        return np.concatenate(parts) if is_on_host else jnp.concatenate(parts)

    def _leaves(self, grouped: Grouped) -> list[Any]:
        by_number = {}
        for name in _present(grouped):
            flat = grouped.arrays[name].reshape(-1)
            end = 0
            for number in self._members[name]:
                start, end = end, end + math.prod(self._shapes[number])
                by_number[number] = flat[start:end].reshape(self._shapes[number])
        return [by_number[number] for number in sorted(by_number)]

    def _regrouped(self, stored: Iterator[Any], like: Grouped) -> Grouped:
        names = _present(like)
        numbers = sorted(number for name in names for number in self._members[name])
        leaves = {number: np.asarray(next(stored)) for number in numbers}
        return Grouped(like.arrays | {name: self._joined(name, leaves) for name in names})


def _group_shape(shape: tuple[int, ...], *, stacks: bool) -> tuple[int, ...]:
    if len(shape) < 2:
        return (-1,)
    is_hidden_layer = len(shape) == 2 and min(shape) >= _NARROW
    return (-1, *shape) if stacks and is_hidden_layer else (-1, 1)


def _is_grouped(node: Any) -> bool:
    return isinstance(node, Grouped)


def _present(grouped: Grouped) -> list[str]:
    """Names the groups that hold values. An optimiser has none for those that it leaves alone."""
    return [name for name, array in grouped.arrays.items() if jax.tree.leaves(array)]
