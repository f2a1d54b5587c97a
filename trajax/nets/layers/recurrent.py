"""Recurrent layers: stacked LSTMs as an encoder and as a decoder, and the step of a GRU."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from trajax.nets.kernels.lstm import run_stack_quickly
from trajax.nets.layers.lstm import HeadWeights, LSTMMasks, LSTMStack, LSTMState, LSTMWeights
from trajax.nets.layers.precision import product

_FAN_IN_UNIFORM = nn.initializers.variance_scaling(1.0, "fan_in", "uniform")


class LSTMEncoding(NamedTuple):
    outputs: Float[Array, "agents steps width"]  # Of the top layer.
    states: list[LSTMState]  # Each layer's last, from the bottom up.


class LSTMEncoder(nn.Module):
    """Runs stacked LSTMs over a sequence. A step that is not valid leaves the state as it was.

    Attributes:
        dropout: The rate between layers, which applies if the module gets a "dropout" key.
        shared_dropout: Whether all road users lose the same units, so that no result depends on
            its place in the batch.
    """

    width: int
    layers: int = 1
    dropout: float = 0.0
    shared_dropout: bool = False

    @nn.compact
    def __call__(
        self, inputs: Float[Array, "agents steps features"], valid: Bool[Array, "agents steps"]
    ) -> LSTMEncoding:
        agents, steps, features = inputs.shape
        weights = _stack_weights(self, self.layers, features, self.width)
        zeros = jnp.zeros((agents, self.width), inputs.dtype)
        states = [LSTMState(zeros, zeros)] * self.layers
        stack = LSTMStack(weights, None, inputs.swapaxes(0, 1), states)
        masks = LSTMMasks(valid.T, self._scales(steps, agents))
        outputs, states = run_stack_quickly(stack, masks)
        return LSTMEncoding(outputs.swapaxes(0, 1), states)

    @nn.nowrap
    def _scales(self, steps: int, agents: int) -> Array | None:
        """Draws dropout's factors, with a key for each layer but the first."""
        shape = (steps, 1 if self.shared_dropout else agents, self.width)
        draws = [_dropout_scales(self, self.dropout, shape) for _ in range(self.layers - 1)]
        by_layer = [scales for scales in draws if scales is not None]
        return jnp.stack(by_layer, axis=1) if by_layer else None


class LSTMDecoder(nn.Module):
    """Runs stacked LSTMs whose input is their output of the step before, starting from zero.

    Attributes:
        outputs: How many numbers each step gives.
        dropout: As in `LSTMEncoder`, and so is `shared_dropout`.
        output_scale: Of the output layer's first weights. A small one starts a residual model
            near its prior.
    """

    steps: int
    outputs: int = 2
    dropout: float = 0.0
    shared_dropout: bool = False
    output_scale: float = 1.0

    @nn.compact
    def __call__(self, states: Sequence[LSTMState]) -> Float[Array, "agents steps outputs"]:
        """Decodes from `states`, which also decide the number of layers and their width."""
        agents, width = states[0].hidden.shape
        layers = len(states)
        weights = _stack_weights(self, layers, self.outputs, width)
        initial = nn.initializers.variance_scaling(self.output_scale**2, "fan_in", "uniform")
        kernel = self.param("kernel", initial, (width, self.outputs))
        bias = self.param("bias", nn.initializers.zeros, (self.outputs,))
        first_input = jnp.zeros((1, agents, self.outputs), kernel.dtype)
        stack = LSTMStack(weights, HeadWeights(kernel, bias), first_input, list(states))

        dropout_shape = (self.steps, layers - 1, 1 if self.shared_dropout else agents, width)
        scales = _dropout_scales(self, self.dropout, dropout_shape)
        masks = LSTMMasks(jnp.ones((self.steps, agents), bool), scales)
        outputs, _ = run_stack_quickly(stack, masks)
        return outputs.swapaxes(0, 1)


def gru_weights(module: nn.Module, width: int) -> Float[Array, "width gates"]:
    """Declares the recurrent weights of a GRU as a parameter of `module`."""
    return module.param("recurrent", _FAN_IN_UNIFORM, (width, 3 * width))


def gru_step(
    recurrent: Float[Array, "width gates"],
    hidden: Float[Array, "... width"],
    projected: Float[Array, "... gates"],
) -> Float[Array, "... width"]:
    """Advances a GRU by one step.

    Args:
        recurrent: From `gru_weights`.
        projected: The input, projected onto the reset gate, the update gate and the candidate.
            The caller projects it, so that a constant part of the input is projected only once.

    Returns:
        The next hidden state.
    """
    input_reset, input_update, input_candidate = jnp.split(projected, 3, axis=-1)
    hidden_reset, hidden_update, hidden_candidate = jnp.split(product(hidden, recurrent), 3, -1)
    update = nn.sigmoid(input_update + hidden_update)
    reset = nn.sigmoid(input_reset + hidden_reset)
    candidate = jnp.tanh(input_candidate + reset * hidden_candidate)
    return update * hidden + (1 - update) * candidate


def _stack_weights(module: nn.Module, layers: int, features: int, width: int) -> list[LSTMWeights]:
    return [
        _lstm_weights(module, layer, width if layer > 0 else features, width)
        for layer in range(layers)
    ]


def _lstm_weights(module: nn.Module, layer: int, features: int, width: int) -> LSTMWeights:
    """Declares one layer's weights as parameters of `module`."""

    def open_forget_gate(key: PRNGKeyArray) -> Array:
        return jnp.zeros(4 * width).at[width : 2 * width].set(1.0)

    return LSTMWeights(
        input=module.param(f"input_{layer}", _FAN_IN_UNIFORM, (features, 4 * width)),
        recurrent=module.param(f"recurrent_{layer}", _FAN_IN_UNIFORM, (width, 4 * width)),
        bias=module.param(f"bias_{layer}", open_forget_gate),
    )


def _dropout_scales(module: nn.Module, rate: float, shape: tuple[int, ...]) -> Array | None:
    """Draws factors that drop units, or gives None if `module` has no "dropout" key.

    Each random word serves four units, a byte each, so the rate is rounded to 256ths.
    """
    if not rate or not module.has_rng("dropout"):
        return None
    *leading, units = shape
    words_shape = (*leading, math.ceil(units / 4))
    words = jax.random.bits(module.make_rng("dropout"), words_shape, jnp.uint32)
    random_bytes = jnp.concatenate([(words >> shift) & 255 for shift in (0, 8, 16, 24)], axis=-1)
    threshold = round(256 * rate)
    is_kept = random_bytes[..., :units] >= threshold
    return is_kept * (256 / (256 - threshold))
