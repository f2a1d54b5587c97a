"""Decides how to read one plain table, from its header and its first rows."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from trajax.errors import InputError, TableError
from trajax.formats.search import Search
from trajax.formats.tables import guessing, layout, parting, validity
from trajax.formats.tables.columns import (
    PIXEL_ROLES,
    Column,
    assign_roles,
    common_role,
    flag_name,
    given_roles,
    missing_roles,
)
from trajax.formats.tables.reading import Table, name_key, read_headerless, read_table, table_kind
from trajax.formats.tables.wide import read_wide
from trajax.formats.video import boxes, mot, points
from trajax.scene.recording import Finding

_POSITION_ROLES = ("x", "y", "lat", "lon", *PIXEL_ROLES)
# In a table of pixels these are no metres, so they are read only if --columns names them.
_GROUND_ROLES = ("vx", "vy", "heading", "length", "width")
_EXAMPLE_RATE = 25
_GUESSED_ROWS = 2_000


class Sheet(NamedTuple):
    """A file that holds a table, or one sheet of a workbook."""

    path: Path
    name: str | None = None


@dataclasses.dataclass(frozen=True)
class Plan:
    """How to read one table.

    Attributes:
        open: Opens it anew, so that a plan holds no rows.
        columns: By role.
        unused: The other columns.
        partings: Those of them that may part it into recordings.
        flags: Those of them that may mark rows as invalid, each with the role that it would have.
        classes: The name of each class number.
        names_recording: Whether a lone value in the column `recording` is the recording's name.
        has_fillers: Whether the position -1, -1 stands for none, as it does beside a box.
        side_files: The other files that say how to read it.
    """

    sheet: Sheet
    open: Callable[[], Table]
    description: str
    decimal: str | None
    columns: dict[str, Column]
    frame_rate: float | None
    unused: tuple[str, ...]
    partings: tuple[str, ...]
    flags: dict[str, str]
    classes: dict[str, str]
    names_recording: bool
    has_fillers: bool
    side_files: tuple[Path, ...]
    findings: tuple[Finding, ...]

    @property
    def in_pixels(self) -> bool:
        return any(role in self.columns for role in PIXEL_ROLES)


def open_sheet(sheet: Sheet) -> Table:
    """Opens a table with a row for each moment or each track, and with a header or without."""
    path, name = sheet
    if table_kind(path) in ("Parquet", "JSON Lines"):
        return read_table(path)
    if wide := read_wide(path, name):
        return wide
    try:
        table = read_table(path, sheet=name, with_units=True)
    except InputError:
        if headerless := read_headerless(path, name):
            return headerless
        raise
    # A first row of many words can pass for a header.
    if sum(map(layout.is_number, table.names)) >= 2 and not any(map(common_role, table.names)):
        return read_headerless(path, name) or table
    return table


def is_headerless(table: Table) -> bool:
    """Tells whether a table's columns are known by their places alone."""
    return all(name == str(place) for place, name in enumerate(table.names, 1))


def make_plan(search: Search, sheet: Sheet) -> Plan:
    """Gives a table's columns their roles, or refuses it with the options that it lacks."""
    table = open_sheet(sheet)
    if {"origins", "mode", "probability"} <= set(map(name_key, table.names)):
        remedy = "Give the source from which they were made"
        raise InputError(sheet.path, "it holds forecasts, not tracks", remedy)
    findings = _numbered_header(table)
    given = given_roles(search.columns)
    meaning = _video_meaning(search, table, given, findings)
    chosen = meaning.columns | given
    if meaning.columns.keys() & set(PIXEL_ROLES) or given.keys() & set(PIXEL_ROLES):
        chosen = dict.fromkeys(_GROUND_ROLES, "") | chosen | dict.fromkeys(_POSITION_ROLES[:4], "")
    if search.each_file == "track":
        chosen["track_id"] = ""
    columns = _columns_by_role(search, table, chosen)
    _refuse_incomplete(search, table, columns)

    frame_rate, rate_files = _frame_rate(search, sheet.path, columns, findings)
    _refuse_unscaled(search, table, columns, frame_rate)
    names_recording = "recording" in columns
    columns |= _marking_columns(search, table, columns, given)
    unused = _unused(table, columns)
    flags = validity.unsure_flags(unused, with_confidences=not meaning.columns)
    if meaning.visibility in unused:
        flags[str(meaning.visibility)] = "valid"
    return Plan(
        sheet=sheet,
        open=functools.partial(dataclasses.replace, dataclasses.replace(table)),
        description=table.description,
        decimal=table.decimal,
        columns=columns,
        frame_rate=frame_rate,
        unused=unused,
        partings=() if given.get("recording") == "" else tuple(filter(parting.may_part, unused)),
        flags={} if "" in (given.get("valid"), given.get("invalid")) else flags,
        classes={} if "type" in given else meaning.classes,
        names_recording=names_recording,
        has_fillers="x" in columns and "bbleft" in map(name_key, unused),
        side_files=(*rate_files, *meaning.files),
        findings=tuple(findings),
    )


