"""Tables with a row for each track, as pNEUMA has them.

A row has some fields about the track, and then the same few fields again for each moment.
"""

import functools
import operator
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import polars as pl

from trajax.errors import InputError
from trajax.formats.tables import layout
from trajax.formats.tables.columns import common_role
from trajax.formats.tables.delimited import LINE
from trajax.formats.tables.layout import filled_width
from trajax.formats.tables.reading import Table

_SEPARATORS = ";\t|,"
_TITLE_LINES = 10
_MOST_NAMES = 50  # Of a track's own fields and those of one moment.
_CLOCKS = ("time", "frame")
_OF_A_MOMENT = (*_CLOCKS, "x", "y", "lat", "lon")
_COUNTER = re.compile(r"[\W_]*\d+\W*$")  # As in `x_2` and `x.2`.


class _Shape(NamedTuple):
    separator: str
    names: tuple[str, ...]  # The track's own fields, and then those of one moment.
    own: int  # The number of the track's own fields.
    skipped: int  # Lines before the first row.


def read_wide(path: Path, sheet: str | None = None) -> Table | None:
    """Opens a text table so that it has a row for each moment; None if it has that already."""
    lines = layout.sample_lines(path, sheet)
    for number, line in enumerate(lines[:_TITLE_LINES]):
        separator = max(_SEPARATORS, key=line.count)
        header = layout.cells_of(line, separator)
        names = _without_repeats(header[: filled_width(header)])
        if len(names) > _MOST_NAMES or not any(common_role(name) in _CLOCKS for name in names):
            continue
        below = lines[number + 1 :]
        if max(map(operator.methodcaller("count", separator), below), default=0) <= len(names):
            return None
        rows = [layout.cells_of(row, separator) for row in below]
        rows = [cells[: filled_width(cells)] for cells in rows if any(cells)]
        own = _own_fields(names, rows)
        if own is None:
            return None
        shape = _Shape(separator, names, own, skipped=number + 1)
        decimal = layout.decimal_mark([cells[:_MOST_NAMES] for cells in rows], separator)
        description = f"text with a row for each track, in which {', '.join(names[own:])} repeat"
        pieces = functools.partial(_pieces, path, sheet, shape)
        return Table(path, names, description, pieces, decimal, _delimited=True)
    return None


def _without_repeats(header: list[str]) -> tuple[str, ...]:
    """Shortens a header such as `id,t1,x1,y1,t2,x2,y2` to `id,t,x,y`."""
    bare = [_COUNTER.sub("", name) for name in header]
    for end, name in enumerate(bare[: _MOST_NAMES + 1]):
        if name and name in bare[:end]:
            period = end - bare.index(name)
            repeats = period > 2 and bare[end:] == bare[end - period : -period]
            return tuple(bare[:end] if repeats else header)
    return tuple(header)


def _own_fields(names: tuple[str, ...], rows: list[list[str]]) -> int | None:
    """Finds how many fields come before the first moment; None if the rows are no tracks."""
    roles = [common_role(name) for name in names]
    first_of_moment = min(place for place, role in enumerate(roles) if role in _OF_A_MOMENT)
    clock = max(place for place, role in enumerate(roles) if role in _CLOCKS)
    long_rows = [cells for cells in rows if len(cells) > len(names)]
    if not long_rows or len(long_rows) < len(rows) / 4:
        return None
    for own in range(first_of_moment, 0, -1):
        period = len(names) - own
        rising = sum(_rises(cells[clock::period]) for cells in long_rows)
        whole = sum((len(cells) - own) % period == 0 for cells in long_rows)
        # Unquoted decimal commas make long rows too, but those have the same id again and again.
        distinct = len({tuple(cells[:own]) for cells in rows})
        if min(rising, whole) >= len(long_rows) / 2 and distinct > len(rows) / 2:
            return own
    return None


def _rises(cells: list[str]) -> bool:
    times = pl.Series(cells[:100], dtype=pl.String)
    if not times.str.contains(":").all():
        times = times.str.replace(",", ".").cast(pl.Float64, strict=False).drop_nulls()
    return len(times) > 1 and times.is_sorted() and times[0] != times[-1]


def _pieces(
    path: Path, sheet: str | None, shape: _Shape, *, small: bool = False
) -> Iterator[pl.DataFrame]:
    line_number = 0
    for block in layout.text_blocks(path, sheet, small=small):
        rows = {}
        for line in block.decode().split("\n")[:-1]:
            line_number += 1
            # An id may begin with # too, as `#12` and a spreadsheet's `#N/A` do.
            is_comment = line.startswith("#") and line.count(shape.separator) < len(shape.names) - 1
            if line_number > shape.skipped and not is_comment:
                rows[line_number] = _whole_row(path, shape, line_number, line)
        if any(rows.values()):
            yield _moments(shape, {number: cells for number, cells in rows.items() if cells})


def _whole_row(path: Path, shape: _Shape, line_number: int, line: str) -> list[str]:
    """Cuts a line into cells, and refuses it unless they end with a whole moment."""
    cells = layout.cells_of(line, shape.separator)
    filled = filled_width(cells)
    if not filled:
        return []
    period = len(shape.names) - shape.own
    moments = max(1, -((shape.own - filled) // period))
    width = shape.own + moments * period
    if width > len(cells) and filled != shape.own:
        cause = (
            f"line {line_number} has {filled} fields, "
            f"where a track has {shape.own} and then {period} for each moment"
        )
        raise InputError(path, cause, "Mend or remove that line")
    return cells[:width] + [""] * (width - len(cells))


def _moments(shape: _Shape, rows: dict[int, list[str]]) -> pl.DataFrame:
    """Makes a row of each moment, with the track's own fields in front."""
    period = len(shape.names) - shape.own
    columns: list[list[str]] = [[] for _ in shape.names]
    lines = []
    for line_number, cells in rows.items():
        count = (len(cells) - shape.own) // period
        lines += [line_number] * count
        for place, column in enumerate(columns):
            column += [cells[place]] * count if place < shape.own else cells[place::period]
    frame = pl.DataFrame({str(place): column for place, column in enumerate(columns)})
    return frame.with_columns(pl.Series(LINE, lines, pl.UInt32))
