"""A plain table's column of time as seconds, where that takes a look at all its values."""

from pathlib import Path

import numpy as np
import polars as pl

from trajax.errors import InputError, TableError
from trajax.formats.tables import timestamps
from trajax.formats.tables.columns import unit_factor
from trajax.scene.recording import Finding

_HOUR_S = 3600
_DAY_S = 86_400
_SLOWEST_STEP_S = 5.0
_FASTEST_STEP_S = 2e-4
_SAMPLED_TRACKS = 200
# A count since 1970 has about this size in each unit, from 1973 to 2286.
_EPOCHS = {"ms": 1e11, "us": 1e14, "ns": 1e17}
# A spreadsheet counts days from 1899-12-30. These are 1970-01-01, and a day in 2119.
_FIRST_SERIAL, _LAST_SERIAL = 25_569, 80_000
_SLOWEST_STEP_DAYS = 9e-4


def unstated_unit(path: Path, name: str, rows: pl.DataFrame) -> str | None:
    """Recognises the unit of the column `time`, if it counts since 1970 or as a spreadsheet does.

    Other times are taken as seconds, and refused if rows would then be too far apart for tracks,
    or too close.

    Args:
        name: Of the column in the file.
    """
    times = rows["time"].drop_nulls().to_numpy()
    usual = np.median(times) if len(times) else 0
    for unit, least in _EPOCHS.items():
        if least <= usual < 100 * least:
            return unit
    steps = _steps(rows)
    if not len(steps):
        return None
    step, long_step = np.quantile(steps, [0.5, 0.75])
    if _FIRST_SERIAL <= usual < _LAST_SERIAL and long_step < _SLOWEST_STEP_DAYS:
        return "d"
    if len(steps) <= 2 or (step <= _SLOWEST_STEP_S and long_step >= _FASTEST_STEP_S):
        return None
    cause = f"column {name!r} rises by {step:g} a row, which is hardly seconds"
    likely = "d" if step < 1 else "ms" if step < 5e3 else "us" if step < 5e6 else "ns"
    remedy = f"State its unit, as in --units=time={likely}"
    raise TableError(path, cause, remedy, options={"units": {"time": likely}})


def in_seconds(times: pl.Series, unit: str | None) -> pl.Series:
    """Converts times. A spreadsheet's serial numbers become seconds since 1970."""
    if unit != "d":
        return times / (1 / unit_factor("time", unit))
    since_1970 = times - _FIRST_SERIAL * (times >= _FIRST_SERIAL).cast(pl.Float64)
    return (since_1970 * _DAY_S).round(3)  # A spreadsheet keeps milliseconds.


def rounded_days(name: str, rows: pl.DataFrame) -> list[Finding]:
    """Reports a column `time` in days that has too few decimals for the steps between its rows."""
    steps = _steps(rows)
    for decimals in range(8) if len(steps) else ():
        grain = 10.0**-decimals
        if ((rows["time"] - rows["time"].round(decimals)).abs() < 1e-10).all():
            if grain < np.median(steps) / 20:
                break
            message = (
                f"The column {name!r} counts days with {decimals} decimals, so its times are "
                f"rounded to {grain * _DAY_S:.2g} s. Save it with 9 decimals, or as a workbook."
            )
            return [Finding("rounded times", message)]
    return []


def with_dates(rows: pl.DataFrame, order: str | None) -> pl.DataFrame | None:
    """Adds to times of day the days since the earliest `date`; None if one cannot be read."""
    dates = rows["date"].cast(pl.String)
    distinct = dates.unique()
    stamps = distinct.str.replace(r"^([^:]*)$", "$1 00:00:00")
    days = distinct.cast(pl.Float64, strict=False)
    is_serial = days.is_between(_FIRST_SERIAL, _LAST_SERIAL).fill_null(False)
    if not is_serial.all():
        days = timestamps.seconds_or_null(stamps, order) / _DAY_S
    if days.has_nulls():
        return None
    days = days.floor()
    later_s = dates.replace_strict(distinct, (days - days.min()) * _DAY_S)
    return rows.with_columns(pl.col("time_s") + later_s)


def refuse_wrapping(path: Path, name: str, times_s: pl.Series, *, lacks_hours: bool) -> None:
    """Refuses times that start again from 0, which would put the end before the start."""
    distinct_s = times_s.drop_nulls().unique().sort().to_numpy()
    period_s = _HOUR_S if lacks_hours else _DAY_S
    if len(distinct_s) < 2 or distinct_s[-1] > period_s + 1:
        return
    across_s = distinct_s[0] + period_s - distinct_s[-1]
    has_gap = np.diff(distinct_s).max() > max(across_s, period_s / 24)
    if has_gap or (lacks_hours and across_s < _SLOWEST_STEP_S):
        what = "a full hour, and no hours" if lacks_hours else "midnight, and no dates"
        cause = f"column {name!r} has times on both sides of {what}"
        raise InputError(path, cause, "Write times as seconds, or like 2024-01-31T23:59:59.9")


def _steps(rows: pl.DataFrame) -> np.ndarray:
    """Samples the rises of `time` from one row of a track to the next."""
    sampled_ids = pl.col("track_id").unique(maintain_order=True).head(_SAMPLED_TRACKS).implode()
    sampled = rows.select("track_id", "time").filter(pl.col("track_id").is_in(sampled_ids))
    steps = sampled.sort("time").select(pl.col("time").diff().over("track_id"))
    return steps.filter(pl.first() > 0, pl.first().is_finite()).to_series().to_numpy()
