import numpy as np
import pytest

from trajax.dynamics.jump_removal import running_median, without_jumps

TIME_S = np.arange(-19, 1) / 10
STRAIGHT = np.stack([12 * TIME_S, 0 * TIME_S], axis=-1)


def cleaned(history, first=0):
    valid = np.arange(20) >= first
    return np.asarray(without_jumps((history * valid[:, None])[None], valid[None], 0.1))[0]


@pytest.mark.parametrize("shifted", [slice(0, 19), slice(0, 10), slice(17, 18)])
def test_a_jump_or_an_outlier_leaves_a_straight_line_to_the_present(shifted):
    history = STRAIGHT.copy()
    history[shifted, 1] = 0.9
    np.testing.assert_allclose(cleaned(history), STRAIGHT, atol=1e-4)


def test_full_braking_jitter_and_a_young_track_stay_as_they_are():
    braking = STRAIGHT - np.outer(4 * TIME_S**2, [1, 0])
    noisy = STRAIGHT + np.random.default_rng(0).normal(0, 0.2, (20, 2))
    for history in (braking, noisy):
        np.testing.assert_allclose(cleaned(history), history, atol=1e-4)
    for first in (8, 16, 18):
        np.testing.assert_allclose(cleaned(STRAIGHT, first)[first:], STRAIGHT[first:], atol=1e-4)


def test_the_running_median_is_numpys():
    values = np.random.default_rng(0).normal(size=(50, 5, 2))
    np.testing.assert_allclose(running_median(values)[:, 2], np.median(values, axis=1), atol=1e-6)
