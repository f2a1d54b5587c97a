import json
import os
import sys

import jax
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import trajax
from trajax.formats.sumo.record import record
from trajax.formats.sumo.scenario import load_scenario
from trajax.scene.geometry import rotate
from trajax.simulation.loop import Trial, drive
from trajax.simulation.policies import ModelPolicy
from trajax.simulation.policy import Poses

pytestmark = pytest.mark.slow
TRIAL = Trial("four_way", 70.0, seed=3)


def run(folder, make_policy, trial=TRIAL):
    drive(trial, make_policy, folder, label="test")
    return trajax.read(folder)[0]


def worst_gap(one, other):
    both = one.tracks.join(other.tracks, on=("track_id", "time_s"))
    assert len(both) > 0.99 * max(len(one.tracks), len(other.tracks))
    return np.hypot(both["x"] - both["x_right"], both["y"] - both["y_right"]).max()


def replaying(recording, *, aside=0.0):
    """Makes a policy that puts each vehicle where the recording has it, shifted by `aside`."""
    rows = recording.tracks.select("track_id", "time_s", "x", "y", "heading").rows()
    recorded = {(name, round(time_s, 3)): pose for name, time_s, *pose in rows}

    def make_policy(world):
        def policy(seen, changes, driven):
            next_s = round(world.time_s + 0.1, 3)
            present = np.column_stack([seen.xy, seen.heading])
            poses = [recorded.get((seen.ids[n], next_s), present[n]) for n in driven]
            poses = np.reshape(poses, (-1, 3))
            return Poses(poses[:, :2] + aside, poses[:, 2])

        return policy

    return make_policy


def constant_velocity(world):
    return ModelPolicy(trajax.load("cv"), world)


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return run(tmp_path_factory.mktemp("reference"), None)


def test_the_reference_is_what_sumo_itself_records(reference, tmp_path):
    record("four_way", TRIAL.duration_s, TRIAL.seed, tmp_path)
    (recorded,) = trajax.read(tmp_path)
    assert worst_gap(reference, recorded) < 1e-3
    assert reference.routes == recorded.routes
    times_s = np.arange(0, 70, 0.1)
    expected = recorded.signals.state_at(times_s)
    np.testing.assert_array_equal(reference.signals.state_at(times_s), expected)


def test_replaying_sumos_tracks_reproduces_them_within_five_centimetres(reference, tmp_path):
    assert worst_gap(run(tmp_path, replaying(reference)), reference) < 0.05
    assert len(json.loads((tmp_path / "simulation.json").read_text())["driven"]) > 10


def test_sumo_supplies_two_seconds_and_then_corrects_nothing(reference, tmp_path):
    shifted = run(tmp_path, replaying(reference, aside=0.7))
    both = shifted.tracks.join(reference.tracks, on=("track_id", "time_s"))
    row = pl.int_range(pl.len()).over("track_id")
    gaps = both.select(gap=pl.col("x") - pl.col("x_right"), row=row)
    # SUMO's drivers draw other random numbers.
    assert gaps.filter(pl.col("row") < 20)["gap"].abs().max() < 0.3
    assert (gaps.filter(pl.col("row") >= 20)["gap"] - 0.7).abs().max() < 1e-3


def test_a_run_repeats_and_compiles_once_as_vehicles_come_and_go(tmp_path, caplog):
    trial = Trial("four_way", 30.0, seed=3, controlled=0.5)
    with jax.log_compiles():
        first = run(tmp_path / "first", constant_velocity, trial)
    assert caplog.text.count("Compiling jit(forecast)") == 1
    second = run(tmp_path / "second", constant_velocity, trial)
    assert_frame_equal(first.tracks, second.tracks, check_exact=True)
    driven = json.loads((tmp_path / "first" / "simulation.json").read_text())["driven"]
    step_m = (pl.col("x").diff() ** 2 + pl.col("y").diff() ** 2).sqrt().over("track_id")
    steps = first.tracks.select("track_id", step_m=step_m)
    after_warm_up = steps.group_by("track_id").agg(spread=pl.col("step_m").slice(20).std())
    steady = after_warm_up.filter(pl.col("spread") < 1e-4)
    assert set(steady["track_id"]) == set(driven)
    assert 0 < len(driven) < first.tracks["track_id"].n_unique() - 1


def test_a_forecast_that_is_not_finite_is_an_error_and_the_run_so_far_is_kept(tmp_path):
    predictor = trajax.load("cv")
    sound = predictor.model.predict

    def breaks_near_the_line(params, key, batch):
        forecast = sound(params, key, batch)
        is_far = abs(batch.anchor).max(axis=1) > 60
        return forecast._replace(xy=forecast.xy / is_far[:, None, None, None])

    predictor.model = predictor.model._replace(predict=breaks_near_the_line)
    with pytest.raises(trajax.InputError, match="is not finite"):
        run(tmp_path, lambda world: ModelPolicy(predictor, world))
    (kept,) = trajax.read(tmp_path)
    assert [finding.kind for finding in kept.findings] == ["unfinished simulation"]
    from_middle = kept.tracks.select(pl.max_horizontal(pl.col("x", "y").abs()))
    assert from_middle.min().item() == pytest.approx(60, abs=2)
    assert not sys.modules["libsumo"].simulation.isLoaded()


