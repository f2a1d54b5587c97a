"""Tables without a header, with a row for each track, with a row of units, and in several files."""

import numpy as np
import polars as pl
import pytest

import trajax
from trajax.errors import InputError

STEPS = range(20)
# Two cars, as id, step, x and y.
ROWS = [(car, n, round(1.1 * n + car, 2), 3.5 * car) for car in (1, 2) for n in STEPS]


def write(path, lines):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n")
    return path


def assert_both_cars(recordings, ids=("1", "2"), findings=()):
    (recording,) = recordings
    assert recording.tracks["track_id"].to_list() == [name for name in ids for _ in STEPS]
    expected = [(n / 10, x, y) for _, n, x, y in ROWS]
    np.testing.assert_allclose(recording.tracks.select("time_s", "x", "y"), expected, atol=1e-9)
    assert [finding.kind for finding in recording.findings] == list(findings)


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        (
            [f"{n}.0,{car}.0,{x},{y}," for car, n, x, y in ROWS],
            dict(columns=dict(frame=1, track_id=2, x=3, y=4), frame_rate=10),
        ),
        (
            [
                "Export 12 of 2024",
                *(f"{y};{x};{car};{n / 10}".replace(".", ",") for car, n, x, y in ROWS),
            ],
            dict(columns=dict(y="1", x="2", track_id="3", time="4")),
        ),
        (
            ["# 2 cars", *(f"  {car}   car  {100 * n:5} {x:8} {y}" for car, n, x, y in ROWS)],
            dict(columns=dict(id=1, type=2, time=3, x=4, y=5), units=dict(time="ms")),
        ),
        (
            [f"a,b,c,d,e,f,g,h,i,j,k,{car},{n},{x},{y}" for car, n, x, y in ROWS],
            dict(columns=dict(id=12, frame=13, x=14, y=15), frame_rate=10),
        ),
        (
            ["wer,wann,ost,nord", *(f"{car},{n / 10},{x},{y}" for car, n, x, y in ROWS)],
            dict(columns=dict(id=1, time=2, x=3, y=4)),
        ),
    ],
)
def test_columns_are_named_by_their_places(tmp_path, lines, options):
    write(tmp_path / "a.txt", lines)
    assert_both_cars(trajax.read(tmp_path, **options))


def test_a_short_first_row_is_not_taken_for_a_title(tmp_path):
    path = write(tmp_path / "a.csv", ["0,1,2", *(f"{n},{car},{x},{y}" for car, n, x, y in ROWS)])
    with pytest.raises(InputError, match="line 1 has 3 fields"):
        trajax.read(path, columns=dict(frame=1, track_id=2, x=3, y=4), frame_rate=10)


def moments(car, form):
    return "".join(form.format(t=n / 10, x=x, y=y) for own, n, x, y in ROWS if own == car)


@pytest.mark.parametrize(
    "lines",
    [
        ["id,class,t,x,y", *(f"{car},car" + moments(car, ",{t},{x},{y}") for car in (1, 2))],
        [
            "id;speed;x;y;time;;;",
            *(
                f"{car}" + moments(car, ";40;{x};{y};{t}").replace(".", ",") + ";;;;;"
                for car in (1, 2)
            ),
        ],
        [
            "id" + "".join(f"\tx_{n}\ty_{n}\ttime_{n}" for n in STEPS),
            *(f"{car}" + moments(car, "\t{x}\t{y}\t{t}") for car in (1, 2)),
        ],
    ],
)
def test_a_row_for_each_track(tmp_path, lines):
    assert_both_cars(trajax.read(write(tmp_path / "a.csv", lines)))


def pneuma_row(track, kind, steps):
    """Drives north at 10 m/s. A degree of latitude in Athens has 110,996 m."""
    cells = [f"{37.98 + 0.4 * n / 110_996:.9f}; 23.73; 36; 0; 0; {n / 25}; " for n in steps]
    return f"{track}; {kind}; 40; 36; " + "".join(cells)


