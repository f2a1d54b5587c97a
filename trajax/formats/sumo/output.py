"""SUMO's output as a source: floating car data, and the files that are found beside it.

Those are the network, the types, the routes and the signal states.
"""

import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from trajax import files
from trajax.errors import InputError
from trajax.formats import documents
from trajax.formats.checks.cleaning import finish
from trajax.formats.entry import Entry
from trajax.formats.file_names import suffix
from trajax.formats.maps.cache import cached_map
from trajax.formats.search import Search
from trajax.formats.sumo import fcd, pose
from trajax.formats.sumo.config import Config, read_config
from trajax.formats.sumo.demand import VehicleType, planned_lanes, read_demand
from trajax.formats.sumo.headings import with_angles
from trajax.formats.sumo.lights import read_lights
from trajax.formats.sumo.network import read_location, read_network
from trajax.formats.sumo.recognising import is_fcd, text_start
from trajax.scene.geometry import offset_from_segment
from trajax.scene.recording import Finding, Recording
from trajax.scene.road_map import RoadMap

MANIFEST = "recording.json"
FORMAT_VERSION = 1
_CONVENTION = (
    "SUMO's front bumper and compass angle are turned into centre and heading, "
    "by each vType's length."
)
_ON_A_LANE_M = 5.0
# A small netOffset may put a pedestrian nearer to a centre line by chance.
_OFFSET_HANDICAP_M = 5.0
# Positions are degrees if they span less than this, though some rows are fast.
_DEGREES_SPAN = 0.5
_FAST_MPS = 5
_SOME_ROWS = 10


@dataclasses.dataclass(frozen=True)
class _Run:
    """The files of one run of SUMO."""

    name: str
    fcd: Path
    network: Path | None
    demand: tuple[Path, ...]
    lights: tuple[Path, ...]
    site: str = ""
    with_routes: bool = True
    findings: tuple[Finding, ...] = ()


class _Conversion(NamedTuple):
    """A possible way from the output's coordinates to the network's."""

    move: Callable[[np.ndarray], np.ndarray]
    convention: str
    handicap_m: float


def find(search: Search) -> list[Entry]:
    """Finds the runs of SUMO, whether `trajax record` or the user made them."""
    entries = []
    for path in search.files:
        if is_fcd(path) or search.insists_on(path):
            run = _recorded_run(search, path) or _users_run(search, path)
            if search.map and documents.root_tag(search.map) == "net":
                run = dataclasses.replace(run, network=search.map)
            paths = tuple(filter(None, (path, run.network, *run.demand, *run.lights)))
            entries.append(Entry(run.name, paths, functools.partial(_load, run), run.site))
    return entries


def _recorded_run(search: Search, path: Path) -> _Run | None:
    """Takes the files that the manifest of `trajax record` lists, if one lists these tracks."""
    if not path.with_name(MANIFEST).is_file():
        return None
    remedy = "Run `trajax record` again"
    manifest = files.read_versioned(path.with_name(MANIFEST), newest=FORMAT_VERSION, remedy=remedy)
    listed = manifest.get("files")
    if not isinstance(listed, list) or path.name not in listed:
        return None
    parts = [path.parent / str(name) for name in listed]
    for part in parts:
        if not part.is_file():
            raise InputError(part, "this part of the recording is missing", remedy)
    scenario = str(manifest.get("scenario", ""))
    name = search.name(path).rpartition("/")[0] or f"{scenario}-{manifest.get('seed', 0)}"
    return dataclasses.replace(_run_among(name, path, parts), site=scenario)


def _users_run(search: Search, path: Path) -> _Run:
    """Takes the files that a configuration names, if one fits, and else those in the folder."""
    run = _run_among(search.name(path), path, sorted(path.parent.iterdir()))
    if config := _config_of(path):
        networks = config.existing_files("net-file")
        demand = config.existing_files("additional-files", "route-files", "vehroute-output")
        network = networks[0] if networks else run.network
        run = dataclasses.replace(run, network=network, demand=tuple(demand) or run.demand)
    return dataclasses.replace(run, site=run.network.name if run.network else "")


