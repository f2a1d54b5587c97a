import functools

import jax
import jax.numpy as jnp
import numpy as np
import optax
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
from trajax.nets.layers.precision import product
from trajax.training import step
from trajax.training.cores import Cores
from trajax.training.devices import Devices
from trajax.training.grouping import Grouping
from trajax.training.layout import layout
from trajax.training.optimiser import learning_rate, make_optimiser
from trajax.training.progress import Progress
from trajax.training.trainer import Trainer

KINDS = {"devices": lambda count: Devices(jax.devices()[:count]), "cores": Cores}
on_both_kinds = pytest.mark.parametrize("kind", KINDS)


def summed_on(devices, function, shared, batches):
    return devices.first(
        devices.summed(function)(devices.replicate(shared), devices.shard(batches))
    )


def gradient_on(devices, model, params, batches, *, in_turn=True, bfloat16=False):
    grouping = Grouping(params, stacks=True)
    objective = step.Objective(model, grouping, bfloat16=bfloat16, in_turn=in_turn)
    inputs = step.StepInputs(grouping.grouped(params), np.int32(0), np.int32(0), counts={})
    inputs = inputs._replace(counts=summed_on(devices, objective.counts, inputs, batches))
    losses, gradient = summed_on(devices, objective.gradient, inputs, batches)
    return step.LossAndGradient(losses, grouping.ungrouped(gradient))


@on_both_kinds
def test_two_unevenly_filled_devices_give_the_mean_loss_and_gradient_of_all_their_targets(kind):
    def loss(params, key, batch):
        errors = (params["gain"] * batch.history[:, 0, 0] - batch.future[:, 0, 0]) ** 2
        return {"error": Term.mean(errors, batch.target, 3.0)}

    one = traffic(road_map=crossroads())
    scenes = scenes_of(one, [10.0, 20, 30, 40])
    parts = scenes[:1], scenes[1:]
    batches = [make_batch(part, SPEC, map_cache_of(one), slots=24) for part in parts]
    x = np.concatenate([batch.history[batch.target, 0, 0] for batch in batches])
    y = np.concatenate([batch.future[batch.target, 0, 0] for batch in batches])

    params = {"gain": np.array(0.5, np.float32)}
    losses, gradient = gradient_on(KINDS[kind](2), Model(None, loss, None), params, batches)
    assert losses["error"] == pytest.approx(np.mean((0.5 * x - y) ** 2), rel=1e-5)
    assert losses["loss"] == pytest.approx(3 * losses["error"])
    assert gradient["gain"] == pytest.approx(3 * np.mean(2 * (0.5 * x - y) * x), rel=1e-5)


def test_each_pack_draws_its_own_noise_and_the_same_on_any_devices():
    def loss(params, key, batch):
        return {"noise": Term.mean(params * jax.random.normal(key, (2,)), batch.target)}

    def gradient(devices, batches, **options):
        model = Model(None, loss, None)
        return gradient_on(devices, model, np.ones(2, np.float32), batches, **options).gradient

    batch = batch_of(recording(track("a", clock(0, 1), 0.0)), 1.0, slots=2)
    empty = batch._replace(target=np.zeros(2, bool))
    on_first = gradient(Cores(2), [batch, empty])
    batches = [batch, batch._replace(target=batch.target[::-1])]
    on_two = gradient(Cores(2), batches)
    assert on_first[0] != gradient(Cores(2), [empty, batch])[0]
    np.testing.assert_array_equal(gradient(Devices(), batches), on_two)
    for in_turn in (True, False):
        np.testing.assert_array_equal(gradient(Cores(1), batches, in_turn=in_turn), on_two)


@pytest.mark.parametrize(("bfloat16", "expected"), [(False, 1.001**2), (True, 1.0)])
def test_the_config_decides_the_precision_of_a_step(bfloat16, expected):
    def loss(params, key, batch):
        return {"product": Term.mean(product(params, params)[:1, 0], batch.target)}

    config = load_config("twin", {"train.bfloat16": bfloat16, "train.optimiser": "adamw"})
    params = np.float32(1.001) * np.eye(8, dtype=np.float32)
    cores = Cores(1)
    trainer = Trainer(Model(None, loss, None), config, cores, params, steps=1)
    trainer.begin(params)
    values = trainer.take_step(cores.shard([batch_of(traffic(), 0.0)]))
    assert values["product"] == pytest.approx(expected, abs=1e-6)


def test_grouped_parameters_take_the_steps_and_store_the_state_of_separate_ones():
    shapes = {"a": (12, 16), "b": (16,), "c": (16, 2), "d": (12, 16), "e": (), "f": (2, 12, 12)}
    random = np.random.default_rng(0)
    params, gradient = (
        {name: np.array(random.normal(size=shape), np.float32) for name, shape in shapes.items()}
        for _ in range(2)
    )
    train = load_config("junction").train
    rate = learning_rate(train, 10)
    matrices = {name: len(shape) > 1 for name, shape in shapes.items()}
    parts = {
        "muon": optax.contrib.muon(rate, weight_decay=train.weight_decay, consistent_rms=0.2),
        "adamw": optax.adamw(rate, weight_decay=train.weight_decay, mask=matrices),
    }
    names = {name: "muon" if name in "ad" else "adamw" for name in shapes}
    separate = optax.chain(optax.clip_by_global_norm(1.0), optax.partition(parts, names))
    expected = jax.jit(separate.update)(gradient, separate.init(params), params)

    grouping = Grouping(params, stacks=True)
    optimiser = make_optimiser(train, 10)
    grouped = grouping.grouped(params)
    found = jax.jit(optimiser.update)(grouping.grouped(gradient), optimiser.init(grouped), grouped)
    leaves = grouping.stored_leaves(jax.device_get(found))
    for leaf, expected_leaf in zip(leaves, jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(leaf, expected_leaf, rtol=1e-3, atol=1e-9, strict=True)
    jax.tree.map(np.testing.assert_array_equal, grouping.restored(leaves, found), found)


@pytest.mark.parametrize(
    ("devices", "largest", "expected"),
    [(2, 20, (8, 128)), (16, 20, (16, 64)), (2, 200, (4, 256)), (2, 700, (2, 704))],
)
def test_packs_suit_the_devices_and_the_largest_scene(devices, largest, expected):
    assert layout(1024, 8, devices, largest) == expected


@on_both_kinds
@pytest.mark.parametrize("count", [1, 2])
def test_errors_one_to_eleven_in_batches_of_four_have_mean_six(kind, count):
    def stand_still(params, key, batch):
        return Forecast(jnp.zeros((4, 1, 30, 2)), jnp.ones((4, 1)))

    batch = batch_of(recording(*(track(str(n), clock(0, 6), 0.0) for n in range(4))), 2.0)
    padding = 99
    batches = []
    for errors in np.append(np.arange(1, 12), [padding] * 5).reshape(4, 4):
        future = batch.future + np.float32(errors[:, None, None] * [1, 0])
        batches.append(batch._replace(future=future, target=errors < padding))
    model = Model(None, None, stand_still)
    validate = functools.partial(step.validation_sums, model, load_config("twin"))
    total, scored = summed_on(KINDS[kind](count), validate, {}, batches)["ade"]
    assert total / scored == pytest.approx(6)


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
