"""Buckets, through gcsfs and an emulator on loopback."""

import functools
import json
import os
import signal
import subprocess
import sys
from pathlib import Path
from unittest import mock

import fsspec
import numpy as np
import pytest
from etils import epath

import trajax
from benchmarks.emulator import emulated_bucket, killing_on_write
from tests import runs, traffic
from trajax import buckets, files
from trajax.dataset.folds import make_folds
from trajax.dataset.prepared import PreparedData
from trajax.errors import InputError
from trajax.experiments import catalogue
from trajax.report import evaluation_page
from trajax.training.checkpoints import Checkpoints

BRIEF = runs.config_flags({"train.steps": 15, "train.validation_windows": 200})


@pytest.fixture(scope="module")
def bucket():
    with emulated_bucket() as address:
        yield address


@pytest.fixture
def folder(bucket, tmp_path, monkeypatch):
    """An empty place in the bucket. Nothing may take its address for a local path."""
    monkeypatch.chdir(tmp_path)
    yield f"{bucket}/{tmp_path.name}"
    assert not Path("gs:").exists()


@pytest.fixture(scope="module")
def remote_data(bucket, data):
    buckets.upload(Path(data.folder), f"{bucket}/data")
    return f"{bucket}/data"


def names(address):
    return sorted(path.name for path in epath.Path(address).iterdir())


def positions(data, split="all"):
    return [clip.rows.xy.tobytes() for clip in data.clips(split)]


def save(checkpoints, step, value):
    checkpoints.save(step, {"w": np.full(3, value)}, [np.zeros(2)], {"best_step": None})


def test_data_in_a_bucket_give_the_same_clips_and_maps(remote_data, data):
    remote = PreparedData(remote_data)
    remote.check_files("all")
    assert positions(remote) == positions(data)
    (key,) = data.maps
    np.testing.assert_array_equal(remote.road_map(key).segments, data.road_map(key).segments)


def test_trajax_keeps_epath_from_tensorflow():
    script = (
        "import sys, trajax.files; from etils.epath import gpath;sys.exit(gpath._is_tf_installed())"
    )
    environment = {name: value for name, value in os.environ.items() if name != "EPATH_USE_TF"}
    subprocess.run([sys.executable, "-c", script], env=environment, cwd=runs.ROOT, check=True)


@pytest.mark.slow
def test_a_run_killed_during_a_save_ends_as_one_left_alone(folder, remote_data, data, linear, cli):
    flags = [f"--config={linear}", *BRIEF]
    workdir = f"{folder}/run"
    with (
        runs.start("train", *flags, f"--data={remote_data}", f"--workdir={workdir}") as process,
        killing_on_write(f"{workdir}/checkpoints/10/params", [process]),
    ):
        _, log = process.communicate()
    assert process.returncode == -signal.SIGKILL, log
    killed = Checkpoints(workdir)
    assert (names(killed.folder), killed.steps()) == (["10", "5"], [5])
    assert len(names(f"{workdir}/tensorboard")) == 1

    assert "resuming from step 5" in cli("train", *flags, data=remote_data, workdir=workdir).err
    assert cli("train", *flags, data=data.folder, workdir="alone").status == 0
    alone = Checkpoints("alone")
    assert killed.params(15) == alone.params(15) != alone.params(10)
    assert killed.progress(15) == alone.progress(15)
    assert names(killed.folder) == ["10", "15"]
    logs = [path.read_bytes() for path in epath.Path(workdir, "tensorboard").iterdir()]
    assert sum(log.count(b"validation/ade") for log in logs) == 3
    assert trajax.load(workdir).step == 15


