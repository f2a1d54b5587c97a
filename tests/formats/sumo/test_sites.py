import numpy as np
import polars as pl
import pytest

import trajax
from trajax.formats.maps.any_map import read_map
from trajax.formats.sumo.record import record
from trajax.formats.sumo.scenario import load_scenario
from trajax.formats.sumo.sensor import Sensor
from trajax.formats.sumo.sites.wandering import let_wander

pytestmark = pytest.mark.slow


def recorded(folder, number, seed=0, duration_s=40, **options):
    record(f"generated-{number}", duration_s, seed, folder, **options)
    return trajax.read(folder)[0]


@pytest.mark.parametrize("number", range(8))
def test_each_kind_of_site_reads_without_a_finding(tmp_path, number):
    recording = recorded(tmp_path, number, duration_s=120)
    assert recording.findings == ()
    assert (recording.signals is not None) == (number == 0)
    assert ("pedestrian" in recording.tracks["type"]) == (number != 3)
    parked = recording.tracks.filter(pl.col("track_id").str.starts_with("parked"))
    assert parked.is_empty() == (number not in (5, 6))
    assert parked.n_unique(["x", "y"]) == parked["track_id"].n_unique()


def test_the_number_decides_the_roads_and_the_seed_the_traffic(tmp_path):
    first, again = recorded(tmp_path / "a", 7), recorded(tmp_path / "b", 7)
    other = recorded(tmp_path / "c", 7, seed=1, sensor=Sensor(noise_m=0.1))
    assert first.tracks.equals(again.tracks)
    assert first.tracks.height != other.tracks.height
    assert first.road_map.fingerprint == other.road_map.fingerprint
    assert first.road_map.fingerprint != recorded(tmp_path / "d", 15).road_map.fingerprint


def test_traffic_keeps_to_either_side(tmp_path):
    def keeps_left(number):
        lanes = read_map(load_scenario(f"generated-{number}", tmp_path).network).lanes
        leaving = next(lane for lane in lanes if lane.id == "centre_end0_1")
        (x, y), (next_x, next_y) = leaving.centre[:2]
        return x * (next_y - y) - y * (next_x - x) < 0

    assert {keeps_left(number) for number in range(1, 49, 8)} == {True, False}


def test_people_cut_a_corner_stand_still_where_they_stop_and_walk_in_groups(tmp_path):
    # The plan goes 20 m east, turns north for 20 m, and then stands for 40 s.
    time_s = np.arange(800) / 10
    plan = {"timestep_time": time_s, "vehicle_x": time_s.clip(0, 20)}
    plan["vehicle_y"] = (time_s - 20).clip(0, 20)
    plans = [
        pl.DataFrame(plan).with_columns(vehicle_id=pl.lit(str(n)), vehicle_type=pl.lit("walker0"))
        for n in range(40)
    ]
    pl.concat(plans).write_parquet(tmp_path / "fcd.parquet")
    let_wander(tmp_path / "fcd.parquet", 0, open_m=0)

    rows = pl.read_parquet(tmp_path / "fcd.parquet")
    assert 50 < rows["vehicle_id"].n_unique() < 120
    corner = rows.filter(pl.col("timestep_time") == 20)
    assert corner["vehicle_x"].mean() < 19.8 and corner["vehicle_y"].mean() > 0.2
    assert 0.1 < rows.filter(pl.col("timestep_time") == 10)["vehicle_y"].std() < 1
    assert rows.filter(pl.col("timestep_time") > 55)["vehicle_speed"].max() < 0.01
    assert rows["vehicle_speed"].max() < 2.5
