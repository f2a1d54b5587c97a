import json
import subprocess
import sys

import polars as pl
import pytest

from launch.main import COMMANDS
from tests import runs, traffic
from trajax.dataset.prepared import PreparedData

pytestmark = pytest.mark.slow
EVERY_HELP = """
import sys, trajax
from trajax.launch import main

for name in main.COMMANDS:
    sys.argv = ["trajax", name, "--help"]
    main.main()
print({"jax", "tensorflow", "polars", "numpy", "matplotlib"} & sys.modules.keys())
"""


@pytest.fixture
def table(tmp_path):
    tracks = traffic.traffic(duration_s=40).tracks
    tracks.select("track_id", "time_s", "x", "y").write_csv(tmp_path / "tracks.csv")
    return tmp_path / "tracks.csv"


def read_metrics(folder):
    return json.loads((folder / "metrics.json").read_text())


def test_help_and_import_load_nothing_heavy():
    out = subprocess.check_output([sys.executable, "-c", EVERY_HELP], text=True)
    assert out.endswith("set()\n")
    assert all(f"trajax {name}" in out for name in COMMANDS)


@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        ("prepare", {"source": "nowhere.csv", "out": "data"}, "nowhere.csv: there is no such file"),
        ("prepare", {"source": "tracks.csv"}, "--out must be given"),
        ("prepare", {"source": "tracks.csv", "out": "data", "shares": "50,50,50"}, "add up to 100"),
        ("prepare", {"source": "tracks.csv", "out": "data", "horizon_s": 20}, "no usable window"),
        (
            "prepare",
            {"source": "tracks.csv", "out": "data", "map_offset": "auto"},
            "no map to shift",
        ),
        ("prepare", {"source": "tracks.csv", "out": "tracks.csv"}, "cannot make this folder"),
        (
            "train",
            {"config": "twin", "data": ".", "workdir": "run"},
            "not a finished folder of prepared data",
        ),
        (
            "train",
            {"config": "twin", "data": ".", "workdir": "run", "stpes": 5},
            "Unknown command line flag 'stpes'",
        ),
        (
            "predict",
            {"model": "nowhere", "source": "tracks.csv", "out": "out.csv"},
            "nowhere: no such model",
        ),
        ("predict", {"model": ".", "source": "tracks.csv", "out": "out.csv"}, "no work directory"),
        ("predict", {"model": "cv", "source": "tracks.csv", "out": "tracks.csv"}, "tracks.csv"),
        (
            "predict",
            {"model": "cv", "source": "tracks.csv", "out": "out.csv", "at": 1, "every": 2},
            "Give one of them",
        ),
    ],
)
def test_a_mistake_gets_one_message_and_status_two(table, cli, monkeypatch, name, flags, message):
    monkeypatch.chdir(table.parent)
    before = table.read_bytes()
    outcome = cli(name, **flags)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert message in outcome.err
    assert table.read_bytes() == before


def test_a_missing_column_is_named_and_earlier_forecasts_stay(table, tmp_path, cli):
    assert cli("predict", model="cv", source=table, out=tmp_path / "out.csv").status == 0
    before = (tmp_path / "out.csv").read_bytes()
    pl.read_csv(table).drop("y").write_csv(table)
    outcome = cli("predict", model="cv", source=table, out=tmp_path / "out.csv")
    assert outcome.status == 2
    assert "tracks.csv" in outcome.err
    assert "column" in outcome.err
    assert (tmp_path / "out.csv").read_bytes() == before


def test_prepare_accounts_for_every_row(table, tmp_path, cli):
    rows = pl.read_csv(table)
    pl.concat([rows, rows.head(7)]).write_csv(table)
    out = cli("prepare", source=table, out=tmp_path / "data").out
    (recording,) = json.loads((tmp_path / "data" / "manifest.json").read_text())["recordings"]
    kept = sum(shard["rows"] for shard in recording["shards"])
    dropped = sum(finding["count"] for finding in recording["findings"] if finding["dropped"])
    assert kept + dropped == len(rows) + 7
    assert "repeated rows (7 rows" in out
    assert "gaps between splits" in out


def test_an_array_of_jobs_prepares_what_one_job_does(tmp_path, cli):
    source, array, one = (tmp_path / name for name in ("source", "array", "one"))
    source.mkdir()
    for seed in range(5):
        traffic.traffic(seed, duration_s=12).tracks.write_parquet(source / f"{seed}.parquet")
    for job, count in enumerate([3, 2]):
        outcome = cli("prepare", source=source, out=array, jobs=2, job=job)
        assert outcome.out.startswith(f"Read {count} of 5")
    assert "5 of 5 recordings were already prepared" in cli("prepare", source=source, out=array).err
    assert cli("prepare", source=source, out=one).status == 0
    assert (array / "manifest.json").read_text() == (one / "manifest.json").read_text()