def _numbered_header(table: Table) -> list[Finding]:
    """Reports a first row 0, 1, 2 and so on, which pandas writes where columns have no names."""
    counting = tuple(map(str, range(len(table.names))))
    if not is_headerless(table) or table.head(1).cells() != [counting]:
        return []
    message = "The first row counts from 0, and is read as data. If it is a header, remove it."
    return [Finding("first row may be a header", message)]


def _unused(table: Table, columns: Mapping[str, Column]) -> tuple[str, ...]:
    used = {column.name for column in columns.values()}
    return tuple(name for name in table.names if name not in used and table.names.count(name) == 1)


def _video_meaning(
    search: Search, table: Table, given: Mapping[str, str], findings: list[Finding]
) -> mot.Meaning:
    """Finds the columns of a video tracker's output. There are none if the table is in metres."""
    names_position = any(given.get(role) for role in _POSITION_ROLES)
    in_pixels = bool(search.homography) or any(given.get(role) for role in PIXEL_ROLES)
    if is_headerless(table) and not names_position:
        head = table.head()
        has_boxes = mot.has_boxes(head, in_pixels=in_pixels)
        return mot.headerless_meaning(head) if has_boxes else mot.Meaning({}, {})
    if names_position and not in_pixels:
        return mot.Meaning({}, {})
    pixels = boxes.pixel_columns(table.path, table.names, given)
    if not pixels or not (in_pixels or _is_only_in_pixels(search, table, pixels, findings)):
        return mot.Meaning({}, {})
    if pixels.assumes_corner:
        x, y = pixels.names["left"], pixels.names["top"]
        message = (
            f"{x!r} and {y!r} are read as the upper left corner of each box, as in MOTChallenge. "
            f"Confirm that with --columns=left={x},top={y}, or give centre_x={x},centre_y={y}."
        )
        findings.append(Finding("corner assumed", message))
    meaning = mot.Meaning({}, {}) if "u" in pixels.names else mot.headed_meaning(table.head())
    return meaning._replace(columns=pixels.names | meaning.columns)


def _is_only_in_pixels(
    search: Search, table: Table, pixels: boxes.PixelColumns, findings: list[Finding]
) -> bool:
    """Tells whether a table lacks positions on the ground, and reports any doubt about them."""
    by_role = {common_role(name): name for name in table.names}
    if "lat" in by_role or pixels.names.keys() == {"u", "v"}:
        unit_cells = dict(zip(table.names, table.units, strict=False))
        has_pixel_unit = boxes.names_pixels(unit_cells.get(by_role.get("x", ""), ""))
        is_named_so = name_key(pixels.names.get("u", "")) in boxes.POINT_NAMES["u"]
        return "lat" not in by_role and (has_pixel_unit or ("x" not in by_role and is_named_so))
    if "x" not in by_role or "y" not in by_role:
        return True
    if by_role["x"] in pixels.names.values():
        if not {"l", "length", "z"} & set(map(name_key, table.names)) and not search.units:
            sizes = [name for role, name in pixels.names.items() if role.startswith("box_")]
            if name_key(by_role["x"]) == "x" and mot.are_pixel_sizes(table.head(), sizes):
                return True
            message = (
                f"{', '.join(pixels.names.values())} look like boxes in a picture, and are read as "
                "metres. For pixels, give --homography. For metres, name x and y in --columns."
            )
            findings.append(Finding("may be pixels", message))
        return False
    # MOTChallenge fills the columns of the world with -1, and some trackers with 0.
    world = guessing.numbers_of(table.head(), [by_role["x"], by_role["y"]])
    return world.select(pl.all_horizontal(pl.all().fill_null(0).is_in([-1.0, 0.0]).all())).item()


def _columns_by_role(search: Search, table: Table, chosen: Mapping[str, str]) -> dict[str, Column]:
    """Assigns the roles. With --frame_rate, time comes from frame numbers."""
    path = table.path
    assign = functools.partial(
        assign_roles, path, table.names, units=search.units, unit_row=table.units
    )
    columns = assign(chosen)
    if search.frame_rate and "time" in columns:
        by_frames = assign({**chosen, "time": ""})
        if "frame" not in by_frames:
            cause = f"--frame_rate is given, but time comes from {columns['time'].name!r}"
            remedy = "Leave it out, or name the frame numbers with --columns=frame=NAME"
            raise InputError(path, cause, remedy)
        return by_frames
    return columns


def _refuse_incomplete(search: Search, table: Table, columns: Mapping[str, Column]) -> None:
    """Refuses a table that lacks an id, a clock or a position."""
    missing = missing_roles([*columns, "track_id"] if search.each_file == "track" else columns)
    if not missing:
        return
    missing = [role.replace("time", "time_s") for role in missing]
    if is_headerless(table):
        cause = "no header was found that fits its rows, so the roles of its columns are not known"
        remedy = "Number them from 1, as in --columns=frame=1,track_id=2,x=3,y=4, or add a header"
    else:
        cause = f"it has no column for {' or '.join(missing)} among {', '.join(table.names[:40])}"
        remedy = f"Name it with --columns={','.join(f'{role}=NAME' for role in missing)}"
    if missing == ["track_id"]:
        remedy += ". If each file is one road user, give --each_file=track"
    guess = functools.partial(_guessed_options, search, table, columns)
    raise Incomplete(table.path, cause, remedy, guess)


