import json
import shutil

import numpy as np
import polars as pl
import pytest

import trajax
from trajax.errors import InputError
from trajax.formats.checks import map_fit
from trajax.formats.sumo import program
from trajax.formats.sumo.record import record
from trajax.scene.signals import SIGNAL_STATES

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("record") / "out"
    record("braunschweig", 160, 1, out)
    return out


def test_a_moved_recording_has_mixed_traffic_at_10_hz_on_its_map(folder, tmp_path, caplog):
    (recording,) = trajax.read(shutil.copytree(folder, tmp_path / "moved"))
    assert recording.simulated
    assert not caplog.records
    assert {"car", "bicycle", "pedestrian"} <= set(recording.tracks["type"])
    steps_s = recording.tracks.select(pl.col("time_s").diff().over("track_id")).drop_nulls()
    np.testing.assert_allclose(steps_s, 0.1)
    assert map_fit.measure(recording.tracks, recording.road_map).median_m < 0.1


def test_signals_follow_the_plan_and_govern_the_stop_lines(folder):
    (recording,) = trajax.read(folder)
    signals = recording.signals
    mapped_groups = {line.signal_group for line in recording.road_map.stop_lines} - {None}
    assert mapped_groups <= set(signals.groups)
    states = signals.state_at(54_000 + np.arange(160.0))[:, signals.groups.index("38:3")]
    assert {SIGNAL_STATES[state] for state in states} == {"red", "red_yellow", "green", "yellow"}


def test_cars_end_up_on_their_planned_lanes(folder):
    (recording,) = trajax.read(folder)
    lanes = {lane.id: lane for lane in recording.road_map.lanes}
    last_rows = recording.tracks.filter(type="car").group_by("track_id").last()
    arrived = last_rows.filter(pl.col("time_s") < 54_159)
    for name, x, y in arrived.select("track_id", "x", "y").iter_rows():
        lane_ends = [lanes[lane].centre[-1] for lane in recording.routes[name]]
        assert min(np.linalg.norm(end - (x, y)) for end in lane_ends) < 10


def test_the_seed_decides_the_traffic(tmp_path):
    def tracks(seed):
        record("ingolstadt", 10, seed, tmp_path)
        return trajax.read(tmp_path)[0].tracks

    first = tracks(1)
    assert not tracks(2).equals(first)
    assert tracks(1).equals(first)


def test_an_example_of_the_wheel_writes_nothing_there(tmp_path):
    game = program.home() / "tools" / "game"
    before = {path: path.stat().st_mtime_ns for path in game.iterdir()}
    assert record(game / "fkk_in.sumocfg", 5, 0, tmp_path) > 0
    assert {path: path.stat().st_mtime_ns for path in game.iterdir()} == before


def test_a_failed_run_passes_on_sumos_complaint_and_leaves_the_old_recording(folder, tmp_path):
    out = shutil.copytree(folder, tmp_path / "out")
    (tmp_path / "bad.sumocfg").write_text(
        '<configuration><net-file value="absent.net.xml"/></configuration>'
    )
    with pytest.raises(InputError, match=r"absent\.net\.xml"):
        record(tmp_path / "bad.sumocfg", 5, 0, out)
    with pytest.raises(InputError, match="no road user appeared"):
        record("braunschweig", 0.2, 0, out)
    assert (out / "fcd.parquet").read_bytes() == (folder / "fcd.parquet").read_bytes()


def test_a_newer_or_incomplete_recording_is_refused(folder, tmp_path):
    out = shutil.copytree(folder, tmp_path / "out")
    (out / "signals.xml").unlink()
    with pytest.raises(InputError, match=r"signals\.xml: this part"):
        trajax.read(out)
    (out / "recording.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(InputError, match="format version 99"):
        trajax.read(out)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (dict(scenario="paris"), "braunschweig, dense_roundabout"),
        (dict(duration=0), "--duration"),
        ({}, "holds other files"),
    ],
)
def test_the_command_names_a_mistake(cli, tmp_path, flags, cause):
    (tmp_path / "thesis.tex").touch()
    outcome = cli("record", out=tmp_path, **flags)
    assert outcome.status == 2
    assert cause in outcome.err
