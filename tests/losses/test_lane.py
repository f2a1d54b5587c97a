import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from trajax.losses import build_lane_index, lane_distance
from trajax.losses.lane import nearest_lane
from trajax.losses.lane_sweep import shortlist


def brute_force(points, segments):
    """Measures in complex numbers, where each segment is mapped onto [0, 1]."""
    p = (points @ [1, 1j])[:, None]
    a, b = (segments @ [1, 1j]).T
    share = np.clip(((p - a) / np.where(a == b, 1, b - a)).real, 0, 1)
    return np.abs(p - a - share * (b - a)).min(axis=1)


def random_map(random, lanes=60, extent=150):
    """Makes the segments of winding lanes that cross, with steps from 0.3 to 15 m."""
    angle = random.uniform(0, 7, (lanes, 1)) + np.cumsum(random.normal(0, 0.2, (lanes, 12)), axis=1)
    step_m = random.choice([0.3, 2, 15], (lanes, 1, 1))
    steps = np.stack([np.cos(angle), np.sin(angle)], -1) * step_m
    lines = random.normal(0, extent / 5, (lanes, 1, 2)) + np.cumsum(steps, axis=1)
    return np.stack([lines[:, :-1], lines[:, 1:]], axis=2).reshape(-1, 2, 2)


def near_and_far(random):
    return np.concatenate([random.normal(0, scale, (1500, 2)) for scale in (10, 60, 300, 1200)])


@settings(max_examples=6)
@given(st.integers(0, 1000))
def test_distance_is_within_a_millimetre_of_brute_force_near_and_far(seed):
    random = np.random.default_rng(seed)
    segments = random_map(random)
    points = near_and_far(random)
    found = lane_distance(points, build_lane_index(segments))
    np.testing.assert_allclose(found, brute_force(points, segments), atol=1e-3)


@pytest.mark.parametrize("capacity", [None, 200])
def test_lanes_that_share_a_point_repeat_or_have_no_length_stay_exact(capacity):
    angle = np.linspace(0, 1, 40)
    fan = np.stack([np.zeros((40, 2)), 30 * np.stack([np.cos(angle), np.sin(angle)], -1)], axis=1)
    segments = np.concatenate([fan, fan, np.full((3, 2, 2), -20.0)])
    points = near_and_far(np.random.default_rng(0))
    found = lane_distance(points, build_lane_index(segments, capacity=capacity))
    np.testing.assert_allclose(found, brute_force(points, segments), atol=1e-3)


@pytest.mark.parametrize("capacity", [None, 700])
def test_each_point_is_measured_against_its_own_map(capacity):
    random = np.random.default_rng(1)
    maps = [random_map(random), random_map(random, lanes=5) + 200]
    points = near_and_far(random)
    map_id = random.integers(-1, 2, len(points))
    expected = np.choose(map_id + 1, [0, *(brute_force(points, one) for one in maps)])
    index = build_lane_index(maps, capacity=capacity)
    found = jax.jit(lane_distance)(points, index, map_id=map_id)
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_maps_without_trees_give_each_path_the_nearest_lane_of_its_own():
    random = np.random.default_rng(3)
    maps = [random_map(random), random_map(random, lanes=1), random_map(random, lanes=30)]
    lanes = [np.arange(len(one)) // 11 for one in maps]
    index = build_lane_index(maps, lanes=lanes, capacity=len(maps[0]))
    paths = random.normal(0, 40, (6, 200, 2))
    paths[0, 0] = np.nan
    map_id = np.array([0, 2, 1, 0, 2, 2])
    found = nearest_lane(paths, index, map_id=map_id[:, None])
    for path, own, offset, lane in zip(paths, map_id, found.offset, found.lane, strict=True):
        by_lane = np.array([brute_force(path, line) for line in maps[own].reshape(-1, 11, 2, 2)])
        least = by_lane.min(axis=0)
        np.testing.assert_allclose(np.linalg.norm(offset, axis=1), least, atol=1e-3)
        np.testing.assert_allclose(by_lane[lane, np.arange(len(path))], least, atol=1e-3)


def test_a_shortlist_bounds_all_other_segments_and_settles_most_points():
    random = np.random.default_rng(4)
    segments = random_map(random)
    points = random.normal(0, 30, (300, 2))
    listed, others_m = jax.jit(shortlist)(points[None], segments[None], np.zeros(1, int))
    by_point = zip(points[:, None], np.asarray(listed[0]), np.asarray(others_m[0]), strict=True)
    settled = []
    for point, numbers, bound_m in by_point:
        assert brute_force(point, np.delete(segments, numbers, axis=0)) > bound_m - 1e-4
        settled.append(brute_force(point, segments[numbers]) < bound_m)
    assert np.mean(settled) > 0.9


def test_utm_coordinates_lose_nothing():
    random = np.random.default_rng(2)
    shift = np.array([500000.0, 5400000.0])
    segments = random_map(random)
    points = random.normal(0, 50, (500, 2))
    found = lane_distance(points + shift, build_lane_index(segments + shift))
    np.testing.assert_allclose(found, brute_force(points, segments), atol=1e-3)


def test_gradient_points_away_from_the_lane_and_is_finite_on_it():
    index = build_lane_index(np.array([[[0.0, 0.0], [10.0, 0.0]]]))
    points = np.array([[5, 200], [13, 4], [5, 0], [0, 0], [5, -5000]], np.float32)
    distance_and_gradient = jax.value_and_grad(lambda point: lane_distance(point, index))
    distance, gradient = jax.vmap(distance_and_gradient)(points)
    np.testing.assert_allclose(distance, [200, 5, 0, 0, 5000], atol=1e-4)
    np.testing.assert_allclose(gradient, [[0, 1], [0.6, 0.8], [0, 0], [0, 0], [0, -1]], atol=1e-5)


def test_a_point_that_is_not_a_number_gives_no_distance():
    index = build_lane_index(np.array([[[0.0, 0.0], [10.0, 0.0]]]))
    points = np.array([[np.nan, 0], [0, 2]])
    np.testing.assert_array_equal(lane_distance(points, index), [np.nan, 2])


def test_points_that_are_not_in_the_plane_are_refused():
    index = build_lane_index(np.array([[[0.0, 0.0], [10.0, 0.0]]]))
    with pytest.raises(AssertionError, match="Chex"):
        lane_distance(np.zeros((5, 3)), index)


@pytest.mark.parametrize(
    "segments", [np.zeros((0, 2, 2)), np.zeros((3, 2)), np.full((1, 2, 2), np.nan)]
)
def test_segments_that_are_no_map_are_refused(segments):
    with pytest.raises(ValueError, match="segments must be"):
        build_lane_index(segments)
