"""NGSIM: US highways and arterials at 10 Hz, in feet, at the middle of the front bumper."""

import functools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from trajax.errors import InputError
from trajax.formats.checks.cleaning import finish
from trajax.formats.entry import Entry
from trajax.formats.file_names import suffix
from trajax.formats.search import Search
from trajax.formats.tables import encodings
from trajax.formats.tables.ids import whole_ids
from trajax.formats.tables.reading import Table, has_columns, name_key, read_table
from trajax.formats.tables.recordings import SharedTable
from trajax.scene.recording import Finding, Recording

_FOOT_M = 0.3048
_FRAME_MS = 100
_LEADING = (
    "Vehicle_ID Frame_ID Total_Frames Global_Time Local_X Local_Y Global_X Global_Y "
    "v_Length v_Width v_Class v_Vel v_Acc Lane_ID"
)
_ARTERIAL = "O_Zone D_Zone Int_ID Section_ID Direction Movement"
_TRAILING = "Preceding Following Space_Headway Time_Headway"
# The columns of a file without a header, by their number.
_HEADERLESS = {
    18: f"{_LEADING} {_TRAILING}".split(),
    24: f"{_LEADING} {_ARTERIAL} {_TRAILING}".split(),
}
_FIRST_ROW = re.compile(r"^[ \t]*(\d+[ \t,;]+){3}\d{10,13}[ \t,;].*", re.MULTILINE)
_OTHER_HEADER = re.compile(r"[A-Za-z][,;\t].*[,;\t]")
_SITES = {"us101": "us-101", "i80": "i-80", "lankershim": "lankershim", "peachtree": "peachtree"}
_REQUIRED = {
    "frame": "Frame_ID",
    "clock": "Global_Time",
    "x": "Local_X",
    "y": "Local_Y",
    "length": "v_Length",
}
_OPTIONAL = {
    "width": "v_Width",
    "class": "v_Class",
    "lane": "Lane_ID",
    "total": "Total_Frames",
    "direction": "Direction",
}
_CLASSES = {"1": "motorcycle", "2": "car", "3": "truck"}
# By Direction, as complex numbers: unknown, east, north, west and south. Highways run north.
_FACING = np.array([1j, 1.0, 1j, -1.0, -1j])
_ARTERIAL_DIRECTIONS = [1.0, 3.0, 4.0]
_NEW_VEHICLE_AFTER_S = 10.0
_SHORTEST_PERIOD_FRAMES = 600
# The epoch second of frame 0, which is the same for all rows of one recording period.
_PERIOD = ((pl.col("clock") - _FRAME_MS * pl.col("frame")) / 1000).floor()
_CONVENTIONS = (
    "x is Local_X (to the right) and y is Local_Y (along the road), from feet; time is Global_Time",
    "positions are moved from the front bumper to the centre; "
    "v_Vel has no direction and is not read",
)


class _Contents(NamedTuple):
    """The recordings in one file. Few files hold more than one."""

    locations: dict[str, str]  # By the recording's label.
    by_period: frozenset[str]  # The locations that have several recording periods.


def find(search: Search) -> list[Entry]:
    """Finds the recordings of NGSIM: one for each location and period in a file."""
    entries: list[Entry] = []
    for path in search.files:
        if is_ngsim(path) or search.insists_on(path):
            entries += _entries(search, path)
    return entries


def is_ngsim(path: Path) -> bool:
    """Tells whether a file has NGSIM's columns, by their names or by their number and content."""
    named = has_columns(path, "Vehicle_ID", "Global_Time", "Local_X", "Local_Y")
    return named or _headerless_names(path) is not None


def _entries(search: Search, path: Path) -> Iterator[Entry]:
    locations, by_period = _contents(path)
    shared = SharedTable(functools.partial(_batches, path, by_period), len(locations))
    for label, location in locations.items():
        name = search.name(path)
        if len(locations) > 1:
            name += f"/{label or 'unknown'}"
        site = location or _site_in(path)
        yield Entry(name, (path,), functools.partial(_load, name, site, path, shared, label), site)


