"""One tiny `i2xtraj`, as itself, exported and served."""

import json
import shutil
import subprocess
import sys

import numpy as np
import polars as pl
import pytest

import trajax
from tests import runs, signalled, traffic
from trajax.dataset.records import tensorflow
from trajax.inference.exported import named_arrays
from trajax.inference.exporting import export
from trajax.serving.replay import frames
from trajax.serving.service import Service

pytestmark = pytest.mark.slow
MOMENTS = [0.0, 5.0, 6.0, 9.0]


@pytest.fixture(scope="module")
def predictor():
    return signalled.predictor()


@pytest.fixture(scope="module")
def expected(predictor):
    return predictor.predict(signalled.recording(), at=MOMENTS)


@pytest.fixture(scope="module")
def folder(predictor, tmp_path_factory):
    out = tmp_path_factory.mktemp("export")
    export(predictor, out, max_agents=256)
    return out


def gap(found, expected):
    assert found.select("track_id", "origin_s").equals(expected.select("track_id", "origin_s"))
    return np.abs(found.select("x", "y").to_numpy() - expected.select("x", "y").to_numpy()).max()


def test_forecasts_depend_on_signals_and_their_timing_and_are_finite_without_them(
    predictor, expected
):
    for changes in (
        {"signals": signalled.signals(announced=False)},
        {"signals": None},
        {"road_map": None},
    ):
        found = predictor.predict(signalled.recording(**changes), at=MOMENTS)
        assert 0.02 < gap(found, expected) < 1000


def test_a_modes_rank_is_the_same_for_all_road_users(predictor):
    batch = traffic.batch_of(signalled.recording(), MOMENTS, predictor.spec, slots=256)
    assert (np.diff(predictor.forecast(batch).probability[batch.valid], axis=1) <= 0).all()


def test_the_served_export_agrees_with_predict_within_a_centimetre(folder, expected):
    service = Service(trajax.load(folder), signalled.road_map(), max_agents=128)
    rows = []
    for time_s, frame in frames(signalled.recording(), end_s=9.0):
        accepted = service.accept(frame)
        if time_s not in MOMENTS:
            continue
        for one in json.loads(service.forecast(accepted))["forecasts"]:
            rows += [(one["id"], time_s, *xy) for mode in one["modes"] for xy in mode["xy"]]
    served = pl.DataFrame(rows, ["track_id", "origin_s", "x", "y"], orient="row")
    assert gap(served.sort("origin_s", "track_id", maintain_order=True), expected) < 0.01


def test_an_export_forecasts_without_tensorflow_or_the_training_code(folder, expected, tmp_path):
    out = tmp_path / "out.parquet"
    script = f"""
import sys
blocked = ["tensorflow", "flax", "optax", "orbax", "trajax.nets", "trajax.training.loop"]
sys.modules.update(dict.fromkeys(blocked))
import trajax
from tests import traffic
recording = traffic.traffic(duration_s=16)
trajax.load({str(folder)!r}).predict(recording, at=5.0).write_parquet({str(out)!r})
"""
    subprocess.run([sys.executable, "-c", script], cwd=runs.ROOT, check=True)
    assert len(pl.read_parquet(out)) == len(expected.filter(origin_s=5.0))


def test_the_saved_model_gives_the_same_forecast(predictor, folder, monkeypatch):
    # TensorFlow has its own XLA, which aborts on a flag that only JAX's knows.
    monkeypatch.delenv("XLA_FLAGS")
    batch = traffic.batch_of(signalled.recording(), MOMENTS, predictor.spec, slots=256)
    loaded = tensorflow().saved_model.load(str(folder / "saved_model" / "1"))
    function = loaded.signatures["agents_256"]
    arrays = named_arrays(batch)
    names = json.loads((folder / "export.json").read_text())["inputs"]
    assert "future" not in names
    found = function(**{name.replace(".", "_"): arrays[name] for name in names})
    np.testing.assert_allclose(found["xy"].numpy(), predictor.forecast(batch).xy, atol=0.01)


def test_a_scene_beyond_the_exports_limit_is_refused(folder):
    crowd = traffic.recording(*(traffic.track(str(n), [0.0], n) for n in range(257)))
    with pytest.raises(trajax.InputError, match="up to 256 road users"):
        trajax.load(folder).predict(crowd, at=0.0)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("weights.npz", "x", "missing or damaged"),
        ("forecast-128.stablehlo", "x", "missing or damaged"),
        ("export.json", '{"format_version": 1}', "damaged"),
        ("export.json", '{"format_version": 2}', "Upgrade trajax"),
    ],
)
def test_a_damaged_or_newer_export_is_refused(folder, tmp_path, name, content, message):
    copy = shutil.copytree(folder, tmp_path / "copy")
    (copy / name).write_text(content)
    with pytest.raises(trajax.InputError, match=message):
        trajax.load(copy)


def test_the_command_replaces_its_own_export_and_spares_other_folders(cli, tmp_path):
    out = tmp_path / "cv"
    for max_agents in (512, 256):
        outcome = cli("export", "--nosaved_model", model="cv", out=out, max_agents=max_agents)
        assert outcome.status == 0
    assert sorted(path.stem for path in out.glob("*.stablehlo")) == [
        f"forecast-{slots}" for slots in (128, 192, 256)
    ]
    outcome = cli("export", model="cv", out=tmp_path)
    assert outcome.status == 2 and "holds other files" in outcome.err
