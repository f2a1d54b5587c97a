import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tests.traffic import (
    SPEC,
    batch_of,
    clock,
    crossroads,
    map_cache_of,
    recording,
    scenes_of,
    track,
    traffic,
)
from trajax.configs.loading import load_config
from trajax.data.batching import make_batch
from trajax.models import Forecast, Model, Term
from trajax.models.registry import build_model
from trajax.nets.layers.precision import product
from trajax.training import step
from trajax.training.devices import Devices
from trajax.training.layout import layout
from trajax.training.optimiser import learning_rate, make_optimiser
from trajax.training.progress import Progress

KEY = jax.random.key(0)


def run_on(device_count, function, params, batches):
    """Runs a function of the parameters and packs on so many devices, and gives its result."""
    devices = Devices(jax.devices()[:device_count])
    results = devices.pmap(function)(devices.replicate(params), devices.shard(batches))
    return devices.first(results)


def gradient_on(device_count, model, params, batches, **options):
    def loss_and_gradient(params, packs):
        return step.loss_and_gradient(model, params, KEY, packs, **options)

    return run_on(device_count, loss_and_gradient, params, batches)


@pytest.mark.slow
def test_two_unevenly_filled_devices_give_the_loss_and_gradient_of_one_batch_on_one():
    one = traffic(road_map=crossroads())
    scenes = scenes_of(one, [1.0, 10, 20, 30])
    map_cache = map_cache_of(one)
    no_noise = {"net.dropout": 0.0, "augment.strength": 0.0}
    model = build_model(load_config("twin", no_noise | {"net.width": 16, "loss.margin_m": 20.0}))
    whole = [make_batch(scenes, SPEC, map_cache, slots=32)]
    halves = [make_batch(part, SPEC, map_cache, slots=24) for part in (scenes[:1], scenes[1:])]
    params = jax.jit(model.init)(KEY, whole[0])

    expected = gradient_on(1, model, params, whole)
    found = gradient_on(2, model, params, halves)
    assert min(expected.losses.values()) > 0
    assert_close = functools.partial(np.testing.assert_allclose, rtol=1e-3, atol=2e-6)
    jax.tree.map(assert_close, found, expected)


@pytest.mark.slow
def test_each_device_draws_its_own_noise_and_the_same_on_any_number_of_devices():
    def loss(params, key, batch):
        return {"noise": Term.mean(params * jax.random.normal(key, (2,)), batch.target)}

    batch = batch_of(recording(track("a", clock(0, 1), 0.0)), 1.0, slots=2)
    model = Model(None, loss, None)
    params = np.ones(2, np.float32)
    empty = batch._replace(target=np.zeros(2, bool))
    on_first = gradient_on(2, model, params, [batch, empty]).gradient
    on_second = gradient_on(2, model, params, [empty, batch]).gradient
    assert on_first[0] != on_second[0]

    batches = [batch, batch._replace(target=batch.target[::-1])]
    on_two = gradient_on(2, model, params, batches).gradient
    for in_turn in (True, False):
        on_one = gradient_on(1, model, params, batches, in_turn=in_turn).gradient
        np.testing.assert_array_equal(on_one, on_two)


@pytest.mark.parametrize(("bfloat16", "expected"), [(False, 1.001**2), (True, 1.0)])
def test_the_config_decides_the_precision_of_a_step(bfloat16, expected):
    def loss(params, key, batch):
        return {"product": Term.mean(product(params, params)[:1, 0], batch.target)}

    config = load_config("twin", {"train.bfloat16": bfloat16})
    optimiser = make_optimiser(config.train, 1)
    state = step.first_state(np.float32(1.001) * np.eye(8, dtype=np.float32), optimiser)
    train_step = functools.partial(step.train_step, Model(None, loss, None), optimiser, config)
    _, values = run_on(1, train_step, state, [batch_of(traffic(), 0.0)])
    assert values["product"] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("devices", "largest", "expected"),
    [(2, 20, (8, 128)), (16, 20, (16, 64)), (2, 200, (4, 256)), (2, 700, (2, 704))],
)
def test_packs_suit_the_devices_and_the_largest_scene(devices, largest, expected):
    assert layout(1024, 8, devices, largest) == expected


@pytest.mark.parametrize("devices", [1, 2])
def test_errors_one_to_eleven_in_batches_of_four_have_mean_six(devices):
    def stand_still(params, key, batch):
        return Forecast(jnp.zeros((4, 1, 30, 2)), jnp.ones((4, 1)))

    batch = batch_of(recording(*(track(str(n), clock(0, 6), 0.0) for n in range(4))), 2.0)
    padding = 99
    batches = []
    for errors in np.append(np.arange(1, 12), [padding] * 5).reshape(4, 4):
        future = batch.future + np.float32(errors[:, None, None] * [1, 0])
        batches.append(batch._replace(future=future, target=errors < padding))
    model = Model(None, None, stand_still)
    validation_step = functools.partial(step.validation_step, model, load_config("twin"))
    total, count = run_on(devices, validation_step, {}, batches)["ade"]
    assert total / count == pytest.approx(6)


def test_plateaus_halve_the_rate_and_patience_ends_the_run():
    train = load_config("twin:paper").train
    progress = Progress()
    scales = []
    for number, score in enumerate([3, 2] + [2.5] * 10, start=1):
        progress.step = number
        assert not progress.finished
        progress.note_validation(score, train)
        scales.append(progress.rate_scale)
    assert scales == [1] * 6 + [0.5] * 5 + [0.25]
    assert (progress.finished, progress.best_step) == (True, 2)


def test_the_cosine_schedule_warms_up_and_decays():
    config = load_config("twin", {"train.learning_rate": 1.0, "train.warmup_steps": 10})
    schedule = learning_rate(config.train, 110)
    rates = [float(schedule(number)) for number in (0, 10, 60, 110)]
    assert rates == pytest.approx([0.01, 1, 0.505, 0.01], abs=1e-3)
