"""Turns the rows of plain tables into a recording, as their plans say."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl

from trajax.errors import InputError, TableError
from trajax.formats import reprojection
from trajax.formats.checks.cleaning import finish
from trajax.formats.maps.any_map import read_map
from trajax.formats.tables import clock, parting, scenes, timestamps, validity
from trajax.formats.tables.columns import Column, default_unit, unit_factor
from trajax.formats.tables.ids import are_rounded, whole_ids
from trajax.formats.tables.plan import Plan
from trajax.formats.tables.reading import Table
from trajax.formats.video import boxes, mot
from trajax.formats.video.grounding import on_the_ground
from trajax.formats.video.homography import Homography
from trajax.scene.recording import Finding, Recording

_TEXT_ROLES = ("recording", "track_id", "type", "date", "valid", "invalid")
_SCALED_ROLES = ("x", "y", "vx", "vy", "heading", "length", "width")
_SURELY_DEGREES = (4 * math.pi, 720)  # A heading of this size is in degrees, and not in radians.
_DAY_S = 86_400
_LACKS_HOURS = "\0lacks hours"  # A column that only times like 12:00:00 and 59:59.9 come with.


class Ground(NamedTuple):
    """What places a table's positions."""

    map: Path | None = None
    crs: str | None = None
    homography: Homography | None = None


class Converted(NamedTuple):
    """Rows in seconds and, unless they are in pixels or degrees, in metres."""

    rows: pl.DataFrame
    time_unit: str | None
    findings: list[Finding]


def batches(plan: Plan, table: Table | None = None) -> Iterator[pl.DataFrame]:
    """Reads a table in pieces, by role, and does all that needs no look at other pieces.

    Args:
        table: The part of it to read. By default all.
    """
    table = table or plan.open()
    names = {role: column.name for role, column in plan.columns.items()}
    has_clock_times = "time" in names and table.holds_clock_times(names["time"])
    text_roles = (*_TEXT_ROLES, "time") if has_clock_times else _TEXT_ROLES
    text = {role: name for role, name in names.items() if role in text_roles}
    text |= {f"\0{name}": name for name in (*plan.partings, *plan.flags)}
    numbers = {role: name for role, name in names.items() if role not in text_roles}
    rows_before = 0
    for batch in table.batches(text=text, numbers=numbers):
        if has_clock_times:
            batch = _with_clock_times(plan, table, batch, rows_before)
        elif "frame" in names:
            batch = batch.with_columns(time_s=pl.col("frame") / plan.frame_rate).drop("frame")
        rows_before += batch.height
        batch = _in_our_units(plan, _with_marks(plan, table, batch))
        if plan.in_pixels:
            batch = boxes.with_foot_pixels(batch)
        if plan.has_fillers:
            is_filler = (pl.col("x") == -1) & (pl.col("y") == -1)
            batch = batch.with_columns(pl.when(~is_filler).then(pl.col("x", "y")))
        if plan.classes:
            numbered = whole_ids(batch["type"], plan.decimal)
            batch = batch.with_columns(numbered.replace(plan.classes))
        few_values = [batch[role] for role in ("type", "date") if role in batch]
        yield batch.with_columns(column.cast(pl.Categorical) for column in few_values)


def converted(plans: Sequence[Plan], rows: pl.DataFrame) -> Converted:
    """Leaves out invalid rows of `batches`, and settles the units that nothing states."""
    plan = plans[0]
    path = plan.sheet.path
    findings = list(dict.fromkeys(finding for each in plans for finding in each.findings))
    rows = rows.with_columns(whole_ids(rows["track_id"], plan.decimal))
    if are_rounded(rows["track_id"].head(100)):
        message = (
            "Ids such as 1.69556E+15 have lost their last digits, so road users may share one. "
            "Use the file as it was before a spreadsheet saved it."
        )
        findings.append(Finding("rounded ids", message))
    flags = {name: role for each in plans for name, role in each.flags.items()}
    rows = validity.without_invalid(rows, flags, findings, where=path)
    validity.refuse_only_fillers(rows, where=path)
    if plan.in_pixels and "u" not in plan.columns:
        rows = _only_road_users(path, rows, findings)
    rows, time_unit = _in_seconds(plan, rows, findings)
    rows = parting.without_watched(rows, findings)
    _refuse_degrees_as_radians(plans, rows)
    return Converted(rows, time_unit, findings)


