"""Cuts delimited text, as people save it, into cells."""

import csv
import io
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from trajax.errors import InputError
from trajax.formats import limits, unpacking
from trajax.formats.tables.layout import Layout, filled_width, text_blocks

LINE = "\0line"  # The column that says where in the file each row stands.
_BLANKS = " \t\x1a"  # With the mark that ends a file under DOS.


def pieces(path: Path, layout: Layout, *, small: bool = False) -> Iterator[pl.DataFrame]:
    """Yields the cells as text, a block at a time, in columns named by their place, with LINE."""
    longest_block = unpacking.BLOCK_BYTES + limits.LINE_BYTES
    lines_passed = 0
    held_back = b""
    for block in text_blocks(path, layout.sheet, small=small):
        while lines_passed < layout.skipped and block:
            block = block.partition(b"\n")[2]
            lines_passed += 1
        block = held_back + block
        held_back = b""
        if block.count(b'"') % 2 and len(block) <= longest_block:
            held_back = block  # A quoted cell goes on in the next block.
        elif block:
            yield _cut(path, block, layout, lines_passed + 1)
            lines_passed += block.count(b"\n")
    if held_back:
        yield _cut(path, held_back, layout, lines_passed + 1)


def _cut(path: Path, block: bytes, layout: Layout, first_line: int) -> pl.DataFrame:
    """Cuts a block with Polars if it is regular, and else row by row."""
    separator = layout.separator
    line_count = block.count(b"\n")
    if separator == " ":
        separator = "\t"
        block = b"\n".join(b"\t".join(line.split()) for line in block.split(b"\n"))
    schema = {str(place): pl.String for place in range(len(layout.names))}
    # Polars refuses long rows and pads short ones, so the count shows that all rows are whole.
    has_all_separators = block.count(separator.encode()) == line_count * (len(schema) - 1)
    if has_all_separators and b' "' not in block:
        try:
            frame = pl.read_csv(block, has_header=False, separator=separator, schema=schema)
            if frame.height == line_count:
                return frame.with_row_index(LINE, first_line)
        except pl.exceptions.PolarsError:
            pass
    rows = list(_checked_rows(path, block, separator, len(schema), first_line))
    return pl.DataFrame(rows, schema={LINE: pl.UInt32, **schema}, orient="row")


def _checked_rows(
    path: Path, block: bytes, separator: str, width: int, first_line: int
) -> Iterator[list[object]]:
    """Yields each row after its line. Skips blank lines and comments, and refuses other misfits."""
    reader = csv.reader(io.StringIO(block.decode()), delimiter=separator, skipinitialspace=True)
    line = first_line
    try:
        for cells in reader:
            if len(cells) == width or (len(cells) > width and filled_width(cells) <= width):
                yield [line, *cells[:width]]
            elif "".join(cells).strip(_BLANKS) and not cells[0].startswith("#"):
                cause = f"line {line} has {len(cells)} fields where the table has {width} columns"
                remedy = "Mend or remove that line; quote values that hold the separator"
                raise InputError(path, cause, remedy)
            line = first_line + reader.line_num
    except csv.Error as error:
        cause = f"line {line} cannot be cut into fields ({error})"
        raise InputError(path, cause, "Check its quotes") from error
