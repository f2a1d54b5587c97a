import dataclasses
import itertools

import numpy as np
import polars as pl
import pytest

import trajax
from launch import convert
from tests.faults import counts, ends, mover, passing, read, scattered, swapped, write
from tests.traffic import SPEC, clock, map_cache_of, recording, track
from trajax.data.batching import make_batch
from trajax.data.windows import Needs
from trajax.dataset import records
from trajax.dataset.scenes import ordered_scenes
from trajax.dataset.shards import Settings, write_shards
from trajax.dataset.splits import Placement
from trajax.errors import InputError
from trajax.formats.checks.motion import Motion
from trajax.formats.checks.parting import find_breaks
from trajax.formats.checks.plausibility import checked
from trajax.scene.identity import Follower, Sighting, Verdict

SECONDS = clock(0, 6)


@pytest.fixture(scope="module")
def cv():
    return trajax.load("cv")


# The rate, the class, and each road user's start and velocity. They trade ids at 3 s.
SWAPS = {
    "walkers a metre apart": (25, "pedestrian", (0, 1.4), (8.5 + 1j, -1.4)),
    "neighbours on a motorway": (5, "truck", (0, 25j), (3.5 + 8j, 24j)),
    "a parked car and a far one": (12, "car", (30 + 10j, 0), (0, 3 - 4j)),
    "riders at two rows a second": (2, "bicycle", (0, 5), (22 - 12j, 4j)),
}


@pytest.mark.parametrize("name", SWAPS)
def test_swapped_ids_are_parted_and_forecast_under_the_given_ids(name, tmp_path, cv):
    rate_hz, kind, one, other = SWAPS[name]
    time_s = clock(0, 6, rate_hz)
    rows = swapped(mover("a", time_s, *one, kind), mover("b", time_s, *other, kind), at_s=3)
    found = read(tmp_path, rows)
    assert counts(found) == {"identity breaks": 2}
    assert found.tracks.height == rows.height
    assert found.given_ids == {"a#2": "a", "b#2": "b"}

    later_s = 3.5 if rate_hz in (2, 12) else 3.4
    assert ends(cv, found, [3, later_s]) == pytest.approx(
        {
            (3, "a"): other[0] + 3 * other[1],  # One row shows no motion.
            (3, "b"): one[0] + 3 * one[1],
            (later_s, "a"): other[0] + (later_s + 3) * other[1],
            (later_s, "b"): one[0] + (later_s + 3) * one[1],
        },
        abs=0.01,
    )


# When the next road user gets the id, its start and velocity, its class, and the findings.
HANDED_ON = {
    "to the car behind": (2.1, -9, 10, "car", {"identity breaks": 1}),
    "to a walker, after a pause": (2.6, 24 + 9j, 1j, "pedestrian", {"identity breaks": 1}),
    "across the site": (2.1, 300j, -8, "bus", {"impossible jumps": 1, "identity breaks": 1}),
    "a minute later": (62.0, -620, 10 + 0j, "van", {"reused ids": 1}),
}


@pytest.mark.parametrize("name", HANDED_ON)
def test_an_id_that_is_handed_on_starts_a_new_track(name, tmp_path, cv):
    from_s, start, velocity, kind, findings = HANDED_ON[name]
    second = mover("7", clock(from_s, from_s + 2), start, velocity, kind)
    found = read(tmp_path, mover("7", clock(0, 2), 0, 10), second)
    assert counts(found) == findings
    assert found.tracks.filter(track_id="7")["time_s"].max() == 2
    at = round(from_s + 0.2, 1)
    assert ends(cv, found, at) == pytest.approx({(at, "7"): start + (at + 3) * velocity}, abs=0.01)


def test_a_track_that_slips_for_a_moment_keeps_its_history(tmp_path, cv):
    found = read(tmp_path, track("a", SECONDS, 10 * SECONDS, 6.0 * (np.abs(SECONDS - 2.15) < 0.1)))
    assert found.tracks.filter(track_id="a#2")["time_s"].to_list() == [2.1, 2.2]
    assert found.tracks.filter(track_id="a").height == 59
    assert ends(cv, found, 2.3) == pytest.approx({(2.3, "a"): 53}, abs=0.01)


def test_a_piece_takes_no_name_that_another_track_has(tmp_path):
    found = read(tmp_path, passing(), mover("a#2", SECONDS, 90j, 5))
    assert found.given_ids == {"a#3": "a", "b#2": "b"}


