"""The weights in the package, on a tracker's faults and wherever a model is taken."""

import json
import shutil

import numpy as np
import polars as pl
import pytest

import trajax
from tests import runs
from tests.faults import mover
from tests.traffic import clock, recording, track
from trajax.configs.loading import load_config
from trajax.configs.overrides import current_values
from trajax.experiments.pretraining import site_numbers
from trajax.inference.pretrained import Pretrained
from trajax.pretrained import stored

pytestmark = pytest.mark.slow
SECONDS = clock(0, 4)


@pytest.fixture(scope="module")
def model():
    return trajax.load("pretrained")


def likeliest(model, *tracks, at=4.0):
    """Gives the most likely paths as x + iy, by track and step."""
    rows = model.predict(recording(*tracks), at=at).filter(pl.col("mode") == 0)
    return (rows["x"].to_numpy() + 1j * rows["y"].to_numpy()).reshape(-1, 50)


def car(time_s=SECONDS, aside=0.0, **others):
    return track("a", time_s, 12 * time_s, aside, **others)


def relabelled(rows, name, since_s):
    label = pl.when(pl.col("time_s") >= since_s).then(pl.lit(name)).otherwise("type")
    return rows.with_columns(type=label.cast(rows.schema["type"]))


NOISE = np.random.default_rng(0).normal(size=(2, len(SECONDS)))
FAULTY = {
    "no fault": car(),
    "a class that flickers": relabelled(car(), "pedestrian", 3.85),
    "no class": car(type="unknown"),
    "a class that no simulator has": car(type="tram"),
    "a flipped heading": car(heading=np.pi),
    "wrong velocities": car(vx=3.0, vy=-5.0),
    "a sideways jump": car(aside=0.9 * (SECONDS > 3.85)),
    "an outlier in the last row": car(aside=0.9 * (SECONDS > 3.95)),
    "jitter": track("a", SECONDS, 12 * SECONDS + 0.2 * NOISE[0], 0.2 * NOISE[1]),
    "an uneven clock": track("a", SECONDS, 12 * (SECONDS + 0.02 * NOISE[0])),
    "a gap": car(np.append(clock(0, 3), [3.9, 4.0])),
    "a row a second": car(clock(0, 4, 1)),
    "25 Hz": car(clock(0, 4, 25)),
    "half a second of history": car(clock(3.5, 4)),
}


@pytest.mark.parametrize("fault", FAULTY)
def test_a_car_goes_on_whatever_its_tracker_gets_wrong(model, fault):
    (path,) = likeliest(model, FAULTY[fault])
    assert abs(path[29] - 84) < 5


def test_parked_cars_stay_although_they_jitter(model):
    places = 60 * np.arange(20)
    noise = np.random.default_rng(1).normal(0, 0.15, (20, 2, len(SECONDS)))
    cars = [track(f"{n:02}", SECONDS, places[n] + x, y) for n, (x, y) in enumerate(noise)]
    for at in (2.0, 3.0, 4.0):
        assert np.abs(likeliest(model, *cars, at=at) - places[:, None]).max() < 1


def test_a_pedestrian_walks_on(model):
    (path,) = likeliest(model, mover("a", clock(0, 4, 2.5), 0, 1.3j, "pedestrian"))
    assert abs(path[-1] - 1.3j * 9) < 1


def test_it_is_scored_on_the_window_of_the_data_with_the_same_forecasts(model, data):
    metrics = trajax.evaluate("pretrained", data, robustness=0)
    assert (metrics["model"], metrics["horizon_s"]) == ("pretrained", 3.0)
    assert metrics["groups"]["all"]["scores"]["model"]["ade_over_cv"]["value"] < 1

    shorter = model.for_data(data.manifest["settings"]).predict(recording(car()), at=4.0)
    whole = model.predict(recording(car()), at=4.0, horizon=3.0)
    np.testing.assert_allclose(shorter["x"], whole["x"], atol=1e-3)


def test_it_keeps_a_window_that_was_asked_for_and_refuses_another_network():
    slow = Pretrained({"horizon_s": 2.0}).for_data({"rate_hz": 2.5, "horizon_s": 4.8})
    assert (slow.rate_hz, slow.horizon_s, slow.radius(0.9).shape) == (2.5, 2.0, (2, 5))
    with pytest.raises(trajax.InputError, match="keeps its network"):
        Pretrained({"net.width": 8})


def test_its_regions_adapt_unless_told_not_to(model):
    assert model.adaptive_regions(0.9, None)
    assert not model.adaptive_regions(0.9, False)


def test_the_weights_are_those_of_todays_recipe_and_of_simulated_sites_alone(model):
    assert current_values(model.config) == current_values(load_config("junction:any_site"))
    assert model.step == model.config.train.steps
    assert model.run["simulated"] and max(site_numbers(1000)) < 10_000


def test_a_users_own_folder_of_that_name_keeps_its_meaning(workdir, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pretrained").mkdir()
    assert trajax.load("pretrained").name == "pretrained"
    shutil.copytree(workdir, tmp_path / "pretrained", dirs_exist_ok=True)
    assert trajax.load("pretrained").name == "twin"


def test_damaged_weights_are_refused(tmp_path):
    kept = stored.Stored("forecaster", tmp_path)
    kept.write({"layer": {"kernel": np.ones(2)}}, {})
    assert kept.read_params()["layer"]["kernel"].tolist() == [1, 1]
    (tmp_path / "forecaster.npz").write_bytes(b"PK")
    with pytest.raises(trajax.InputError, match="damaged"):
        kept.read_params()


def test_another_model_cannot_start_from_it(cli, data, tmp_path):
    outcome = cli(
        "train", config="twin", data=data.folder, workdir=tmp_path, init_from="pretrained"
    )
    assert outcome.status == 2 and "--config=junction" in outcome.err


def test_one_command_makes_such_weights_from_nothing(cli, tmp_path):
    plain = {"net.controls": False, "net.width": 12, "net.modes": 1, "train.packs": 1}
    brief = runs.config_flags(runs.QUICK | runs.BRIEF | plain)
    outcome = cli("pretrain", *brief, out=tmp_path, sites=2, duration=30)
    assert outcome.status == 0, outcome.err
    about = json.loads((tmp_path / "package" / "forecaster.json").read_text())
    assert about["step"] == 2 and np.shape(about["regions"]["radii"]) == (11, 2, 50)
    assert str(tmp_path) not in json.dumps(about)