def recording(plans: Sequence[Plan], ground: Ground, rows: pl.DataFrame, name: str) -> Recording:
    """Makes a recording of rows from `batches`. Several plans are of the files of one scene."""
    plan = plans[0]
    path = plan.sheet.path
    rows, time_unit, findings = converted(plans, rows)
    conventions = _conventions(plans, time_unit)
    if ground.homography:
        rows = on_the_ground(rows, ground.homography, findings, where=path)
        conventions.append(ground.homography.describe())
    elif "lat" in plan.columns or ground.crs:
        in_metres = "x" in plan.columns and bool(plan.columns["x"].unit)
        rows, convention = reprojection.from_table(
            rows, ground.crs, ground.map, in_metres=in_metres, where=path
        )
        conventions.append(convention)
    return finish(
        scenes.with_ids_apart(rows, findings),
        where=path,
        name=name,
        format="table",
        conventions=conventions,
        findings=findings,
        road_map=read_map(ground.map) if ground.map else None,
    )


def _with_clock_times(
    plan: Plan, table: Table, batch: pl.DataFrame, rows_before: int
) -> pl.DataFrame:
    stamps = batch["time"]
    order = _date_order(plan)
    time_s = timestamps.checked_seconds(table, stamps, rows_before=rows_before, order=order)
    lacks_hours = stamps.drop_nulls().head(100).str.contains(timestamps.MINUTES_AND_SECONDS).any()
    return batch.with_columns(pl.lit(lacks_hours).alias(_LACKS_HOURS), time_s=time_s).drop("time")


def _date_order(plan: Plan) -> str | None:
    unit = plan.columns["time"].unit
    return unit if unit in timestamps.DATE_ORDERS else None


def _with_marks(plan: Plan, table: Table, batch: pl.DataFrame) -> pl.DataFrame:
    """Replaces the text of the columns that mark or may part rows by what it says."""
    marks = {f"\0{name}": parting.watched(batch[f"\0{name}"], name) for name in plan.partings}
    for name, role in plan.flags.items():
        marks[f"\0{name}"] = validity.marked_rows(table, batch[f"\0{name}"], name, role, sure=False)
    for role in plan.columns.keys() & {"valid", "invalid"}:
        name = plan.columns[role].name
        marks[role] = validity.marked_rows(table, batch[role], name, role, sure=True)
    return batch.drop(marks).with_columns(marks.values()) if marks else batch


def _in_our_units(plan: Plan, rows: pl.DataFrame) -> pl.DataFrame:
    for role in plan.columns.keys() & set(_SCALED_ROLES):
        unit = plan.columns[role].unit
        factor = unit_factor(role, unit)
        if factor != 1:
            zero = math.pi / 2 if unit in ("compass", "compass_rad") else 0
            rows = rows.with_columns(pl.col(role) * factor + zero)
    return rows


def _only_road_users(path: Path, rows: pl.DataFrame, findings: list[Finding]) -> pl.DataFrame:
    """Leaves out the boxes of no track, and those of things such as reflections."""
    is_untracked = (rows["track_id"] == mot.NO_TRACK).fill_null(False)
    if rows.height and is_untracked.all():
        cause = f"all its boxes have the id {mot.NO_TRACK}, so they are detections and no tracks"
        raise InputError(path, cause, "Run a tracker on them, and give its output")
    if count := int(is_untracked.sum()):
        message = f"Boxes with the id {mot.NO_TRACK} belong to no track, and are left out."
        findings.append(Finding("untracked detections", message, count, dropped=True))
        rows = rows.filter(~is_untracked)
    if "type" in rows and (count := int((rows["type"] == mot.NO_ROAD_USER).sum())):
        message = "Boxes of riders, distractors, occluders, reflections and crowds are left out."
        findings.append(Finding("no road users", message, count, dropped=True))
        rows = rows.filter(pl.col("type").ne_missing(mot.NO_ROAD_USER))
    return rows


