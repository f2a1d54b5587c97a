"""Stacked LSTMs as pure functions of their weights. `recurrent.py` makes Flax modules of them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from trajax.nets.layers.precision import product


class LSTMState(NamedTuple):
    hidden: Float[Array, "agents width"]
    cell: Float[Array, "agents width"]


class LSTMWeights(NamedTuple):
    """One layer's weights. The gates stand side by side: input, forget, candidate, output."""

    input: Float[Array, "features gates"]
    recurrent: Float[Array, "width gates"]
    bias: Float[Array, " gates"]


class HeadWeights(NamedTuple):
    kernel: Float[Array, "width features"]
    bias: Float[Array, " features"]


class LSTMStack(NamedTuple):
    """All that the result has a gradient for.

    Attributes:
        layers: From the bottom up, and so are `states`.
        head: Makes a decoder. It turns the top layer's output into the next step's input.
        inputs: Of each step, or of a decoder's first step alone.
    """

    layers: list[LSTMWeights]
    head: HeadWeights | None
    inputs: Float[Array, "_ agents features"]
    states: list[LSTMState]


class LSTMMasks(NamedTuple):
    """What is left out.

    Attributes:
        valid: A step that is not valid leaves the states as they were. A decoder's must all be.
        scales: Dropout's factors for the input of each layer but the first.
    """

    valid: Bool[Array, "steps agents"]
    scales: Float[Array, "steps upper_layers #agents width"] | None


class LSTMResult(NamedTuple):
    outputs: Float[Array, "steps agents _"]  # Of the head, or else of the top layer.
    states: list[LSTMState]  # After the last step.


def run_stack(stack: LSTMStack, masks: LSTMMasks) -> LSTMResult:
    """Runs stacked LSTMs over all steps."""
    return _encode(stack, masks) if stack.head is None else _decode(stack, stack.head, masks)


def _encode(stack: LSTMStack, masks: LSTMMasks) -> LSTMResult:
    sequence = stack.inputs
    states = []
    for layer, weights in enumerate(stack.layers):
        if layer > 0 and masks.scales is not None:
            sequence *= masks.scales[:, layer - 1]
        state, sequence = _run_layer(weights, stack.states[layer], sequence, masks.valid)
        states.append(state)
    return LSTMResult(sequence, states)


def _decode(stack: LSTMStack, head: HeadWeights, masks: LSTMMasks) -> LSTMResult:
    def step(carry: tuple[Array, list[LSTMState]], scales: Array | None) -> tuple[tuple, Array]:
        inputs, states = carry
        next_states = []
        for layer, weights in enumerate(stack.layers):
            if layer > 0 and scales is not None:
                inputs *= scales[layer - 1]
            state = _step(weights, states[layer], inputs)
            next_states.append(state)
            inputs = state.hidden
        output = inputs @ head.kernel + head.bias
        return (output, next_states), output

    start = (stack.inputs[0], stack.states)
    (_, states), outputs = jax.lax.scan(step, start, masks.scales, length=len(masks.valid))
    return LSTMResult(outputs, states)


def _run_layer(
    weights: LSTMWeights,
    start: LSTMState,
    sequence: Float[Array, "steps agents features"],
    valid: Bool[Array, "steps agents"],
) -> tuple[LSTMState, Float[Array, "steps agents width"]]:
    """Gives one layer's last state, and its output at each step."""

    def step(state: LSTMState, observed: tuple[Array, Array]) -> tuple[LSTMState, Array]:
        inputs, is_valid = observed
        after = _step(weights, state, inputs)
        state = jax.tree.map(lambda new, old: jnp.where(is_valid[:, None], new, old), after, state)
        return state, state.hidden

    return jax.lax.scan(step, start, (sequence, valid))


def _step(
    weights: LSTMWeights, state: LSTMState, inputs: Float[Array, "agents features"]
) -> LSTMState:
    gates = product(inputs, weights.input) + product(state.hidden, weights.recurrent) + weights.bias
    input_gate, forget_gate, candidate, output_gate = jnp.split(gates, 4, axis=-1)
    kept = jax.nn.sigmoid(forget_gate) * state.cell
    cell = kept + jax.nn.sigmoid(input_gate) * jnp.tanh(candidate)
    return LSTMState(jax.nn.sigmoid(output_gate) * jnp.tanh(cell), cell)
