import jax
import jax.numpy as jnp
import numpy as np
import pytest

from trajax.nets.trend import Trend, pace_of, path_of
from trajax.scene.geometry import rotate

TIMES = np.arange(-19, 1)[:, None] / 10
WHOLE = np.ones((1, 20), bool)
pace = jax.jit(pace_of, static_argnums=2)


def test_the_means_of_an_even_acceleration_are_the_speeds_in_the_middle_of_each_stretch():
    found = pace((5 * TIMES + TIMES**2)[None] * [1.0, 0.0], WHOLE, 0.1)
    assert np.asarray(found.means[0, :6, 0]) == pytest.approx(
        5 - 2 * np.array([0.05, 0.15, 0.3, 0.55, 0.85, 1.2]), abs=1e-4
    )
    assert found.smoothness[0, 0] > 0.85


@pytest.mark.parametrize("seen", [[18, 19], [0, 1, 2, 15, 19]], ids=["short", "gappy"])
def test_what_was_not_observed_does_not_pass_for_standing(seen):
    valid = np.isin(np.arange(20), seen)[None]
    found = pace(TIMES[None] * [3.0, 4.0] * valid[..., None], valid, 0.1)
    np.testing.assert_allclose(found.means, np.broadcast_to([3, 4], found.means.shape), atol=1e-4)


@pytest.mark.parametrize(("past", "dt"), [(2, 0.1), (4, 0.5), (125, 0.04)])
def test_any_rate_and_history_gives_a_trend_that_starts_as_constant_velocity(past, dt):
    found = pace(np.arange(1 - past, 1)[None, :, None] * dt * np.array([2.0, -1.0]), np.ones((1, past), bool), dt)
    velocity, _ = jax.jit(Trend(3).init_with_output)(jax.random.key(0), found)
    np.testing.assert_allclose(velocity, [[[2, -1]] * 3], atol=1e-3)


def test_a_trend_turns_with_its_track_whatever_its_weights():
    history = TIMES * [2.0, 0.5] + np.random.default_rng(0).normal(0, 0.05, (1, 20, 2))
    here, there = (pace(rotate(history, np.float64(angle)), WHOLE, 0.1) for angle in (0.0, 2.0))
    params = jax.tree.map(lambda leaf: leaf + 0.1, jax.jit(Trend(4).init)(jax.random.key(0), here))
    first, second = (jax.jit(Trend(4).apply)(params, one) for one in (here, there))
    assert np.abs(first - here.recent[:, None]).max() > 0.1
    np.testing.assert_allclose(rotate(first, jnp.float32(2.0)), second, atol=1e-3)


def test_a_path_is_the_integral_of_velocities_that_change_evenly_between_knots():
    path = path_of(jnp.array([[[0.0, 1.0], [1.0, 1.0], [1.0, 1.0]]]), 5, 0.1)
    np.testing.assert_allclose(path[0, (4, 9), :], [[0.25, 0.5], [0.75, 1.0]], atol=1e-6)
