import dataclasses
import functools

import jax
import numpy as np
import pytest

from tests.models.terms import gradient_and_terms, means_of
from tests.traffic import batch_of, clock, crossroads, recording, track, traffic
from tests.weights import KEY, size_of
from trajax.configs.loading import load_config
from trajax.configs.twin import VARIANTS
from trajax.data.windows import WindowSpec
from trajax.models.registry import build_model
from trajax.models.twin import loss_terms
from trajax.nets.twin import paper_features

pytestmark = pytest.mark.slow
T = clock(0, 6)


@functools.cache
def two_scenes():
    return batch_of(traffic(road_map=crossroads()), [10.0, 20.0], slots=16)


def test_the_paper_preset_has_the_published_size():
    model = build_model(load_config("twin:paper"))
    params = jax.eval_shape(model.init, KEY, two_scenes())
    assert size_of(params) == pytest.approx(430_000, rel=0.05)


def test_features_are_those_of_equation_two():
    northbound = track("a", T, 2.0, 20 + 10 * T)
    batch = batch_of(recording(northbound, road_map=crossroads()), 2.0)
    present = paper_features(batch, dt=0.1, lane_slots=11)[0, -1]

    position_and_velocity = [0, 0, 0, 10]
    car = np.eye(13)[1]
    north_lane = np.eye(11)[1]
    lane_distance_and_direction = [2 / 100, 0.5]
    expected = [*position_and_velocity, *car, *north_lane, *lane_distance_and_direction]
    np.testing.assert_allclose(present, expected, atol=1e-2)


@pytest.mark.parametrize("horizon_s", [1, 2, 3, 4, 5])
def test_each_horizon_has_its_steps(horizon_s):
    config = load_config("twin:paper", {"horizon_s": horizon_s})
    model = build_model(config)
    batch = batch_of(traffic(), 10.0, WindowSpec.from_config(config), slots=8)
    params = jax.eval_shape(model.init, KEY, batch)
    forecast = jax.eval_shape(model.predict, params, KEY, batch)
    assert forecast.xy.shape == (8, 1, 10 * horizon_s, 2)
    assert forecast.samples.shape == (8, 20, 10 * horizon_s, 2)


# For two cars that drive side by side, 0.5 and 1.5 m from the centre line.
EXPECTED_TERMS = {
    "baseline": {},
    "map_loss": {"lane": 1.0},
    "collision_loss": {"collision": 0.5},
    "twin_all": {"lane": 1.0, "collision": 0.5},
    "diversity_loss": {"diversity": 1.0},
    # The offsets run along the x axis, from 1 to 30 m. In the world, the lanes start at x = 900.
    "uncorrected_frame": {"lane": 900 - 15.5},
    "batch_collision": {"collision": 1.5},
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_each_variant_computes_the_terms_that_it_names(variant):
    side_by_side = [track("a", T, 1020 + 10 * T, 0.5), track("b", T, 1020 + 10 * T, 1.5)]
    road_map = crossroads().shifted((1000, 0))
    batch = batch_of(recording(*side_by_side, road_map=road_map), 2.0, slots=4)
    terms = loss_terms(batch.future, batch, load_config(f"twin:paper,{variant}").loss)
    expected = {"displacement": 0, **EXPECTED_TERMS[variant]}
    assert means_of(terms) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "northwards"),
    [
        # Each of the 60 points is a sixtieth of the mean, whose weight is the paper's 0.1.
        ("lane", [-0.1 / 60, 0.1 / 60]),
        # Each point is in both of the two ordered pairs. The paper's weight is 0.05.
        ("collision", [0.05 * 2 / 60, -0.05 * 2 / 60]),
    ],
)
def test_the_lane_term_pulls_to_the_centre_line_and_the_collision_term_pushes_apart(
    name, northwards
):
    north_and_south = [track("a", T, 20 + 10 * T, 0.5), track("b", T, 20 + 10 * T, -0.5)]
    batch = batch_of(recording(*north_and_south, road_map=crossroads()), 2.0)
    weights = load_config("twin:paper,twin_all").loss

    def weighted_term(xy):
        term = loss_terms(xy, batch, weights)[name]
        return term.weight * term.total / term.count

    downhill = -jax.jit(jax.grad(weighted_term))(batch.future)
    expected = np.zeros_like(downhill)
    expected[..., 1] = np.array(northwards)[:, None]
    np.testing.assert_allclose(downhill, expected, atol=1e-6)


@pytest.mark.parametrize("preset", ["small", "adapted", "paper"])
def test_mc_dropout_samples_differ_and_do_not_depend_on_the_batch(preset):
    config = load_config(f"twin:{preset}", {"horizon_s": 3.0, "net.width": 16, "net.samples": 3})
    model = build_model(config)
    both = two_scenes()
    second_alone = batch_of(traffic(road_map=crossroads()), 20.0, slots=16)
    params = jax.jit(model.init)(KEY, both)
    predict = jax.jit(model.predict)

    among_others = predict(params, KEY, both).samples[both.scene == 1]
    alone = predict(params, KEY, second_alone).samples[second_alone.valid]
    np.testing.assert_allclose(among_others, alone, atol=1e-4)
    assert alone.std(axis=1).max() > 1e-4


def test_a_road_user_far_from_a_lane_without_successor_has_a_finite_loss_and_gradient():
    lanes = tuple(dataclasses.replace(lane, successors=("missing",)) for lane in crossroads().lanes)
    road_map = dataclasses.replace(crossroads(), lanes=lanes)
    tracks = [track("far", T[:35], 300.0), track("same place", T[20:], 300.0)]
    batch = batch_of(recording(*tracks, road_map=road_map), 2.0, slots=4)
    batch = batch._replace(future=np.where(batch.future_valid[..., None], batch.future, np.nan))
    model = build_model(load_config("twin", {"net.width": 16}))

    gradient, terms = gradient_and_terms(model, jax.jit(model.init)(KEY, batch), batch)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient))
    assert means_of(terms)["lane"] == pytest.approx(200, abs=0.5)
