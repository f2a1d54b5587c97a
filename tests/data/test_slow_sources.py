import numpy as np
import pytest

import trajax
from tests.faults import ends, mover, read
from tests.traffic import SPEC, batch_of, clock, recording
from trajax.data.rows import rows_of
from trajax.data.windows import Needs
from trajax.dataset import records
from trajax.dataset.scenes import ordered_scenes
from trajax.dataset.shards import Settings, write_shards
from trajax.dataset.splits import Placement

UNEVEN_S = np.cumsum([0, 1.4, 1.6, 1.5, 1.3, 1.7, 3.0, 1.5])
# The times of the rows, the velocity, the moment of the forecast, and other tracks.
SLOW = {
    "a bus every five seconds, across two clips": (np.arange(0, 61, 5), 8j, 32, []),
    "an uneven clock that misses a row": (UNEVEN_S, 3 + 4j, 10.5, []),
    "a probe among a lidar's tracks": (
        clock(0, 12, 1 / 3),
        -12,
        12,
        [mover("b", clock(0, 9), 9j, 1)],
    ),
}


def gaps(*tracks):
    rows = rows_of(recording(*tracks).tracks)
    is_first = np.diff(rows.track, prepend=-1) != 0
    return rows.time_s[~rows.continues & ~is_first].tolist()


@pytest.mark.parametrize("name", SLOW)
def test_a_slow_source_is_forecast_from_its_rows(name, tmp_path):
    time_s, velocity, at, others = SLOW[name]
    found = read(tmp_path, mover("a", time_s, 0, velocity), *others)
    assert found.findings == ()
    forecast = ends(trajax.load("cv"), found, at)
    assert forecast == pytest.approx({(at, "a"): velocity * (at + 3)}, abs=0.01)
    heading = batch_of(found, at).heading[0, -1]
    assert np.exp(1j * heading) == pytest.approx(velocity / abs(velocity), abs=1e-4)


def test_a_gap_is_judged_by_the_steps_before_it():
    assert gaps(mover("a", [*clock(0, 1), 4, 4.1], 0, 10)) == [4]
    assert gaps(mover("a", [0, 2, 4, 8, 10, 20, 22], 0, 10)) == [20]
    assert gaps(mover("a", [0, 20, 40, 60], 0, 10)) == [20, 40, 60]


def test_a_young_track_is_judged_by_what_the_source_has_shown_so_far():
    young = mover("a", [1, 4], 0, 10)
    assert gaps(young, mover("b", clock(0, 1), 9j, 10)) == [4]
    assert gaps(young, mover("b", clock(5, 6), 9j, 10)) == []


def test_prepared_data_keep_the_windows_of_a_slow_source(tmp_path):
    one = recording(mover("a", np.arange(0, 21, 2), 0, 10))
    info = write_shards(one, Placement("train", by_time=False), Settings(), tmp_path / "shard")
    clip = records.decode_clip((tmp_path / "shard.train").read_bytes())
    scenes = list(ordered_scenes([clip], SPEC, Needs.complete(SPEC)))
    assert [scene.time_s for scene in scenes] == pytest.approx(clock(2, 17).tolist())
    assert info["shards"][0]["longest_s"] == 20


def test_a_slow_sources_largest_scene_counts_those_who_are_not_yet_overdue(tmp_path):
    # At 22 s the next row of `a` is not due, so it is in a scene with `b`.
    one = recording(mover("a", [0, 4, 8, 12, 16, 20], 0, 10), mover("b", [22, 26, 30], 9j, 10))
    info = write_shards(one, Placement("train", by_time=False), Settings(), tmp_path / "shard")
    assert info["shards"][0]["largest_scene"] == 2