def _config_of(path: Path) -> Config | None:
    """Finds a configuration that names this output, or else the only one beside it."""
    beside = [read_config(file) for file in sorted(path.parent.glob("*.sumocfg"))]
    above = [read_config(file) for file in sorted(path.parent.parent.glob("*.sumocfg"))]
    for config in beside + above:
        if path.resolve() in map(Path.resolve, config.files("fcd-output")):
            return config
    return beside[0] if len(beside) == 1 else None


def _run_among(name: str, path: Path, others: list[Path]) -> _Run:
    """Tells the parts of a run among some files, by their root elements."""
    others = [other for other in others if other.is_file()]
    xml_files = [other for other in others if suffix(other) == ".xml"]
    roots = {other: documents.first_tag(text_start(other)) for other in xml_files}

    def with_root(*tags: str) -> tuple[Path, ...]:
        return tuple(other for other, root in roots.items() if root in tags)

    networks = with_root("net")
    run = _Run(
        name,
        fcd=path,
        network=networks[0] if len(networks) == 1 else None,
        demand=with_root("routes", "additional", "add"),
        lights=with_root("tlsStates"),
    )
    if sum(map(is_fcd, others)) < 2:
        return run
    message = (
        "Signal states and routes are not read, since several runs share the folder. "
        "Give each its own."
    )
    findings = (Finding("several SUMO runs", message),) if run.lights else ()
    return dataclasses.replace(run, lights=(), with_routes=False, findings=findings)


def _load(run: _Run) -> Recording:
    road_map = cached_map(read_network, run.network) if run.network else None
    demand = read_demand(run.demand)
    signals, findings = read_lights(run.lights, filter(None, (run.network, *run.demand)))
    findings += run.findings
    conventions = [_CONVENTION]
    rows = fcd.read_fcd(run.fcd, findings)
    rows = _in_network_frame(rows, run, road_map, conventions)
    if rows["is_person"].any():
        rows = _without_passengers(rows, findings)
        rows = _with_distinct_ids(rows)
    rows = _with_sizes(rows, demand.types, findings)
    if rows["angle"].has_nulls():
        rows = with_angles(rows, road_map, findings)
        conventions.append("Where there is no angle, the heading follows from the motion.")
    rows = _centred(rows)
    recording = finish(
        rows,
        where=run.fcd,
        name=run.name,
        format="sumo",
        conventions=conventions,
        findings=findings,
        road_map=road_map,
        signals=signals,
        simulated=True,
    )
    if not (road_map and run.with_routes and demand.edges):
        return recording
    vehicles = recording.tracks.select("track_id", "type").filter(pl.col("type") != "pedestrian")
    types = dict(vehicles.unique("track_id", keep="first", maintain_order=True).iter_rows())
    return dataclasses.replace(recording, routes=planned_lanes(road_map, demand.edges, types))


def _in_network_frame(
    rows: pl.DataFrame, run: _Run, road_map: RoadMap | None, conventions: list[str]
) -> pl.DataFrame:
    """Undoes --fcd-output.geo and --fcd-output.utm."""
    placed = rows.select("time_s", "x", "y").filter(pl.all_horizontal(pl.all().is_finite()))
    if placed.is_empty():
        return rows
    if run.network is None or road_map is None:
        extents = pl.col("x", "y").max() - pl.col("x", "y").min()
        extent = placed.select(pl.max_horizontal(extents)).item()
        if extent < _DEGREES_SPAN and (rows["speed"] > _FAST_MPS).sum() > _SOME_ROWS:
            cause = "its positions are degrees (--fcd-output.geo)"
            raise InputError(run.fcd, cause, "Give its network with --map")
        return rows
    earliest = placed.filter(pl.col("time_s") == pl.col("time_s").min())
    first = np.array(earliest.select("x", "y").sort("x", "y").row(0))
    conversion = _needed_conversion(first, run.network, road_map)
    if conversion is None:
        return rows
    conventions.append(conversion.convention)
    x, y = conversion.move(rows.select("x", "y").to_numpy()).T
    return rows.with_columns(x=x, y=y)


