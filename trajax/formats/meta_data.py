"""The `meta_data.csv` that TAF-BW keeps beside each site's track files."""

import dataclasses
import datetime
import math
import re
from pathlib import Path

from trajax.errors import InputError
from trajax.formats import projection
from trajax.formats.table import read_table

FILE_NAME = "meta_data.csv"
_TOUCHING_S = 0.05


@dataclasses.dataclass(frozen=True)
class MetaData:
    origin: tuple[float, float] | None  # Latitude and longitude.
    span_s: tuple[float, float] | None  # By the wall clock.
    simulated: bool

    @property
    def projection(self) -> projection.Projection | None:
        return self.origin and projection.mercator(*self.origin)


def read_meta_data(path: Path) -> dict[int, MetaData]:
    """By the number of the recording."""
    table = read_table(path)
    numbers = {name: name for name in ("originLat", "originLon", "duration") if name in table}
    words = {name: name for name in ("date", "startTime", "simulated") if name in table}
    found = {}
    for row in table.select(text=words, numbers={"id": "id", **numbers}).drop_nulls("id").iter_rows(named=True):
        origin = None if None in (row.get("originLat"), row.get("originLon")) else (row["originLat"], row["originLon"])
        if not math.isfinite(row["id"]) or (origin and not (abs(origin[0]) < 85 and abs(origin[1]) <= 180)):
            raise InputError(path, f"recording {row['id']:g} has the origin {origin}", "Give it in degrees")
        simulated = (row.get("simulated") or "").lower() in ("yes", "true")
        found[int(row["id"])] = MetaData(origin, _span(path, row), simulated)
    return found


def site_projection(rows: dict[int, MetaData]) -> projection.Projection | None:
    """The projection of a site whose recordings all have one origin."""
    projections = {row.projection for row in rows.values()}
    return projections.pop() if len(projections) == 1 else None


def overlapping(rows: dict[int, MetaData]) -> dict[int, int]:
    """For each recording that shares a moment with another, the earliest recording of their chain."""
    groups: dict[int, int] = {}
    first, until_s = 0, -math.inf
    for (start_s, end_s), number in sorted((row.span_s, number) for number, row in rows.items() if row.span_s):
        if start_s <= until_s + _TOUCHING_S:
            groups[first] = groups[number] = first
        else:
            first = number
        until_s = max(until_s, end_s)
    return groups


def _span(path: Path, row: dict) -> tuple[float, float] | None:
    if row.get("startTime") is None or row.get("duration") is None:
        return None
    try:
        hours, minutes, seconds = (float(part) for part in row["startTime"].replace(",", ".").split(":"))
        year, month, day = (int(part) for part in re.split("[-/]", row.get("date") or "1970-01-01"))
        start_s = datetime.date(year, month, day).toordinal() * 86_400 + hours * 3600 + minutes * 60 + seconds
    except (ValueError, OverflowError):
        cause = f"recording {row['id']:g} starts at {row.get('date')} {row['startTime']}, which is not understood"
        raise InputError(path, cause, "Write them like 2022-03-16 and 11:17:19.098") from None
    return start_s, start_s + row["duration"]
