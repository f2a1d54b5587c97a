"""SUMO's output with few attributes, under any name, or cut off."""

import gzip
import math

import numpy as np
import pytest

import trajax
from trajax.errors import InputError

STEPS = 30


def table(header="time;id;x;y;type;speed;pos", row="{t:.2f};{id};{x:.2f};{y:.2f};t;10.00;0.00"):
    """Two cars drive east at 10 m/s."""
    rows = [
        row.format(t=step / 10, id=name, x=100.0 + step, y=y)
        for step in range(STEPS)
        for name, y in (("a", 10.25), ("b", 20.25))
    ]
    return "\n".join([header, *rows, ""]).encode()


def xml():
    step = '<timestep time="{t:.2f}">\n{a}\n{b}\n</timestep>\n'
    car = '<vehicle id="{}" x="{:.2f}" y="{:.2f}" angle="90.00"/>'
    steps = [
        step.format(t=n / 10, a=car.format("a", 100 + n, 10.25), b=car.format("b", 100 + n, 20.25))
        for n in range(STEPS)
    ]
    return f"<?xml version='1.0'?>\n<fcd-export>\n{''.join(steps)}</fcd-export>\n".encode()


def read(folder, content, name="output"):
    (folder / name).write_bytes(content)
    (recording,) = trajax.read(folder)
    return recording


def assert_are_the_cars(recording, steps):
    assert recording.format == "sumo"
    expected = [(n / 10, 97.5 + n, y, 0) for y in (10.25, 20.25) for n in range(steps)]
    found = recording.tracks.select("time_s", "x", "y", "heading")
    np.testing.assert_allclose(found, expected, atol=1e-9)


SHORTEST = ("timestep_time;vehicle_id;vehicle_x;vehicle_y", "{t:.2f};{id};{x:.2f};{y:.2f}")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", table()),
        ("b.txt", xml()),
        ("c.fcd.gz", gzip.compress(xml())),
        ("d.csv", table(*SHORTEST)),
        ("e.csv", table(*SHORTEST).rstrip()),
        ("f.csv", table("time;id;x;y", SHORTEST[1])),
        ("h.csv", table("time,id,x,y,pos,note,", "{t},{id},{x},{y},0,seen,")),
        ("g.csv", table("time,id,type,y,x", "{t},{id},DEFAULT_VEHTYPE,{y},{x}")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_output_is_known_by_its_content(tmp_path, name, content):
    recording = read(tmp_path, content, name)
    assert_are_the_cars(recording, STEPS)
    assert "cut off" not in [finding.kind for finding in recording.findings]


@pytest.mark.parametrize(
    "content",
    [
        table("time,id,x,y,type,speed,lane,segment", "{t:.2f},{id},{x},{y},car,10,2,1"),
        table("time;id;x;y;speed", "{t:g};{id};{x};{y};10"),
        table("time;id;x;y", SHORTEST[1]).replace(b".", b","),
    ],
    ids=["commas", "semicolons", "decimal commas"],
)
def test_a_trackers_table_with_such_names_is_not_taken_for_sumo(tmp_path, content):
    recording = read(tmp_path, content, "tracks.csv")
    assert (recording.format, recording.tracks["x"][0]) == ("table", 100)


@pytest.mark.parametrize("content", [xml(), table(), table(*SHORTEST)], ids=["xml", "csv", "xy"])
def test_wherever_output_is_cut_off_its_whole_steps_are_read(tmp_path, content):
    start = content.index(b'<timestep time="2.00' if b"<" in content else b"\n2.00;") + 7
    end = content.index(b"</timestep>", start) if b"<" in content else content.index(b"\n2.10;")
    for size in range(start, end, 3):
        if content[size - 1 : size] == b"\n" or content[size : size + 1] == b"\n":
            continue  # A table that ends with a whole row does not show that it was cut.
        recording = read(tmp_path, content[:size])
        assert_are_the_cars(recording, 20)
        assert recording.findings[0].kind == "cut off"


@pytest.mark.parametrize("content", [xml(), table()], ids=["xml", "csv"])
def test_a_gzipped_output_is_read_as_far_as_it_unpacks(tmp_path, content):
    half = len(content) // 2
    packed = gzip.compress(content[:half]) + gzip.compress(content[half:])
    recording = read(tmp_path, packed[:-60], "fcd.gz")
    steps = recording.tracks.height // 2
    assert STEPS // 2 <= steps < STEPS
    assert_are_the_cars(recording, steps)
    assert recording.findings[0].kind == "cut off"


def test_a_fault_before_the_end_is_still_refused(tmp_path):
    broken = xml().replace(b'x="105.00"', b'x="105.00', 1)
    for content in (broken, broken[:-200]):
        with pytest.raises(InputError, match="output: this is not valid XML"):
            read(tmp_path, content)


def test_output_without_positions_is_refused_with_the_option_to_give(tmp_path):
    with pytest.raises(InputError, match=r"--fcd-output\.attributes"):
        read(tmp_path, table("time;id;pos;lane", "{t:.2f};{id};{x};E0_0"))


def test_headings_follow_a_bend_and_not_a_lane_change_or_a_stop(tmp_path):
    def rows(name, places):
        return [f"{n / 10:.2f};{name};{x:.4f};{y:.4f};0" for n, (x, y) in enumerate(places)]

    changing = [(0, min(n, 20)) if n < 10 else (3.2, min(n, 20)) for n in range(STEPS)]
    circling = [(99 + 20 * math.sin(n / 20), 20 - 20 * math.cos(n / 20)) for n in range(STEPS)]
    waiting = [(-50 - max(n - 9, 0) / 2, 0) for n in range(STEPS)]
    lines = [*rows("changing", changing), *rows("circling", circling), *rows("waiting", waiting)]
    recording = read(tmp_path, "\n".join(["time;id;x;y;pos", *lines, ""]).encode())

    tracks = recording.tracks.partition_by("track_id", as_dict=True)
    np.testing.assert_allclose(tracks["changing",]["heading"], math.pi / 2)
    # A car of 5 m is a chord of the circle, whose direction is that of the circle 2.5 m back.
    expected = (np.arange(5, STEPS) - 2.5) / 20
    np.testing.assert_allclose(tracks["circling",]["heading"][5:], expected, atol=1e-3)
    assert tracks["waiting",].select("time_s", "x").row(0) == (1.0, -48)
    assert ("no angle", 10) in [(finding.kind, finding.count) for finding in recording.findings]