def test_pneuma_with_its_classes_and_a_row_longer_than_any_sample(tmp_path):
    lines = ["track_id; type; traveled_d; avg_speed; lat; lon; speed; lon_acc; lat_acc; time"]
    lines += [pneuma_row(1, "Taxi", range(4000)), pneuma_row(2, "Medium Vehicle", [900])]
    lines += [pneuma_row(3, "Heavy Vehicle", range(2000, 2010))]
    (recording,) = trajax.read(write(tmp_path / "a.csv", lines))
    tracks = recording.tracks
    assert tracks["type"].rle().struct.unnest().rows() == [(4000, "car"), (1, "van"), (10, "truck")]
    np.testing.assert_allclose(tracks["y"], 10 * tracks["time_s"], atol=0.01)

    with pytest.raises(InputError, match="line 4 has 61 fields, where a track has 4 and then 6"):
        trajax.read(write(tmp_path / "a.csv", [*lines[:3], lines[3].rsplit(";", 4)[0]]))


def test_a_track_whose_id_begins_like_a_comment_is_kept(tmp_path):
    lines = ["track_id; type; traveled_d; avg_speed; lat; lon; speed; lon_acc; lat_acc; time"]
    lines += [pneuma_row("#12", "Car", range(9)), "# Checked; by drone 2"]
    lines += [pneuma_row(13, "Car", range(50, 59))]
    (recording,) = trajax.read(write(tmp_path / "a.csv", lines))
    assert recording.tracks["track_id"].rle().struct.unnest().rows() == [(9, "13"), (9, "#12")]


def test_decimal_commas_without_quotes_are_no_row_for_each_track(tmp_path):
    lines = ["id,t,x,y", *(f"1,0,{n},{n + 1},5,3,5" for n in range(9))]
    with pytest.raises(InputError, match="fields"):
        trajax.read(write(tmp_path / "a.csv", lines))


@pytest.mark.parametrize(
    ("header", "units", "options"),
    [
        ("id,time,x,y", ",ms,cm,cm", {}),
        ("id,time,x,y", "[-],[ms],[cm],[cm]", {}),
        ("id,wann,ost,nord", "-,milliseconds,(cm),(cm)", dict(columns=dict(time=2, x=3, y=4))),
        ("id,time_ms,x,y", ",-,Zentimeter,Zentimeter", dict(units=dict(position="cm"))),
    ],
)
def test_a_row_of_units_counts(tmp_path, header, units, options):
    lines = [header, units, *(f"{car},{100 * n},{100 * x},{100 * y}" for car, n, x, y in ROWS)]
    assert_both_cars(trajax.read(write(tmp_path / "a.csv", lines), **options))


@pytest.mark.parametrize(
    ("units", "cause"),
    [
        (",s,yd,yd", "'yd' under 'x', which is no known unit"),
        (",s,px,px", "--homography"),
        (",s,deg,deg", "lat=NAME"),
        (",ms,m,m", "whose name says s"),
        ("s,m,m", "row of units has 3 fields"),
    ],
)
def test_a_row_of_units_is_never_passed_over(tmp_path, units, cause):
    lines = ["id,time_s,x,y", units, *(f"{car},{n},{x},{y}" for car, n, x, y in ROWS)]
    with pytest.raises(InputError, match=cause):
        trajax.read(write(tmp_path / "a.csv", lines))


def own_lines(car, form, steps=STEPS):
    rows = [row for row in ROWS if row[0] == car and row[1] in steps]
    return [form.format(id=car, n=n, t=n / 10, x=x, y=y, cm=100 * x) for _, n, x, y in rows]


def test_a_file_for_each_track_in_its_own_layout(tmp_path):
    write(tmp_path / "day/007.csv", ["t,x,y,heading", *own_lines(1, "{t},{x},{y},0")])
    write(tmp_path / "day/bus 2.tsv", ["y_m\tx_cm\ttime", *own_lines(2, "{y}\t{cm}\t{t}")])
    recordings = trajax.read(tmp_path, each_file="track")
    assert_both_cars(recordings, ids=("007", "bus 2"))
    assert recordings[0].name == "day"


