"""The table for --homography, each row of which pairs a pixel with its place on the ground."""

import functools
import logging
from pathlib import Path

import numpy as np
import polars as pl

from trajax.errors import InputError
from trajax.formats import limits, reprojection
from trajax.formats.tables.columns import Column, assign_roles, common_role, unit_factor
from trajax.formats.tables.reading import Table, column_keys, name_key, read_table
from trajax.formats.video.boxes import POINT_NAMES
from trajax.formats.video.homography import Homography, fit_homography

_GROUND_NAMES = {
    axis: [
        name
        for word in ("world", "ground", "map", "real", "utm", "dst")
        for name in (word + axis, axis + word, f"{word}{axis}m", f"{axis}{word}m")
    ]
    for axis in "xy"
}
_LAYOUT = "Give it the header u,v,x,y: pixels right and down, then metres east and north"
_log = logging.getLogger("trajax")


def read_homography(path: Path, crs: str | None, map_path: Path | None) -> Homography:
    """Fits a homography to a table of points, and logs its residual.

    Args:
        crs: That of the points on the ground.
        map_path: The map into whose frame points in degrees or in a CRS are projected.
    """
    status = path.stat()
    limits.check_size(path, status.st_size, limits.SIDE_FILE_BYTES)
    return _fitted(path, crs, map_path, status.st_mtime_ns, status.st_size)


def holds_points(path: Path) -> bool:
    """Tells from its header whether a file is such a table, and none of tracks."""
    keys = column_keys(path)
    has_pixels = all(set(keys) & set(names) for names in POINT_NAMES.values())
    return has_pixels and not {"time", "frame"} & set(map(common_role, keys))


@functools.lru_cache(maxsize=16)
def _fitted(path: Path, crs: str | None, map_path: Path | None, *_version: int) -> Homography:
    try:
        table = read_table(path, with_units=True)
    except InputError as fault:
        raise InputError(path, fault.cause, _LAYOUT) from fault
    columns = _columns(table)
    names = {role: column.name for role, column in columns.items()}
    points = table.head(limits.CALIBRATION_POINTS + 1).select(numbers=names)
    if points.height > limits.CALIBRATION_POINTS:
        cause = f"it has more than the limit of {limits.CALIBRATION_POINTS:,} points"
        raise InputError(path, cause, "Keep a few that are spread over the road")
    if points.is_empty():
        raise InputError(path, "it has no points", "Give four or more")
    is_sound = (np.abs(points.to_numpy()) <= limits.COORDINATE_M).all(axis=1)
    if not is_sound.all():
        cause = f"{table.where(int(is_sound.argmin()))} lacks a value, or has one beyond all bounds"
        raise InputError(path, cause, "Fill it in, or remove that point")

    ground = _in_metres(path, points, columns, crs, map_path).select("x", "y").to_numpy()
    if not np.isfinite(ground).all():
        raise InputError(path, "a point has no place on the globe", "Check its coordinates")
    pixels = points.select("u", "v").to_numpy()
    homography = fit_homography(pixels, ground, where=path, name=path.name)
    _log.info("%s", homography.describe())
    return homography


def _columns(table: Table) -> dict[str, Column]:
    """Finds `u` and `v`, and `x` and `y` or `lat` and `lon`."""
    by_key = {name_key(name): name for name in table.names}
    known = {role: (*names, "p" + "xy"[role == "v"]) for role, names in POINT_NAMES.items()}
    given = {
        role: by_key[key]
        for role, keys in (known | _GROUND_NAMES).items()
        for key in keys
        if key in by_key
    }
    has_other_ground = "x" in given or "lat" in map(common_role, table.names)
    if "u" not in given and has_other_ground and {"x", "y"} <= set(by_key):
        given |= {"u": by_key["x"], "v": by_key["y"]}  # As in x, y, world_x, world_y.
    found = assign_roles(table.path, table.names, given, {}, table.units)
    roles = ("u", "v", "x", "y") if "x" in found else ("u", "v", "lat", "lon")
    if not all(role in found for role in roles):
        cause = (
            f"it lacks the columns of pixels or of the ground among {', '.join(table.names[:40])}"
        )
        raise InputError(table.path, cause, _LAYOUT)
    return {role: found[role] for role in roles}


def _in_metres(
    path: Path,
    points: pl.DataFrame,
    columns: dict[str, Column],
    crs: str | None,
    map_path: Path | None,
) -> pl.DataFrame:
    """Projects the points as tracks would be. The first stands for the earliest position."""
    unit = columns["x"].unit if "x" in columns else None
    if "x" in columns:
        factors = {axis: unit_factor(axis, columns[axis].unit) for axis in "xy"}
        points = points.with_columns(pl.col(axis) * factor for axis, factor in factors.items())
    if "x" in columns and not crs:
        return points
    points = points.with_row_index("time_s")
    return reprojection.from_table(points, crs, map_path, in_metres=bool(unit), where=path).rows