@pytest.mark.slow
def test_a_sweep_in_a_bucket_starts_from_weights_there_and_is_scored_there(
    folder, remote_data, linear, cli, monkeypatch
):
    first = f"{folder}/first"
    flags = dict(config=linear, data=remote_data, workdir=first)
    assert cli("train", "--config.train.steps=2", **flags).status == 0
    monkeypatch.setattr(catalogue, "experiment", lambda *_: [catalogue.Arm("line", str(linear))])
    monkeypatch.setattr(evaluation_page, "_pictures", lambda *_: [])  # They are slow to draw.
    frozen = runs.config_flags({"train.steps": 2, "train.learning_rate": 0})
    out = f"{folder}/sweep"
    sweep = functools.partial(
        cli, "sweep", *frozen, experiment="own", data=remote_data, out=out, seeds=4
    )
    outcome = sweep(init_from=first)
    assert f"Report: {out}/report.html" in outcome.out, outcome.err
    assert names(out) == ["line", "report.html", "results.csv", "results.json", "results.md"]
    again = sweep(init_from=f"{first}/")
    assert (again.status, "run 1 of 1" in again.err) == (0, False)

    report = f"{folder}/report"
    outcome = cli("evaluate", model=first, data=remote_data, out=report, robustness=0)
    assert f"Report: {report}/report.html" in outcome.out, outcome.err
    assert names(report) == ["metrics.json", "report.html"]
    evaluated, swept = (
        json.loads(epath.Path(place, "metrics.json").read_text())["groups"]["all"]["scores"]
        for place in (report, f"{out}/line/seed_4/test_report")
    )
    assert swept["model"]["ade"] == evaluated["model"]["ade"]


def test_a_save_that_was_cut_off_is_passed_over_overwritten_and_pruned(folder):
    checkpoints = Checkpoints(folder)
    save(checkpoints, 1, 1.0)
    for step in (2, 3):
        files.write_text(f"{folder}/checkpoints/{step}/params/left_over", "half")
    assert checkpoints.choose("last") == 1
    save(checkpoints, 2, 2.0)
    assert checkpoints.params(2)["w"].tolist() == [2, 2, 2]
    assert "left_over" not in names(checkpoints.folder / "2" / "params")
    with pytest.raises(InputError, match="another job has saved this step"):
        save(checkpoints, 2, 9.0)
    checkpoints.prune({2})
    assert names(checkpoints.folder) == ["2"]


def test_checkpoints_can_be_copied_to_a_bucket_and_back(folder):
    save(Checkpoints("local"), 1, 1.0)
    buckets.upload(Path("local"), folder)
    save(Checkpoints(folder), 2, 2.0)
    buckets.download(folder, Path("back"))
    for checkpoints in (Checkpoints(folder), Checkpoints("back")):
        assert [checkpoints.params(step)["w"][0] for step in checkpoints.steps()] == [1, 2]


def test_a_failed_request_is_not_taken_for_a_damaged_checkpoint(folder, monkeypatch):
    save(Checkpoints(folder), 1, 1.0)
    refusal = mock.Mock(side_effect=OSError("Forbidden"))
    monkeypatch.setattr(fsspec.filesystem("gcs"), "cat", refusal)
    with pytest.raises(InputError, match=r"request to the bucket failed \(Forbidden\)") as caught:
        Checkpoints(folder).params(1)
    assert "damaged" not in str(caught.value)


def test_folds_in_a_bucket_equal_local_ones_after_an_upload_that_was_cut_off(folder, tmp_path):
    recordings = [traffic.traffic(seed, duration_s=12, name=f"r{seed}") for seed in range(6)]
    data = runs.prepared(tmp_path, *recordings)
    buckets.upload(Path(data.folder), f"{folder}/data")
    files.write_text(f"{folder}/folds/fold_0/manifest.json", "{}")
    remote = make_folds(PreparedData(f"{folder}/data"), 2, files.located(f"{folder}/folds"))
    local = make_folds(data, 2, tmp_path / "folds")
    for one, other in zip(remote, local, strict=True):
        assert positions(one, "test") == positions(other, "test")


@pytest.mark.parametrize(
    ("out", "message"),
    [
        ("gs://absent/report", "no such bucket"),
        ("gs://trajax/report[1]", "an address cannot have"),
        ("gs://", "no address in Google Cloud Storage"),
        ("s3://trajax/report", "no address in Google Cloud Storage"),
    ],
)
def test_a_wrong_address_is_refused(folder, out, message):
    with pytest.raises(InputError, match=message):
        files.write_json(files.claim_results(out, "evaluate") / "metrics.json", {})


def test_what_needs_a_local_folder_says_how_to_copy_it(folder, tmp_path, cli):
    traffic.traffic(duration_s=12).tracks.write_csv(tmp_path / "tracks.csv")
    for outcome in (
        cli("prepare", source="tracks.csv", out=folder),
        cli("simulate", model="sumo", scenario="four_way", out=folder),
    ):
        assert outcome.status == 2
        assert f"gcloud storage rsync -r DIR {folder}" in outcome.err