def _headerless_names(path: Path) -> list[str] | None:
    """Names the columns of a file that starts with NGSIM's rows and has no header."""
    if suffix(path) not in (".txt", ".dat", ".csv") or has_columns(path, "Vehicle_ID"):
        return None
    try:
        start = encodings.first_text(path).replace("\r", "\n")
    except InputError:
        return None
    row = _FIRST_ROW.search(start)
    if row is None or _OTHER_HEADER.search(start[: row.start()]):
        return None
    separator = r"[ \t]*;[ \t]*" if ";" in row[0] else r"[ \t,]+"
    cells = re.split(separator, row[0].strip())
    return _HEADERLESS.get(len(cells))


def _site_in(path: Path) -> str:
    """Finds the site that a file's name, or that of a folder above it, mentions."""
    for part in reversed(path.parts):
        for word, site in _SITES.items():
            if word in name_key(part):
                return site
    return ""


def _open(path: Path) -> Table:
    return read_table(path, names=_headerless_names(path))


def _with_locations(
    table: Table, text: dict[str, str], numbers: dict[str, str]
) -> Iterator[pl.DataFrame]:
    """Reads columns in batches, with a `location` that is empty if the table has none."""
    location = pl.lit("")
    if "Location" in table:
        text = text | {"location": "Location"}
        location = pl.col("location").fill_null("").str.to_lowercase()
    for rows in table.batches(text=text, numbers=numbers):
        yield rows.with_columns(location=location)


def _label(by_period: frozenset[str]) -> pl.Expr:
    """Labels each row's recording: by its location, and by its period if there are several."""
    period = _PERIOD.cast(pl.Int64, strict=False).fill_null(0)
    with_period = pl.format("{}/{}", "location", period)
    has_periods = pl.col("location").is_in(list(by_period))
    return pl.when(has_periods).then(with_period).otherwise("location").alias("recording")


def _contents(path: Path) -> _Contents:
    table = _open(path)
    moments = []
    if "Location" in table:
        batches = _with_locations(table, {}, {"frame": "Frame_ID", "clock": "Global_Time"})
        moments = [batch.unique() for batch in batches]
    if not any(batch.height for batch in moments):
        return _Contents({"": ""}, frozenset())
    rows = pl.concat(moments).unique()
    periods = rows.drop_nulls().group_by("location", period=_PERIOD).len()
    are_several = (pl.len() > 1).over("location")
    are_all_long = pl.col("len").min().over("location") >= _SHORTEST_PERIOD_FRAMES
    by_period = frozenset(periods.filter(are_several, are_all_long)["location"])
    recordings = rows.select(_label(by_period), "location").unique().sort("recording")
    return _Contents(dict(recordings.iter_rows()), by_period)


def _batches(path: Path, by_period: frozenset[str]) -> Iterator[pl.DataFrame]:
    table = _open(path)
    given = table.available(_OPTIONAL)
    absent = [pl.lit(None, pl.Float64).alias(new) for new in _OPTIONAL if new not in given]
    for rows in _with_locations(table, {"vehicle": "Vehicle_ID"}, _REQUIRED | given):
        rows = rows.with_columns(_label(by_period), *absent).drop("location")
        yield rows.with_columns(pl.col("x", "y", "length", "width") * _FOOT_M)


def _load(name: str, site: str, path: Path, shared: SharedTable, label: str) -> Recording:
    from trajax.formats.maps.highway import from_lane_ids

    findings: list[Finding] = []
    rows = shared.rows(label)
    rows = _with_times(path, rows.with_columns(whole_ids(rows["vehicle"])), findings)
    rows = _with_track_ids(rows, findings)
    if rows["direction"].is_in(_ARTERIAL_DIRECTIONS).any():
        road_map = None
        map_convention = "an arterial has no map"
        rows = _centred_in_turns(rows)
    else:
        road_map = from_lane_ids(site or name, rows)
        map_convention = "lanes are drawn from Lane_ID"
        rows = rows.with_columns(y=pl.col("y") - pl.col("length") / 2)
    return finish(
        rows.with_columns(type=pl.col("class").cast(pl.String).str.strip_suffix(".0")),
        where=path,
        name=name,
        format="ngsim",
        classes=_CLASSES,
        conventions=(*_CONVENTIONS, map_convention),
        findings=findings,
        road_map=road_map,
    )


