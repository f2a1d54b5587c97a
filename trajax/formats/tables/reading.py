"""The one table reader: CSV, TSV, text in columns, Parquet, JSON Lines and workbooks.

A table is read in pieces, and only the columns that are asked for are kept.
"""

import dataclasses
import functools
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import polars as pl

from trajax.errors import InputError
from trajax.formats import limits, unpacking
from trajax.formats.file_names import suffix
from trajax.formats.tables import delimited, structured, workbooks
from trajax.formats.tables.delimited import LINE
from trajax.formats.tables.ids import whole_ids
from trajax.formats.tables.layout import Layout, find_layout, numbered_layout
from trajax.formats.unpacking import first_bytes

_TEXT_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat")
TABLE_SUFFIXES = (*_TEXT_SUFFIXES, ".parquet", ".pq", ".jsonl", ".ndjson", *workbooks.SUFFIXES)
_MISSING = ["", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "-", r"\n"]
_TOTALS = ("total", "totals", "grandtotal", "sum", "summe")
_MARKS_AND_SPACE = b"\0\xef\xbb\xbf\xfe\xff \t\r\n"  # What may come before a text's first letter.
_MOST_HELD_PIECES = 2
_HEAD_ROWS = 5_000
_CLOCK_ROWS = 100


@functools.lru_cache(maxsize=4096)
def name_key(name: str) -> str:
    """Strips a name of case, spaces and punctuation: `Track ID` and `track_id` give `trackid`."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    """An open table, whose columns are found by `name_key`.

    Empty rows are left out. Empty cells, and words like `NA` among numbers, are null.
    """

    path: Path
    names: tuple[str, ...]  # As the file spells them.
    description: str  # How the file was understood, for Recording.conventions.
    # Columns are named by their place. For delimited text, it takes `small` as `text_blocks` does.
    _pieces: Callable[..., Iterator[pl.DataFrame]]
    decimal: str | None = "."  # The decimal mark; None where the first rows do not tell.
    _delimited: bool = False
    units: tuple[str, ...] = ()  # The cells of a row of units under the header.

    def __contains__(self, name: str) -> bool:
        return name_key(name) in map(name_key, self.names)

    def available(self, columns: Mapping[str, str]) -> dict[str, str]:
        """Keeps those of some optional columns, given as for `select`, that the table has."""
        return {new: name for new, name in columns.items() if name in self}

    def select(
        self, *, text: Mapping[str, str] | None = None, numbers: Mapping[str, str] | None = None
    ) -> pl.DataFrame:
        """Reads several columns in one pass.

        Args:
            text: The columns to read as trimmed strings, by their new names, such as
                `{"track_id": "Vehicle_ID"}`. In a column of whole numbers, `1.0` becomes `1`.
            numbers: Likewise, those to read as float64.
        """
        rows = pl.concat(self.batches(text=text, numbers=numbers))
        return rows.with_columns(whole_ids(rows[name], self.decimal) for name in text or {})

    def head(self, rows: int = _HEAD_ROWS) -> "Table":
        """Gives a table of the first rows alone."""
        pieces = []
        for piece in self._pieces(small=True) if self._delimited else self._pieces():
            pieces.append(piece.head(rows))
            rows -= piece.height
            if rows <= 0:
                break
        return dataclasses.replace(self, _pieces=lambda **_: iter(pieces))

    def cells(self) -> list[tuple[str | None, ...]]:
        """Reads all rows as text, whatever their columns are called. It is meant for a `head`."""
        rows: list[tuple[str | None, ...]] = []
        for piece in self._rows():
            columns = [self._text(piece, place) for place in range(len(self.names))]
            rows += zip(*columns, strict=True)
        return rows

    def batches(
        self, *, text: Mapping[str, str] | None = None, numbers: Mapping[str, str] | None = None
    ) -> Iterator[pl.DataFrame]:
        """Yields what `select` gives, in one piece or more of bounded size."""
        text_places = {new: self._place(name) for new, name in (text or {}).items()}
        number_places = {new: self._place(name) for new, name in (numbers or {}).items()}
        is_empty = True
        for piece in self._rows():
            is_empty = False
            columns = {new: self._text(piece, place) for new, place in text_places.items()}
            columns |= {new: self._number(piece, place) for new, place in number_places.items()}
            yield pl.DataFrame(columns)
        if is_empty:
            text_schema = dict.fromkeys(text_places, pl.String)
            yield pl.DataFrame(schema=text_schema | dict.fromkeys(number_places, pl.Float64))

    def text(self, name: str) -> pl.Series:
        """Reads one column as trimmed strings.

        Each call reads a large file anew, so prefer `select` for those.
        """
        return self.select(text={name: name})[name]

    def number(self, name: str) -> pl.Series:
        """Reads one column as float64."""
        return self.select(numbers={name: name})[name]

    def holds_clock_times(self, name: str) -> bool:
        """Tells from the values near its top whether a column has times like 12:00:00."""
        place = self._place(name)
        first = self._held or self.head(_CLOCK_ROWS)._rows()
        for piece in itertools.chain(first, self._rows()):
            top = self._column(piece, place).drop_nulls().head(_CLOCK_ROWS).cast(pl.String)
            if text := "".join(top.to_list()).strip():
                return ":" in text
        return False

    def where(self, row: int) -> str:
        """Names a row of what `select` gives by its place in the file, such as `line 12`."""
        for piece in self._rows():
            if row < piece.height:
                return self._line(piece, row)
            row -= piece.height
        raise IndexError(row)

    def _line(self, piece: pl.DataFrame, row: int) -> str:
        return f"{'line' if self._delimited else 'row'} {piece[LINE][row]}"

    def _place(self, name: str) -> int:
        places = [place for place, own in enumerate(self.names) if name_key(own) == name_key(name)]
        if not places:
            cause = f"it has no column {name!r}, only {', '.join(self.names[:40])}"
            raise InputError(
                self.path, cause, "Add the column, or name the right format with --format"
            )
        if len(places) > 1:
            places = [place for place in places if self.names[place] == name]
        if len(places) != 1:
            raise InputError(
                self.path, f"several columns are called {name!r}", "Rename or remove all but one"
            )
        return places[0]

    @functools.cached_property
    def _held(self) -> list[pl.DataFrame] | None:
        """All pieces of a small file, or None for a large one."""
        if self.path.stat().st_size > unpacking.BLOCK_BYTES:
            return None
        pieces = list(itertools.islice(self._checked_pieces(), _MOST_HELD_PIECES + 1))
        return pieces if len(pieces) <= _MOST_HELD_PIECES else None

    def _rows(self) -> Iterator[pl.DataFrame]:
        return self._checked_pieces() if self._held is None else iter(self._held)

    def _checked_pieces(self) -> Iterator[pl.DataFrame]:
        rows = 0
        for piece in self._pieces():
            rows += piece.height
            if rows > limits.ROWS:
                cause = f"it has more than the limit of {limits.ROWS:,} rows"
                raise InputError(self.path, cause, "Split it")
            if self._delimited:
                piece = _without_blank_rows(piece)
                if _ends_in_totals(piece["0"]):
                    cause = f"line {piece[LINE][-1]} is a row of totals"
                    raise InputError(self.path, cause, "Remove it")
            yield piece

    def _column(self, piece: pl.DataFrame, place: int) -> pl.Series:
        column = piece.get_column(str(place), default=None)
        if column is None:
            return pl.repeat(None, piece.height, dtype=pl.String, eager=True)
        if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Object):
            cause = f"column {self.names[place]!r} holds {column.dtype}, not plain values"
            raise InputError(self.path, cause, "Give one number or word a cell")
        return column.dt.total_nanoseconds() / 1e9 if column.dtype == pl.Duration else column

    def _text(self, piece: pl.DataFrame, place: int) -> pl.Series:
        column = self._column(piece, place)
        if column.dtype.is_float():
            # Pandas turns whole numbers into floats if one of them is missing.
            return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
        column = column.cast(pl.String).str.strip_chars().replace("", None)
        if self._delimited and column.str.starts_with("'").any():
            # Undoes the guard against spreadsheet formulas.
            return column.str.replace(r"^'('*[=+\-@])", "$1")
        return column

    def _number(self, piece: pl.DataFrame, place: int) -> pl.Series:
        column = self._column(piece, place)
        if column.dtype.is_numeric() or column.dtype == pl.Boolean:
            return column.cast(pl.Float64).fill_nan(None)
        column = column.cast(pl.String)
        numbers = column.cast(pl.Float64, strict=False)
        if self.decimal == "," or numbers.null_count() > column.null_count():
            numbers = _spelled_numbers(column, self.decimal)
            says_missing = column.str.strip_chars().str.to_lowercase().is_in(_MISSING)
            wrong = numbers.is_null() & ~says_missing
            if wrong.any():
                row = int(wrong.arg_true()[0])
                raise self._no_number(self._line(piece, row), self.names[place], column[row])
        return numbers.fill_nan(None)

    def _no_number(self, line: str, name: str, value: str) -> InputError:
        start = f"{line} has {value[:60]!r} in column {name!r}"
        if re.fullmatch(r"\s*[+-]?\d+[.,][\d.,]+\s*", value):
            cause = f"{start}, where the mark may set off decimals or thousands"
            remedy = "Write all numbers with a decimal point and no grouping"
        else:
            cause = f"{start}, which is not a number"
            remedy = "Correct the value, or leave it empty"
        return InputError(self.path, cause, remedy)


def read_table(
    path: Path,
    *,
    names: Sequence[str] | None = None,
    sheet: str | None = None,
    with_units: bool = False,
) -> Table:
    """Opens a table, whose kind is told from its content.

    Args:
        names: The columns of a text file that has no header.
        sheet: Of a workbook. It may be left out if there is only one.
        with_units: Whether the caller heeds `Table.units`. If not, a row of units is a faulty row.
    """
    path = Path(path)
    kind = table_kind(path)
    if kind == "Parquet":
        return Table(
            path,
            structured.parquet_names(path),
            kind,
            functools.partial(structured.parquet_pieces, path),
        )
    if kind == "JSON Lines":
        found = tuple(
            dict.fromkeys(name for frame in structured.json_frames(path) for name in frame.columns)
        )
        return Table(path, found, kind, functools.partial(structured.json_pieces, path, found))
    if kind == "workbook" and sheet is None:
        sheet = _only_sheet(path)
    layout = find_layout(path, names, sheet)
    if with_units and layout.units:
        below_units = dataclasses.replace(layout, skipped=layout.units_end)
        return dataclasses.replace(_delimited_table(path, below_units), units=layout.units)
    return _delimited_table(path, layout)


def read_headerless(path: Path, sheet: str | None = None) -> Table | None:
    """Opens text as rows in the columns `1`, `2` and so on; None if it has no rows of numbers."""
    layout = numbered_layout(path, sheet)
    return _delimited_table(path, layout) if layout else None


def column_keys(path: Path) -> tuple[str, ...]:
    """Reads the `name_key` of each column from a file's start; none if it is no headed table."""
    try:
        status = path.stat()
        return _column_keys(path, status.st_mtime_ns, status.st_size)
    except OSError:
        return ()


