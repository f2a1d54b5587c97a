"""The sheets of an Excel workbook as text, which is then read like any other table."""

import functools
import re
import zipfile
import zlib
from pathlib import Path

import polars as pl

from trajax.errors import InputError
from trajax.formats import limits

SUFFIXES = (".xlsx", ".xlsm")

_ZIP_MARK = b"PK\x03\x04"
_OLD_OFFICE_MARK = b"\xd0\xcf\x11\xe0"  # Of .xls, and of any workbook with a password.
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError)
# The column and the row of each cell that has content.
_CELL = re.compile(rb"""[<:]c\s(?:[^<>]*?\s)?r\s*=\s*["']([A-Za-z]+)0*(\d+)["'][^<>]*+(?<!/)>""")
_CELL_START = re.compile(rb"[<:]c[\s>/]")
_CELL_WITHOUT_PLACE = re.compile(rb"[<:]c(?=[\s>])(?![^<>]*?\sr\s*=)")
_ROW_START = re.compile(rb"<(?:\w+:)?row[\s>]")
_ROW_NUMBER = re.compile(rb"""[<:]row\s(?:[^<>]*?\s)?r\s*=\s*["']0*(\d{1,12})""")
_SCAN_BYTES = 2**24
_LONGEST_TAG = 2**16
_SHARED_TEXT_START = re.compile(rb"<(?:\w+:)?si[\s>/]")
_SHARED_TEXT_USE = re.compile(rb"""t=["']s["'][^<>]*+>\s*<(?:\w+:)?v>(\d{1,9})<""")
_SAVE_AS_CSV = "Save the tracks as CSV"
# A time without a date falls on the first day of the workbook's calendar.
_FIRST_DAY = r"^(1899-12-31|1904-01-01) "
_LATER_DAY = r"^(1900-|1904-01-0[2-9])"


def is_workbook(path: Path, start: bytes) -> bool:
    """Tells from its name and first bytes whether a file is a spreadsheet program's own."""
    if start.startswith(_OLD_OFFICE_MARK):
        return True
    return start.startswith(_ZIP_MARK) and path.suffix.lower() != ".zip"


def sheet_names(path: Path) -> list[str]:
    """Lists the sheets that are visible and not empty."""
    return list(_sheets(path))


def sheet_text(path: Path, sheet: str) -> bytes:
    """Gives a sheet's cells between tabs, with a line for each of its rows."""
    return _sheets(path)[sheet]


def _sheets(path: Path) -> dict[str, bytes]:
    status = path.stat()
    return _read_sheets(path, status.st_mtime_ns, status.st_size)


@functools.lru_cache(maxsize=4)
def _read_sheets(path: Path, *_version: int) -> dict[str, bytes]:
    import fastexcel

    _check_limits(path)
    texts = {}
    try:
        workbook = fastexcel.read_excel(path.read_bytes())
        for name in workbook.sheet_names:
            sheet = workbook.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
            if sheet.visible == "visible" and sheet.width:
                texts[name] = _as_text(sheet.to_polars())
    except BaseException as error:
        # A panic of the library's Rust code is no Exception, and its class cannot be imported.
        is_panic = type(error).__name__ == "PanicException"
        if is_panic or isinstance(error, fastexcel.FastExcelError):
            raise _damaged(path, error) from error
        raise
    if not texts:
        raise InputError(path, "this workbook has no visible cells", "Give one that holds a table")
    return texts


def _as_text(cells: pl.DataFrame) -> bytes:
    cell = pl.all().str.replace_all(r"[\t\r\n\x00]", " ")
    lasts_days = cell.str.contains(_LATER_DAY).any()
    cells = cells.select(pl.when(lasts_days).then(cell).otherwise(cell.str.replace(_FIRST_DAY, "")))
    if cells.width == 1:  # Lines of CSV that were pasted into one column.
        return cells.write_csv(include_header=False, quote_style="never").encode()
    return cells.write_csv(include_header=False, separator="\t").encode()


def _check_limits(path: Path) -> None:
    """Measures what the workbook would take in memory, since the library cannot be stopped."""
    parts = _unpacked(path)
    if "xl/workbook.xml" not in parts:
        raise InputError(path, "this is no .xlsx workbook", "Unpack it, or save it as .xlsx or CSV")
    shared_texts = _SHARED_TEXT_START.split(parts.get("xl/sharedstrings.xml", b""))[1:]
    text_sizes = dict(enumerate(map(len, shared_texts)))
    text_bytes = 0
    cell_count = 0
    for content in parts.values():
        cell_count += _spanned_cells(content)
        text_bytes += sum(text_sizes.get(int(use), 0) for use in _SHARED_TEXT_USE.findall(content))
    limits.check_size(path, text_bytes, limits.WORKBOOK_BYTES)
    if cell_count > limits.WORKBOOK_CELLS:
        cause = f"its sheets span more than the limit of {limits.WORKBOOK_CELLS:,} cells"
        raise InputError(path, cause, "Delete stray cells far from the table, or save it as CSV")


def _unpacked(path: Path) -> dict[str, bytes]:
    limits.check_size(path, path.stat().st_size, limits.WORKBOOK_BYTES)
    with path.open("rb") as file:
        if file.read(4) == _OLD_OFFICE_MARK:
            cause = "this workbook is in the old .xls format, or has a password"
            raise InputError(path, cause, "Save it as .xlsx without a password, or as CSV")
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
            size = sum(member.file_size for member in members)
            limits.check_size(path, size, limits.WORKBOOK_BYTES)
            return {member.filename.lower(): archive.read(member) for member in members}
    except _ZIP_FAULTS as error:
        raise _damaged(path, error) from error


def _spanned_cells(content: bytes) -> int:
    """Counts the cells from A1 to the last column and row with content. Each one takes memory."""
    columns = set()
    last_row = 0
    for start in range(0, len(content), _SCAN_BYTES):
        cells = _CELL.findall(content, start, start + _SCAN_BYTES + _LONGEST_TAG)
        columns |= {letters for letters, _ in cells}
        last_row = max([last_row, *(int(row[:12]) for row in {row for _, row in cells})])
    last_column = max(map(_column_number, columns), default=0)
    if _CELL_WITHOUT_PLACE.search(content):  # Such a cell follows the one before it.
        rows = _ROW_START.split(content)
        last_row = max([last_row, *map(int, _ROW_NUMBER.findall(content))]) + len(rows)
        last_column += max(len(_CELL_START.findall(row)) for row in rows)
    return last_row * last_column


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters[:8].upper():
        number = 26 * number + letter - ord("A") + 1
    return number


def _damaged(path: Path, error: BaseException) -> InputError:
    reason = str(error).partition("\n")[0][:200]
    return InputError(path, f"this workbook cannot be read ({reason})", _SAVE_AS_CSV)
