"""Which column of a plain table holds what, and in which unit."""

import dataclasses
import functools
import math
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from trajax.errors import InputError, TableError
from trajax.formats.tables.reading import name_key
from trajax.formats.tables.timestamps import DATE_ORDERS

# Each unit's value in ours. `compass` is degrees clockwise from north; `compass_rad` is radians.
UNITS = {
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86_400.0},
    "position": {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048},
    "velocity": {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704, "ft/s": 0.3048, "cm/s": 0.01},
    "heading": {"rad": 1.0, "deg": math.pi / 180, "compass": -math.pi / 180, "compass_rad": -1.0},
}
UNITS["size"] = UNITS["position"]
_SPELLINGS = {
    "s": "sec secs second seconds",
    "ms": "msec millis milliseconds",
    "us": "μs microseconds",
    "ns": "nanoseconds",
    "min": "minutes",
    "h": "hours",
    "d": "days",
    "cm": "centimeters centimetres",
    "mm": "millimeters millimetres",
    "m": "meter meters metre metres",
    "ft": "feet",
    "m/s": "mps",
    "km/h": "kph",
    "ft/s": "fps",
    "rad": "radian radians",
    "deg": "degree degrees",
}
# A role is what a column holds. These roles have a unit.
_QUANTITIES = {
    "time": "time",
    "x": "position",
    "y": "position",
    "vx": "velocity",
    "vy": "velocity",
    "heading": "heading",
    "length": "size",
    "width": "size",
}
_COORDINATE_NAMES = (
    "{axis} | pos{axis} position{axis} {axis}pos {axis}position {axis}center {axis}centre "
    "center{axis} centre{axis} {axis}coord p{axis} {direction} {direction}ing"
)
# Each role's common names, best first. Two columns whose names are not parted by a bar leave the
# choice to the user.
_NAMES = {
    "recording": (
        "recording | recordingid recordingname "
        "| sceneid scenarioid caseid sequenceid scene scenario"
    ),
    "track_id": (
        "trackid | track trajectoryid trajid objectid objid agentid vehicleid vehid carid "
        "pedestrianid pedid personid trackerid trackingid | id uuid"
    ),
    "time": "time | timestamp | t datetime ts stamp epoch unixtime",
    "frame": "frame frameid framenumber frameno framenum frameindex frameidx",
    "type": (
        "type | agenttype objecttype vehicletype class objectclass vehicleclass classname "
        "category | label"
    ),
    "x": _COORDINATE_NAMES.format(axis="x", direction="east"),
    "y": _COORDINATE_NAMES.format(axis="y", direction="north"),
    "lat": "lat latitude latdeg latitudedeg gpslat",
    "lon": "lon lng long longitude londeg longitudedeg gpslon",
    "vx": "vx | velx velocityx xvelocity xvel speedx",
    "vy": "vy | vely velocityy yvelocity yvel speedy",
    "heading": "heading | yaw psi theta orientation | bearing course",
    "length": "length | len vehiclelength objectlength",
    "width": "width | vehiclewidth objectwidth",
    "date": "date",
}
# Where a road user is in a video's picture: a point on the ground, or a box.
PIXEL_ROLES = (
    "u",
    "v",
    "left",
    "top",
    "right",
    "bottom",
    "centre_x",
    "centre_y",
    "box_width",
    "box_height",
)
_ROLES = (*_NAMES, "valid", "invalid", *PIXEL_ROLES)
_NO_UNIT = ("", "na", "nan", "none", "null")
# A role is not looked for once its alternative has been found.
_ALTERNATIVES = {"time": "frame", "frame": "time", "x": "lat", "y": "lat", "lat": "x", "lon": "x"}
_PAIRS = (("x", "y"), ("vx", "vy"), ("length", "width"))
_OTHER_ROLE_NAMES = {
    "time_s": "time",
    "id": "track_id",
    "class": "type",
    "latitude": "lat",
    "longitude": "lon",
}


@dataclasses.dataclass(frozen=True)
class Column:
    """The column that has a role."""

    name: str  # As the file spells it.
    unit: str | None = None  # Where the user or the name states one.


