import json

import numpy as np
import polars as pl
import pytest

import trajax
from tests import sites, traffic
from trajax.driving.routing import Router
from trajax.formats.sumo.network import read_network
from trajax.lanes.graph import LaneGraph
from trajax.scene.signals import SIGNAL_STATES, Signals
from trajax.simulation.recorded.comparison import counted_vehicles, simulated
from trajax.simulation.recorded.measures import Measures
from trajax.simulation.recorded.site import site_of
from trajax.simulation.recorded.trial import RecordedTrial

pytestmark = pytest.mark.slow
CLOCK_S = 1_700_000_000.0


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The flags of a recording with a Unix clock, odd ids, and two who keep to no lane."""
    folder = tmp_path_factory.mktemp("site")
    time_s = traffic.clock(0, 24)
    tracks = pl.concat(
        [
            sites.eastbound("=1+1 <a|b>", speed=6.0).with_columns(y=pl.col("y") + 0.4),
            sites.northbound("side", 9.0),
            traffic.track("walker", time_s, -30 + time_s, 6, "pedestrian"),
            traffic.track("in a field", time_s, 20 + 2 * time_s, 40),
        ]
    )
    source = sites.saved(folder / "tracks.parquet", tracks.with_columns(pl.col("time_s") + CLOCK_S))
    return {"source": source, "map": sites.crossroads(folder)}


def errors_m(site, out):
    recorded, run = (trajax.read(path)[0].tracks for path in (site["source"], out))
    step = ((pl.col("time_s") - CLOCK_S) * 10).round()
    both = recorded.with_columns(step=step).join(
        run.with_columns(step=step), on=["track_id", "step"], how="left"
    )
    error = ((pl.col("x") - pl.col("x_right")) ** 2 + (pl.col("y") - pl.col("y_right")) ** 2).sqrt()
    return dict(both.group_by("track_id").agg(error.fill_null(np.inf).max()).rows())


def test_a_replay_gives_back_every_track_and_names_the_unmatched(site, cli, tmp_path):
    outcome = cli("simulate", model="recording", **site, out=tmp_path)
    assert outcome.status == 0, outcome.err
    errors = errors_m(site, tmp_path)
    assert len(errors) == 4 and max(errors.values()) < 0.01
    assert json.loads((tmp_path / "metrics.json").read_text())["unmatched"] == ["in a field"]


def test_sumo_drives_from_the_recorded_entries_to_the_recorded_exits(site, cli, tmp_path):
    flags = {"sumo_drivers": "speedFactor=1,speedDev=0,sigma=0", "out": tmp_path}
    assert cli("simulate", model="sumo", **site, **flags).status == 0
    own = trajax.read(tmp_path)[0].tracks.filter(track_id="=1+1 <a|b>")
    assert [own["x"][0], own["x"][-1]] == pytest.approx([-70, 14], abs=1.1)
    assert own["time_s"][0] == CLOCK_S
    assert errors_m(site, tmp_path)["walker"] < 0.01
    scores = json.loads((tmp_path / "metrics.json").read_text())["realism"]["runs"]["sumo"]
    # It reaches 10 m/s from 6 in 1.5 s, and so gains 17 m in 5 s. The other gains none.
    assert scores["distance_m"]["5s"] == pytest.approx(17 / 2, abs=1)


def test_the_recorded_signals_hold_sumos_drivers(cli, tmp_path):
    network = sites.crossroads(tmp_path, "traffic_light")
    groups = {line.signal_group for line in read_network(network).stop_lines}
    rows = [
        (time_s, group, state) for time_s, state in ((0, "red"), (20, "green")) for group in groups
    ]
    pl.DataFrame(rows, ["time_s", "signal", "state"], orient="row").write_csv(tmp_path / "log.csv")
    standing = traffic.track("clock", traffic.clock(0, 30), 30, 30, "pedestrian")
    source = sites.saved(tmp_path / "tracks.parquet", sites.eastbound("car"), standing)
    flags = {"source": source, "map": network, "signals": tmp_path / "log.csv"}
    assert cli("simulate", model="sumo", **flags, out=tmp_path / "run").status == 0
    car = trajax.read(tmp_path / "run")[0].tracks.filter(track_id="car")
    assert 20 < car.filter(pl.col("x") > -7.2 - 2.3)["time_s"][0] < 22


def run_of(folder, network, *tracks, model="sumo"):
    """Simulates these tracks, and gives the run's and the ids of those who were simulated."""
    trial = RecordedTrial(
        site_of(traffic.recording(*tracks, road_map=read_network(network)), network)
    )
    return simulated(trial, model, folder / "run").tracks, counted_vehicles(trial)


def test_a_forecaster_takes_over_at_speed(tmp_path):
    car = sites.eastbound("car", seconds=5)
    run, _ = run_of(tmp_path, sites.crossroads(tmp_path), car, model=trajax.load("cv"))
    assert run["x"][-1] > -30


