import itertools
import json

import numpy as np
import polars as pl
import pytest

import trajax
from tests import runs, traffic
from trajax.data.batching import anchors_of
from trajax.inference.predictor import baseline
from trajax.scene.batch import Forecast
from trajax.serving.service import Service
from trajax.warning.alarms import Alarms, Alert
from trajax.warning.chances import ChanceFinder
from trajax.warning.scoring import _allowed
from trajax.warning.watching import warning_tables

T = traffic.clock(0, 7)
# The car and the cyclist reach the origin at 6 s. Their boxes touch from 5.74 s on.
CROSSING = (
    traffic.track("7", T, 10 * (T - 6)),
    traffic.track("9", T, 0.0, 5 * (T - 6), "bicycle"),
)
JITTER = np.random.default_rng(0).normal(0, 0.1, (4, len(T)))
HARMLESS = {
    "following": (traffic.track("a", T, 10 * T), traffic.track("b", T, 10 * T - 25)),
    "opposite": (traffic.track("a", T, 10 * (T - 5)), traffic.track("b", T, -10 * (T - 5), 3.2)),
    "parked": (traffic.track("a", T, 0.0, 10 * (T - 5)), traffic.track("b", T, 2.8, 0.0)),
    "a rider": (
        traffic.track("a", T, 5 * T + JITTER[0], JITTER[1], "bicycle"),
        traffic.track("b", T, 5 * T + JITTER[2], JITTER[3], "pedestrian"),
    ),
    "a trailer": (
        traffic.track("a", T, 8 * T + JITTER[0], JITTER[1], "truck"),
        traffic.track("b", T, 8 * T + JITTER[2] - 9, JITTER[3], "trailer"),
    ),
}


def answers(service, tracks, start_s=0.0):
    for (time_s,), rows in pl.concat(tracks).group_by("time_s", maintain_order=True):
        agents = rows.select("type", "x", "y", id="track_id").to_dicts()
        yield json.loads(
            service.answer(json.dumps({"time_s": start_s + time_s, "agents": agents}).encode())
        )


def serving(model):
    from launch.serve import command

    warn_at = command.flags["warn_at"].default
    return Service(trajax.load(model), None, max_agents=128, warn_at=warn_at)


@pytest.mark.slow
def test_pretrained_warns_of_a_crossing_cyclist_in_time_and_once_and_of_nothing_harmless():
    service = serving("pretrained")
    warnings = [answer["warnings"] for answer in answers(service, CROSSING)][:58]
    assert [is_on for is_on, _ in itertools.groupby(map(bool, warnings))] == [False, True]
    (warning,) = warnings[42]
    assert warning["ids"] == ["7", "9"] and set(warning) == {"ids", "in_s", "probability", "xy"}
    assert warning["in_s"] == pytest.approx(1.7, abs=0.5)
    assert np.hypot(*warning["xy"]) < 3
    for number, (name, tracks) in enumerate(HARMLESS.items(), start=1):
        assert not any(one["warnings"] for one in answers(service, tracks, 100.0 * number)), name


@pytest.mark.parametrize(("y", "is_warned"), [(3.4, False), (2.9, True)])
def test_a_car_that_waits_at_a_slant_reaches_as_far_as_its_corner(y, is_warned):
    """At 45 degrees it reaches 2.25 m, and the passing car 0.9 m."""
    body = {"length": 4.56, "width": 1.8}
    waiting = traffic.track("a", T, 0.0, y, heading=-np.pi / 4, **body)
    passing = traffic.track("b", T, 10 * (T - 5), 0.0, heading=0.0, length=4.5, width=1.8)
    table = pl.concat(warning_tables(trajax.load("cv"), [traffic.recording(waiting, passing)], 0.8))
    assert bool(len(table)) == is_warned


def test_a_missed_detection_does_not_interrupt_a_warning():
    car, cyclist = CROSSING
    tracks = car, cyclist.filter(pl.int_range(pl.len()) % 4 > 0)
    is_on = [bool(answer["warnings"]) for answer in answers(serving("cv"), tracks)]
    assert all(is_on[40:56])


@pytest.mark.parametrize("rate_hz", [1, 2.5, 10])
def test_the_time_until_they_meet_holds_at_any_rate(rate_hz):
    model = baseline("cv", {"rate_hz": rate_hz, "history_s": 2.0, "horizon_s": 4.0})
    table = pl.concat(warning_tables(model, [traffic.recording(*CROSSING)], 0.02, at_s=2.0))
    assert table["in_s"].to_list() == pytest.approx([3.9], abs=0.25)


def test_without_the_flag_an_answer_has_no_such_field():
    service = Service(trajax.load("cv"), None, max_agents=128)
    assert set(next(answers(service, CROSSING))) == {
        "format_version",
        "time_s",
        "step_s",
        "forecasts",
    }


def test_predict_gives_the_warnings_that_a_server_would(cli, tmp_path):
    pl.concat(CROSSING).write_csv(tmp_path / "tracks.csv")
    flags = {"model": "cv", "source": tmp_path / "tracks.csv", "out": tmp_path / "out.parquet"}
    assert cli("predict", "--warnings", **flags).status == 0
    table = pl.read_parquet(tmp_path / "out.warnings.parquet")
    served = [
        (answer["time_s"], one["in_s"], one["probability"], *one["xy"])
        for answer in answers(serving("cv"), CROSSING)
        for one in answer["warnings"]
    ]
    assert len(served) > 20
    np.testing.assert_allclose(
        table.select("origin_s", "in_s", "probability", "x", "y"), served, atol=0.01
    )
    assert "--warnings" in cli("predict", warn_at=0.5, **flags).err