def assign_roles(
    path: Path,
    names: Sequence[str],
    columns: Mapping[str, str],
    units: Mapping[str, str],
    unit_row: Sequence[str] = (),
) -> dict[str, Column]:
    """Finds the column of each role, and its unit.

    Args:
        path: The file that errors name.
        names: The table's columns.
        columns: From --columns: names, or places from 1 on. An empty name says that the table has
            no such column.
        units: From --units.
        unit_row: The cells of a row of units under the header.

    Returns:
        The roles that were found. See `missing_roles`.
    """
    given = given_roles(columns)
    stated = _stated_units(units)
    found = {role: _given_column(path, names, role, name) for role, name in given.items() if name}
    _refuse_shared_columns(path, found)
    taken = {column.name for column in found.values()}
    free = [name for name in names if name not in taken]
    for role in _NAMES:
        if role in given or _ALTERNATIVES.get(role) in found:
            continue
        if role == "date" and ("frame" in found or sum(map(_is_date, free)) != 1):
            continue
        if column := _recognised(path, free, role):
            found[role] = column
    if "date" in found and not {"time", "frame"} & {*found, *given}:
        found["time"] = found.pop("date")

    if unit_row:
        _check_unit_row(path, names, unit_row)
    unit_cells = dict(zip(names, unit_row, strict=False))
    for role, column in found.items():
        if role in _QUANTITIES and role not in stated:
            column = _with_unit_cell(path, role, column, unit_cells.get(column.name, ""))
        found[role] = Column(column.name, stated.get(role) or _own_unit(role, column))
    _check_pairs(path, found)
    for role in ("length", "width"):
        # Sizes are in the unit of the positions unless something says otherwise.
        if role in found and "x" in found:
            found[role] = Column(found[role].name, found[role].unit or found["x"].unit)
    return found


def given_roles(columns: Mapping[str, str]) -> dict[str, str]:
    """Checks the roles in --columns, and gives each its usual name."""
    return {_role("--columns", role, _ROLES): str(name) for role, name in columns.items()}


def missing_roles(found: Collection[str]) -> list[str]:
    """Lists what a table of tracks still needs: an id, a clock and a position."""
    in_degrees = ("lat" in found or "lon" in found) and "x" not in found
    position: tuple[str, ...] = ("lat", "lon") if in_degrees else ("x", "y")
    if any(role in found for role in PIXEL_ROLES):
        position = ()
    clock = "frame" if "frame" in found else "time"
    return [role for role in ("track_id", clock, *position) if role not in found]


def common_role(name: str) -> str | None:
    """Returns the role that a column of this name usually has, if any."""
    return _roles_by_name().get(name_key(name))


def flag_name(names: Sequence[str], name: str) -> str:
    """Names a column for --columns: by its place, if its name cannot stand in that flag."""
    is_plain = name.isprintable() and "," not in name and name_key(name) and names.count(name) == 1
    return name if is_plain else str(names.index(name) + 1)


def unit_factor(role: str, unit: str | None) -> float:
    """Returns the factor that turns a role's values in `unit` into our unit."""
    return UNITS[_QUANTITIES[role]][unit] if unit else 1.0


def default_unit(role: str) -> str | None:
    """Returns our unit for a role, or None if it has none."""
    return next(iter(UNITS[_QUANTITIES[role]])) if role in _QUANTITIES else None


def _role(flag: str, name: str, known: Collection[str]) -> str:
    role = _OTHER_ROLE_NAMES.get(name.lower(), name.lower())
    if role not in known:
        raise InputError(
            flag, f"{name!r} is not known", f"Left of each = put one of {', '.join(known)}"
        )
    return role


def _unit_spellings(role: str) -> dict[str, str]:
    """Maps the `name_key` of each spelling of a role's units to the unit."""
    if role not in _QUANTITIES:
        return {}
    spellings = {}
    for unit in UNITS[_QUANTITIES[role]]:
        for word in (unit, *_SPELLINGS.get(unit, "").split()):
            spellings[name_key(word)] = unit
    return spellings


def _stated_units(units: Mapping[str, str]) -> dict[str, str]:
    """Gives the unit of each role that --units names, by itself or by its quantity."""
    stated = {}
    for name, unit in units.items():
        target = _role("--units", name, {**UNITS, **_QUANTITIES})
        if target == "time" and unit.lower() in DATE_ORDERS:
            stated["time"] = unit.lower()
            continue
        roles = [role for role, quantity in _QUANTITIES.items() if target in (role, quantity)]
        for role in roles:
            spellings = _unit_spellings(role)
            if name_key(unit) not in spellings:
                remedy = f"Choose one of {', '.join(UNITS[_QUANTITIES[role]])}"
                raise InputError("--units", f"{unit!r} is no unit of {name}", remedy)
            stated[role] = spellings[name_key(unit)]
    return stated


def _given_column(path: Path, names: Sequence[str], role: str, given: str) -> Column:
    """Finds the column that the user has named, with the unit that its name ends in."""
    alike = [name for name in names if name_key(name) == name_key(given)]
    if not alike and given.isdecimal() and len(given) < 9 and 1 <= int(given) <= len(names):
        alike = [names[int(given) - 1]]
    if not alike:
        cause = f"it has no column {given!r}, only {', '.join(names[:40])}"
        raise InputError(path, cause, "Correct --columns")
    name = given if given in alike else alike[0]
    if column := _recognised(path, [name], role):
        return column
    if role not in _QUANTITIES:
        return Column(name)
    words = re.findall(r"(?:[^\W_]|/)+", name)
    last_word = name_key(words[-1]) if words else ""
    if last_word == name_key(name):
        return Column(name)
    return Column(name, _unit_spellings(role).get(last_word))


