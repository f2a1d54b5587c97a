"""A file and the same rows as a live feed give the same forecasts, whatever their faults."""

import json

import jax
import numpy as np
import polars as pl
import pytest

import trajax
from tests.faults import ends, frames, mover, passing, read, scattered, served, swapped
from tests.traffic import SPEC, clock, crossroads, map_cache_of, scenes_of, track
from trajax.data.batching import make_batch
from trajax.inference.given_ids import with_given_ids
from trajax.inference.live import LiveTracks
from trajax.serving import messages, replay

SECONDS = clock(0, 4)
CAR = mover("car", SECONDS, -9j, 10)
SLOW_S = np.array([0, 6, 12, 18, 30, 36.0])
FEEDS = {
    "a swap": [passing()],
    "a far swap at 25 Hz": [
        swapped(mover("a", clock(0, 2, 25), 0, 9), mover("b", clock(0, 2, 25), 30j, -5), at_s=1)
    ],
    "an id that is handed on": [
        CAR,
        mover("7", clock(0, 2), 0, 10),
        mover("7", clock(2.4, 4), 9j, 1, "pedestrian"),
    ],
    "a slip": [CAR, track("a", SECONDS, 10 * SECONDS, 6.0 * (SECONDS == 2))],
    "a reused id": [mover("a", clock(0, 1), 0, 10), mover("a", clock(40, 41), 5j, 0)],
    "ids by class": [mover("1", SECONDS, 0, 1, "pedestrian"), mover("1", clock(1, 3), 4j, 9)],
    "untracked detections": [CAR, scattered(SECONDS, seed=0)],
    "many untracked detections": [CAR, scattered(SECONDS[5:], seed=0, each=3)],
    "a row every six seconds": [mover("a", SLOW_S, 0, 10), mover("b", SLOW_S[2:], 9j, 9)],
    "a slow track among fast ones": [
        mover("a", clock(0, 10, 0.5), 0, 10),
        mover("b", clock(0, 10, 5), 9j, 9),
    ],
    "a gap": [CAR, mover("a", [*clock(0, 0.5), *clock(3.5, 4)], 0, 10)],
}


@pytest.fixture(scope="module")
def cv():
    return trajax.load("cv")


def answered(answers):
    """Gives each forecast's moment, id and last position."""
    return [
        (round(answer["time_s"], 6), one["id"], complex(*one["modes"][0]["xy"][-1]))
        for answer in answers
        for one in answer["forecasts"]
    ]


@pytest.mark.parametrize("name", FEEDS)
def test_a_feed_is_forecast_as_its_file_is(name, tmp_path, cv):
    found = read(tmp_path, *FEEDS[name], units={"time": "s"})
    from_file = ends(cv, found, found.tracks["time_s"].unique().to_list())
    expected = [
        (round(time_s, 6), given.split(":")[-1], from_file[round(time_s, 6), given])
        for time_s, piece in found.tracks.select("time_s", "track_id").iter_rows()
        for given in [found.given_ids.get(piece, piece)]
    ]
    answers, _ = served(cv, frames(*FEEDS[name]))

    def in_order(rows):
        return sorted(rows, key=lambda row: (*row[:2], round(row[2].imag)))

    live, expected = in_order(answered(answers)), in_order(expected)
    assert [row[:2] for row in live] == [row[:2] for row in expected]
    assert [row[2] for row in live] == pytest.approx([row[2] for row in expected], abs=2e-3)


@pytest.mark.parametrize("name", FEEDS)
def test_any_model_gets_the_same_inputs_from_a_feed_and_its_file(name, tmp_path):
    def inputs(scene):
        batch = make_batch([scene], SPEC, map_cache_of(), slots=len(scene))
        by_id = np.argsort(scene.track_ids)
        fields = (batch.history, batch.history_valid, batch.heading, batch.neighbour_offset)
        return sorted(scene.track_ids), [field[by_id] for field in fields]

    found = read(tmp_path, *FEEDS[name], units={"time": "s"})
    live = LiveTracks(SPEC)
    for document in frames(*FEEDS[name]):
        frame = messages.frame_of(document, max_agents=9)
        live_ids, from_feed = inputs(live.push(frame.time_s, frame.seen, parting="breaks"))
        file_ids, from_file = inputs(
            *with_given_ids(scenes_of(found, frame.time_s), found.given_ids)
        )
        assert live_ids == file_ids
        jax.tree.map(
            lambda *both: np.testing.assert_allclose(*both, atol=1e-4), from_feed, from_file
        )


@pytest.mark.parametrize(("trust_motion", "parted"), [(False, 2), (True, 0)])
def test_a_replay_is_forecast_as_its_file_is(trust_motion, parted, tmp_path, cv):
    found = read(tmp_path, passing(), trust_motion=trust_motion)
    answers, health = served(cv, [json.loads(one.message) for one in replay.frames(found)])
    live = {(time_s, track_id): end for time_s, track_id, end in answered(answers)}
    assert live == pytest.approx(ends(cv, found, SECONDS), abs=2e-3)
    assert health["parted"] == parted


def test_a_stray_is_answered_and_costs_no_history(cv):
    answers, _ = served(cv, frames(track("a", SECONDS, 10 * SECONDS, 900.0 * (SECONDS == 2))))
    assert [end for *_, end in answered(answers[20:22])] == [20 + 900j, 51]


def test_a_track_called_minus_one_is_answered_from_its_fourth_row(cv):
    answers, health = served(cv, frames(mover("-1", clock(0, 0.4), 0, 10)))
    assert answered(answers) == [(0.3, "-1", 33), (0.4, "-1", 34)]
    assert health["left_out"] == 3


def test_invalid_road_users_are_left_out_and_a_whole_number_is_one_id(cv):
    feed = [
        {"time_s": 0.0, "agents": [{"id": 1, "x": 0, "y": 0, "valid": True}]},
        {"time_s": 0.1, "agents": [{"id": 1, "x": -1, "y": None, "valid": 0}]},
        {"time_s": 0.2, "agents": [{"id": 1.0, "x": 2, "y": 0}]},
        {"time_s": 0.3, "agents": [{"id": 1.5, "x": 3, "y": 0}]},
        {"time_s": 0.3, "agents": [{"id": 1, "x": 3, "y": 0, "valid": "no"}]},
    ]
    (*answers, bad_id, bad_flag), health = served(cv, feed)
    assert answered(answers) == [(0, "1", 0), (0.2, "1", 32)]
    assert "agents[0].id" in bad_id["error"] and "agents[0].valid" in bad_flag["error"]
    assert health["left_out"] == 1


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (mover("a", SECONDS, 8.4 + 49j, 1e-4), "look like degrees"),
        (mover("a", SECONDS, 400, 13, "pedestrian"), "13 m/s"),
        (mover("a", SECONDS, 80, -10), "traffic against the map"),
    ],
)
def test_implausible_motion_in_a_feed_is_reported(rows, words, cv):
    _, health = served(cv, frames(rows), crossroads())
    (finding,) = health["findings"]
    assert words in finding


def test_a_sound_feed_has_no_finding(cv):
    rows = pl.concat([mover("a", SECONDS, -50, 10), mover("b", SECONDS, 9, 1j, "pedestrian")])
    _, health = served(cv, frames(rows), crossroads())
    assert (health["findings"], health["parted"], health["left_out"]) == ([], 0, 0)