def has_columns(path: Path, *names: str) -> bool:
    """Tells whether `path` is named like a table and has all these columns."""
    if suffix(path) not in TABLE_SUFFIXES:
        return False
    return set(map(name_key, names)) <= set(column_keys(path))


@functools.lru_cache(maxsize=4096)
def _column_keys(path: Path, *_version: int) -> tuple[str, ...]:
    try:
        if table_kind(path) == "JSON Lines":
            first_rows = next(structured.json_frames(path, 2**16), pl.DataFrame())
            return tuple(map(name_key, first_rows.columns))
        return tuple(map(name_key, read_table(path).names))
    except InputError:
        return ()


def _delimited_table(path: Path, layout: Layout) -> Table:
    pieces = functools.partial(delimited.pieces, path, layout)
    return Table(path, layout.names, layout.describe(), pieces, layout.decimal, _delimited=True)


def _only_sheet(path: Path) -> str:
    sheets = workbooks.sheet_names(path)
    if len(sheets) > 1:
        cause = f"it has several sheets ({', '.join(sheets[:10])})"
        raise InputError(path, cause, "Save the one that is meant as a file of its own")
    return sheets[0]


def table_kind(path: Path) -> str:
    """Tells "Parquet", "JSON Lines", "workbook" and "text" apart."""
    start = first_bytes(path)
    if workbooks.is_workbook(path, start):
        return "workbook"
    if start.startswith(b"PAR1") or suffix(path) in (".parquet", ".pq"):
        return "Parquet"
    if start.lstrip(_MARKS_AND_SPACE).startswith(b"{"):
        return "JSON Lines"
    return "text"


