"""Lets a native kernel stand in for a pure function, under all of JAX's transformations.

The kernel gives values and reverse-mode gradients on a CPU. The pure function gives the rest:
forward mode, higher derivatives, other platforms, and exports, which must run without trajax.
`jax.custom_vjp` would not do, since it refuses forward mode and cannot see an export.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, PyTree


class Kernel(NamedTuple):
    """A function of `(operands, masks)`, of which only the operands have a gradient.

    Attributes:
        pure: Gives the result in pure JAX.
        forward: Gives the result and a tape of integers. The tape is empty unless `taping=True`.
        backward: Takes `(operands, masks, tape, cotangent)`, and gives the operands' gradient.
    """

    pure: Callable[..., PyTree]
    forward: Callable[..., tuple[PyTree, Array]]
    backward: Callable[..., PyTree]


class _Call(NamedTuple):
    """What a primitive computes from its flat arguments."""

    kernel: Kernel
    form: str  # "value", "taped", "tangent" or "gradient".
    arguments: Any  # The tree of `(operands, masks, ...)`.

    def native(self, *leaves: Array) -> list[Array]:
        operands, masks, *rest = jax.tree.unflatten(self.arguments, leaves)
        if self.form == "tangent":
            return self.pure(*leaves)
        if self.form == "gradient":
            return jax.tree.leaves(self.kernel.backward(operands, masks, *rest))
        return jax.tree.leaves(self.kernel.forward(operands, masks, taping=self.form == "taped"))

    def pure(self, *leaves: Array) -> list[Array]:
        """Reads no tape, so that derivatives of this see all that depends on the operands."""
        operands, masks, *rest = jax.tree.unflatten(self.arguments, leaves)

        def function(operands: PyTree) -> PyTree:
            return self.kernel.pure(operands, masks)

        if self.form == "tangent":
            _, linear = jax.linearize(function, operands)
            return jax.tree.leaves(linear(rest[-1]))
        if self.form == "gradient":
            _, pull_back = jax.vjp(function, operands)
            return jax.tree.leaves(pull_back(rest[-1]))
        tape = jax.eval_shape(self.native, *leaves)[-1]
        return [*jax.tree.leaves(function(operands)), jnp.zeros(tape.shape, tape.dtype)]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def run_kernel(kernel: Kernel, operands: PyTree, masks: PyTree) -> PyTree:
    """Computes `kernel.pure(operands, masks)`, natively wherever that can be done."""
    *result, _ = _bind(kernel, "value", operands, masks)
    return jax.tree.unflatten(_result_tree(kernel, operands, masks), result)


@run_kernel.defjvp
def _run_with_tangent(kernel: Kernel, primals: tuple, tangents: tuple) -> tuple[PyTree, PyTree]:
    """Tapes the forward pass. Reverse mode then transposes the tangent into the backward pass."""
    *result, tape = _bind(kernel, "taped", *primals)
    tangent = _bind(kernel, "tangent", *primals, tape, tangents[0])
    tree = _result_tree(kernel, *primals)
    return jax.tree.unflatten(tree, result), jax.tree.unflatten(tree, tangent)


def _bind(kernel: Kernel, form: str, *arguments: PyTree) -> list[Array]:
    leaves, tree = jax.tree.flatten(arguments)
    return _primitive.bind(*leaves, call=_Call(kernel, form, tree))


def _result_shapes(kernel: Kernel, operands: PyTree, masks: PyTree) -> PyTree:
    result, _ = jax.eval_shape(functools.partial(kernel.forward, taping=False), operands, masks)
    return result


def _result_tree(kernel: Kernel, operands: PyTree, masks: PyTree) -> Any:
    return jax.tree.structure(_result_shapes(kernel, operands, masks))


def _shapes(*avals: Any, call: _Call) -> list[Any]:
    if call.form == "tangent":
        operands, masks, *_ = jax.tree.unflatten(call.arguments, avals)
        shapes = jax.tree.leaves(_result_shapes(call.kernel, operands, masks))
    else:
        shapes = jax.eval_shape(call.native, *avals)
    return [avals[0].update(shape=one.shape, dtype=one.dtype, weak_type=False) for one in shapes]


def _lower(context: Any, *values: Any, call: _Call) -> Any:
    module = context.module_context
    is_native = tuple(module.platforms) == ("cpu",) and not module.lowering_parameters.for_export
    function = call.native if is_native else call.pure
    return mlir.lower_fun(function, multiple_results=True)(context, *values)


def _differentiate(primals: Sequence[Array], tangents: Sequence[Any], *, call: _Call) -> tuple:
    # The values come from the primitive itself, so that a tape among them is real.
    tangents = [ad.instantiate_zeros(tangent) for tangent in tangents]
    _, result_tangents = jax.jvp(call.pure, tuple(primals), tuple(tangents))
    return _primitive.bind(*primals, call=call), result_tangents


def _transpose(cotangents: Sequence[Any], *leaves: Any, call: _Call) -> list[Array | None]:
    """Turns the "tangent" form, which is linear in its last argument, into the "gradient" form."""
    *known, _ = jax.tree.unflatten(call.arguments, leaves)
    operands, masks, _ = known
    cotangents = [ad.instantiate_zeros(cotangent) for cotangent in cotangents]
    cotangent = jax.tree.unflatten(_result_tree(call.kernel, operands, masks), cotangents)
    gradients = _bind(call.kernel, "gradient", *known, cotangent)
    padded = [None] * (len(leaves) - len(gradients)) + gradients
    pairs = zip(leaves, padded, strict=True)
    return [gradient if ad.is_undefined_primal(leaf) else None for leaf, gradient in pairs]


def _map(leaves: Sequence[Array], axes: Sequence[int | None], *, call: _Call) -> tuple:
    """Takes the items of a `vmap` one after another."""
    mapped = {
        place: jnp.moveaxis(leaves[place], axis, 0)
        for place, axis in enumerate(axes)
        if axis is not None
    }

    def of_one(item: dict[int, Array]) -> list[Array]:
        arguments = [item.get(place, leaf) for place, leaf in enumerate(leaves)]
        return _primitive.bind(*arguments, call=call)

    results = jax.lax.map(of_one, mapped)
    return results, [0] * len(results)


_primitive = Primitive("trajax_kernel")
_primitive.multiple_results = True
_primitive.def_impl(lambda *leaves, call: call.native(*leaves))
_primitive.def_abstract_eval(_shapes)
mlir.register_lowering(_primitive, _lower)
ad.primitive_jvps[_primitive] = _differentiate
ad.primitive_transposes[_primitive] = _transpose
batching.primitive_batchers[_primitive] = _map
