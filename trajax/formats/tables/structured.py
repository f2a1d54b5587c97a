"""Reads the tables whose cells have types: Parquet and JSON Lines.

As those of `delimited`, pieces have columns that are named by their place, and LINE.
"""

import io
import re
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from trajax.errors import InputError
from trajax.formats import documents, limits, unpacking
from trajax.formats.tables import encodings
from trajax.formats.tables.delimited import LINE
from trajax.formats.unpacking import byte_blocks

# Matches strings too, so that these words stay as they are within them.
_NOT_FINITE = re.compile(rb'("[^"\\\n]*+(?:\\.[^"\\\n]*+)*+")|NaN|-?Infinity')
_PARQUET_ROWS = 1_000_000


def _scan_parquet(path: Path) -> pl.LazyFrame:
    if path.suffix.lower() == ".gz":
        content = b"".join(byte_blocks(path, limits.JSON_BYTES))
        return pl.scan_parquet(io.BytesIO(content))
    return pl.scan_parquet(path.absolute(), glob=False, hive_partitioning=False)


def parquet_names(path: Path) -> tuple[str, ...]:
    try:
        return tuple(_scan_parquet(path).collect_schema())
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise _damaged(path, "Parquet", error) from error


def parquet_pieces(path: Path) -> Iterator[pl.DataFrame]:
    try:
        scan = _scan_parquet(path)
        scan = scan.rename({name: str(place) for place, name in enumerate(scan.collect_schema())})
        row_count = scan.select(pl.len()).collect().item()
        for start in range(0, row_count, _PARQUET_ROWS):
            yield scan.slice(start, _PARQUET_ROWS).collect().with_row_index(LINE, start + 1)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise _damaged(path, "Parquet", error) from error


def json_frames(path: Path, size: int = unpacking.BLOCK_BYTES) -> Iterator[pl.DataFrame]:
    """Yields the rows of about `size` bytes at a time, with their own column names."""
    for block in encodings.line_blocks(path, limits.TABLE_BYTES, size):
        documents.check_json_nesting(path, block)
        # Python writes these, though JSON has no such words.
        if b"NaN" in block or b"Infinity" in block:
            block = _NOT_FINITE.sub(lambda match: match[1] or b"null", block)
        try:
            if block.strip():
                yield pl.read_ndjson(block, infer_schema_length=None)
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
            raise _damaged(path, "JSON Lines", error) from error


def json_pieces(path: Path, names: tuple[str, ...]) -> Iterator[pl.DataFrame]:
    rows_before = 0
    for frame in json_frames(path):
        places = {name: str(names.index(name)) for name in frame.columns}
        yield frame.rename(places).with_row_index(LINE, rows_before + 1)
        rows_before += frame.height


def _damaged(path: Path, kind: str, error: BaseException) -> InputError:
    reason = str(error).partition("\n")[0][:200]
    return InputError(path, f"this is not valid {kind} ({reason})", "Write or copy it again")
