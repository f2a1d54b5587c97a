"""Moves tracks from degrees, or from a coordinate reference system (CRS), onto their map."""

import functools
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from trajax.errors import InputError
from trajax.formats import projection
from trajax.formats.maps.any_map import map_projection

_TRUE_TO_SCALE = 1e-3  # UTM stays within this of true distances. Web Mercator does not.
_NEARBY_DEGREES = 1e-5


class Reprojected(NamedTuple):
    """Tracks in a new frame."""

    rows: pl.DataFrame  # With headings and velocities turned too.
    convention: str  # A sentence that says what was done.


class _Distortion(NamedTuple):
    """How a CRS departs from true metres east and north, at one place."""

    scale: float  # Its units for each true metre.
    turn: float  # How far true north lies anticlockwise of its y axis.


@functools.lru_cache(maxsize=16)
def parse_crs(name: str) -> Any:
    """Parses a name such as EPSG:32632 into a `pyproj.CRS`."""
    import pyproj  # Slow to import, and most sources name no CRS.

    remedy = "Give an EPSG code such as EPSG:32632, or a PROJ string"
    try:
        crs = pyproj.CRS(name).to_2d()
    except pyproj.exceptions.CRSError as error:
        raise InputError(
            "--crs", f"{name!r} is no known coordinate reference system", remedy
        ) from error
    if not (crs.is_projected or crs.is_geographic):
        raise InputError("--crs", f"{crs.name} gives no positions on the ground", remedy)
    return crs


def metres_per_unit(name: str) -> float:
    """Returns the length of one unit of a projected CRS."""
    return parse_crs(name).axis_info[0].unit_conversion_factor


def from_table(
    rows: pl.DataFrame, name: str | None, map_path: Path | None, *, in_metres: bool, where: object
) -> Reprojected:
    """Reprojects a user's rows that have `lat` and `lon`, or `x` and `y` in a CRS.

    Args:
        name: Of the CRS. By default WGS 84.
        in_metres: Whether `x` and `y` have been made metres, whatever the unit of the CRS.
        where: The file that errors name.
    """
    if not name:
        return from_degrees(rows, map_path, where=where)
    crs = parse_crs(name)
    if "lat" in rows and crs.is_projected:
        unit = crs.axis_info[0].unit_name
        cause = f"its positions are latitudes and longitudes, and {crs.name} is in {unit}s"
        remedy = "Drop --crs, or name the columns east and north with --columns=x=...,y=..."
        raise InputError(where, cause, remedy)
    if "lat" in rows:
        rows = rows.rename({"lon": "x", "lat": "y"})
    elif in_metres and crs.is_projected:
        rows = rows.with_columns(pl.col("x", "y") / metres_per_unit(name))
    return from_crs(rows, name, map_path, where=where)


def from_crs(rows: pl.DataFrame, name: str, map_path: Path | None, *, where: object) -> Reprojected:
    """Reprojects rows whose `x` and `y` are east and north, or longitude and latitude, in a CRS.

    Without a map, coordinates that are true metres stay as they are.

    Args:
        name: Of the CRS.
        where: The file that errors name.
    """
    import pyproj

    crs = parse_crs(name)
    if map_path and not map_projection(map_path):
        cause = (
            "it does not say where on the globe it lies, "
            f"so tracks in {crs.name} cannot be projected onto it"
        )
        remedy = "Give a georeferenced map. If the tracks are in its frame, drop --crs"
        raise InputError(map_path, cause, remedy)
    to_degrees = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    x, y = rows["x"].to_numpy(), rows["y"].to_numpy()
    longitude, latitude = to_degrees.transform(x, y)
    is_given = np.isfinite(x + y)
    is_on_globe = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 360)
    if len(wrong := np.flatnonzero(is_given & ~is_on_globe)):
        cause = f"{x[wrong[0]]:g}, {y[wrong[0]]:g} is no position in {crs.name}"
        raise InputError(where, cause, "Check --crs, and the columns x and y")
    degrees = rows.with_columns(lat=pl.Series(latitude), lon=pl.Series(longitude))
    degrees = degrees.with_columns(pl.when(pl.Series(is_given)).then(pl.col("lat", "lon")))

    if crs.is_projected:
        distortion = _distortion(to_degrees, *_earliest_position(degrees, where))
        if not map_path and abs(distortion.scale - 1) < _TRUE_TO_SCALE:
            return Reprojected(rows, f"Positions are in {crs.name}.")
        degrees = _turned(degrees, -distortion.turn)
    projected, convention = from_degrees(degrees, map_path, where=where)
    return Reprojected(projected, convention.replace("projected:", f"projected from {crs.name}:"))


def from_degrees(rows: pl.DataFrame, map_path: Path | None, *, where: object) -> Reprojected:
    """Projects the columns `lat` and `lon` to `x` and `y`.

    The frame is that of the map if it is georeferenced, and else one around the earliest position.
    """
    wrong = rows.filter((pl.col("lat").abs() > 90) | (pl.col("lon").abs() > 360))
    if len(wrong):
        latitude, longitude = wrong["lat"][0], wrong["lon"][0]
        cause = f"{latitude:g}, {longitude:g} are not degrees of latitude and longitude"
        raise InputError(where, cause, "Name the right columns with --columns")
    no_fix = (pl.col("lat") == 0) & (pl.col("lon") == 0)
    rows = rows.with_columns(pl.when(~no_fix).then(pl.col("lat", "lon")))
    origin = _earliest_position(rows, where)
    onto_map = map_projection(map_path) if map_path else None
    to_metres = onto_map or projection.local(*origin)
    x, y = to_metres(rows["lat"].to_numpy(), rows["lon"].to_numpy()).T
    rows = rows.drop("lat", "lon").with_columns(x=x, y=y)
    rows = _turned(rows, to_metres.turn(*origin))
    return Reprojected(rows, f"Positions are projected: {to_metres.description}.")


def _earliest_position(rows: pl.DataFrame, where: object) -> tuple[float, float]:
    """Finds the earliest latitude and longitude, which later rows do not change."""
    fixed = rows.select("time_s", "lat", "lon").drop_nulls()
    if fixed.is_empty():
        raise InputError(where, "no row has a time and a position", "Fill in those columns")
    _, latitude, longitude = fixed.bottom_k(1, by=fixed.columns).row(0)
    return latitude, longitude


def _distortion(to_degrees: Any, latitude: float, longitude: float) -> _Distortion:
    """Compares a small step to the north in a CRS with the true step."""
    latitudes = np.array([latitude, latitude + _NEARBY_DEGREES])
    longitudes = np.full(2, longitude)
    east, north = np.diff(to_degrees.transform(longitudes, latitudes, direction="INVERSE"))[:, 0]
    true_m = projection.local(latitude, longitude)(latitudes, longitudes)[1, 1]
    return _Distortion(scale=math.hypot(east, north) / true_m, turn=math.atan2(-east, north))


def _turned(rows: pl.DataFrame, angle: float) -> pl.DataFrame:
    """Turns the headings and velocities anticlockwise."""
    rows = rows.with_columns(pl.col("^heading$") + angle)
    if not {"vx", "vy"} <= set(rows.columns):
        return rows
    cos, sin = math.cos(angle), math.sin(angle)
    vx, vy = pl.col("vx"), pl.col("vy")
    return rows.with_columns(vx=cos * vx - sin * vy, vy=sin * vx + cos * vy)
