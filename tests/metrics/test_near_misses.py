"""Each expected value is worked out on paper. Cars are 4 by 2 m, and bicycles 2 by 0.6 m."""

import json

import numpy as np
import polars as pl
import pytest

from tests import traffic
from trajax.data.rows import rows_of
from trajax.metrics.safety.near_misses import Limits, near_misses

T = traffic.clock(0, 12)


def car(name, x, y=0.0, heading=0.0, time_s=T):
    return traffic.track(name, time_s, x, y, heading=heading, length=4.0, width=2.0)


def bicycle(name, x, y, heading=np.pi / 2):
    return traffic.track(name, T, x, y, "bicycle", heading=heading, length=2.0, width=0.6)


def gone(speed, *phases):
    """Integrates phases of a start time and an acceleration."""
    changes = np.diff([0, *(acceleration for _, acceleration in phases)])
    parts = [
        change * np.maximum(T - at_s, 0) ** 2 / 2
        for (at_s, _), change in zip(phases, changes, strict=True)
    ]
    return speed * T + sum(parts)


def found(*tracks, **options):
    return near_misses(rows_of(pl.concat(tracks)), **options).rows(named=True)


def rear_end(gap_m=11.0):
    """At 2 s the gap is `gap_m`. The follower then brakes from 15 to the leader's 5 m/s in 2 s."""
    return car("leader", 5 * T + 24 + gap_m), car("follower", gone(15, (2, -5), (4, 0)))


def crossing():
    """From 2 s, when its front is 12 m from the cycle's line, the car brakes to 2 m/s in 1.6 s."""
    return car("car", gone(10, (2, -5), (3.6, 0)) - 34.3), bicycle("bicycle", 0.0, 5 * (T - 3.3))


def test_a_rear_end_conflict():
    (conflict,) = found(*rear_end())
    assert (conflict["first_id"], conflict["second_id"]) == ("leader", "follower")
    assert (conflict["type"], conflict["severity"]) == ("rear_end", "serious")
    # With u the closing speed, the gap is 1 + u²/10. Over u, that is least at u = √10.
    assert conflict["ttc_s"] == pytest.approx(2 / np.sqrt(10), abs=0.005)
    assert conflict["time_s"] == pytest.approx(4 - np.sqrt(10) / 5, abs=0.051)
    assert conflict["start_s"] == pytest.approx(1.6, abs=0.11)
    assert conflict["pet_s"] == pytest.approx(1 / 5, abs=0.01)
    assert conflict["drac_mps2"] == pytest.approx(10**2 / (2 * 11), abs=0.12)
    assert conflict["max_decel_mps2"] == pytest.approx(5, abs=0.01)
    assert conflict["max_speed_mps"] == pytest.approx(15, abs=0.01)


def test_a_crossing_conflict():
    (conflict,) = found(*crossing())
    assert (conflict["first_id"], conflict["type"]) == ("bicycle", "crossing")
    assert (conflict["first_movement"], conflict["second_movement"]) == ("T from NB", "T from EB")
    # The bicycle blocks the car's lane from 2.9 to 3.7 s. At 2.6 s the car has 6.9 m left at 7 m/s.
    # It would miss from 2.9 s on, and at 2.8 s it has 5.6 m left at 6 m/s, which is too late too.
    assert conflict["ttc_s"] == pytest.approx(6.225 / 6.5, abs=0.005)
    # After braking it has 2.4 m left at 2 m/s, and so arrives at 4.8 s.
    assert conflict["pet_s"] == pytest.approx(4.8 - 3.7, abs=0.01)
    assert conflict["drac_mps2"] == pytest.approx(10**2 / (2 * 12), abs=0.11)
    assert [conflict["x"], conflict["angle_deg"]] == pytest.approx([-0.3, 90], abs=0.02)


def test_a_lane_change_conflict():
    leader, follower = rear_end()
    cutting_in = leader.with_columns(y=pl.Series(np.clip(3.5 - 2 * (T - 1.3), 0, 3.5)))
    (conflict,) = found(cutting_in, follower)
    assert conflict["type"] == "lane_change"
    assert conflict["ttc_s"] == pytest.approx(2 / np.sqrt(10), abs=0.005)


def test_a_collision_has_no_time_left():
    (conflict,) = found(car("car", 10 * (T - 5)), bicycle("bicycle", 0.0, 5 * (T - 5)))
    assert (conflict["severity"], conflict["ttc_s"], conflict["pet_s"]) == ("collision", 0, 0)
    assert conflict["time_s"] == pytest.approx(
        4.8
    )  # The car's front reaches the bicycle at 4.77 s.


def test_a_pedestrian_for_whom_a_car_stops_for_good_has_a_conflict_without_a_pet():
    walker = traffic.track("walker", T, 0.0, 1.2 * (T - 3.5), "pedestrian")
    (conflict,) = found(car("car", gone(10, (2, -5), (4, 0)) - 33.25), walker)
    assert (conflict["second_id"], conflict["pet_s"]) == ("car", None)
    assert conflict["ttc_s"] == pytest.approx(2 / np.sqrt(10), abs=0.005)