def _without_blank_rows(piece: pl.DataFrame) -> pl.DataFrame:
    # The first column alone clears most pieces, and more quickly.
    if not (piece["0"].fill_null("").str.strip_chars() == "").any():
        return piece
    is_blank = pl.exclude(LINE).fill_null("").str.strip_chars() == ""
    return piece.filter(~pl.all_horizontal(is_blank))


def _ends_in_totals(first_column: pl.Series) -> bool:
    if len(first_column) <= 2:
        return False
    last = first_column[-1]
    return name_key(last or "") in _TOTALS and (first_column == last).sum() == 1


def _spelled_numbers(column: pl.Series, decimal: str | None) -> pl.Series:
    """Parses numbers with spaces, grouped digits or decimal commas.

    Gives null where a cell is no number, or can be read in two ways.
    """
    cell = pl.first().str.strip_chars().str.replace("\u2212", "-", literal=True)
    decimal_mark = "," if decimal == "," else r"\."
    other_mark = r"\." if decimal == "," else ","
    group_mark = rf"[{other_mark}'\u2019\s]"
    grouped_form = rf"^[+-]?[1-9]\d{{0,2}}({group_mark}\d{{3}})+({decimal_mark}\d*)?$"
    is_grouped = cell.str.contains(grouped_form)
    if decimal != ".":  # Without decimal points elsewhere, one group alone proves nothing.
        is_grouped &= ~cell.str.contains(rf"^[+-]?\d+{other_mark}\d+$")
    cell = pl.when(is_grouped).then(cell.str.replace_all(group_mark, "")).otherwise(cell)
    if decimal == ",":
        has_point = cell.str.contains(".", literal=True)
        cell = pl.when(~has_point).then(cell.str.replace(",", ".", literal=True))
    return column.to_frame().select(cell.cast(pl.Float64, strict=False)).to_series()
