import functools

import jax
import numpy as np
import pytest

from tests.faults import mover
from tests.traffic import batch_of, clock, recording
from trajax.augment.random_signals import Draws, smoothing_filter
from trajax.augment.simulated_sensors import simulate_sensors
from trajax.augment.site_errors import add_site_errors
from trajax.scene.agent_types import AGENT_TYPES

EACH = 500


@pytest.fixture(scope="module")
def exact():
    """Cars at 10 m/s to the east, and then as many parked ones."""
    cars = [mover(f"a{n:03}", clock(0, 6), 50j * n, 10) for n in range(EACH)]
    parked = [mover(f"b{n:03}", clock(0, 6), 500 + 50j * n, 0) for n in range(EACH)]
    return batch_of(recording(*cars, *parked), 2.0)


@pytest.fixture(scope="module")
def seen(exact):
    simulate = jax.jit(functools.partial(simulate_sensors, share=1.0, dt=0.1))
    return jax.device_get(simulate(jax.random.key(0), exact))


def test_sensors_range_from_nearly_exact_to_decimetres_of_jitter(seen):
    # The third difference of white noise has 20 times its variance.
    jitter_m = np.sqrt((np.diff(seen.history[EACH:], 3, axis=1) ** 2).mean(axis=(1, 2)) / 20)
    assert np.quantile(jitter_m, 0.3) < 0.001
    assert 0.15 < jitter_m.max() < 2
    assert not seen.history[:, -1].any()


def test_cars_go_on_as_they_did_and_parked_ones_stay(seen):
    assert np.median(seen.future[:EACH, -1], axis=0) == pytest.approx([30, 0], abs=0.3)
    assert 0.3 < seen.future[:EACH, -1, 0].std() < 3
    assert np.quantile(np.linalg.norm(seen.future[EACH:, -1], axis=-1), 0.9) < 1


def test_a_few_headings_are_flipped(seen):
    assert 0.003 < (np.cos(seen.heading[:EACH, -1]) < -0.9).mean() < 0.05


def test_a_site_mislabels_some_and_cuts_some_histories_short(exact):
    seen = add_site_errors(jax.random.key(0), exact, 1.0, dt=0.1)
    labels = [AGENT_TYPES[code] for code in seen.agent_type.tolist()]
    assert 0.7 < labels.count("car") / len(labels) < 0.9
    assert set(labels) == {"car", "unknown", "pedestrian", "bicycle"}
    assert 0.1 < (~seen.history_valid[:, 0]).mean() < 0.2
    assert seen.history_valid[:, -2:].any(axis=1).all()
    np.testing.assert_array_equal(seen.future, exact.future)


def test_correlated_noise_has_its_stated_strength_and_memory():
    noise = Draws(jax.random.key(0), 4000, steps=20, signals=1).correlated(1, (5.0,), rough=True)
    assert noise[:, 0].std() == pytest.approx(1, abs=0.05)
    assert (noise[:, 0] * noise[:, 5]).mean() == pytest.approx(np.exp(-1), abs=0.05)


def test_smoothing_keeps_a_steady_gain_of_speed_up_to_the_ends():
    np.testing.assert_allclose(smoothing_filter(20, 4.0) @ np.arange(20), np.arange(20), atol=1e-9)