class Incomplete(InputError):
    """A table lacks a role. `guess` gives options that might read it, and takes some time."""

    def __init__(
        self, where: object, cause: str, remedy: str, guess: Callable[[], dict[str, Any]]
    ) -> None:
        super().__init__(where, cause, remedy)
        self.guess = guess


def _guessed_options(search: Search, table: Table, columns: Mapping[str, Column]) -> dict[str, Any]:
    known = {role: column.name for role, column in columns.items()}
    guess = guessing.guess_columns(table.head(_GUESSED_ROWS), known)
    if guess is None:
        return {}
    if search.frame_rate and "time" in guess:
        guess = {"frame": guess.pop("time"), **guess}
    names = {role: flag_name(table.names, name) for role, name in guess.items()}
    options: dict[str, Any] = {"columns": names} if names else {}
    if "track_id" not in known | guess:
        options["each_file"] = "track"
    return options


def _frame_rate(
    search: Search, path: Path, columns: Mapping[str, Column], findings: list[Finding]
) -> tuple[float | None, tuple[Path, ...]]:
    """Takes the rate from --frame_rate or else from a seqinfo.ini, which it gives too."""
    sequence_file = mot.sequence_file(path) if "frame" in columns else None
    if not sequence_file:
        return search.frame_rate, ()
    if not search.frame_rate:
        return mot.sequence_rate(sequence_file), (sequence_file,)
    try:
        stated = mot.sequence_rate(sequence_file)
    except InputError:
        return search.frame_rate, ()
    if abs(stated / search.frame_rate - 1) > 0.01:
        message = f"--frame_rate={search.frame_rate:g} is used, where seqinfo.ini has {stated:g}."
        findings.append(Finding("frame rates differ", message))
    return search.frame_rate, ()


def _refuse_unscaled(
    search: Search, table: Table, columns: Mapping[str, Column], frame_rate: float | None
) -> None:
    """Refuses frames without a rate and pixels without a homography, naming all that is needed."""
    path = table.path
    pixel_names = [column.name for role, column in columns.items() if role in PIXEL_ROLES]
    if search.homography and not pixel_names:
        cause = "--homography is given, but its positions are not in pixels"
        raise InputError(path, cause, "Leave it out, or name the pixels: --columns=u=NAME,v=NAME")
    if pixel_names and {"position", "x", "y"} & set(search.units):
        remedy = "Leave it out. A unit in the header of the points counts, as in x_ft"
        raise InputError("--units", f"the positions in {path.name} are pixels", remedy)

    causes, remedies = [], []
    options: dict[str, Any] = {}
    if pixel_names and not search.homography:
        causes.append(f"its positions are pixels (columns {', '.join(pixel_names)})")
        remedies.append(
            "four or more pixels with their places on the ground, in a table u,v,x,y, "
            "as in --homography=points.csv"
        )
        options["homography"] = _points_nearby(search, path)
    if "frame" in columns and not frame_rate:
        causes.append(f"it counts time in frames ({columns['frame'].name!r}), at an unknown rate")
        remedies.append(f"the frames a second, as in --frame_rate={_EXAMPLE_RATE}")
        options["frame_rate"] = _EXAMPLE_RATE
    if not causes:
        return
    remedy = f"Give {', and '.join(remedies)}"
    if "homography" in options and is_headerless(table):
        remedy += ". If these are not MOTChallenge's boxes, number the columns with --columns"
    elif "homography" in options:
        remedy += ". If it has positions in metres, name them with --columns=x=NAME,y=NAME"
    raise TableError(path, ", and ".join(causes), remedy, options=options)


def _points_nearby(search: Search, path: Path) -> str:
    """Finds a table of points to propose, or else makes up a name for it."""
    nearby = [*sorted(path.parent.glob("*.csv"))[:20], *search.files[:20]]
    return str(next(filter(points.holds_points, nearby), "points.csv"))


def _marking_columns(
    search: Search, table: Table, columns: Mapping[str, Column], given: Mapping[str, str]
) -> dict[str, Column]:
    """Finds the further columns that surely mark rows as invalid, or part them into recordings."""
    unused = _unused(table, columns)
    found = {}
    if not {"valid", "invalid"} & set(given):
        found = validity.sure_flags(table, unused)
    if "recording" not in {*given, *columns} and not search.each_file:
        clock = columns.get("frame") or columns["time"]
        if name := parting.recording_column(table, unused, columns["track_id"].name, clock.name):
            found["recording"] = name
    return {role: Column(name) for role, name in found.items() if role not in columns}
