"""Columns that part a table into recordings, or mark its rows as invalid."""

import numpy as np
import polars as pl
import pytest

import trajax
from trajax.errors import InputError

STEP = np.arange(20)
DRIVE = pl.DataFrame(dict(id=1, time=STEP / 10, x=STEP + 50.0, y=30.0))
TWICE = pl.concat([DRIVE, DRIVE.with_columns(y=60.0)])
IS_GOOD = STEP >= 6
FILLED = DRIVE.with_columns(pl.when(pl.Series(IS_GOOD)).then(pl.col("x", "y")).otherwise(-999))


def read(tmp_path, table, columns=None, **added):
    table.with_columns(pl.Series(name, values) for name, values in added.items()).write_csv(
        tmp_path / "a.csv"
    )
    return trajax.read(tmp_path / "a.csv", columns=columns)


def counts(recording):
    return {finding.kind: finding.count for finding in recording.findings}


@pytest.mark.parametrize("name", ["Video Name", "sequence", "clip_id", "run", "camera", "filename"])
def test_an_id_that_two_videos_use_is_two_tracks(tmp_path, name):
    recordings = read(tmp_path, TWICE, **{name: ["n"] * 20 + ["s"] * 20})
    assert [(one.name, set(one.tracks["y"])) for one in recordings] == [("n", {30}), ("s", {60})]
    assert [one.findings for one in recordings] == [(), ()]


@pytest.mark.parametrize("name", ["camera", "sensor_id", "location"])
def test_what_may_be_one_scene_stays_one_and_is_named(tmp_path, name):
    handed_on = {name: ["n"] * 10 + ["s"] * 10}
    (recording,) = read(tmp_path, DRIVE, **handed_on)
    assert recording.tracks.height == 20
    assert f"--columns=recording={name}" in recording.findings[0].message
    assert read(tmp_path, DRIVE, {"recording": ""}, **handed_on)[0].findings == ()


@pytest.mark.parametrize("added", [dict(seq=STEP), dict(video=["a.mp4"] * 20)])
def test_a_counter_or_a_single_video_changes_nothing(tmp_path, added):
    (recording,) = read(tmp_path, DRIVE, **added)
    assert (recording.name, recording.tracks.height, recording.findings) == ("a", 20, ())


@pytest.mark.parametrize(
    ("table", "added", "columns"),
    [
        (FILLED, dict(is_valid=IS_GOOD), {}),
        (DRIVE, dict(Valid=np.where(IS_GOOD, "Yes", "no")), {}),
        (DRIVE, dict(lost=1.0 - IS_GOOD), {}),
        (FILLED, dict(valid=[1 if good else None for good in IS_GOOD]), {}),
        (FILLED, dict(status=np.where(IS_GOOD, "moving", "LOST")), {}),
        (FILLED, dict(visible=IS_GOOD * 1), {}),
        (FILLED, dict(confidence=IS_GOOD * 0.8), {}),
        (DRIVE, dict(track_valid=IS_GOOD), {}),
        (DRIVE, dict(gps_invalid=~IS_GOOD), {}),
        (DRIVE, dict(kaputt=~IS_GOOD), dict(invalid="kaputt")),
    ],
)
def test_invalid_rows_are_left_out_and_counted(tmp_path, table, added, columns):
    (recording,) = read(tmp_path, table, columns, **added)
    assert recording.tracks["x"].to_list() == list(range(56, 70))
    assert counts(recording) == {"invalid rows": 6}


@pytest.mark.parametrize(
    ("added", "flag"),
    [
        (dict(heading_valid=IS_GOOD), "valid=heading_valid"),
        (dict(interpolated=~IS_GOOD), "invalid=interpolated"),
        (dict(valid=np.where(IS_GOOD, "1", "maybe")), "valid=valid"),
    ],
)
def test_a_mark_on_rows_that_may_be_real_is_named(tmp_path, added, flag):
    (recording,) = read(tmp_path, DRIVE, **added)
    assert recording.tracks.height == 20
    assert counts(recording) == {"rows may be invalid": 6}
    assert f"--columns={flag} " in recording.findings[0].message


def test_a_flag_can_be_ignored_and_must_leave_something(tmp_path):
    with pytest.raises(InputError, match="marks all rows as invalid"):
        read(tmp_path, DRIVE, valid=STEP * 0)
    (recording,) = read(tmp_path, DRIVE, {"valid": ""}, valid=STEP * 0)
    assert (recording.tracks.height, recording.findings) == (20, ())


def test_a_column_of_video_files_parts_a_table(tmp_path):
    recordings = read(tmp_path, TWICE, source=["n.MP4"] * 20 + ["s.MP4"] * 20)
    assert [(one.name, one.tracks["y"][0]) for one in recordings] == [("n.MP4", 30), ("s.MP4", 60)]


def test_a_table_of_nothing_but_fillers_is_refused(tmp_path):
    with pytest.raises(InputError, match="all its positions are -1, -1"):
        read(tmp_path, DRIVE.with_columns(x=-1, y=-1))
