import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tests import signalled, traffic
from tests.models.terms import means_of
from tests.weights import size_of
from trajax.configs.loading import load_config
from trajax.data.windows import WindowSpec
from trajax.models.i2xtraj import loss_terms, strategy_of
from trajax.nets.i2xtraj.graph import signal_encoding
from trajax.nets.i2xtraj.network import JointModes
from trajax.scene.signals import SIGNAL_STATES

SPEC = WindowSpec(10.0, 20, 10, lights=1, paths=1, road_pieces=2)


def two_cars(**others):
    """Makes two cars that drive east along the road at 5 m/s."""
    time_s = traffic.clock(0, 8)
    follower = traffic.track("a", time_s, -60 + 5 * time_s)
    leader = traffic.track("b", time_s, -45 + 5 * time_s)
    return traffic.recording(follower, leader, road_map=signalled.road_map(), **others)


def mean_terms(north_m, overrides):
    """Gives the loss of modes that lie `north_m` north of the truth, by car and mode."""
    batch = traffic.batch_of(two_cars(), 3.0, SPEC)
    offsets = np.array(north_m, float)[..., None, None] * [0, 1]
    xy = jnp.asarray(batch.future[:, None] + offsets)
    even = np.zeros(xy.shape[:2])
    modes = JointModes(xy, logits=even, strategy_logits=even)
    weights = load_config("i2xtraj:paper", overrides).loss
    return means_of(jax.jit(lambda batch: loss_terms(modes, batch, weights))(batch))


def test_strategies_are_a_stop_four_quarters_of_the_diameter_and_beyond():
    travelled_m = jnp.array([0.0, 0.9, 1.0, 9.9, 10.1, 25.0, 39.9, 40.1, 500.0])
    strategies = strategy_of(travelled_m, diameter_m=jnp.full(9, 40.0), modes=6)
    assert strategies.tolist() == [0, 0, 1, 1, 2, 3, 4, 5, 5]


def test_the_diameter_comes_from_the_junction_lanes():
    assert traffic.batch_of(two_cars(), 3.0, SPEC).road.junction_m == pytest.approx([20, 20])


@pytest.mark.parametrize(("state", "angle"), [("red", 0.1), ("green", 0.3), ("yellow", 0.9)])
def test_each_colour_runs_three_times_as_fast_as_the_one_before(state, angle):
    encoding = signal_encoding(SIGNAL_STATES.index(state), remaining_s=12.0, cycle_s=120.0)
    assert encoding == pytest.approx(math.sin(angle), rel=1e-5)


def test_the_joint_loss_takes_one_mode_for_the_scene_and_the_marginal_one_for_each():
    terms = mean_terms([[0, 3, 9], [2, 0, 9]], {"loss.marginal": 1.0, "loss.off_map": 0.0})
    # Mode 0 wins, and Huber's loss of its 2 m is 1.5.
    expected = {"joint": 0.75, "marginal": 0.0, "strategy": math.log(3)}
    assert terms == pytest.approx(expected, abs=1e-5)


def test_the_off_map_loss_sums_each_steps_share_of_strays_and_weighs_the_regression():
    terms = mean_terms([[1, 5], [1, 1]], {})
    # One of four paths strays at each of ten steps, and Huber's loss of the best mode is 0.5.
    assert terms["joint"] == pytest.approx((1 + 2.5) * 0.5, rel=1e-4)


def test_the_off_map_loss_of_every_fifth_step_stands_for_all_steps():
    terms = mean_terms([[1, 5], [1, 1]], {"loss.off_map_every": 5, "loss.off_map_fills_in": True})
    assert terms["joint"] == pytest.approx((1 + 2.5) * 0.5, rel=1e-4)


def test_a_change_that_nobody_announced_is_an_input_only_under_the_named_option():
    cars = two_cars(signals=signalled.signals(announced=False))
    with_future_signals = WindowSpec.from_config(load_config("i2xtraj:adapted,future_signals"))
    for spec, expected_s in ((SPEC, -1.0), (with_future_signals, 0.5)):
        batch = traffic.batch_of(cars, 5.5, spec)
        remaining_s = batch.lights.remaining_s[0, 0]
        assert remaining_s == pytest.approx(expected_s)
        assert batch.paths.stop.remaining_s[0, 0] == remaining_s


def test_the_paper_preset_is_within_a_tenth_of_the_published_size():
    shapes = signalled.parameter_shapes(load_config("i2xtraj:paper"))
    assert size_of(shapes) == pytest.approx(3.18e6, rel=0.1)


@pytest.mark.parametrize(
    ("variant", "removed"),
    [("no_signals", "signals"), ("no_map", "lanes"), ("no_strategies", "strategy_scores")],
)
def test_an_ablation_removes_its_part_and_keeps_the_others(variant, removed):
    layers = signalled.parameter_shapes(load_config(f"i2xtraj:{variant}", signalled.TINY))
    assert {"signals", "lanes", "strategies", "strategy_scores"} - layers.keys() == {removed}
