"""Dates and times of day as seconds."""

import polars as pl

from trajax.errors import InputError, TableError
from trajax.formats.tables.reading import Table

DATE_ORDERS = ("dmy", "mdy")
# How a spreadsheet shows a time with fractions of a second: without its hour.
MINUTES_AND_SECONDS = r"^\d\d?:\d\d[.,]\d+$"

_ISO_DATE = r"(?<year>\d{4})[-/.](?<month>\d\d?)[-/.](?<day>\d\d?)"
_LOCAL_DATE = (
    r"(?<first>\d\d?|[A-Za-z]{3,9})(?<mark>[-/. ]) ?(?<second_part>\d\d?|[A-Za-z]{3,9})"
    r"[-/., ]+(?<last>\d{4}|\d\d)"
)
_FORM = (
    rf"^(?:(?:{_ISO_DATE}|{_LOCAL_DATE})[Tt ,]+)?"
    r"(?<hour>\d\d?):(?<minute>\d\d?):(?<second>\d\d?(?:[.,]\d+)?)\s*(?<half>[AaPp][Mm])?"
    r"\s*(?:Z|z|UTC|(?<sign>[+-])(?<zone_hours>\d\d):?(?<zone_minutes>\d\d)?)?$"
)
_WITHOUT_SECONDS = r"(^|[T ])\d\d?:\d\d( ?[AaPp][Mm])?$"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH_NUMBERS = {name: number for number, name in enumerate(_MONTHS, 1)}


def checked_seconds(
    table: Table, stamps: pl.Series, *, rows_before: int = 0, order: str | None = None
) -> pl.Series:
    """Parses times, and refuses the table at the first that cannot be read.

    A date and time gives seconds since 1970, in UTC unless it has an offset. A time without a date
    gives seconds since midnight.

    Args:
        stamps: A column of `table`, or a stretch of one.
        rows_before: The table's rows before that stretch, so that an error names the right line.
        order: One of DATE_ORDERS, for dates like 01/02/2024. By default, they are read only if one
            of them, such as 31/01/2024, shows the order.
    """
    seconds = seconds_or_null(stamps, order)
    wrong = (seconds.is_null() & stamps.is_not_null()).arg_true()
    if not len(wrong):
        return seconds
    stamp = stamps[wrong[0] : wrong[0] + 1]
    start = f"{table.where(rows_before + wrong[0])} has the time {stamp[0][:60]!r}"
    remedy = "Write times as seconds, or like 2024-01-31T12:00:00.1"
    if stamp.str.contains(_WITHOUT_SECONDS).all():
        cause = f"{start}, which lacks its seconds or its hours, as when a spreadsheet saves it"
        raise InputError(table.path, cause, remedy)
    if not order and not any(seconds_or_null(stamp, either).has_nulls() for either in DATE_ORDERS):
        cause = f"{start}, which is ambiguous: day and month could be either way round"
        remedy += ". In a plain table, --units=time=dmy puts the day first, and mdy the month"
        raise TableError(table.path, cause, remedy, options={"units": {"time": "dmy"}})
    raise InputError(table.path, f"{start}, which is in no known form", remedy)


def seconds_or_null(stamps: pl.Series, order: str | None) -> pl.Series:
    """Parses as `checked_seconds` does, but gives null for what is no time or is ambiguous."""
    distinct = stamps.unique().to_frame("stamp")
    stamp = pl.col("stamp").str.replace(f"({MINUTES_AND_SECONDS})", "0:$1")
    parts = distinct.with_columns(stamp.str.extract_groups(_FORM).struct.unnest())
    if parts["last"].is_not_null().any():
        parts = _with_local_dates(parts, order)

    date_text = pl.concat_str("year", "month", "day", separator="-")
    date = date_text.str.to_date("%Y-%m-%d", strict=False)
    days = pl.when(pl.col("year").is_null()).then(0).otherwise(date.cast(pl.Int64))
    hour, minute, second = map(_number, ("hour", "minute", "second"))
    is_afternoon = pl.col("half").str.to_lowercase() == "pm"
    hour = pl.when(pl.col("half").is_null()).then(hour).otherwise(hour % 12 + 12 * is_afternoon)
    zone_s = (_number("zone_hours") * 3600 + _number("zone_minutes").fill_null(0) * 60).fill_null(0)
    zone_s = pl.when(pl.col("sign") == "-").then(-zone_s).otherwise(zone_s)
    total = days * 86_400 + hour * 3600 + minute * 60 - zone_s + second

    parsed = parts.select("stamp", seconds=pl.when(minute < 60, second < 61).then(total))
    joined = stamps.to_frame("stamp").join(parsed, on="stamp", how="left", maintain_order="left")
    return joined["seconds"]


def _with_local_dates(parts: pl.DataFrame, order: str | None) -> pl.DataFrame:
    """Fills in `year`, `month` and `day` for dates that end in the year."""
    first, second, last = pl.col("first"), pl.col("second_part"), pl.col("last")
    if order is None:
        shows_day_first = (_number("first") > 12) | (pl.col("mark") == ".") | _is_name(second)
        shows_month_first = (_number("second_part") > 12) | _is_name(first)
        shown = parts.select(dmy=shows_day_first.any(), mdy=shows_month_first.any())
        orders = [name for name in DATE_ORDERS if shown[name].item()]
        order = orders[0] if len(orders) == 1 else None
    day, month = (second, first) if order == "mdy" else (first, second)
    month_of_name = month.str.to_lowercase().str.head(3).replace(_MONTH_NUMBERS)
    year = pl.when(last.str.len_chars() == 2).then("20" + last).otherwise(last)
    return parts.with_columns(
        year=pl.coalesce("year", year),
        month=pl.coalesce("month", month_of_name),
        day=pl.coalesce("day", day) if order else pl.col("day"),
    )


def _is_name(part: pl.Expr) -> pl.Expr:
    return part.str.contains("[A-Za-z]")


def _number(name: str) -> pl.Expr:
    return pl.col(name).str.replace(",", ".").cast(pl.Float64, strict=False)