def test_the_limits_decide():
    # With a gap of 6 m left, the least time to collision is 2 √0.6 = 1.55 s.
    assert found(*rear_end(16.0)) == []
    assert len(found(*rear_end(16.0), limits=Limits(ttc_s=1.6))) == 1
    assert found(*crossing(), limits=Limits(pet_s=1.0)) == []


def on_a_bend(name, radius_m, direction):
    angle = direction * 8 * (T - 6) / radius_m
    position = radius_m * np.exp(1j * angle)
    return car(name, position.real, position.imag, angle + direction * np.pi / 2)


NOISE = np.random.default_rng(0).normal(0, 0.15, (4, len(T)))
NO_CONFLICTS = {
    "following closely": [car("a", 10 * T + 6), car("b", 10 * T)],
    "passing in the opposite lane": [car("a", 10 * (T - 6)), car("b", -10 * (T - 6), 2.3, np.pi)],
    "passing on a bend": [on_a_bend("a", 20.0, 1), on_a_bend("b", 23.5, -1)],
    "crossing a second apart": [car("a", 10 * (T - 5)), bicycle("b", 0.0, 5 * (T - 6.6))],
    "a creeping queue": [car("a", 0.0), car("b", np.minimum(T - 12, -4.2))],
    "a jittering queue": [car("a", NOISE[0], NOISE[1]), car("b", NOISE[2] - 4.6, NOISE[3])],
    "a jump onto a neighbour": [
        car("a", 10 * T),
        car("b", 14 * T - 24, 3.5 * (np.abs(T - 6) > 0.15)),
    ],
    "swapped ids": [car("a", 10 * T, 3.5 * (T > 6)), car("b", 14 * T - 24, 3.5 * (T <= 6))],
    "a ghost that appears in a car": [car("a", 10 * T), car("b", 60.0, time_s=T[59:])],
    "a box that spins as it stops": [
        car("a", gone(5, (2, -2.5), (4, 0)), heading=np.clip(T - 5, 0, 1.5)),
        car("b", 10 * (T - 6), 2.4),
    ],
    "a parked car that jitters and has no heading": [
        traffic.track("a", T, 1.4 * NOISE[0], 2.8 + 1.4 * NOISE[1]),
        *(traffic.track(f"b{n}", T, 10 * (T - n), 0.0) for n in (3, 5, 7, 9)),
    ],
    "a track that is lost on a collision course": [
        car("a", 0.0),
        car("b", 10 * T[:52] - 60, time_s=T[:52]),
    ],
    "one car tracked twice": [car("a", 10 * T), car("b", 10 * T + np.sin(2 * T) + 1)],
    "a rider on their own bicycle": [
        bicycle("a", 0.0, 5 * T),
        traffic.track("b", T, NOISE[0], 5 * T + 1.5 * np.sin(1.5 * T + 1.5), "pedestrian"),
    ],
    "people who walk into each other": [
        traffic.track(name, T, sign * 2.2 * (T - 6), 0.0, "pedestrian")
        for name, sign in (("a", 1), ("b", -1))
    ],
}


@pytest.mark.parametrize("name", NO_CONFLICTS)
def test_what_is_no_conflict(name):
    assert found(*NO_CONFLICTS[name]) == []


def test_a_conflict_outlasts_jitter_another_rate_and_map_coordinates():
    def as_tracked(track, noise):
        moved = track.with_columns(x=track["x"] + noise / 3 + 6e5, y=track["y"] + 5.7e6)
        return moved.with_columns(pl.col("time_s") + 1.7e9).gather_every(2)

    (conflict,) = found(*map(as_tracked, crossing(), NOISE))
    assert [conflict["ttc_s"], conflict["pet_s"]] == pytest.approx([0.96, 1.1], abs=0.15)


@pytest.mark.parametrize("every", [5, 10])
def test_the_corners_between_a_slow_sources_rows_are_no_braking(every):
    (conflict,) = found(*(track.gather_every(every) for track in rear_end()))
    assert 4 < conflict["max_decel_mps2"] < 5.2


def test_traffic_lists_near_misses_also_without_a_motor_vehicle(cli, tmp_path):
    riders = bicycle("=a", 5 * (T - 5), 0.0, 0.0), bicycle("b", 0.0, 5 * (T - 5))
    pl.concat(riders).write_parquet(tmp_path / "tracks.parquet")
    outcome = cli("traffic", source=tmp_path / "tracks.parquet", out=tmp_path / "out")
    assert outcome.status == 0, outcome.err
    (row,) = pl.read_csv(tmp_path / "out" / "near_misses.csv").rows(named=True)
    assert {row["first_id"], row["second_id"]} == {"'=a", "b"}
    counts = json.loads((tmp_path / "out" / "metrics.json").read_text())["near_misses"]
    assert counts["by_class"] == {"bicycle and bicycle": 1}


@pytest.mark.slow
def test_sumos_own_device_measures_the_same():
    from benchmarks.results import ssm_device

    differences_s = ssm_device.differences_s(240, seed=3)
    for kind in (ssm_device.FOLLOWING, ssm_device.SQUARE):
        assert len(differences_s[kind]) >= 3
        assert np.mean(np.abs(differences_s[kind]) <= 0.2) >= 0.85
