"""Works out how a delimited text file is laid out: its separator, header and decimal mark."""

import collections
import csv
import dataclasses
import functools
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from trajax.errors import InputError
from trajax.formats import limits
from trajax.formats.tables import encodings, workbooks

Rows = dict[int, list[str]]  # The cells of each line that has any, by the line's place.

_SAMPLE_BYTES = 2**17
_SAMPLE_LINES = 200
_FEWEST_SAMPLE_LINES = 4
_FEWEST_COLUMNS = 3  # Of a table without a header: a time and a position.
_ZIP_MARK = b"PK\x03\x04"
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_OPENING_QUOTE = re.compile(r'(^|[\t;|,]) *"')
_WORD = re.compile(r"[^\W\d_]")
_HEADER_WORD_SHARE = 0.7
_NUMBER = re.compile(r"[+-]?[\d.,]+([eE][+-]?\d+)?")
_UNIT = re.compile(
    r"(?i)[(\[]?(?:in )?(-+|°|%|[mµμun]?s|sec|seconds?|min|[ckm]?m|met(er|re)s?|ft|feet|px|pixels?"
    r"|deg|degrees?|rad|radians?|m/s|km/h|mph|frames?)[)\]]?"
)
# Numbers that can be read in one way only: 1,5 and 0,100 but not 1,234. M stands for the decimal
# mark, and G for the mark between groups of digits.
_DECIMAL = r"[+-]?(\d*M(\d{1,2}|\d{4,})|(0|\d{4,})M\d+|\d{1,3}(G\d{3})+M\d+)([eE][+-]?\d+)?"
_DECIMAL_MARKS = {
    ".": re.compile(_DECIMAL.replace("M", r"\.").replace("G", ",")),
    ",": re.compile(_DECIMAL.replace("M", ",").replace("G", r"\.")),
}


@dataclasses.dataclass(frozen=True)
class Layout:
    """How to cut a text file into columns."""

    separator: str  # A space stands for any run of white space.
    names: tuple[str, ...]
    skipped: int  # Lines before the first row.
    decimal: str | None  # None where the first rows do not tell.
    sheet: str | None = None  # Of a workbook.
    units: tuple[str, ...] = ()  # The cells of a row of units, if that is the first row.
    units_end: int = 0  # Lines up to and with that row.

    def describe(self) -> str:
        """Puts the layout into words, for `Recording.conventions`."""
        if self.sheet is not None:
            return f"the sheet {self.sheet!r} of a workbook"
        decimals = ", with decimal commas" if self.decimal == "," else ""
        return f"text separated by {_SEPARATORS[self.separator]}{decimals}"


def find_layout(path: Path, names: Sequence[str] | None = None, sheet: str | None = None) -> Layout:
    """Works out a file's layout from its first lines.

    Args:
        names: The columns of a file that has no header.
    """
    status = path.stat()
    return _layout(path, tuple(names or ()), sheet, status.st_mtime_ns, status.st_size)


def numbered_layout(path: Path, sheet: str | None = None) -> Layout | None:
    """Lays a file out as rows without a header, in the columns `1`, `2` and so on.

    Returns:
        None unless most of its first lines are such rows.
    """
    lines = sample_lines(path, sheet)
    lines = ["" if line.startswith("#") else line for line in lines]
    tried = {separator: _rows(lines, separator) for separator in _separators(lines, sheet, " ")}
    separator = max(tried, key=lambda separator: _share_of_numbers(tried[separator].values()))
    rows = tried[separator]
    of_numbers = [number for number, cells in rows.items() if _count_numbers(cells) >= 2]
    if len(of_numbers) <= len(rows) / 2:
        return None
    usual_width = _usual_width(rows, lines)
    width = max(filled_width(cells) for cells in rows.values() if len(cells) == usual_width)
    # A title may hold numbers too. A row that is too short must not pass for one.
    starts = [
        number
        for number in of_numbers
        if len(rows[number]) == usual_width or _share_of_numbers([rows[number]]) > 0.5
    ]
    if width < _FEWEST_COLUMNS or not starts:
        return None
    names = tuple(str(place + 1) for place in range(width))
    layout = Layout(separator, names, starts[0], decimal_mark(rows.values(), separator))
    return _completed(path, layout, sheet)


