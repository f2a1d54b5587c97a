import copy
import shlex

import polars as pl
import pytest

import trajax
from tests import camera
from trajax.errors import InputError

ROWS = [(car, n, round(0.37 * n + car, 2), 3.5 * car + n / 50) for n in range(30) for car in (1, 2)]


def lines(form, header=None, cars=(1, 2)):
    rows = [
        form.format(id=car, n=n, t=n / 25, ms=40 * n, x=x, y=y, s=f"{n / 25:05.2f}")
        for car, n, x, y in ROWS
        if car in cars
    ]
    return "\n".join([header, *rows] if header else rows)


FOLDERS = {
    "no header": {"a.txt": lines("{n}\t{id}\t{x}\t{y}")},
    "no header, id last": {"a.csv": lines("{x},{y},{t},car {id}")},
    "no header, class number": {"a.csv": lines("{id};{ms};3;{x};{y};4.5;1.8")},
    "other names": {"a.csv": lines("{id},{ms},{x},{y}", 'Nr.,"Zeit, ab Start",it\'s $x,`y`')},
    "two ids": {"a.csv": lines("{id},9,{t},{x},{y}", "object_id,vehicle_id,t,x,y")},
    "three faults": {"a.csv": lines("{id},{ms},{x},{y},90,9,0", "id,t,x,y,heading,vx_kph,vy")},
    "frames as a unit": {"a.csv": lines("{id},{n},{x},{y}", "id,t,x,y\n,frames,m,m")},
    "days or months": {"a.csv": lines("{id},01/01/1970 0:00:{s},{x},{y}", "id,t,x,y")},
    "videos by another name": {"a.csv": lines("1,{t},{x},{y},{id}", "id,t,x,y,Aufnahme")},
    "a file each": {f"{car}.csv": lines("{t},{x},{y}", "t,x,y", [car]) for car in (1, 2)},
    "a file each, no header": {f"{car}.txt": lines("{n} {x} {y}", None, [car]) for car in (1, 2)},
}


def run_the_advice(cli, source, out):
    refusal = cli("convert", source=source, out=out)
    assert refusal.status == 2
    program, *words = shlex.split(refusal.err.splitlines()[-1])
    assert program == "trajax"
    assert cli(*words).status == 0
    return pl.read_csv(out)


@pytest.mark.parametrize("name", FOLDERS)
def test_the_command_in_a_refusal_reads_the_right_values(tmp_path, cli, name):
    source = tmp_path / "Jo's $HOME; tracks"
    source.mkdir()
    for file_name, content in FOLDERS[name].items():
        (source / file_name).write_text(content)
    table = run_the_advice(cli, source, tmp_path / "out.csv")
    expected = sorted((n / 25, x, y) for _, n, x, y in ROWS)
    assert sorted(table.select(pl.col("time_s").round(6), "x", "y").rows()) == expected
    assert table.select("recording", "track_id").n_unique() == 2


def test_the_command_for_boxes_names_the_points_beside_them(tmp_path, cli):
    (tmp_path / "video").mkdir()
    camera.write_points(tmp_path / "video/corners.csv")
    (tmp_path / "video/a.txt").write_text("\n".join(camera.mot_lines(1, camera.walk([2, 20]))))
    table = run_the_advice(cli, tmp_path / "video", tmp_path / "out.csv")
    assert table.select("x", "y").row(0) == pytest.approx((2, 20), abs=1e-3)


def test_a_refusal_shows_the_first_rows_and_no_command_that_would_fail(tmp_path):
    (tmp_path / "a.csv").write_text("id;frame;x;y;note\n1;0;0,5;2;\x1b[2J\n1;1;far;2;\n")
    with pytest.raises(InputError) as refusal:
        trajax.read(tmp_path)
    assert str(copy.copy(refusal.value)).splitlines()[1:] == [
        "It was understood as text separated by semicolons, with decimal commas:",
        "  column  id        frame  x    y  note",
        "  role    track_id  frame  x    y  -",
        "          1         0      0,5  2  ?[2J",
        "          1         1      far  2",
    ]


def test_python_gets_the_options_with_those_that_it_gave(tmp_path):
    (tmp_path / "a.csv").write_text(lines("{id},{ms},{x},{y}", "id,t,x,y"))
    with pytest.raises(InputError, match=r"units=\{'position': 'ft', 'time': 'ms'\}"):
        trajax.read(tmp_path, units={"position": "ft"})
