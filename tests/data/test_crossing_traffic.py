import dataclasses

import numpy as np
import pytest

from tests.faults import mover
from tests.traffic import SPEC, batch_of, clock, recording
from trajax.scene.road_map import Lane, RoadMap

SEEING = dataclasses.replace(SPEC, paths=2, crossings=2)
SECONDS = clock(-2, 0)


def line(start, end):
    points = np.linspace(start, end, 11)
    return np.stack([points.real, points.imag], axis=1)


def crossroads(**options):
    """A main road runs east and forks, and a side road runs north across it."""
    lanes = (
        Lane("main", line(-100, -10), successors=("through", "exit")),
        Lane("through", line(-10, 100)),
        Lane("exit", line(-10, -8 - 60j)),
        Lane("side", line(-100j, -6j), successors=("across",)),
        Lane("across", line(-6j, 100j)),
    )
    return RoadMap("crossroads", lanes, **options)


def crossings_of(road_map, *tracks):
    return batch_of(recording(*tracks, road_map=road_map), 0.0, SEEING).crossings


def test_each_sees_the_other_with_both_distances_and_who_goes_first():
    road_map = crossroads(gives_way={"across": ("through",)})
    found = crossings_of(road_map, mover("a", SECONDS, -40, 10), mover("b", SECONDS, -20j, 5j))

    # The lanes touch from 1.5 m before the middle.
    assert found.valid.sum(axis=(1, 2)).tolist() == [1, 1]
    assert found.other[found.valid].tolist() == [1, 0]
    assert found.own_m[found.valid] == pytest.approx([39, 19], abs=1)
    assert found.other_m[found.valid] == pytest.approx([19, 39], abs=1)
    assert found.priority[found.valid].tolist() == [1, -1]
    assert found.share[found.valid].tolist() == [1, 0.5]  # The first may still take the exit.
    assert found.give_way_m.max(axis=1) == pytest.approx([0, 14], abs=1)


def test_a_map_without_rules_gives_nobody_priority():
    found = crossings_of(crossroads(), mover("a", SECONDS, -40, 10), mover("b", SECONDS, -20j, 5j))
    assert found.valid.sum() == 2
    assert not found.priority.any() and not found.give_way_m.any()


def test_the_one_who_arrives_sooner_comes_first_and_one_who_has_passed_is_not_seen():
    others = [("slow", -25, 2), ("fast", -60, 15), ("gone", 12, 10)]
    tracks = [mover(name, SECONDS, start, speed) for name, start, speed in others]
    batch = batch_of(
        recording(mover("own", SECONDS, -20j, 5j), *tracks, road_map=crossroads()), 0.0, SEEING
    )
    own = np.abs(batch.history[:, 0, 1]).argmax()
    assert batch.crossings.other_m[own, 0] == pytest.approx([59, 24], abs=1)


def test_those_who_follow_or_fork_are_no_crossing_traffic():
    tracks = mover("a", SECONDS, -40, 10), mover("b", SECONDS, -20, 10)
    assert not crossings_of(crossroads(), *tracks).valid.any()


def test_lanes_that_merge_conflict_where_they_first_touch():
    lanes = (
        Lane("main", line(-100, 0), successors=("on",)),
        Lane("ramp", line(-100 - 10j, 0), successors=("on",)),
        Lane("on", line(0, 100)),
    )
    tracks = mover("a", SECONDS, -50, 10), mover("b", SECONDS, -60 - 6j, 10 + 1j)
    found = crossings_of(RoadMap("ramp", lanes), *tracks)
    assert found.own_m[found.valid] == pytest.approx([35, 45], abs=1.5)


def test_scenes_in_one_batch_do_not_see_each_other():
    tracks = mover("a", SECONDS, -40, 10), mover("b", clock(1, 3), -30j, 5j)
    batch = batch_of(recording(*tracks, road_map=crossroads()), [0.0, 3.0], SEEING)
    assert batch.scene.tolist() == [0, 1]
    assert not batch.crossings.valid.any()


def test_the_rules_are_stored_with_a_map_and_leave_its_fingerprint_alone():
    ruled = crossroads(gives_way={"across": ("through",)})
    assert ruled.fingerprint == crossroads().fingerprint
    assert RoadMap.from_json(ruled.to_json()).shifted((1, 0)).gives_way == {"across": ("through",)}