def test_a_run_leaves_no_pose_behind_for_the_next(tmp_path):
    network, car = sites.crossroads(tmp_path), sites.eastbound("car", seconds=4)
    before, _ = run_of(tmp_path, network, car)
    run_of(tmp_path, network, car, model=trajax.load("cv"))
    assert run_of(tmp_path, network, car)[0].equals(before)


def test_dark_lights_leave_the_priorities_in_force(tmp_path):
    network = sites.crossroads(tmp_path, "traffic_light")
    run, _ = run_of(tmp_path, network, sites.eastbound("main"), sites.northbound("side", 20.0))
    slowest = [
        10 * run.filter(track_id=name)[axis].diff().min()
        for name, axis in (("main", "x"), ("side", "y"))
    ]
    assert slowest[0] > 8.5 > 7.5 > slowest[1]


def test_a_truck_may_take_a_lane_that_is_closed_to_it(tmp_path):
    network = sites.crossroads(tmp_path, disallow="truck")
    run, counted = run_of(tmp_path, network, sites.eastbound("truck", type="truck"))
    assert counted == {"truck"} and run["x"][-1] > 40


def test_a_track_may_end_beyond_the_map_and_one_that_begins_there_is_replayed(tmp_path):
    leaving = sites.eastbound("leaving", seconds=19)
    coming = sites.eastbound("coming", 5.0).with_columns(pl.col("x") - 50)
    assert run_of(tmp_path, sites.crossroads(tmp_path), leaving, coming)[1] == {"leaving"}


def test_a_u_turn_does_not_end_as_it_first_passes_its_exit(tmp_path):
    time_s = traffic.clock(0, 25)
    turned = (time_s - 12).clip(0, 2) * np.pi / 2
    x = -70 + 5 * (np.minimum(time_s, 12) - (time_s - 14).clip(0, 6)) + 3 * np.sin(turned)
    car = traffic.track("car", time_s, x, -1.6 * np.cos(turned), heading=turned).head(201)
    clock = traffic.track("clock", traffic.clock(0, 40), 30, 30, "pedestrian")
    run, _ = run_of(tmp_path, sites.crossroads(tmp_path, turnarounds=True), car, clock)
    assert run.filter(track_id="car").select("x", "y").row(-1) == pytest.approx((-40, 1.6), abs=1.2)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"move": "pedestrian=model"}, "cannot move the class pedestrian"),
        ({"move": "cars=sumo"}, "is no class"),
        ({"start": 100}, "lies outside the recording"),
        ({"controlled": 0.5}, "cannot go with --source"),
        ({"map": ""}, "no SUMO network"),
        ({"sumo_drivers": "tau=soon"}, "is no value of tau"),
        ({"sumo_drivers": "acel=2"}, "Try accel"),
        ({"source": "", "map": None, "signals": "log.csv"}, "needs --source"),
    ],
)
def test_a_wrong_flag_is_named(flags, message, site, cli, tmp_path):
    given = {name: value for name, value in (site | flags).items() if value is not None}
    outcome = cli("simulate", model="sumo", **given, out=tmp_path)
    assert outcome.status == 2 and message in outcome.err


def measured(folder, *tracks, control="priority", **others):
    road_map = read_network(sites.crossroads(folder, control))
    recording = traffic.recording(*tracks, road_map=road_map, **others)
    return Measures(recording, Router(LaneGraph(road_map)), set(recording.tracks["track_id"]))


def test_headway_gap_and_place_in_the_lane_are_those_on_paper(tmp_path):
    first, second = (sites.eastbound(name, start_s) for name, start_s in (("a", 0.0), ("b", 5.0)))
    between = sites.northbound("c", 2.5).with_columns(x=pl.col("x") - 0.5)
    measures = measured(tmp_path, first, second, between)
    assert np.median(measures.headway()) == pytest.approx(5.0, abs=0.01)
    assert measures.accepted_gap() == pytest.approx([5.0], abs=0.11)
    assert set(measures.lane_offset().round(2)) == {0, 0.5}


def test_the_start_up_delay_runs_from_green_to_walking_pace(tmp_path):
    time_s = traffic.clock(0, 20)
    x = -11 + np.maximum(time_s - 11.5, 0) ** 2  # It sets off 1.5 s after green, at 2 m/s².
    groups = tuple(f"centre:{link}" for link in range(12))
    states = np.repeat([SIGNAL_STATES.index(name) for name in ("red", "green")], 12)
    signals = Signals(
        groups, np.repeat([0.0, 10.0], 12), np.tile(np.arange(12), 2), states, np.full(24, np.nan)
    )
    car = traffic.track("car", time_s, x, -1.6, heading=0.0)
    measures = measured(tmp_path, car, control="traffic_light", signals=signals)
    assert measures.start_up_delay() == pytest.approx([2.0], abs=0.11)


def test_a_sensors_jitter_is_hardly_measured_as_acceleration(tmp_path):
    exact = sites.eastbound("car")
    noisy = exact.with_columns(x=exact["x"] + np.random.default_rng(0).normal(0, 0.05, len(exact)))
    assert np.abs(np.diff(noisy["x"], 2)).mean() * 100 > 5
    assert np.abs(measured(tmp_path, noisy).acceleration()).mean() < 0.1