def _with_times(path: Path, rows: pl.DataFrame, findings: list[Finding]) -> pl.DataFrame:
    """Adds `time_s`, from Global_Time or else from Frame_ID.

    Spreadsheets round Global_Time to 1.11885E+12, and copies saved so are common.
    """
    steps = rows.sort("vehicle", "clock", "frame").select(pl.col("frame", "clock").diff())
    steps = steps.filter(pl.col("frame") > 0)
    ms_per_frame = steps.select((pl.col("clock") / pl.col("frame")).median()).item()
    if ms_per_frame is None or ms_per_frame > _FRAME_MS / 10:
        return rows.with_columns(time_s=pl.col("clock") / 1000)

    places = rows.group_by("vehicle", "frame").agg(count=pl.col("y").n_unique())
    in_two_places = places.filter(pl.col("count") > 1)
    if in_two_places.height > 0.01 * places.height:
        cause = (
            "Global_Time has lost its last digits, and Frame_ID alone cannot tell its periods apart"
        )
        raise InputError(path, cause, "Download it again, and do not save it from a spreadsheet")
    message = "Global_Time does not count milliseconds, so time is Frame_ID / 10 Hz."
    findings.append(Finding("rounded times", message))
    return rows.with_columns(time_s=pl.col("frame") / 10)


def _with_track_ids(rows: pl.DataFrame, findings: list[Finding]) -> pl.DataFrame:
    """Adds `track_id`, which tells vehicles apart that share an id: `7`, `7#2`, ...

    An id that returns after a long gap, or with another Total_Frames, is another vehicle.
    """
    rows = rows.sort("vehicle", "total", "time_s", "x", "y")
    has_other_id = pl.col("vehicle").ne_missing(pl.col("vehicle").shift())
    has_other_total = pl.col("total").ne_missing(pl.col("total").shift())
    follows_gap = pl.col("time_s").diff() > _NEW_VEHICLE_AFTER_S
    starts_track = (has_other_id | has_other_total | follows_gap).fill_null(False)
    rows = rows.with_columns(track=starts_track.cum_sum())

    tracks = rows.group_by("track").agg(pl.col("vehicle").first(), pl.col("time_s").min(), pl.len())
    tracks = tracks.sort("time_s", "track", nulls_last=True)
    tracks = tracks.with_columns(use=pl.int_range(1, pl.len() + 1).over("vehicle"))
    reusing = tracks.filter(pl.col("use") > 1, pl.col("vehicle").is_not_null())
    if reusing.height:
        message = (
            f"{reusing.height:,} vehicles reuse an id and are tracks of their own, "
            f"such as {reusing['vehicle'][0]}#2."
        )
        findings.append(Finding("reused ids", message, int(reusing["len"].sum())))
    name = pl.when(use=1).then("vehicle").otherwise(pl.format("{}#{}", "vehicle", "use"))
    return rows.join(tracks.select("track", track_id=name), on="track", maintain_order="left")


def _centred_in_turns(rows: pl.DataFrame) -> pl.DataFrame:
    """Moves positions from the front bumper to the centre, for vehicles that may turn.

    Each starts out along its Direction. After that, its rear is drawn along behind its front.
    """
    front = rows["x"].to_numpy() + 1j * rows["y"].to_numpy()
    length = rows["length"].to_numpy()
    direction = rows["direction"].clip(0, len(_FACING) - 1).fill_null(0).cast(pl.Int8)
    facing = _FACING[direction.to_numpy()]
    # All tracks advance together, a step at a time.
    steps = rows.select(step=pl.int_range(pl.len()).over("track")).with_row_index()
    by_step = steps.filter(pl.col("step") > 0).group_by("step").agg("index").sort("step")
    for indices in by_step["index"]:
        now = indices.to_numpy()
        last_rear = front[now - 1] - length[now] * facing[now - 1]
        pull = front[now] - last_rear
        usable = np.isfinite(pull) & (pull != 0)
        facing[now] = np.where(usable, np.exp(1j * np.angle(pull)), facing[now - 1])
    centre = front - length / 2 * facing
    return rows.with_columns(x=pl.Series(centre.real), y=pl.Series(centre.imag))