def test_a_protocol_decides_split_and_window(tmp_path, cli):
    source = tmp_path / "highway.parquet"
    time_s = traffic.clock(0, 200, rate_hz=25)
    traffic.track("a", time_s, 30 * time_s).write_parquet(source)
    assert cli("prepare", source=source, out=tmp_path / "data", protocol="demo_highd").status == 0
    (recording,) = PreparedData(tmp_path / "data").recordings
    usable_rows = 192 * 25  # Two gaps of 4 s keep the blocks apart.
    shares = [shard["rows"] / usable_rows for shard in recording["shards"]]
    assert shares == pytest.approx([0.7, 0.1, 0.2], abs=1e-3)


def test_argoverse_is_scored_on_its_own_targets_and_moment(real_data, tmp_path, cli):
    source = real_data / "argoverse2"
    data, report = tmp_path / "data", tmp_path / "report"
    assert cli("prepare", source=source, out=data, protocol="argoverse2").status == 0
    window = runs.config_flags({"history_s": 5, "horizon_s": 6})
    assert cli("evaluate", *window, model="cv", data=data, out=report, split="all").status == 0
    (scenario,) = source.glob("*/*.parquet")
    scored = pl.read_parquet(scenario).filter(pl.col("object_category") >= 2)
    assert read_metrics(report)["groups"]["all"]["windows"] == scored["track_id"].n_unique()


def test_predict_does_not_load_tensorflow(workdir, table, tmp_path):
    flags = f"--model={workdir}", f"--source={table}", f"--out={tmp_path / 'out.parquet'}"
    with runs.start("predict", *flags, env={"PYTHONPROFILEIMPORTTIME": "1"}) as process:
        _, import_log = process.communicate()
    imported = {line.rpartition("|")[2].strip() for line in import_log.splitlines()}
    assert process.returncode == 0
    assert "jax" in imported
    assert "tensorflow" not in imported
    assert pl.read_parquet(tmp_path / "out.parquet")["origin_s"].max() == 39


def test_quickstart_records_prepares_trains_and_reports(tmp_path, cli):
    brief = runs.config_flags(runs.BRIEF | {"net.width": 16})
    outcome = cli("quickstart", *brief, out=tmp_path, duration=60)
    assert outcome.status == 0
    assert outcome.out.endswith(f"Report: {tmp_path / 'report' / 'report.html'}\n")
    metrics = read_metrics(tmp_path / "report")
    assert metrics["simulated"]
    assert metrics["groups"]["car"]["scores"]["truth"]["lane_distance"]["value"] < 1


def test_a_short_run_on_real_recordings_beats_constant_velocity(real_data, tmp_path, cli):
    data, run, report = (tmp_path / name for name in ("data", "run", "report"))
    assert cli("prepare", source=real_data / "taf-bw", out=data).status == 0
    short = {
        "train.steps": 300,
        "train.validate_every": 300,
        "train.batch_size": 128,
        "net.samples": 0,
    }
    trained = cli("train", *runs.config_flags(short), config="twin", data=data, workdir=run)
    assert trained.status == 0
    assert cli("evaluate", model=run, data=data, out=report, split="val", robustness=0).status == 0
    scores = read_metrics(report)["groups"]["all"]["scores"]
    assert scores["model"]["ade_over_cv"]["value"] < 0.95


def test_preparing_again_follows_new_units_and_refuses_a_new_split(table, tmp_path, cli):
    def first_x():
        return next(PreparedData(tmp_path / "data").clips("train")).rows.xy[0, 0]

    assert cli("prepare", source=table, out=tmp_path / "data").status == 0
    metres = first_x()
    assert cli("prepare", source=table, out=tmp_path / "data", units="position=ft").status == 0
    assert first_x() == pytest.approx(0.3048 * metres)
    as_test = cli("prepare", source=table, out=tmp_path / "data", split="test")
    assert "in another split than test" in as_test.err


def test_a_tilde_is_the_home_folder(table, tmp_path, cli, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    assert cli("predict", model="cv", source=table, out="~/out.csv").status == 0
    assert (tmp_path / "out.csv").exists()


def test_a_report_never_replaces_that_of_another_command(data, tmp_path, cli):
    (tmp_path / "metrics.json").write_text('{"command": "simulate"}')
    assert "another command" in cli("evaluate", model="cv", data=data.folder, out=tmp_path).err