def _needed_conversion(first: np.ndarray, network: Path, road_map: RoadMap) -> _Conversion | None:
    """Judges by the first position, which lies on a lane only in the right frame."""
    location = read_location(network)
    to_metres = location.projection

    def shifted(points: np.ndarray) -> np.ndarray:
        return points + location.offset

    def distance_to_lanes(point: np.ndarray) -> float:
        return np.linalg.norm(offset_from_segment(point, road_map.segments), axis=1).min()

    conversions = [
        _Conversion(shifted, "Positions are moved by the netOffset.", _OFFSET_HANDICAP_M)
    ]
    if to_metres and (np.abs(first) <= (180, 90)).all():

        def projected(points: np.ndarray) -> np.ndarray:
            return to_metres(points[..., 1], points[..., 0])

        conversions.append(_Conversion(projected, "Degrees are projected as in the network.", 0.0))

    best = None
    best_m = distance_to_lanes(first)
    for conversion in conversions:
        distance_m = distance_to_lanes(conversion.move(first))
        if distance_m < _ON_A_LANE_M and distance_m + conversion.handicap_m < best_m:
            best = conversion
            best_m = distance_m + conversion.handicap_m
    return best


def _without_passengers(rows: pl.DataFrame, findings: list[Finding]) -> pl.DataFrame:
    """Drops the persons who are at the very place of a vehicle."""
    place = ["time_s", "x", "y"]
    persons = rows.select("is_person", *place).with_row_index().filter("is_person")
    vehicles = rows.lazy().filter(~pl.col("is_person")).select(place)
    riding = vehicles.join(persons.lazy(), on=place).select("index").unique().collect()["index"]
    if not len(riding):
        return rows
    message = "Persons who ride in a vehicle are left out."
    findings.append(Finding("passengers", message, len(riding), dropped=True))
    return rows.filter(~pl.int_range(pl.len(), dtype=pl.UInt32).is_in(riding.implode()))


def _with_distinct_ids(rows: pl.DataFrame) -> pl.DataFrame:
    """Prefixes the id of a person or vehicle that an earlier one of the other kind has too."""
    starts = rows.group_by("id", "is_person").agg(pl.col("time_s").min())
    latecomers = starts.sort("time_s", "is_person").filter(~pl.col("id").is_first_distinct())
    for (is_person,), later in latecomers.group_by("is_person"):
        renamed = (pl.col("is_person") == is_person) & pl.col("id").is_in(later["id"].implode())
        prefix = "person:" if is_person else "vehicle:"
        rows = rows.with_columns(id=pl.when(renamed).then(prefix + pl.col("id")).otherwise("id"))
    return rows


def _with_sizes(
    rows: pl.DataFrame, types: dict[str, VehicleType], findings: list[Finding]
) -> pl.DataFrame:
    """Adds the `class`, `length` and `width` of each row's vType."""
    keys = ["type", "is_person"]
    default_person = types["DEFAULT_PEDTYPE"]
    default_vehicle = types["DEFAULT_VEHTYPE"]._replace(type="unknown")
    described = []
    undefined = set()
    for name, is_person in rows.select(keys).unique().iter_rows():
        # SUMO appends a vehicle's id to a type that was changed for it.
        base_name = (name or "").partition("@")[0]
        if base_name not in types and not (is_person and name is None):
            undefined.add(base_name or "(none)")
        default = default_person if is_person else default_vehicle
        described.append((name, is_person, *types.get(base_name, default)))
    if undefined:
        message = (
            f"No vType defines {', '.join(sorted(undefined)[:8])}, "
            "so SUMO's default length places their centres. "
            "Put the route files or the .sumocfg beside the output."
        )
        findings.append(Finding("unknown vehicle types", message))
    schema = {
        "type": pl.Categorical,
        "is_person": bool,
        "class": pl.Categorical,
        "length": float,
        "width": float,
    }
    known = pl.DataFrame(described, schema=schema, orient="row")
    joined = rows.select(keys).join(known, keys, "left", nulls_equal=True, maintain_order="left")
    return rows.hstack(joined.drop(keys))


def _centred(rows: pl.DataFrame) -> pl.DataFrame:
    """Turns SUMO's poses and speeds into the columns of our tracks."""
    bumper_poses = [rows[name].to_numpy() for name in ("x", "y", "angle", "length")]
    with np.errstate(invalid="ignore"):
        x, y, heading = pose.from_sumo(*bumper_poses)
    frame = rows.select(
        "time_s", "length", "width", "speed", track_id="id", type="class", x=x, y=y, heading=heading
    )
    vx = pl.col("speed") * pl.col("heading").cos()
    vy = pl.col("speed") * pl.col("heading").sin()
    return frame.with_columns(vx=vx, vy=vy).drop("speed")