@pytest.mark.parametrize(("is_joint", "expected"), [(False, 0.3 * 0.7), (True, 0.0)])
def test_modes_count_by_their_probabilities_and_joint_ones_meet_only_their_like(is_joint, expected):
    recording = traffic.recording(*CROSSING)
    anchors = anchors_of(traffic.scenes_of(recording, 4.0))
    goes = np.arange(1, 31)[:, None] * np.array([[[1.0, 0]], [[0, 0.5]]])
    # In the first mode the car goes and the cyclist stands. In the second they swap.
    xy = np.stack([goes * [[[1]], [[0]]], goes * [[[0]], [[1]]]], axis=1)
    covariance = np.broadcast_to(1e-4 * np.eye(2), (2, 2, 30, 2, 2))
    forecast = Forecast(xy, np.array([[0.3, 0.7]] * 2), covariance)
    chances = ChanceFinder(0.1, None, is_joint=is_joint)(
        traffic.batch_of(recording, 4.0), forecast, anchors
    )
    assert chances.probability.sum() == pytest.approx(expected, abs=0.01)


def test_a_forecast_that_starts_beside_the_last_row_is_not_taken_for_speed():
    recording = traffic.recording(
        traffic.track("a", T, 2 * (T - 4), heading=0.0), traffic.track("b", T, 16.0, heading=0.0)
    )
    xy = np.zeros((2, 1, 30, 2))
    xy[0, 0, :, 0] = 0.8 + 0.2 * np.arange(1, 31)
    forecast = Forecast(xy, np.ones((2, 1)), np.broadcast_to(1e-4 * np.eye(2), (2, 1, 30, 2, 2)))
    anchors = anchors_of(traffic.scenes_of(recording, 4.0))
    finder = ChanceFinder(0.1, None, is_joint=False)
    assert not len(finder(traffic.batch_of(recording, 4.0), forecast, anchors).pairs)


def test_a_warning_outlasts_a_dip_and_ends_a_second_after_the_danger():
    alarms = Alarms(0.5)
    chances = [0.4, 0.6, 0.3, 0.0, 0.0, 0.3, *[0.1] * 8]
    frames = [
        alarms.update(n / 5, [Alert(("a", "b"), 2.0, chance, (0, 0))])
        for n, chance in enumerate(chances)
    ]
    assert [n for n, warnings in enumerate(frames) if warnings] == list(range(1, 11))
    assert frames[4][0].in_s == pytest.approx(1.6)


def test_a_warning_holds_on_a_slow_feed_but_not_over_a_jump_of_the_clock():
    alarms = Alarms(0.3)
    frames = zip((0, 1.01, 2.02, 60), (0.31, 0.29, 0.29, 0.29), strict=True)
    counts = [len(alarms.update(at, [Alert(("a", "b"), 2.0, p, (0, 0))])) for at, p in frames]
    assert counts == [1, 1, 1, 0]


def test_a_threshold_at_which_warnings_run_together_is_not_chosen():
    assert _allowed(np.array([1, 6, 6, 2, 0]), 3).tolist() == [3, 4]


@pytest.mark.slow
def test_evaluate_counts_events_and_chooses_the_threshold_on_validation_data(cli, tmp_path):
    """Each 20 s, one car brakes late for a standing one, and another early."""
    time_s = traffic.clock(0, 12)

    def approach(name, start_s, y, braking):
        slowing_s = (time_s - 6 + 5 / braking).clip(0, 10 / braking)
        x = (
            np.minimum(10 * (time_s - 6), -50 / braking)
            + 10 * slowing_s
            - braking * slowing_s**2 / 2
        )
        standing = traffic.track(
            f"{name} ahead", start_s + time_s, 5.6 + 4 * (braking < 3), y, heading=0.0
        )
        return standing, traffic.track(name, start_s + time_s, x, y, heading=0.0)

    tracks = [
        track
        for n in range(20)
        for track in (
            *approach(f"late {n}", 20.0 * n, 0, 5.0),
            *approach(f"early {n}", 20.0 * n, 50, 1.5),
        )
    ]
    data = runs.prepared(tmp_path, traffic.recording(*tracks))
    flags = {"model": "cv", "data": data.folder, "robustness": 0, "every": 1, "split": "train"}
    outcome = cli("evaluate", **flags, false_alarms=0, out=tmp_path / "report")
    assert outcome.status == 0, outcome.err
    scores = json.loads((tmp_path / "report" / "metrics.json").read_text())["warnings"]
    lowest, chosen = scores["model"]["curve"][0], scores["model"]["chosen"]
    assert scores["conflicts"] == 14
    assert lowest["warned_in_time"] == 1
    assert lowest["false_alarms_per_hour"] * scores["hours"] == pytest.approx(14, abs=1.01)
    assert chosen["false_alarms_per_hour"] == 0 and chosen["threshold"] > lowest["threshold"]
    assert chosen["warned"] == 1 and chosen["median_lead_s"] < lowest["median_lead_s"]
