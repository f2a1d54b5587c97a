import numpy as np
import polars as pl
import pytest
from scipy.spatial import KDTree

import trajax
from trajax.formats.sumo.record import record
from trajax.formats.sumo.sensor import Sensor

pytestmark = pytest.mark.slow


def recorded(folder, scenario, duration_s, seed=1, **sensor):
    record(scenario, duration_s, seed, folder, Sensor(**sensor))
    return trajax.read(folder)[0]


def steps_of(tracks, column):
    return tracks.select(pl.col(column).diff().over("track_id")).to_series().drop_nulls()


@pytest.fixture(scope="module")
def roundabout(tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("roundabout"), "roundabout", 120)


def test_highway_traffic_joins_from_the_ramp_and_changes_lanes_gradually(tmp_path):
    tracks = recorded(tmp_path, "highway", 100).tracks
    through = tracks.filter(pl.col("x").is_between(100, 700)).group_by("track_id")
    ends = through.agg(first=pl.col("y").first(), last=pl.col("y").last())
    assert len(ends.filter(pl.col("first") < -15, pl.col("last") > -9)) > 2
    assert len(ends.filter(pl.col("first") > -9, (pl.col("last") - pl.col("first")).abs() > 3)) > 2
    assert steps_of(tracks.filter(pl.col("y") > -9), "y").abs().max() < 0.5
    assert steps_of(tracks, "x").median() > 1.5


def test_the_roundabout_has_cars_and_two_wheelers_at_25_hz_going_anticlockwise(roundabout):
    tracks = roundabout.tracks
    assert {"car", "motorcycle"} <= set(tracks["type"])
    np.testing.assert_allclose(steps_of(tracks, "time_s"), 0.04, atol=1e-6)
    x, y, vx, vy = tracks.select("x", "y", "vx", "vy").to_numpy().T
    ring = (np.hypot(x, y) < 19) & (np.hypot(vx, vy) > 1)
    assert ring.sum() > 1000
    assert (x * vy - y * vx)[ring].min() > 0


def test_on_the_dense_roundabout_three_in_ten_two_wheelers_are_within_5_m_of_another(tmp_path):
    tracks = recorded(tmp_path, "dense_roundabout", 300).tracks
    each_second = tracks.filter((pl.col("time_s") * 25).round() % 25 == 0)
    points = each_second.select("x", "y", pl.col("time_s") * 100).to_numpy()
    nearest_m = KDTree(points).query(points, k=2)[0][:, 1]
    assert (nearest_m[each_second["type"].to_numpy() == "motorcycle"] < 5).mean() > 0.3


def test_two_wheelers_use_the_width_of_their_lane(roundabout):
    is_far_out = pl.max_horizontal(pl.col("x", "y").abs()) > 60
    arriving = roundabout.tracks.filter(is_far_out, type="motorcycle")
    assert arriving.select(pl.min_horizontal(pl.col("x", "y").abs()).std()).item() > 0.3


def test_a_sensor_adds_its_noise_and_drops_its_share_as_the_seed_decides(roundabout, tmp_path):
    seen, again = (
        recorded(tmp_path / name, "roundabout", 120, noise_m=0.05, dropped=0.2).tracks
        for name in "ab"
    )
    both = seen.join(roundabout.tracks, on=["track_id", "time_s"])
    assert len(both) / len(roundabout.tracks) == pytest.approx(0.8, abs=0.02)
    noise_m = [(both[axis] - both[f"{axis}_right"]).std() for axis in "xy"]
    assert noise_m == pytest.approx([0.05, 0.05], rel=0.05)
    assert seen.equals(again)


@pytest.mark.parametrize(("flag", "value"), [("noise", -1), ("noise", "nan"), ("dropped", 1)])
def test_an_impossible_sensor_is_refused(cli, tmp_path, flag, value):
    outcome = cli("record", scenario="highway", out=tmp_path, **{flag: value})
    assert outcome.status == 2
    assert f"--{flag}" in outcome.err
