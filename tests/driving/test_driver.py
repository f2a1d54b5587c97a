import dataclasses
import json

import numpy as np
import polars as pl
import pytest

import trajax
from tests import sites, traffic
from trajax.driving.driver import load_driver
from trajax.driving.learning import Settings
from trajax.metrics.traffic.audit import audit
from trajax.pretrained import stored

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def driven(tmp_path_factory):
    """Five scenes at a priority junction, one after another. In most, the tracks collide."""
    from launch.simulate import command

    folder = tmp_path_factory.mktemp("driven")
    walking_s, later_s = traffic.clock(20, 34), traffic.clock(60, 110)
    stalled = sites.northbound("stalled", 80.0, seconds=30, type="van")
    waited_s = (pl.col("time_s") - 87).clip(0, 18)
    source = sites.saved(
        folder / "tracks.parquet",
        sites.eastbound("main"),
        sites.northbound("side", 0.3),
        sites.eastbound("before a walker", 20.0),
        traffic.track("walker", walking_s, -30, 1.2 * (walking_s - 24) - 1.6, "pedestrian"),
        sites.northbound("alone", 40.0),
        sites.eastbound("slow", 56.0, speed=4.0, seconds=23, type="bicycle"),
        sites.eastbound("behind a cyclist", 62.0),
        stalled.with_columns(pl.col("y") - 10 * waited_s),
        sites.eastbound("held up", 90.0),
        traffic.track("until the end", later_s, 30, 30, "pedestrian"),
    )
    flags = {"source": source, "map": sites.crossroads(folder), "out": folder / "run"}
    flags["move"] = "van=recording"
    command.main(["--model=pretrained_driver", *(f"--{key}={one}" for key, one in flags.items())])
    tracks = trajax.read(folder / "run")[0].tracks
    speed = (pl.col("x").diff() ** 2 + pl.col("y").diff() ** 2).sqrt().over("track_id") * 10
    return tracks.with_columns(speed=speed)


def both(tracks, one, other):
    return tracks.filter(track_id=one).join(tracks.filter(track_id=other), on="time_s")


def test_the_side_road_waits_for_the_main_road_and_then_goes(driven):
    pair = both(driven, "side", "main")
    assert pair.filter(pl.col("x_right") < 4)["y"].max() < -6
    assert pair["speed_right"].min() > 8
    assert driven.filter(track_id="side")["y"].max() > 60


def test_with_nobody_coming_it_does_not_stop(driven):
    assert driven.filter(track_id="alone")["speed"].min() > 5


def test_it_lets_a_pedestrian_cross(driven):
    pair = both(driven, "before a walker", "walker")
    assert pair.filter((pl.col("y_right") + 1.6).abs() < 1.2)["x"].max() < -33
    assert pair["x"].max() > -20


def test_it_follows_a_cyclist_in_its_own_lane(driven):
    pair = both(driven, "behind a cyclist", "slow")
    assert (pair["x_right"] - pair["x"]).min() > 6
    assert (pair["y"] + 1.6).abs().max() < 0.4


def test_it_stays_out_of_a_junction_in_which_a_van_is_stuck(driven):
    own = driven.filter(track_id="held up")
    assert own.filter(pl.col("time_s") < 105)["x"].max() < -7.2 - 2.3
    assert own["x"].max() > 0


def test_it_keeps_the_signals_of_a_generated_site_among_sumos_drivers(cli, tmp_path):
    flags = {"scenario": "generated-10000", "duration": 70, "controlled": 0.5, "out": tmp_path}
    assert cli("simulate", model="pretrained_driver", **flags).status == 0
    (run,) = trajax.read(tmp_path)
    ours = json.loads((tmp_path / "simulation.json").read_text())["driven"]
    tracks = audit(run).tracks.filter(pl.col("track_id").is_in(ours))
    assert tracks["completed"].any() and len(tracks) >= 5
    assert tracks.select("red_light", "left_road", "collisions").sum().row(0) == (0, 0, 0)


def test_the_weights_are_small_and_those_of_todays_recipe():
    about = load_driver("pretrained_driver").about
    assert about["settings"] == dataclasses.asdict(Settings())
    assert about["run"]["simulated"]
    assert stored.DRIVER.weights_file.stat().st_size < 5e6


def test_fine_tuning_on_tracks_without_routes_learns_their_speed(cli, tmp_path):
    cars = [sites.eastbound(f"car {n}", 6.0 * n, speed=7.0, seconds=20) for n in range(16)]
    source = sites.saved(tmp_path / "tracks.parquet", *cars)
    network = sites.crossroads(tmp_path)
    assert cli("prepare", source=source, map=network, out=tmp_path / "data").status == 0
    brief = "--config.steps=40", "--config.episodes=12", "--config.batch_size=1"
    flags = {"data": tmp_path / "data", "workdir": tmp_path / "tuned"}
    outcome = cli("train", *brief, config="driver", init_from="pretrained_driver", **flags)
    assert outcome.status == 0, outcome.err
    errors = [
        float(line.partition("speed ")[2][:5])
        for line in outcome.err.splitlines()
        if "speed " in line
    ]
    assert errors[-1] < 0.5 * errors[0]
    tuned, start = (load_driver(str(name)) for name in (tmp_path / "tuned", "pretrained_driver"))
    assert not np.allclose(*(one.params["road"]["Dense_0"]["kernel"] for one in (tuned, start)))
    assert "holds a driver already" in cli("train", config="driver", **flags).err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--config.steps=none"], "is no value"),
        (["--config.net.width=3"], "no such key"),
        (["--init_from=pretrained"], "this is no driver"),
        (["--init_from=pretrained_driver", "--config.width=8"], "has a width of 64"),
        (["--profile"], "cannot go with"),
        ([], "no vehicle that follows the lanes"),
    ],
)
def test_training_a_driver_says_what_is_wrong(words, message, cli, tmp_path):
    source = sites.saved(tmp_path / "tracks.parquet", traffic.traffic().tracks)
    data = trajax.prepare(source, tmp_path / "data")
    outcome = cli("train", *words, config="driver", data=data.folder, workdir=tmp_path / "run")
    assert outcome.status == 2 and message in outcome.err


def test_a_driver_makes_no_forecasts():
    with pytest.raises(trajax.InputError, match="trajax simulate"):
        trajax.load("pretrained_driver")
