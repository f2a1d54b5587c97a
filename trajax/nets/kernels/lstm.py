"""Runs stacked LSTMs through the native kernel in lstm.cc, where that is possible."""

import ctypes
import functools
from collections.abc import Callable

import chex
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from trajax.nets.kernels import building
from trajax.nets.kernels.primitives import Kernel, run_kernel
from trajax.nets.layers.lstm import LSTMMasks, LSTMResult, LSTMStack, LSTMState, run_stack
from trajax.nets.layers.precision import rounds_products


def run_stack_quickly(stack: LSTMStack, masks: LSTMMasks) -> LSTMResult:
    """Computes `run_stack`: natively for float32 on a CPU, and otherwise by calling it."""
    if _suits_kernel(stack, masks) and is_available():
        return run_kernel(_KERNEL, stack, masks)
    return run_stack(stack, masks)


def is_available() -> bool:
    """Says whether this process can use the kernel. The first call may compile it."""
    return building.is_switched_on() and jax.default_backend() == "cpu" and _library() is not None


def _suits_kernel(stack: LSTMStack, masks: LSTMMasks) -> bool:
    arrays = jax.tree.leaves(stack)
    return (
        not jax.config.jax_disable_jit  # type: ignore[attr-defined]
        and not rounds_products()
        and all(array.dtype == jnp.float32 and 0 not in array.shape for array in arrays)
        and masks.valid.size != 0
    )


@functools.cache
def _library() -> ctypes.CDLL | None:
    library = building.load("lstm")
    if library is None:
        return None
    for name in ("lstm_forward", "lstm_backward"):
        handler = jax.ffi.pycapsule(getattr(library, name))
        jax.ffi.register_ffi_target(f"trajax_{name}", handler, platform="cpu")
    library.lstm_tape_width.argtypes = [ctypes.c_int64] * 3 + [ctypes.c_bool]
    library.lstm_tape_width.restype = ctypes.c_int64
    return library


@functools.partial(jax.jit, static_argnames="taping")  # So that it is traced once.
def _forward(stack: LSTMStack, masks: LSTMMasks, *, taping: bool) -> tuple[LSTMResult, Array]:
    library = _library()
    assert library is not None
    _assert_shapes(stack, masks)
    weights, _ = _flat_weights(stack)
    states = _stacked(stack.states)
    layers, _, agents, width = states.shape
    steps = len(masks.valid)
    features = stack.inputs.shape[-1]
    has_head = stack.head is not None
    tape_width = library.lstm_tape_width(features, width, layers, has_head) if taping else 0
    shapes = (
        jax.ShapeDtypeStruct((steps, agents, features if has_head else width), jnp.float32),
        _like(states),
        jax.ShapeDtypeStruct((steps, agents * tape_width), jnp.int32),
    )
    outputs, last_states, tape = jax.ffi.ffi_call("trajax_lstm_forward", shapes)(
        weights, stack.inputs, states, *_mask_arrays(masks), has_head=has_head
    )
    return LSTMResult(outputs, _unstacked(last_states)), tape


@jax.jit
def _backward(stack: LSTMStack, masks: LSTMMasks, tape: Array, cotangent: LSTMResult) -> LSTMStack:
    weights, unflatten = _flat_weights(stack)
    last_states = _stacked(cotangent.states)
    call = jax.ffi.ffi_call(
        "trajax_lstm_backward", (_like(weights), _like(stack.inputs), _like(last_states))
    )
    has_head = stack.head is not None
    weight_gradient, input_gradient, state_gradient = call(
        weights, *_mask_arrays(masks), tape, cotangent.outputs, last_states, has_head=has_head
    )
    layers, head = unflatten(weight_gradient)
    return LSTMStack(layers, head, input_gradient, _unstacked(state_gradient))


def _assert_shapes(stack: LSTMStack, masks: LSTMMasks) -> None:
    """Checks what the kernel takes on trust."""
    steps, agents = masks.valid.shape
    width = stack.states[0].hidden.shape[-1]
    features = stack.inputs.shape[-1]
    chex.assert_shape(stack.inputs, (steps if stack.head is None else 1, agents, features))
    for layer, (weights, state) in enumerate(zip(stack.layers, stack.states, strict=True)):
        rows = width if layer > 0 else features
        chex.assert_shape(list(weights), [(rows, 4 * width), (width, 4 * width), (4 * width,)])
        chex.assert_shape(list(state), [(agents, width)] * 2)
    if stack.head is not None:
        chex.assert_shape(list(stack.head), [(width, features), (features,)])
    if masks.scales is not None:
        chex.assert_shape(masks.scales, (steps, len(stack.layers) - 1, {1, agents}, width))


def _flat_weights(stack: LSTMStack) -> tuple[Float[Array, " weights"], Callable]:
    """Joins all weights. Each layer's then form one matrix, with the bias as its last row."""
    return ravel_pytree((stack.layers, stack.head))


def _mask_arrays(masks: LSTMMasks) -> tuple[Array, Array]:
    """Gives `valid` and the scales, which are empty without dropout."""
    scales = jnp.zeros((0, 0, 0, 0)) if masks.scales is None else masks.scales
    return masks.valid.astype(bool), scales.astype(jnp.float32)


def _stacked(states: list[LSTMState]) -> Float[Array, "layers 2 agents width"]:
    return jnp.stack([jnp.stack(state) for state in states])


def _unstacked(states: Float[Array, "layers 2 agents width"]) -> list[LSTMState]:
    return [LSTMState(hidden, cell) for hidden, cell in states]


def _like(array: Array) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(array.shape, array.dtype)


_KERNEL = Kernel(run_stack, _forward, _backward)