BY_CLASS = {
    "from the start": (
        [mover("1", SECONDS, 0, 10), mover("1", SECONDS, 5j, 1, "pedestrian")],
        {"1": 70, "pedestrian:1": 7 + 5j},
    ),
    "a slower counter joins in": (
        [mover("4", SECONDS, 9, 1j, "pedestrian"), mover("4", clock(2, 6, 5), 200, -9, "truck")],
        {"4": 9 + 7j, "truck:4": 137},
    ),
    "three classes, of which the first leaves": (
        [
            mover("0", clock(0, 2), 0, 10),
            mover("0", clock(1, 6), 4j, 5, "bicycle"),
            mover("0", clock(1.5, 6), 9j, -1, "pedestrian"),
        ],
        {"bicycle:0": 35 + 4j, "pedestrian:0": -7 + 9j},
    ),
}


@pytest.mark.parametrize("name", BY_CLASS)
def test_ids_that_are_counted_for_each_class_give_a_track_for_each(name, tmp_path, cv):
    tracks, expected = BY_CLASS[name]
    found = read(tmp_path, *tracks)
    assert list(counts(found)) == ["ids counted by class"]
    assert found.tracks.height == sum(map(len, tracks))
    expected = {(4, track_id): end for track_id, end in expected.items()}
    assert ends(cv, found, 4) == pytest.approx(expected, abs=0.01)


UNTRACKED = {
    "several in each frame": scattered(SECONDS, seed=1, each=3),
    "one in each frame": scattered(SECONDS, seed=2),
    "now and then": scattered([0.3, 2.0, 4.0, 5.9], seed=3),
}


@pytest.mark.parametrize("name", UNTRACKED)
def test_detections_without_a_track_are_left_out_and_counted(name, tmp_path, cv):
    found = read(tmp_path, mover("1", SECONDS, 0, 10), UNTRACKED[name])
    assert counts(found) == {"untracked detections": len(UNTRACKED[name])}
    assert ends(cv, found, 4) == pytest.approx({(4, "1"): 70}, abs=0.01)


@pytest.mark.parametrize(("rate_hz", "noise_m"), [(10, 0), (25, 0.2), (0.5, 0)])
def test_a_real_track_that_is_called_minus_one_stays(rate_hz, noise_m, tmp_path):
    time_s = clock(0, 8, rate_hz)
    noise = np.random.default_rng(0).normal(0, noise_m, (2, len(time_s)))
    found = read(tmp_path, track("-1", time_s, 8 * time_s + noise[0], noise[1]))
    assert found.findings == ()
    assert found.tracks["track_id"].to_list() == ["-1"] * len(time_s)


@pytest.mark.parametrize("each", [1, 4])
def test_a_file_of_detections_alone_is_refused(each, tmp_path):
    with pytest.raises(InputError, match="detections and not tracks"):
        read(tmp_path, scattered(SECONDS, seed=0, each=each))


def test_ids_that_only_number_a_frames_detections_are_refused(tmp_path):
    rows = pl.concat([mover("", SECONDS, 8j * lane, 10) for lane in range(4)]).sort("time_s")
    random = np.random.default_rng(0)
    ids = np.concatenate([random.permutation(4) for _ in SECONDS]).astype(str)
    with pytest.raises(InputError, match="--columns=track_id"):
        read(tmp_path, rows.with_columns(track_id=ids))


def sound_tracks():
    t = SECONDS
    braking = np.minimum(t, 3.2)
    noise = np.random.default_rng(0).normal(0, 1, (4, len(t)))
    is_flicker = pl.int_range(pl.len()) % 7 > 4
    label = pl.when(is_flicker).then(pl.lit("pedestrian")).otherwise("type")
    flickers = mover("a", clock(0, 9, 2), 0, 30)
    return {
        "hard braking": [track("a", t, 32 * braking - 5 * braking**2)],
        "a crash": [track("a", t, 25 * np.minimum(t, 3))],
        "a corner": [track("a", t, 15 * np.minimum(t, 3), 15 * np.maximum(t - 3, 0))],
        "a tight circle": [track("a", t, 6 * np.cos(1.2 * t), 6 * np.sin(1.2 * t))],
        "people who brush past": [
            mover("a", t, 0, 1.5, "pedestrian"),
            mover("b", t, 9 + 0.3j, -1.5, "pedestrian"),
        ],
        "a person who turns back": [
            track("a", t[::4], 1.5 * np.abs(t[::4] - 2.8), 0, "pedestrian")
        ],
        "parked cars": [track(str(n), t, 2.5 * n + 0.15 * noise[n], 49.0) for n in range(4)],
        "one parked car": [track("a", t, 8.4 + 1e-4 * noise[0], 49 + 1e-4 * noise[1])],
        "a queue that creeps": [mover(str(n), clock(0, 60), 7 * n, 0.4) for n in range(4)],
        "a noisy tracker": [track("a", t, 10 * t + 0.4 * noise[0], 0.4 * noise[1])],
        "an unsteady clock": [track("a", t + 0.015 * noise[0], 30 * t)],
        "a flickering class": [flickers.with_columns(type=label.cast(flickers["type"].dtype))],
        "a long stop out of sight": [track("a", np.append(t, t + 90), 3.0)],
        "a cyclist called a pedestrian": [mover("a", t, 0, 9), mover("b", t, 5j, 5, "pedestrian")],
    }


