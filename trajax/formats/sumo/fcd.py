"""The rows of SUMO's floating car data, from XML, CSV or Parquet."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from trajax.errors import InputError
from trajax.formats import documents
from trajax.formats.sumo import cut_short
from trajax.formats.sumo.config import seconds
from trajax.formats.sumo.recognising import text_start
from trajax.formats.tables.reading import Table, read_table
from trajax.scene.recording import Finding

_WORDS = ("id", "type")
_NUMBERS = ("x", "y", "angle", "speed")
_SCHEMA = {
    "time_s": pl.Float64,
    "is_person": pl.Boolean,
    **dict.fromkeys((*_WORDS, *_NUMBERS), pl.String),
}
_OPTIONAL_WORDS = ("type", "lane", "edge", "tag")
_OPTIONAL = dict.fromkeys(_OPTIONAL_WORDS, pl.String) | dict.fromkeys(_NUMBERS, pl.Float64)
_BATCH_ROWS = 200_000


def read_fcd(path: Path, findings: list[Finding]) -> pl.DataFrame:
    """Reads time_s, is_person, id, type, x, y, angle and speed, in SUMO's own conventions.

    Of output that is cut off, it reads the whole steps, and adds a finding.
    """
    is_xml = documents.first_tag(text_start(path)) is not None
    fault = None
    try:
        rows = _rows(path, is_xml)
        if is_xml or not cut_short.ends_within_a_number(path):
            return rows
    except InputError as error:
        fault = error

    with tempfile.TemporaryDirectory(prefix="trajax-") as scratch:
        copy = Path(scratch, "whole_steps")
        if not cut_short.save_whole_steps(path, copy, is_xml=is_xml):
            remedy = "Let SUMO run for longer"
            raise fault or InputError(path, "it is cut off within its first step", remedy)
        try:
            rows = _rows(copy, is_xml)
        except InputError as error:
            raise InputError(path, error.cause, error.remedy) from error
    last_s = rows.select(pl.max("time_s")).item() or 0.0
    message = f"The file ends early, as when SUMO is killed. It is read up to {last_s:g} s."
    findings.append(Finding("cut off", message))
    return rows


def _rows(path: Path, is_xml: bool) -> pl.DataFrame:
    batches = _from_xml(path) if is_xml else _from_table(read_table(path))
    as_categories = pl.col("type").cast(pl.Categorical)
    rows = pl.concat(batch.select(*_SCHEMA).with_columns(as_categories) for batch in batches)
    for name in ("x", "y"):
        if rows.height and rows[name].is_null().all():
            remedy = "Run SUMO again with x and y among its --fcd-output.attributes"
            raise InputError(path, f"it has no positions: the attribute {name} is missing", remedy)
    return rows


def _from_xml(path: Path) -> list[pl.DataFrame]:
    batches: list[pl.DataFrame] = []
    rows: list[tuple] = []
    time_s = None

    def flush() -> None:
        batch = pl.DataFrame(rows, schema=_SCHEMA, orient="row")
        batches.append(_with_numbers(path, batch))
        rows.clear()

    def visit(tag: str, values: dict[str, str]) -> None:
        nonlocal time_s
        if tag in ("vehicle", "person"):
            rows.append((time_s, tag == "person", *map(values.get, (*_WORDS, *_NUMBERS))))
        elif tag == "timestep":
            time_s = seconds(path, values.get("time"))
            if len(rows) > _BATCH_ROWS:
                flush()

    documents.scan_xml(path, visit)
    flush()
    return batches


def _with_numbers(path: Path, batch: pl.DataFrame) -> pl.DataFrame:
    for name in _NUMBERS:
        text = pl.col(name)
        wrong = batch.filter(text.is_not_null(), text.cast(float, strict=False).is_null())
        if len(wrong):
            row = wrong.row(0, named=True)
            cause = f"{row['id']!r} has {name}={row[name]!r} at {row['time_s']} s"
            raise InputError(path, cause, "Give a number there")
    return batch.with_columns(pl.col(_NUMBERS).cast(pl.Float64))


def _from_table(table: Table) -> Iterator[pl.DataFrame]:
    """Reads a table of SUMO's own, or one that xml2csv made.

    SUMO puts persons into the columns of vehicles, on an edge and no lane. xml2csv gives them
    columns of their own.
    """
    prefixes = [prefix for prefix in ("vehicle_", "person_") if f"{prefix}id" in table] or [""]
    for prefix in prefixes:
        if len(prefixes) > 1:
            is_person = pl.lit(prefix == "person_")
        elif f"{prefix}tag" in table:
            is_person = pl.col("tag").eq_missing("person")
        elif f"{prefix}lane" in table or prefix == "person_":
            is_person = pl.col("lane").is_null() & pl.col("edge").is_not_null()
        else:
            is_person = pl.col("type").eq_missing("DEFAULT_PEDTYPE")
        for batch in _prefixed_batches(table, prefix):
            # A step without traffic is a row with only its time.
            batch = batch.filter(pl.col("id").is_not_null() | pl.col("x").is_not_null())
            yield batch.with_columns(is_person=is_person)


def _prefixed_batches(table: Table, prefix: str) -> Iterator[pl.DataFrame]:
    """Reads the columns with one prefix. Optional ones that the table lacks are null."""
    clock = "timestep_time" if "timestep_time" in table else "time"
    has_clock_times = table.holds_clock_times(clock)
    text = {"id": f"{prefix}id"}
    text |= table.available({name: prefix + name for name in _OPTIONAL_WORDS})
    numbers = table.available({name: prefix + name for name in _NUMBERS})
    if has_clock_times:
        text["time_s"] = clock
    else:
        numbers["time_s"] = clock
    absent = {
        name: pl.lit(None, dtype) for name, dtype in _OPTIONAL.items() if prefix + name not in table
    }
    for batch in table.batches(text=text, numbers=numbers):
        if has_clock_times:
            stamps = batch["time_s"].drop_nulls().unique()
            times = {stamp: seconds(table.path, stamp) for stamp in stamps}
            time_s = pl.col("time_s").replace_strict(times, return_dtype=pl.Float64)
            batch = batch.with_columns(time_s)
        yield batch.with_columns(**absent)
