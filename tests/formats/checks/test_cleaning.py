import math

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from trajax.errors import InputError
from trajax.formats.checks.cleaning import finish
from trajax.formats.checks.plausibility import checked
from trajax.scene.recording import TRACK_SCHEMA
from trajax.scene.road_map import Lane, RoadMap


def drive(steps=40, **columns):
    """A car at 10 m/s along +x."""
    base = dict(
        track_id="a", time_s=np.arange(steps) / 10, type="car", x=np.arange(steps) * 1.0, y=0.0
    )
    return pl.DataFrame(base | columns)


def finished(frame, **fields):
    return checked(finish(frame, where="file", name="name", format="table", **fields), "file")


def counts(recording):
    return {finding.kind: finding.count for finding in recording.findings}


def test_clean_rows_are_typed_and_get_no_finding_and_no_invented_velocity():
    recording = finished(drive().reverse())
    assert recording.tracks.schema == TRACK_SCHEMA
    assert recording.findings == ()
    assert recording.tracks["x"].to_list() == list(range(40))
    assert recording.tracks["vx"].null_count() == recording.tracks["heading"].null_count() == 40


def test_repeats_conflicts_and_missing_values_are_dropped_and_counted():
    clean = drive()
    extra = [
        clean[:3],
        clean[10].with_columns(y=-2.0),
        clean[20].with_columns(x=math.inf),
        clean[21].with_columns(y=math.nan),
    ]
    recording = finished(pl.concat([*extra, clean]))
    assert counts(recording) == {"missing values": 2, "repeated rows": 3, "conflicting rows": 1}
    assert recording.tracks.equals(finished(clean).tracks)


def test_a_spike_costs_one_row():
    recording = finished(drive(y=np.where(np.arange(40) == 7, 80.0, 0.0)))
    assert counts(recording) == {"impossible jumps": 1}
    assert recording.tracks["y"].max() == 0


def test_a_lasting_jump_in_a_simulators_track_leaves_a_gap_too_long_to_bridge():
    tracks = finished(drive(y=np.where(np.arange(40) >= 7, 80.0, 0.0)), simulated=True).tracks
    assert tracks.filter(y=80.0)["time_s"].min() - tracks.filter(y=0.0)["time_s"].max() > 1.1


def test_velocities_and_headings_that_contradict_the_positions_are_reported():
    assert finished(drive(vx=10.0, vy=0.0, heading=0.0)).findings == ()
    slow, turned = finished(drive(vx=5.7, vy=0.0, heading=math.pi / 2)).findings
    assert "0.57 times" in slow.message
    assert "90°" in turned.message


def test_class_names_are_mapped_and_strange_ones_reported():
    names = ["Bike", "PERSON", "Zeppelin", "3", None]
    recording = finished(drive(5, track_id=list("abcde"), type=names), classes={"3": "truck"})
    types = recording.tracks["type"].to_list()
    assert types == ["bicycle", "pedestrian", "unknown", "truck", "unknown"]
    assert counts(recording) == {"unknown classes": 1}
    assert "Zeppelin" in recording.findings[0].message


def test_sizes_and_headings_come_in_range():
    recording = finished(drive(3, length=[4.0, 0.0, -1.0], heading=[1.5 * math.pi, None, 0.25]))
    assert recording.tracks["length"].to_list() == [4.0, None, None]
    assert counts(recording) == {"impossible values": 1}
    assert recording.tracks["heading"].to_list() == [pytest.approx(-math.pi / 2), None, 0.25]


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (drive(2, time_s=[0.0, 365 * 86_400.0]), "span 365 days"),
        (drive(2, x=[0.0, 1e300]), "coordinate"),
        (drive(10_001, track_id=np.arange(10_001), time_s=0.0), "road users"),
        (drive(100, time_s=np.arange(100) // 10), "in two places"),
        (drive(100, x=np.arange(100) * 100.0), "faster than a road user"),
        (drive(0), "no rows"),
        (drive(y=math.nan), "every row lacks y"),
    ],
)
def test_tracks_beyond_the_limits_are_refused(frame, cause):
    with pytest.raises(InputError, match=cause):
        finished(frame)


def test_a_map_beyond_the_limit_is_refused():
    with pytest.raises(InputError, match="spans 5,000 km"):
        finished(drive(), road_map=RoadMap("far", (Lane("a", np.array([[0, 0], [5e6, 0.0]])),)))


ROW = st.tuples(
    st.sampled_from("ab"), st.integers(0, 25), st.sampled_from([0.0, 1.0, 2.0, 60.0, 61.0, 200.0])
)


@given(st.lists(ROW, min_size=1, max_size=20), st.integers(0, 25), st.randoms())
def test_neither_later_rows_nor_the_order_of_rows_change_what_is_kept(rows, last, random):
    def kept(some):
        values = [(name, step / 10, x, 0.0) for name, step, x in some]
        frame = pl.DataFrame(values, ["track_id", "time_s", "x", "y"], orient="row")
        return finished(frame).tracks.filter(pl.col("time_s") <= last / 10).rows()

    rows = [("c", 0, 0.0), *rows]
    earlier = [row for row in rows if row[1] <= last]
    random.shuffle(earlier)
    assert kept(earlier) == kept(rows)