def text_blocks(path: Path, sheet: str | None, *, small: bool = False) -> Iterator[bytes]:
    """Yields a text file, or a sheet of a workbook, in blocks of whole lines.

    Args:
        small: For a caller that will stop after the first rows.
    """
    if sheet is None and small:
        return encodings.line_blocks(path, limits.TABLE_BYTES, _SAMPLE_BYTES)
    if sheet is None:
        return encodings.line_blocks(path, limits.TABLE_BYTES)
    return iter([workbooks.sheet_text(path, sheet)])


def sample_lines(path: Path, sheet: str | None = None) -> list[str]:
    """Reads the first lines of a text file, or of a sheet of a workbook."""
    blocks = text_blocks(path, sheet, small=True)
    sample = next(blocks, b"")
    while sample.count(b"\n") < _FEWEST_SAMPLE_LINES and (block := next(blocks, b"")):
        sample += block
    if b"\0" in sample or sample.startswith(_ZIP_MARK):
        remedy = "Unpack it, or save it as CSV or Parquet"
        raise InputError(path, "this is not a text table", remedy)
    if not sample.strip():
        raise InputError(path, "this file is empty", "Give a table with a header and rows")
    lines = list(map(bytes.decode, sample.split(b"\n", _SAMPLE_LINES)[:_SAMPLE_LINES]))
    return _with_quotes_joined(lines) if b'"' in sample else lines


def filled_width(cells: Sequence[str]) -> int:
    """Counts the cells up to the last one that is not blank."""
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return width


def is_number(cell: str) -> bool:
    """Tells whether a cell is a number, with whichever decimal mark."""
    return bool(_NUMBER.fullmatch(cell))


@functools.lru_cache(maxsize=8192)
def _layout(path: Path, names: tuple[str, ...], sheet: str | None, *_version: int) -> Layout:
    lines = sample_lines(path, sheet)
    tried = [_try_separator(lines, separator, names) for separator in _separators(lines, sheet)]
    fitting = [layout for layout in tried if layout]
    best = min(fitting, key=lambda layout: (layout.skipped, -len(layout.names)), default=None)
    layout = best or _try_separator(lines, " ", names)
    if layout is None and names:
        cause = f"its rows do not have {len(names)} fields"
        raise InputError(path, cause, f"Give the columns {', '.join(names)}")
    if layout is None:
        cause = "no header was found that fits its rows"
        raise InputError(path, cause, "Put a line of column names above the rows")
    return _completed(path, layout, sheet)


def _separators(lines: list[str], sheet: str | None, *further: str) -> list[str]:
    """Lists the separators that are worth a try."""
    if sheet is not None and "\t" in lines[0]:
        return ["\t"]
    return [mark for mark in "\t;|," if any(mark in line for line in lines)] + list(further)


def _completed(path: Path, layout: Layout, sheet: str | None) -> Layout:
    if len(layout.names) > limits.COLUMNS:
        cause = f"it has more than the limit of {limits.COLUMNS} columns"
        raise InputError(path, cause, "Give one row a position")
    if sheet is not None and layout.decimal == ".":
        # A sheet's numbers always come with points, which says nothing of a text such as 1,234.
        layout = dataclasses.replace(layout, decimal=None)
    return dataclasses.replace(layout, sheet=sheet)


def _with_quotes_joined(lines: list[str]) -> list[str]:
    """Moves the rest of a quoted cell up to the line where it starts, leaving blank lines."""
    opened = None
    for number, line in enumerate(lines):
        if line.count('"') % 2 == 0:
            continue
        if opened is not None:
            joined = " ".join(lines[opened : number + 1])
            lines[opened : number + 1] = [joined] + [""] * (number - opened)
            opened = None
        elif _OPENING_QUOTE.search(line):
            opened = number
    return lines