def _recognised(path: Path, names: Sequence[str], role: str) -> Column | None:
    """Finds the column with one of a role's common names, which a unit may follow."""
    for forms in _common_names(role):
        matches = [Column(name, forms[name_key(name)]) for name in names if name_key(name) in forms]
        # Our own `time_s` comes before any other column of time.
        matches = [match for match in matches if name_key(match.name) == "times"] or matches
        if len(matches) > 1:
            first, second = matches[0].name, matches[1].name
            cause = f"both {first!r} and {second!r} could be the column for {role}"
            remedy = f"Choose one, as in --columns={role}={first}"
            raise TableError(path, cause, remedy, options={"columns": {role: first}})
        if matches:
            return matches[0]
    return None


@functools.cache
def _common_names(role: str) -> list[dict[str, str | None]]:
    """Lists the tiers of a role's common names, each with the unit that it ends in."""
    endings: dict[str, str | None] = {"": None, **_unit_spellings(role)}
    tiers = []
    for tier in _NAMES.get(role, "").split("|"):
        forms = {word + ending: unit for word in tier.split() for ending, unit in endings.items()}
        # These are an angle and a difference, and no times in hours and days.
        tiers.append({name: unit for name, unit in forms.items() if name not in ("th", "td")})
    return tiers


@functools.cache
def _roles_by_name() -> dict[str, str]:
    return {name: role for role in _NAMES for tier in _common_names(role) for name in tier}


def _refuse_shared_columns(path: Path, found: Mapping[str, Column]) -> None:
    role_of: dict[str, str] = {}
    for role in ("track_id", "time", "frame", "x", "y", "lat", "lon", *PIXEL_ROLES):
        if role in found and role_of.setdefault(found[role].name, role) != role:
            name = found[role].name
            cause = f"--columns gives its column {name!r} to both {role_of[name]} and {role}"
            raise InputError(path, cause, "Give each its own")


def _is_date(name: str) -> bool:
    return name_key(name) == "date"


def _check_unit_row(path: Path, names: Sequence[str], unit_row: Sequence[str]) -> None:
    if len(unit_row) < len(names) or any(unit_row[len(names) :]):
        cause = f"its row of units has {len(unit_row)} fields, and its header {len(names)}"
        raise InputError(path, cause, "Put a - under each name that has no unit")


def _with_unit_cell(path: Path, role: str, column: Column, cell: str) -> Column:
    """Gives a column the unit that stands under its name."""
    key = "deg" if "°" in cell else name_key(re.sub(r"^\W*in ", "", cell))
    is_time_format = role == "time" and (":" in cell or key in ("utc", "iso", "iso8601"))
    if key in _NO_UNIT or is_time_format:
        return column
    unit = _unit_spellings(role).get(key)
    start = f"the row of units has {cell[:40]!r} under {column.name!r}"
    if role == "time" and key in ("frame", "frames"):
        remedy = f"Give --columns=frame={column.name} and --frame_rate"
        raise TableError(path, start, remedy, options={"columns": {"frame": column.name}})
    if unit is None:
        choices = ", ".join(UNITS[_QUANTITIES[role]])
        remedy = f"Give --units={role}=UNIT with one of {choices}"
        if role in ("x", "y"):
            remedy += ". For degrees, give --columns=lat=NAME,lon=NAME"
        raise InputError(path, f"{start}, which is no known unit of {role}", remedy)
    if column.unit not in (None, unit):
        remedy = f"Say which is right, as in --units={role}={unit}"
        cause = f"{start}, whose name says {column.unit}"
        raise TableError(path, cause, remedy, options={"units": {role: unit}})
    return Column(column.name, unit)


def _own_unit(role: str, column: Column) -> str | None:
    """Gives the unit that a column's name implies. A bearing turns clockwise from north."""
    if role != "heading":
        return column.unit
    if re.search("bearing|course|azimuth|compass", name_key(column.name)):
        return "compass_rad" if column.unit in ("rad", "compass_rad") else "compass"
    return "deg" if "°" in column.name else column.unit


def _check_pairs(path: Path, found: Mapping[str, Column]) -> None:
    """Refuses a pair of like columns of which only one names a unit that is not ours.

    The other is then as likely to share that unit as to be in ours.
    """
    for pair in _PAIRS:
        if not all(role in found for role in pair):
            continue
        for role, other_role in (pair, pair[::-1]):
            column, other = found[role], found[other_role]
            if other.unit or unit_factor(role, column.unit) == 1:
                continue
            if role in ("length", "width") and "x" in found and found["x"].unit == column.unit:
                continue
            cause = f"{column.name!r} is in {column.unit}, and {other.name!r} names no unit"
            remedy = f"State it, as in --units={other_role}={column.unit}"
            raise TableError(path, cause, remedy, options={"units": {other_role: column.unit}})
