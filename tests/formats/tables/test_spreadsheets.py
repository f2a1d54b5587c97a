"""Workbooks, and times as spreadsheets write them."""

import datetime
import zipfile

import numpy as np
import polars as pl
import pytest
import xlsxwriter

import trajax
from trajax.errors import InputError
from trajax.formats import limits

STEP = np.arange(20)
START = datetime.datetime(2024, 1, 31, 13, 5, 7)
START_S = 1_706_706_307
START_SERIAL = 45_322 + (13 * 3600 + 5 * 60 + 7) / 86_400
MOMENTS = [START + datetime.timedelta(seconds=n / 10) for n in range(20)]
HEADER = ["id", "time", "x", "y"]


def drive(times=STEP / 10, track=7):
    return [[track, time, 1.234 * n, 2.5] for n, time in enumerate(times)]


def workbook(path, hidden=(), date_format="yyyy-mm-dd hh:mm:ss", **sheets):
    with xlsxwriter.Workbook(path, {"default_date_format": date_format}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
            if name in hidden:
                sheet.hide()
    return path


def assert_drive(recording, start_s=0, track="7"):
    assert set(recording.tracks["track_id"]) == {track}
    np.testing.assert_allclose(recording.tracks["time_s"] - start_s, STEP / 10, atol=1e-6)
    np.testing.assert_allclose(recording.tracks["x"], 1.234 * STEP)
    assert recording.findings == ()


@pytest.mark.parametrize(
    ("rows", "start_s", "options"),
    [
        ([["Monday"], [], HEADER, ["", "ms", "m", "m"], *drive(STEP * 100)], 0, {}),
        ([["", *row] for row in [HEADER, *drive(MOMENTS)]], START_S, {}),
        ([HEADER, *drive([moment.time() for moment in MOMENTS])], START_S % 86_400, {}),
        ([HEADER, *drive(START_SERIAL + STEP / 864_000)], START_S, {}),
        (drive(), 0, dict(columns=dict(id=1, time=2, x=3, y=4))),
        ([[",".join(map(str, row))] for row in [HEADER, *drive()]], 0, {}),
        ([HEADER, [7, *(cell for row in drive() for cell in row[1:])]], 0, {}),
    ],
)
def test_a_sheet_is_read_as_a_text_table_is(tmp_path, rows, start_s, options):
    workbook(tmp_path / "a.xlsx", tracks=rows)
    (recording,) = trajax.read(tmp_path, **options)
    assert recording.name == "a"
    assert_drive(recording, start_s)


def test_each_visible_sheet_of_tracks_is_a_recording_or_a_track(tmp_path, caplog):
    rows = [HEADER, *drive(track="007")]
    sheets = dict(notes=[["By drone"]], north=rows, old=rows, south=rows, empty=[])
    path = workbook(tmp_path / "a.xlsx", hidden=["old"], **sheets)
    north, south = trajax.read(path)
    assert (north.name, south.name) == ("a/north", "a/south")
    assert_drive(south, track="007")
    assert "the sheet 'notes' is not read" in caplog.text
    (both,) = trajax.read(path, each_file="track")
    assert set(both.tracks["track_id"]) == {"north", "south"}


def test_a_fault_names_its_sheet_and_row(tmp_path):
    path = workbook(tmp_path / "a.xlsx", day=[[], HEADER, *drive(), [7, 2, "1,234", 0]])
    with pytest.raises(InputError, match="sheet 'day': line 23 has '1,234'"):
        trajax.read(path)


def test_a_workbook_that_is_too_large_or_broken_is_refused(tmp_path, monkeypatch):
    with xlsxwriter.Workbook(tmp_path / "far.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", 1)
        sheet.write("XFD1048576", 1)
    good = workbook(tmp_path / "good.xlsx", a=[HEADER, *drive()]).read_bytes()
    (tmp_path / "cut.xlsx").write_bytes(good[:-99])
    (tmp_path / "old.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(600))
    with zipfile.ZipFile(tmp_path / "hollow.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "<")
    with zipfile.ZipFile(tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(2**20 + 1))
    with zipfile.ZipFile(tmp_path / "unplaced.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
        cell = "<c><v>1</v></c>"
        archive.writestr("xl/a.xml", f'<row>{cell * 99}</row><row r="999999">{cell}</row>')
    workbook(tmp_path / "echo.xlsx", a=[["word" * 5000] * 60])
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 2**20)
    for name, cause in {
        "far.xlsx": "limit of 30,000,000 cells",
        "unplaced.xlsx": "limit of 30,000,000 cells",
        "cut.xlsx": "cannot be read",
        "old.xls": r"Save it as \.xlsx",
        "hollow.xlsx": "cannot be read",
        "bomb.xlsx": "limit of 1 MiB",
        "echo.xlsx": "limit of 1 MiB",
    }.items():
        with pytest.raises(InputError, match=f"{name}: .*{cause}"):
            trajax.read(tmp_path / name)


def read_times(tmp_path, times, units=None, **further):
    table = dict(id=7, time=times, x=1.234 * STEP, y=2.5, **further)
    pl.DataFrame(table).write_csv(tmp_path / "a.csv")
    return trajax.read(tmp_path / "a.csv", units=units)[0]


def written(form):
    return [moment.strftime(form) for moment in MOMENTS]


@pytest.mark.parametrize(
    ("times", "start_s"),
    [
        (written("%d.%m.%Y %H:%M:%S,%f"), START_S),
        (written("%d/%m/%Y %H:%M:%S.%f"), START_S),
        (written("1/%d/%y 1:%M:%S.%f PM"), START_S),
        (written("%d-Jan-%Y %H:%M:%S.%f"), START_S),
        (written("January %d, %Y %H:%M:%S.%f"), START_S),
        (written("%M:%S.%f"), 307),
        ((START_SERIAL + STEP / 864_000).round(10), START_S),
    ],
)
def test_a_spreadsheets_dates_are_seconds(tmp_path, times, start_s):
    assert_drive(read_times(tmp_path, times), start_s)


def test_the_order_of_day_and_month_can_be_stated(tmp_path):
    times = written("02/01/2024 %H:%M:%S.%f")
    assert_drive(read_times(tmp_path, times, dict(time="dmy")), START_S - 29 * 86_400)
    assert_drive(read_times(tmp_path, times, dict(time="mdy")), START_S + 86_400)


@pytest.mark.parametrize("dates", [("2024-01-31", "2024-02-01"), (45_322, 45_323)])
def test_a_column_of_dates_carries_times_past_midnight(tmp_path, dates):
    times = [f"23:59:59.{n}" for n in range(10)] + [f"00:00:00.{n}" for n in range(10)]
    assert_drive(read_times(tmp_path, times, date=np.repeat(dates, 10)), 86_399)


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (written("%d/%m/%Y %H:%M"), "lacks its seconds"),
        ([f"59:59.{n}" for n in range(10)] + [f"00:00.{n}" for n in range(10)], "a full hour"),
        (0.5 + STEP / 864_000, "--units=time=d"),
    ],
)
def test_times_that_a_spreadsheet_has_maimed_are_refused(tmp_path, times, cause):
    with pytest.raises(InputError, match=cause):
        read_times(tmp_path, times)


def test_serial_numbers_with_few_decimals_are_reported(tmp_path):
    recording = read_times(tmp_path, (START_SERIAL + STEP / 864_000).round(6))
    assert "rounded to 0.086 s" in recording.findings[0].message


def test_ids_that_a_spreadsheet_has_rounded_are_reported(tmp_path):
    (tmp_path / "a.csv").write_text("id,time,x,y\n1.69556E+15,0,0.5,0\n")
    assert [finding.kind for finding in trajax.read(tmp_path)[0].findings] == ["rounded ids"]


def test_a_sheet_with_a_chart_is_passed_over(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        chart = book.add_chart({"type": "line"})
        chart.add_series({"values": "=day!$C$2:$C$21"})
        book.add_chartsheet().set_chart(chart)
        sheet = book.add_worksheet("day")
        for number, row in enumerate([HEADER, *drive()]):
            sheet.write_row(number, 0, row)
    assert_drive(*trajax.read(tmp_path))


def test_serial_numbers_that_start_at_noon_are_not_taken_for_rounded_ones(tmp_path):
    rows = [f"7,{45000.5 + n / 864000:.10f},{n},0" for n in range(30)]
    (tmp_path / "a.csv").write_text("\n".join(["id,time,x,y", *rows]))
    assert trajax.read(tmp_path)[0].findings == ()