def test_a_forecaster_cannot_turn_tighter_than_lock_and_grip_allow(tmp_path):
    predictor = trajax.load("cv")
    straight = predictor.model.predict

    def swerves(params, key, batch):
        forecast = straight(params, key, batch)
        return forecast._replace(xy=rotate(forecast.xy, 0.3))

    predictor.model = predictor.model._replace(predict=swerves)
    tracks = run(
        tmp_path, lambda world: ModelPolicy(predictor, world), Trial("four_way", 20.0, 3)
    ).tracks
    first = tracks.filter(track_id=tracks["track_id"][0])[20:30]
    speed = np.hypot(np.diff(first["x"]), np.diff(first["y"])) * 10
    sideways = speed * np.diff(np.unwrap(first["heading"])) * 10
    assert sideways == pytest.approx(8.0, abs=0.5)  # A car's grip, in m/s².


def test_a_model_is_told_when_a_fixed_plans_signals_will_change(tmp_path):
    announced, changed_s = {}, []

    def make_policy(world):
        def policy(seen, changes, driven):
            for group, _ in changes:
                if group in announced:
                    changed_s.append((announced[group], world.time_s))
                announced[group] = world.signal_ends_s[group]
            return Poses(seen.xy[driven], seen.heading[driven])

        return policy

    run(tmp_path, make_policy, Trial("four_way", 45.0, seed=3, controlled=0.0))
    assert len(changed_s) > 8
    np.testing.assert_allclose(*zip(*changed_s, strict=True), atol=1e-6)


def test_at_braunschweig_nobody_jumps_across_lanes_or_along_them(tmp_path):
    tracks = run(tmp_path, None, Trial("braunschweig", 70.0, seed=3)).tracks.filter(type="car")
    front = [
        pl.col(axis) + 2.5 * part
        for axis, part in (("x", pl.col("heading").cos()), ("y", pl.col("heading").sin()))
    ]
    speed = (front[0].diff() ** 2 + front[1].diff() ** 2).sqrt() * 20
    worst = tracks.group_by("track_id").agg(change=speed.diff().abs().max())["change"]
    assert len(worst) > 20 and worst.max() < 10 and worst.median() < 1


def test_a_users_scenario_runs_and_a_broken_one_is_named(tmp_path, cli):
    scenario = load_scenario("four_way", tmp_path)
    config = tmp_path / "mine.sumocfg"
    inputs = f'<net-file value="{scenario.network}"/><route-files value="mine.rou.xml"/>'
    config.write_text(f"<configuration>{inputs}</configuration>")
    trip = '<routes><trip id="=1+1" depart="0" from="{}" to="east_out"/></routes>'
    (tmp_path / "mine.rou.xml").write_text(trip.format("west_in"))
    outcome = cli("simulate", model="sumo", scenario=config, duration=5, out=tmp_path / "out")
    assert outcome.status == 0
    before = (tmp_path / "out" / "metrics.json").read_text()
    (tmp_path / "mine.rou.xml").write_text(trip.format("nowhere"))
    outcome = cli("simulate", model="cv", scenario=config, duration=5, out=tmp_path / "out")
    assert outcome.status == 2
    assert "mine.sumocfg" in outcome.err and "'nowhere'" in outcome.err
    assert (tmp_path / "out" / "metrics.json").read_text() == before


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"scenario": "five_way"}, "no such scenario"),
        ({"controlled": 50}, "from 0 to 1"),
        ({"duration": 0}, "above 0"),
    ],
)
def test_mistakes_are_named(tmp_path, cli, flags, message):
    outcome = cli("simulate", model="sumo", out=tmp_path, **flags)
    assert outcome.status == 2 and message in outcome.err


def test_a_missing_sumo_is_named(tmp_path, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "libsumo", None)
    outcome = cli("simulate", model="sumo", out=tmp_path)
    assert outcome.status == 2 and "pip install libsumo" in outcome.err


def test_an_interrupted_run_spares_the_finished_one(tmp_path):
    def interrupted(world):
        def policy(seen, changes, driven):
            if driven:
                raise KeyboardInterrupt
            return Poses(np.zeros((0, 2)), np.zeros(0))

        return policy

    finished = run(tmp_path, None)
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, interrupted)
    assert_frame_equal(trajax.read(tmp_path)[0].tracks, finished.tracks)
    assert 0 < len(trajax.read(tmp_path / ".unfinished")[0].tracks) < 100


def test_a_georeferenced_scenario_runs_quietly_and_leaves_the_projections_alone(tmp_path, capfd):
    before = os.environ.get("PROJ_DATA")
    assert run(tmp_path, None, Trial("braunschweig", 10.0)).road_map.stop_lines
    assert (capfd.readouterr().err, os.environ.get("PROJ_DATA")) == ("", before)