def _in_seconds(
    plan: Plan, rows: pl.DataFrame, findings: list[Finding]
) -> tuple[pl.DataFrame, str | None]:
    """Gives the rows `time_s`, and tells which unit it came from."""
    if "frame" in plan.columns:
        return rows, f"{plan.frame_rate:g} Hz"
    path = plan.sheet.path
    name, unit = plan.columns["time"].name, plan.columns["time"].unit
    if "time" in rows and "time_s" in rows:
        cause = f"column {name!r} has numbers in some files of the scene, and clock times in others"
        raise InputError(path, cause, "Write all times in one way")
    if "time_s" in rows:
        rows = _with_dates(plan, rows)
        lacks_hours = rows[_LACKS_HOURS].any()
        clock.refuse_wrapping(path, name, rows["time_s"], lacks_hours=lacks_hours)
        return rows.drop(_LACKS_HOURS), "ISO 8601"
    if unit in timestamps.DATE_ORDERS:
        cause = f"--units=time={unit} is for dates, and column {name!r} has numbers"
        raise InputError(path, cause, "Leave it out")
    unit = unit or clock.unstated_unit(path, name, rows)
    if unit == "d":
        findings += clock.rounded_days(name, rows)
    rows = rows.with_columns(time_s=clock.in_seconds(rows["time"], unit)).drop("time")
    return _with_dates(plan, rows, are_times_of_day=unit == "d"), unit


def _with_dates(plan: Plan, rows: pl.DataFrame, *, are_times_of_day: bool = True) -> pl.DataFrame:
    """Adds the column `date` to times of day. If it cannot, the dates may part recordings."""
    if "date" not in rows:
        return rows
    if rows["date"].n_unique() == 1 or (rows["time_s"] > 365 * _DAY_S).any():
        return rows.drop("date")
    dated = clock.with_dates(rows, _date_order(plan)) if are_times_of_day else None
    if dated is None:
        name = plan.columns.get("date", Column("date")).name
        dated = rows.with_columns(parting.watched(rows["date"], name))
    return dated.drop("date")


def _refuse_degrees_as_radians(plans: Sequence[Plan], rows: pl.DataFrame) -> None:
    headings = [(plan, plan.columns["heading"]) for plan in plans if "heading" in plan.columns]
    unstated = [(plan, column) for plan, column in headings if not column.unit]
    if unstated and rows["heading"].abs().is_between(*_SURELY_DEGREES).any():
        plan, column = unstated[0]
        cause = f"column {column.name!r} has values too large for radians"
        remedy = (
            "Give --units=heading=deg (anticlockwise from +x), "
            "heading=compass (clockwise from north) or heading=rad"
        )
        raise TableError(plan.sheet.path, cause, remedy, options={"units": {"heading": "deg"}})


def _conventions(plans: Sequence[Plan], time_unit: str | None) -> list[str]:
    conventions = []
    for plan in plans:
        conventions.append(f"The table is {plan.description}.")
        if unused := [name for name in plan.unused if name]:
            conventions.append(f"Not used: {', '.join(unused[:30])}.")
        for role, column in plan.columns.items():
            unit = time_unit if role in ("time", "frame") else column.unit
            conventions.append(_described(role, column, unit))
        if plan.in_pixels and "u" not in plan.columns:
            conventions.append("A road user stands at the middle of its box's lower edge.")
    return list(dict.fromkeys(conventions))


def _described(role: str, column: Column, unit: str | None) -> str:
    """Says in a sentence which column has a role, and in which unit."""
    sentence = f"{role} is the column {column.name!r}"
    if unit:
        return f"{sentence} ({'days, as a spreadsheet counts them' if unit == 'd' else unit})."
    if default := default_unit(role):
        assumed = "" if column.name == role else ", assumed"
        return f"{sentence} ({default}{assumed})."
    return f"{sentence}."
