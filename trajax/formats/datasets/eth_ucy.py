"""ETH/UCY: pedestrians at five places, as rows of `frame id x y` without a header.

A file is a recording.
"""

import functools
import re
from pathlib import Path

import polars as pl

from trajax.errors import InputError
from trajax.formats.checks.cleaning import finish
from trajax.formats.entry import Entry
from trajax.formats.file_names import stem, suffix
from trajax.formats.search import Search
from trajax.formats.split_folders import named_split
from trajax.formats.tables.reading import TABLE_SUFFIXES, Table, column_keys, read_table
from trajax.scene.recording import Finding, Recording

_COLUMNS = ("frame", "id", "x", "y")
_FRAME_RATE = 25
_FRAMES_PER_ROW = 10
_OWN_NAME = re.compile(
    r"(biwi_(eth|hotel)|crowds_zara0\d|students00\d|uni_examples)(_\w+)?", re.IGNORECASE
)
_CONVENTIONS = (
    f"The columns are frame, id, x and y, in metres. Time is frame / {_FRAME_RATE}.",
    "All road users are pedestrians.",
)
_ASSUMED = Finding(
    "clock assumed",
    "The file is laid out as ETH/UCY's are, "
    f"so it is read as pedestrians at {_FRAME_RATE} frames a second. "
    "If it is not so, give --columns=frame=1,track_id=2,x=3,y=4 and --frame_rate.",
)


def find(search: Search) -> list[Entry]:
    """Finds the files of ETH/UCY."""
    return [_entry(search, path) for path in search.files if _is_eth_ucy(search, path)]


def _is_eth_ucy(search: Search, path: Path) -> bool:
    """Knows a file by one of the dataset's names, or by its four columns and its step of frames."""
    if search.insists_on(path):
        return True
    if suffix(path) not in TABLE_SUFFIXES or column_keys(path):
        return False
    if _OWN_NAME.fullmatch(stem(path)):
        return True
    try:
        table = read_table(path, names=_COLUMNS)
        first_rows = next(table.batches(numbers={name: name for name in _COLUMNS}))
    except InputError:
        return False
    return _frame_step(first_rows) == _FRAMES_PER_ROW


def _entry(search: Search, path: Path) -> Entry:
    name = search.name(path)
    fold = path.parent.parent.name if named_split(path.parent.name) else ""
    return Entry(name, (path,), functools.partial(_load, path, name, search.forced), fold=fold)


def _load(path: Path, name: str, forced: bool) -> Recording:
    table = read_table(path, names=_COLUMNS)
    rows = table.select(numbers={column: column for column in _COLUMNS})
    _check_layout(table, rows)
    tracks = rows.select(
        "x",
        "y",
        track_id=pl.col("id").cast(pl.Int64).cast(pl.String),
        time_s=pl.col("frame") / _FRAME_RATE,
        type=pl.lit("pedestrian"),
    )
    is_certain = forced or _OWN_NAME.fullmatch(stem(path))
    findings = [] if is_certain else [_ASSUMED]
    return finish(
        tracks, where=path, name=name, format="eth_ucy", conventions=_CONVENTIONS, findings=findings
    )


def _check_layout(table: Table, rows: pl.DataFrame) -> None:
    """Refuses other editions of the data, which order their columns or count frames otherwise."""
    remedy = (
        "Use the files of `trajax fetch --dataset=eth-ucy`, or add a header and give --frame_rate"
    )
    for column in ("frame", "id"):
        values = rows[column]
        is_whole = (values % 1 == 0) & (values.abs() < 2**53)
        wrong = (~is_whole).arg_true()
        if len(wrong):
            line = table.where(wrong[0])
            cause = f"{line} has the {column} {values[wrong[0]]:g}, which is no whole number"
            raise InputError(table.path, cause, remedy)
    step = _frame_step(rows)
    if step not in (None, _FRAMES_PER_ROW):
        cause = (
            f"its tracks have a row every {step:g} frames, "
            f"where ETH/UCY has one every {_FRAMES_PER_ROW}"
        )
        raise InputError(table.path, cause, remedy)


def _frame_step(rows: pl.DataFrame) -> float | None:
    """Finds the fewest frames between two rows of one track; None if no track has two."""
    steps = rows.sort("frame").select(pl.col("frame").diff().over("id"))
    return steps.filter(pl.first() > 0).min().item()