def _try_separator(lines: list[str], separator: str, names: Sequence[str]) -> Layout | None:
    rows = _rows(lines, separator)
    if names:
        return _headerless_layout(rows, separator, names)

    usual_width = _usual_width(rows, lines)
    header_line = _header_line(rows, usual_width)
    if header_line is None:
        return None
    first_name, *other_names = rows[header_line]
    header = [first_name.lstrip("#% "), *other_names]
    if separator == " " and not header[0]:
        header = header[1:]
    if len(header) > usual_width:
        header = header[: filled_width(header)]
    decimal = decimal_mark(rows.values(), separator)
    layout = Layout(separator, tuple(header), header_line + 1, decimal)
    first_line = min((number for number in rows if number > header_line), default=None)
    if first_line is None or not _is_units(rows[first_line]):
        return layout
    units = [cell.lstrip("# ") for cell in rows[first_line]]
    if separator == " " and not units[0]:
        units = units[1:]
    return dataclasses.replace(layout, units=tuple(units), units_end=first_line + 1)


def _rows(lines: list[str], separator: str) -> Rows:
    all_rows = {number: cells_of(line, separator) for number, line in enumerate(lines)}
    return {number: cells for number, cells in all_rows.items() if any(cells)}


def _headerless_layout(rows: Rows, separator: str, names: Sequence[str]) -> Layout | None:
    """Starts at the first row that has a cell for each name."""
    for number, cells in rows.items():
        if len(names) in (len(cells), filled_width(cells)):
            return Layout(separator, tuple(names), number, decimal_mark(rows.values(), separator))
    return None


def _usual_width(rows: Rows, lines: list[str]) -> int:
    """Finds the commonest number of cells outside comments; the larger one in a tie."""
    uncommented = [cells for number, cells in rows.items() if not lines[number].startswith("#")]
    counts = collections.Counter(map(len, uncommented))
    return max(counts, key=lambda width: (counts[width], width), default=0)


def _header_line(rows: Rows, usual_width: int) -> int | None:
    """Finds the header among the lines of words above the first row of data."""
    of_words = []
    for number, cells in rows.items():
        if _is_words(cells) and not (number - 1 in of_words and _is_only_units(cells)):
            of_words.append(number)
        elif of_words and _is_data(cells, usual_width):
            break
    if not of_words or usual_width < 2:
        return None
    # Titles are narrower than the header.
    header_line = max(of_words, key=lambda number: min(filled_width(rows[number]), usual_width))
    if filled_width(rows[header_line]) < usual_width / 2:
        return None
    above = [cells for number, cells in rows.items() if number < header_line]
    full_rows_above = sum(len(cells) == usual_width for cells in above)
    return None if full_rows_above > len(rows) / 2 else header_line


def cells_of(line: str, separator: str) -> list[str]:
    """Cuts a line into trimmed cells."""
    if separator == " ":
        return [cell.strip('"') for cell in line.split()]
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def _is_words(cells: list[str]) -> bool:
    words = [cell for cell in cells if _WORD.search(cell) and not _NUMBER.fullmatch(cell)]
    filled = sum(map(bool, cells))
    return len(words) >= 2 and len(words) > _HEADER_WORD_SHARE * filled


def _is_units(cells: list[str]) -> bool:
    return any(map(_UNIT.fullmatch, cells)) and not any(cell[:1].isdigit() for cell in cells)


def _is_only_units(cells: list[str]) -> bool:
    return all(_UNIT.fullmatch(cell) for cell in cells if cell)


def _count_numbers(cells: list[str]) -> int:
    return sum(map(is_number, cells))


def _share_of_numbers(rows: Iterable[list[str]]) -> float:
    """Measures which share of the cells are numbers, in the rows that have several."""
    cells = [cell for row in rows if len(row) > 1 for cell in row if cell]
    return _count_numbers(cells) / max(len(cells), 1)


def _is_data(cells: list[str], usual_width: int) -> bool:
    filled = sum(map(bool, cells))
    return len(cells) == usual_width and filled > 1 and any(map(_NUMBER.fullmatch, cells))


def decimal_mark(rows: Iterable[list[str]], separator: str) -> str | None:
    """Lets the numbers vote that can be read in one way only. Semicolons suggest commas."""
    cells = [cell for row in rows for cell in row]
    votes = {
        mark: sum(1 for cell in cells if mark in cell and form.fullmatch(cell))
        for mark, form in _DECIMAL_MARKS.items()
    }
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    has_marks = any(_NUMBER.fullmatch(cell) and ("," in cell or "." in cell) for cell in cells)
    return "," if separator == ";" and has_marks else None
