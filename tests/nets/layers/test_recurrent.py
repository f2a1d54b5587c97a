import jax
import numpy as np
import pytest
from scipy.special import expit

from trajax.nets.layers.recurrent import LSTMDecoder, LSTMEncoder


def numpy_step(params, states, inputs):
    """Advances each layer's `(hidden, cell)` for one road user."""
    after = []
    for layer, (hidden, cell) in enumerate(states):
        gates = inputs @ params[f"input_{layer}"] + hidden @ params[f"recurrent_{layer}"]
        enter, forget, candidate, output = np.split(gates + params[f"bias_{layer}"], 4)
        cell = expit(forget) * cell + expit(enter) * np.tanh(candidate)
        inputs = expit(output) * np.tanh(cell)
        after.append((inputs, cell))
    return after


@pytest.mark.parametrize("native", ["0", "1"])
def test_an_encoder_skips_gaps_and_a_decoder_feeds_its_output_back(native, monkeypatch):
    monkeypatch.setenv("TRAJAX_NATIVE_KERNELS", native)
    inputs = np.random.default_rng(0).normal(size=(1, 4, 3)).astype(np.float32)
    valid = np.array([[False, True, False, True]])

    @jax.jit
    def run(key):
        encoding, encoder = LSTMEncoder(width=5, layers=2).init_with_output(key, inputs, valid)
        outputs, decoder = LSTMDecoder(steps=3).init_with_output(key, encoding.states)
        return outputs[0], encoder["params"], decoder["params"]

    found, encoder, decoder = jax.device_get(run(jax.random.key(0)))
    states = [(np.zeros(5), np.zeros(5))] * 2
    for observed in inputs[valid]:
        states = numpy_step(encoder, states, observed)
    expected = [np.zeros(2)]
    for _ in range(3):
        states = numpy_step(decoder, states, expected[-1])
        expected.append(states[-1][0] @ decoder["kernel"] + decoder["bias"])
    np.testing.assert_allclose(found, expected[1:], atol=1e-6)