@pytest.mark.parametrize("name", sound_tracks())
def test_unusual_but_real_motion_is_no_fault(name, tmp_path):
    tracks = sound_tracks()[name]
    found = read(tmp_path, *tracks)
    assert found.findings == ()
    assert found.tracks.height == sum(map(len, tracks))


def largest_step_in_windows(one, folder):
    """Writes a recording's records, and measures the steps in all histories and futures."""
    write_shards(one, Placement("train", by_time=False), Settings(), folder / "shard")
    clip = records.decode_clip((folder / "shard.train").read_bytes())
    scenes = list(ordered_scenes([clip], SPEC, Needs(1, 0)))
    batch = make_batch(scenes, SPEC, map_cache_of(), slots=sum(map(len, scenes)))
    path = np.concatenate([batch.history, batch.future], axis=1)
    valid = np.concatenate([batch.history_valid, batch.future_valid], axis=1)
    return np.linalg.norm(np.diff(path, axis=1), axis=-1)[valid[:, 1:] & valid[:, :-1]].max()


def test_no_window_spans_a_swap_after_convert_and_prepare(tmp_path):
    source, converted = write(tmp_path, passing()), tmp_path / "converted.csv"
    convert.command._parse([f"--source={source}", f"--out={converted}"])
    convert.run(convert.command.flags)
    (direct,), (again,) = trajax.read(source), trajax.read(converted)
    assert again.findings == ()
    assert largest_step_in_windows(direct, tmp_path) == pytest.approx(1.4, abs=1e-3)
    assert largest_step_in_windows(again, tmp_path) == pytest.approx(1.4, abs=1e-3)

    (trusted,) = trajax.read(source, trust_motion=True)
    assert largest_step_in_windows(trusted, tmp_path) > 3


def test_a_benchmarks_tracks_are_reported_and_a_simulators_believed(tmp_path):
    made = recording(passing().sort("track_id", "time_s"))
    benchmark = checked(dataclasses.replace(made, format="ngsim"), tmp_path)
    simulated = checked(dataclasses.replace(made, simulated=True), tmp_path)
    assert (counts(benchmark), counts(simulated)) == ({"identity breaks": 2}, {})
    assert benchmark.tracks.equals(made.tracks) and simulated.tracks.equals(made.tracks)


@pytest.mark.parametrize("seed", range(5))
def test_a_file_is_parted_as_if_each_row_were_judged_in_turn(seed):
    random = np.random.default_rng(seed)
    tracks = []
    for name, noise_m in enumerate([0, 0.02, 0.1, 0.3, 1] * 4):
        time_s = np.cumsum(
            random.choice([0.1, 0.04, 0.7, 3, 20], 80, p=[0.8, 0.1, 0.05, 0.03, 0.02])
        )
        slips = random.choice([0, 2, 9, 80], (2, 80), p=[0.97, 0.01, 0.01, 0.01])
        x, y = random.normal(0, noise_m, (2, 80)) + np.stack([slips[0], np.cumsum(slips[1])])
        tracks.append(track(str(name), time_s, x + time_s, y, ("car", "pedestrian")[name % 2]))
    motion = Motion.of(pl.concat(tracks))

    expected = []
    for start, end in itertools.pairwise(motion.bounds):
        follower = Follower(itertools.count())
        for row in range(start, end):
            sighting = Sighting(motion.time_s[row], complex(motion.x[row], motion.y[row]))
            verdict = follower.judge(sighting, motion.types[row])
            expected += [(row, verdict, follower.piece)] * (verdict is not Verdict.CONTINUES)
    assert {verdict for _, verdict, _ in expected} == set(Verdict) - {Verdict.CONTINUES}
    assert find_breaks(motion) == expected
