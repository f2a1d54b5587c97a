import jax
import numpy as np
import pytest

from tests import signalled
from tests.traffic import batch_of, clock, recording, track
from tests.weights import KEY
from trajax.augment.recovery import Start, from_start, start_off_course
from trajax.data.windows import WindowSpec

T = clock(0, 8)
SPEC = WindowSpec(10.0, 10, 40, paths=1)


def eastbound(speed):
    """Makes a car on the centre line, which is at x = -60 at the moment of the forecast."""
    car = track("a", T, -60 + speed * (T - 2), heading=0)
    return batch_of(recording(car, road_map=signalled.road_map()), 2.0, SPEC)


def started(batch, **errors):
    values = {name: np.full((1, 1), errors.get(name, 0.0)) for name in Start._fields[:-1]}
    start = Start(**values, past_acceleration=np.zeros((1, 10, 2)))
    return jax.device_get(jax.jit(from_start, static_argnums=2)(batch, start, 0.1))


def test_a_start_without_errors_changes_nothing():
    batch = eastbound(10.0)
    same = started(batch)
    np.testing.assert_allclose(same.history, batch.history, atol=1e-3)
    np.testing.assert_allclose(same.future, batch.future, atol=1e-3)
    np.testing.assert_allclose(same.paths.points, batch.paths.points, atol=1e-3)


def test_a_car_left_of_its_lane_sees_the_lane_on_its_right_and_steers_back_to_it():
    batch = eastbound(10.0)
    moved = started(batch, left_m=0.5)
    assert moved.anchor[0] - batch.anchor[0] == pytest.approx([0, 0.5], abs=1e-4)
    np.testing.assert_allclose(moved.paths.points[0, 0, :10, 1], -0.5, atol=1e-4)

    left_of_lane_m = moved.future[0, :, 1] + 0.5
    assert (np.diff(left_of_lane_m) < 0).all()
    assert left_of_lane_m[4] == pytest.approx(0.5 * 2 / np.e, abs=1e-3)  # After 5 m.
    assert left_of_lane_m[-1] == pytest.approx(0, abs=0.01)


def test_a_car_that_is_set_ahead_is_nearer_its_stop_line_and_its_path_does_not_tell():
    batch = eastbound(10.0)
    moved = started(batch, ahead_m=1.0)
    assert moved.paths.stop_m[0, 0] == pytest.approx(batch.paths.stop_m[0, 0] - 1)
    np.testing.assert_allclose(moved.paths.stop.points, batch.paths.stop.points - [1, 0], atol=1e-4)
    np.testing.assert_allclose(
        moved.paths.points[0, 0, :10], batch.paths.points[0, 0, :10], atol=1e-3
    )


def test_a_car_that_is_too_fast_has_that_speed_in_its_history_and_falls_back_to_the_recording():
    batch = eastbound(10.0)
    moved = started(batch, speed=2.0)
    np.testing.assert_allclose(np.diff(moved.history[0, :, 0]), 1.2, atol=1e-3)
    assert 1.15 < moved.future[0, 0, 0] < 1.2
    assert moved.future[0, -1] == pytest.approx(batch.future[0, -1], abs=0.06)


@pytest.mark.parametrize("errors", [{"ahead_m": 1.0}, {"speed": -0.3}, {"left_m": 0.5}], ids=str)
def test_a_waiting_car_neither_reverses_nor_slides_sideways_to_mend_an_error(errors):
    np.testing.assert_allclose(started(eastbound(0.0), **errors).future, 0, atol=1e-4)


def test_a_share_of_the_road_users_start_off_course_and_the_others_are_as_recorded():
    cars = [track(str(n), T, -200 + 8 * n + 5 * T, heading=0) for n in range(20)]
    batch = batch_of(recording(*cars, road_map=signalled.road_map()), [2.0, 3.0, 4.0], SPEC)
    changed = jax.jit(lambda batch: start_off_course(KEY, batch, 0.5, dt=0.1))(batch)
    is_changed = np.any(changed.history != batch.history, axis=(1, 2))
    assert 20 < is_changed.sum() < 40
    np.testing.assert_array_equal(changed.future[~is_changed], batch.future[~is_changed])
    assert not np.any(changed.history[:, -1])