def test_each_folder_of_headerless_tracks_is_a_scene(tmp_path):
    for folder in ("train", "test"):
        for car in (1, 2):
            write(tmp_path / folder / f"{car}.txt", own_lines(car, "{n} {x} {y}"))
    options = dict(each_file="track", columns=dict(frame=1, x=2, y=3), frame_rate=10)
    entries = trajax.formats.sources.find(tmp_path, **options)
    assert [(entry.name, entry.split) for entry in entries] == [
        ("test", "test"),
        ("train", "train"),
    ]
    assert_both_cars([entries[1].load()])


def test_tracks_in_degrees_share_one_origin(tmp_path):
    for name, lat in (("a", 48.0), ("b", 48.001)):
        write(tmp_path / f"{name}.csv", ["time,lat,lon", f"0,{lat},11", f"1,{lat},11"])
    (recording,) = trajax.read(tmp_path, each_file="track")
    np.testing.assert_allclose(recording.tracks["y"], [0, 0, 111.19, 111.19], atol=0.01)


def test_stretches_of_time_join_their_tracks_and_are_pointed_out(tmp_path, caplog):
    for name, steps in (("a", range(12)), ("b", range(11, 20))):
        lines = [line for car in (1, 2) for line in own_lines(car, "{id},{t},{x},{y}", steps)]
        write(tmp_path / f"{name}.csv", ["id,t,x,y", *lines])
    assert_both_cars(trajax.read(tmp_path, each_file="part"), findings=["repeated rows"])
    assert "--each_file" not in caplog.text
    assert len(trajax.read(tmp_path)) == 2
    assert "--each_file=part" in caplog.text


def test_files_that_each_count_from_1_keep_their_road_users_apart(tmp_path):
    for car, name in ((1, "east"), (2, "west")):
        write(tmp_path / f"{name}.csv", ["id,t,x,y", *own_lines(car, "1,{t},{x},{y}")])
    recordings = trajax.read(tmp_path, each_file="part")
    assert_both_cars(recordings, ("east:1", "west:1"), ["ids reused across files"])


def test_files_with_different_clocks_are_not_joined(tmp_path):
    write(tmp_path / "a.csv", ["time_s,x,y", "0,0,0"])
    write(tmp_path / "b.csv", ["time_ms,x,y", "0,0,0"])
    with pytest.raises(InputError, match=r"b\.csv: it gives time otherwise than a\.csv"):
        trajax.read(tmp_path, each_file="track")


@pytest.mark.parametrize(
    ("written", "read"),
    [
        (["1.0", "1", "2.00", "007"], ["1", "1", "2", "007"]),
        (["1.000000000000000000e+00", "1.2e+01"], ["1", "12"]),
        (["1E+00", "1E+02"], ["1", "100"]),
        (["1.0", "1.1", "1.10"], ["1.0", "1.1", "1.10"]),
        (["1.0", "car"], ["1.0", "car"]),
    ],
)
def test_an_id_with_a_point_is_whole_among_whole_numbers(tmp_path, written, read):
    table = pl.DataFrame(dict(id=written, time=np.arange(len(read)) / 10, x=0.5, y=0.5))
    table.write_csv(tmp_path / "a.csv")
    assert trajax.read(tmp_path)[0].tracks.sort("time_s")["track_id"].to_list() == read


def test_a_header_of_numbers_is_reported_and_a_column_has_one_role(tmp_path):
    path = write(tmp_path / "a.csv", ["0,1,2,3", *own_lines(2, "{n},{id},{x},{y}")])
    (recording,) = trajax.read(path, columns=dict(frame=1, id=2, x=3, y=4), frame_rate=10)
    assert [finding.kind for finding in recording.findings] == ["first row may be a header"]
    with pytest.raises(InputError, match="to both x and y"):
        trajax.read(path, columns=dict(frame=1, id=2, x=3, y=3), frame_rate=10)
