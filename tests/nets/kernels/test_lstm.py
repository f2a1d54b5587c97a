import functools
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from trajax.nets.kernels import building
from trajax.nets.kernels.lstm import run_stack_quickly
from trajax.nets.layers.lstm import (
    HeadWeights,
    LSTMMasks,
    LSTMStack,
    LSTMState,
    LSTMWeights,
    run_stack,
)
from trajax.nets.layers.precision import products_in

pytestmark = pytest.mark.skipif(
    not (building.is_switched_on() and building.suits_cpu() and shutil.which("c++")),
    reason="the native kernel needs Linux, AVX2 and a C++ compiler",
)


def made_up(*, agents=3, width=5, features=2, layers=1, steps=3, decodes=False, dropout_rows=0):
    random = np.random.default_rng(0)

    def normal(*shape, scale=1.0):
        return random.normal(0, scale, shape).astype(np.float32)

    def weights(rows):
        matrices = (normal(count, 4 * width, scale=count**-0.5) for count in (rows, width))
        return LSTMWeights(*matrices, normal(4 * width))

    head = HeadWeights(normal(width, features, scale=width**-0.5), normal(features))
    stack = LSTMStack(
        layers=[weights(width if layer else features) for layer in range(layers)],
        head=head if decodes else None,
        inputs=normal(1 if decodes else steps, agents, features),
        states=[LSTMState(normal(agents, width), normal(agents, width)) for _ in range(layers)],
    )
    valid = decodes | (random.random((steps, agents)) < 0.7)
    scales = np.float32(1.25) * (random.random((steps, layers - 1, dropout_rows, width)) < 0.8)
    return stack, LSTMMasks(valid, scales if dropout_rows else None)


def score(run, masks, stack):
    """Gives each element of the result a gradient of its own."""
    return sum(jnp.sin(leaf).sum() for leaf in jax.tree.leaves(run(stack, masks)))


def assert_close(found, expected):
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    for one, other in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(one, other, atol=1e-5 * max(np.abs(other).max(), 1))


def is_native(function, *arguments):
    return "trajax_lstm" in jax.jit(lambda *args: function(*args)).lower(*arguments).as_text()


@pytest.mark.parametrize(
    "sizes",
    [
        dict(agents=1, width=1, features=1, steps=1),
        dict(agents=13, width=19, features=37, layers=3, dropout_rows=13),
        dict(agents=263, width=7, features=33, layers=2, decodes=True, dropout_rows=263),
        dict(agents=8, width=150, layers=2, decodes=True, dropout_rows=1),
    ],
)
def test_values_and_gradients_equal_those_of_pure_jax(sizes):
    stack, masks = made_up(**sizes)

    def both(run, stack):
        return run(stack, masks), jax.grad(functools.partial(score, run, masks))(stack)

    native = jax.jit(functools.partial(both, run_stack_quickly)).lower(stack)
    assert "trajax_lstm_backward" in native.as_text()
    assert_close(native.compile()(stack), jax.jit(functools.partial(both, run_stack))(stack))


def test_gates_saturate_and_a_nan_stays_with_its_road_user():
    stack, masks = made_up(agents=4)
    stack.inputs[:] *= np.array([1e4, 1e30, np.nan, 1e-6], np.float32)[:, None]
    masks.valid[:] = True
    found = run_stack_quickly(stack, masks).outputs
    np.testing.assert_array_equal(np.isnan(found).all(axis=(0, 2)), [False, False, True, False])
    np.testing.assert_allclose(found, run_stack(stack, masks).outputs, atol=1e-5)


def test_no_bit_of_a_forecast_depends_on_who_shares_the_batch():
    # This is enough work to be shared between threads.
    stack, masks = made_up(agents=75, width=67, layers=2, steps=6, decodes=True)
    together = run_stack_quickly(stack, masks).outputs
    few = slice(36, 41)
    states = jax.tree.map(lambda state: state[few], stack.states)
    alone = stack._replace(inputs=stack.inputs[:, few], states=states)
    found = run_stack_quickly(alone, LSTMMasks(masks.valid[:, few], None)).outputs
    np.testing.assert_array_equal(found, together[:, few])


def test_arrays_that_do_not_fit_together_never_reach_the_kernel():
    stack, masks = made_up()
    with pytest.raises(AssertionError, match="Chex"):
        run_stack_quickly(stack._replace(inputs=stack.inputs[:2]), masks)


def twice(stack):
    return jax.tree.map(lambda leaf: jnp.stack([leaf, -leaf]), stack)


TRANSFORMATIONS = {
    "forward mode": lambda f, x: jax.jvp(f, (x,), (x,)),
    "forward over reverse": lambda f, x: jax.jvp(jax.grad(f), (x,), (x,)),
    "reverse over reverse": lambda f, x: jax.grad(lambda x: f(jax.grad(f)(x)))(x),
    "reverse over forward": lambda f, x: jax.grad(lambda x: jax.jvp(f, (x,), (x,))[1])(x),
    "vmap of grad": lambda f, x: jax.vmap(jax.grad(f))(twice(x)),
    "grad of vmap": lambda f, x: jax.grad(lambda x: jax.vmap(f)(x).sum())(twice(x)),
    "checkpoint": lambda f, x: jax.grad(jax.checkpoint(f))(x),
}


@pytest.mark.parametrize("name", TRANSFORMATIONS)
def test_transformations_give_what_they_give_in_pure_jax(name):
    stack, masks = made_up()

    def transformed(run):
        function = functools.partial(score, run, masks)
        return jax.jit(functools.partial(TRANSFORMATIONS[name], function))(stack)

    assert_close(transformed(run_stack_quickly), transformed(run_stack))


@pytest.mark.parametrize("platforms", [["cpu"], ["cpu", "cuda", "tpu"]])
def test_an_export_holds_no_native_call(platforms):
    stack, masks = made_up(decodes=True)
    gradient = jax.jit(jax.grad(functools.partial(score, run_stack_quickly, masks)))
    expected = gradient(stack)
    exported = jax.export.export(gradient, platforms=platforms)(stack)
    assert "@trajax_lstm" not in exported.mlir_module()
    assert_close(exported.call(stack), expected)


def test_an_accelerator_gets_no_native_call():
    traced = jax.jit(run_stack_quickly).trace(*made_up())
    assert "trajax_lstm" not in traced.lower(lowering_platforms=("cuda",)).as_text()


def test_other_precisions_and_the_switch_choose_pure_jax(monkeypatch):
    stack, masks = made_up()
    assert is_native(run_stack_quickly, stack, masks)
    with products_in(bfloat16=True):
        assert not is_native(run_stack_quickly, stack, masks)
    halved = jax.tree.map(lambda leaf: leaf.astype(jnp.bfloat16), stack)
    assert not is_native(run_stack_quickly, halved, masks)
    monkeypatch.setenv("TRAJAX_NATIVE_KERNELS", "0")
    assert not is_native(run_stack_quickly, stack, masks)


def test_without_jit_a_debugger_sees_each_operation():
    with jax.disable_jit():
        operations = str(jax.make_jaxpr(run_stack_quickly)(*made_up()))
    assert "tanh" in operations
