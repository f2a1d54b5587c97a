"""What each release stored still opens, and what programs rely on is still there.

write.py made the fixtures.
"""

import json
import tarfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import trajax
from tests.releases import surface, write
from trajax.dataset.prepared import PreparedData
from trajax.serving.service import Service

pytestmark = pytest.mark.slow
RELEASES = sorted(path.stem for path in write.HERE.glob("*.json"))


@pytest.fixture(params=RELEASES)
def release(request):
    return request.param


@pytest.fixture
def stored(release, tmp_path, monkeypatch):
    """Makes a fresh copy of the release's files the current folder."""
    with tarfile.open(write.HERE / f"{release}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def pinned(release):
    return json.loads((write.HERE / f"{release}.json").read_text())


def assert_forecasts(cli, model, expected, **flags):
    outcome = cli(
        "predict", model=model, source="recording", at=write.MOMENT_S, out="now.parquet", **flags
    )
    assert outcome.status == 0, outcome.err
    then = pl.read_parquet(f"forecasts/{expected}.parquet")
    assert_frame_equal(pl.read_parquet("now.parquet"), then, rel_tol=0, abs_tol=1e-3)


def metrics(folder):
    return json.loads(Path(folder, "metrics.json").read_text())


@pytest.mark.parametrize("model", [*write.RUNS, "export", "cv", "kalman"])
def test_a_stored_model_forecasts_as_it_did(model, stored, cli):
    assert_forecasts(cli, model, model)


def test_stored_regions_are_as_they_were(stored, cli):
    assert_forecasts(cli, "twin", "regions", region=0.9)


def test_a_run_that_was_stopped_under_muon_ends_as_the_unbroken_one_did(stored, cli):
    outcome = cli("train", *write.training_arguments("junction", "stopped"))
    assert outcome.status == 0, outcome.err
    assert "resuming from step 4" in outcome.err, outcome.err
    assert trajax.load("stopped").config.train.optimiser == "muon"
    assert_forecasts(cli, "stopped", "junction")


@pytest.mark.parametrize("run", write.RUNS)
def test_the_same_command_finds_a_finished_run_finished(run, stored, cli):
    outcome = cli("train", *write.training_arguments(run, run))
    assert outcome.status == 0, outcome.err
    assert "already trained" in outcome.err, outcome.err


def test_the_same_config_still_starts_from_a_stored_runs_weights(stored, cli):
    outcome = cli("train", *write.training_arguments("twin", "tuned"), init_from="twin")
    assert outcome.status == 0, outcome.err
    assert trajax.load("tuned").config.net.residual


def test_stored_data_keep_their_clips_and_fingerprint_under_a_new_manifest(stored, cli):
    def opened():
        data = PreparedData("data")
        clips = [clip.rows.xy.tobytes() for clip in data.clips("all")]
        return data.manifest["format_version"], data.fingerprint, clips

    version, fingerprint, clips = opened()
    assert (version, fingerprint) == (1, json.loads(Path("twin/run.json").read_text())["data"])
    assert cli("prepare", source="recording", out="data").status == 0
    assert opened() == (2, fingerprint, clips)


def test_prepare_does_nothing_again(stored, cli):
    def shards():
        return {
            path.name: (path.stat().st_mtime_ns, path.read_bytes())
            for path in Path("data").glob("*.tfrecord-*")
        }

    before = shards()
    outcome = cli("prepare", source="recording", out="data")
    assert "1 of 1 recordings were already prepared" in outcome.err
    assert len(before) == 3
    assert shards() == before
    assert "already trained" in cli("train", *write.training_arguments("twin", "twin")).err


def test_stored_data_and_a_stored_model_score_as_they_did(stored, cli):
    assert cli("evaluate", model="twin", data="data", robustness=1, out="again").status == 0
    then, now = metrics("evaluation"), metrics("again")
    assert set(surface.key_paths(then)) <= set(surface.key_paths(now))
    assert (now["run"], now["data"]) == (then["run"], then["data"])
    for who in ("model", "cv", "kalman"):
        for score in ("ade", "fde", "rmse", "lane_distance"):
            old, new = (one["groups"]["all"]["scores"][who][score] for one in (then, now))
            assert new == pytest.approx(old, abs=1e-3)


def test_a_stored_simulation_is_a_source(stored, cli):
    assert cli("convert", source="simulation", out="again.parquet").status == 0
    assert_frame_equal(pl.read_parquet("again.parquet"), pl.read_parquet("simulation.parquet"))
    assert cli("traffic", source="simulation", out="again").status == 0
    assert set(surface.key_paths(metrics("traffic"))) <= set(surface.key_paths(metrics("again")))


def first_modes(answer):
    return [forecast["modes"][0]["xy"] for forecast in answer["forecasts"]]


def test_stored_frames_get_the_same_answers(stored):
    service = Service(trajax.load("cv"), None, max_agents=128)
    frames = Path("frames.jsonl").read_bytes().splitlines()
    answers = Path("answers.jsonl").read_bytes().splitlines()
    assert len(frames) == 3
    for frame, answer in zip(frames, answers, strict=True):
        then = json.loads(answer)
        now = json.loads(service.answer(frame))
        assert surface.key_paths(now) == surface.key_paths(then)
        np.testing.assert_allclose(first_modes(now), first_modes(then), atol=2e-3)


def test_every_flag_keeps_its_kind_and_default_and_no_new_one_is_required(pinned):
    now = surface.flags()
    assert {flag: now.get(flag) for flag in pinned["flags"]} == pinned["flags"]
    commands = {flag.split()[0] for flag in pinned["flags"]}
    added = now.keys() - pinned["flags"].keys()
    assert [flag for flag in added if flag.split()[0] in commands and now[flag][-1]] == []


def test_every_config_key_and_choice_is_still_there(pinned):
    assert pinned["config_keys"].items() <= surface.config_keys().items()
    assert pinned["choices"].keys() <= set(surface.choices())


def test_every_public_name_takes_the_arguments_that_it_took(pinned):
    for name, then in pinned["python"].items():
        now = surface.parameters(name)
        by_place = [parameter for parameter in then if parameter[1] != "KEYWORD_ONLY"]
        assert now[: len(by_place)] == by_place, name
        assert [parameter for parameter in then if parameter not in now] == [], name
        added = [parameter for parameter in now if parameter not in then]
        required = [keyword for keyword, _, default in added if default is None]
        assert required == [], name
