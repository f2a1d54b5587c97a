"""Small samples of video trackers' output and of tables in other shapes, for fuzzing."""

import io
import zipfile

import numpy as np
import xlsxwriter

import trajax
from tests import camera
from tests.formats.samples import Sample, files

ROWS = [(car, n, 1200.5 + n, 3.25 * car - 9) for car in (1, 2) for n in range(6)]
POINTS = "u,v,x,y\n" + "".join(
    "{:.2f},{:.2f},{},{}\n".format(*row)
    for row in np.hstack([camera.pixels(camera.CORNERS), camera.CORNERS])
)


def lines(form, car=None):
    rows = [row for row in ROWS if car in (None, row[0])]
    return "".join(form.format(id=own, n=n, t=n / 10, x=x, y=y) for own, n, x, y in rows)


def boxes(rest):
    walks = {1: camera.walk([-3, 18], 6), 2: camera.walk([9, 20], 6)}
    return "".join(f"{line}\n" for one in walks.items() for line in camera.mot_lines(*one, rest))


def write_unpacked_workbook(folder):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        sheet = book.add_worksheet()
        dates = book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"})
        sheet.write_row(0, 0, ["id", "x", "y", "type", "time"])
        for row, (car, n, x, y) in enumerate(ROWS, 1):
            sheet.write_row(row, 0, [car, x, y, "car"])
            sheet.write(row, 4, 45_322 + n / 864_000, dates)
    with zipfile.ZipFile(content) as archive:
        kept = [name for name in archive.namelist() if name.startswith("xl/")]
        archive.extractall(folder, [name for name in kept if "theme" not in name])


def read_packed_workbook(folder):
    """Packs the parts only now, so that damage reaches them and not just the checksum."""
    parts = [path for path in folder.rglob("*") if path.is_file()]
    with zipfile.ZipFile(folder / "tracks.xlsx", "w") as archive:
        for path in parts:
            archive.write(path, path.relative_to(folder))
        target = 'Target="xl/workbook.xml" Type="http://schemas.openxmlformats.org/'
        relation = (
            f'<Relationship Id="r" {target}officeDocument/2006/relationships/officeDocument"/>'
        )
        archive.writestr("_rels/.rels", f"<Relationships>{relation}</Relationships>")
    return trajax.read(folder / "tracks.xlsx")


_MOT_HEADER = "frame,id,bb_left,bb_top,bb_width,bb_height,conf,x,y,z\n"
_WIDE_ROWS = [f"{car}; Car" + lines("; {x}; {y}; {t}", car) + "\n" for car in (1, 2)]
SAMPLES = {
    "mot_truth": files(
        {"gt.txt": boxes("1,3,0.5"), "seqinfo.ini": "[Sequence]\nframeRate=25\n", "p.csv": POINTS},
        homography="p.csv",
    ),
    "mot_headed": files(
        {"boxes.csv": _MOT_HEADER + boxes("0.9,-1,-1,-1"), "p.csv": POINTS},
        homography="p.csv",
        frame_rate=25,
    ),
    "headerless": files(
        {"tracks.csv": lines("{n},{id},{x},{y}\n")},
        columns={"frame": 1, "track_id": 2, "x": 3, "y": 4},
        frame_rate=10,
    ),
    "row_per_track": files({"tracks.csv": "id; type; x; y; time\n" + "".join(_WIDE_ROWS)}),
    "file_per_track": files(
        {f"{car}.csv": "time_s,x_ft,y_ft\n" + lines("{t},{x},{y}\n", car) for car in (1, 2)},
        each_file="track",
    ),
    "parts": files(
        {f"{car}.csv": "id,time,x,y\n" + lines("1,{t},{x},{y}\n", car) for car in (1, 2)},
        each_file="part",
    ),
    "marks": files(
        {
            "tracks.csv": "video,id,date,time,x,y,valid,status,sensor\n,,,,m,m,,,\n"
            + lines("v{id},1,2024-01-31,12:00:0{t},{x},{y},1,ok,s\n")
            + "v1,1,2024-01-31,12:00:01,5,5,0,ok,s\n"
        }
    ),
    "serial_dates": files(
        {"tracks.csv": "id,time,x,y\n" + lines("{id},45322.50000{n}157,{x},{y}\n")}
    ),
    "workbook": Sample(write_unpacked_workbook, read_packed_workbook),
}
