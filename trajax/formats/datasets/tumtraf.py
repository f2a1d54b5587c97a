"""TUMTraf: OpenLABEL files, one a frame and sensor, and streams of frames in JSON Lines."""

import collections
import dataclasses
import functools
import itertools
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from trajax.errors import InputError
from trajax.formats import documents, limits, projection
from trajax.formats.checks.cleaning import finish
from trajax.formats.datasets import tumtraf_frames
from trajax.formats.datasets.folders import chosen_map, without_none
from trajax.formats.entry import Entry
from trajax.formats.file_names import stem, suffix
from trajax.formats.maps.any_map import read_map
from trajax.formats.maps.geo_reference import (
    expecting_geo_reference,
    read_geo_reference,
    without_heights,
)
from trajax.formats.reprojection import Reprojected
from trajax.formats.search import Search
from trajax.formats.structure import expecting
from trajax.formats.tables import encodings
from trajax.scene.recording import Finding, Recording

_INTERSECTION = (48.2416, 11.6392)  # Latitude and longitude of the intersection in Garching.
_NEAR_DEGREES = 0.1
_FRAME_NAME = re.compile(r"(?P<seconds>\d{10})_(?P<fraction>\d{9}|\d{3})_(?P<sensor>.+)")
_NEW_SEQUENCE_AFTER_S = 5.0
_PLACING_ROWS = 2000  # So many of the first rows decide in which frame the map is.
_CLASSES = {"emergency_vehicle": "van", "special_vehicle": "truck", "other_vehicles": "unknown"}
_LABEL_CONVENTION = (
    "cuboids are metres in the frame in which they were labelled; heading is from the quaternion"
)


@dataclasses.dataclass(frozen=True)
class _Sequence:
    name: str
    files: tuple[Path, ...]
    site: str = ""
    times: tuple[float, ...] = ()  # From the files' names.


def find(search: Search) -> list[Entry]:
    """Finds the sequences of TUMTraf."""
    sequences = [*_frame_sequences(search.files), *_whole_files(search)]
    maps = [path for path in search.files if suffix(path) == ".xodr"]
    if sequences and search.source.is_file():
        maps = sorted(search.source.parent.glob("*.xodr"))
    map_path = chosen_map(search, maps[0] if len(maps) == 1 else None, ".xodr")
    entries = []
    for sequence, group in _grouped(sequences):
        files = without_none(*sequence.files, map_path)
        load = functools.partial(_load, sequence, map_path)
        entries.append(Entry(sequence.name, files, load, sequence.site, group))
    return entries


def _grouped(sequences: list[_Sequence]) -> Iterator[tuple[_Sequence, str | None]]:
    """Yields sequences by time, with a group for those of one station that overlap.

    The sensors of a station see the same traffic.
    """
    groups: dict[str, str] = {}  # The latest, by station.
    ends_s: dict[str, float] = {}
    for sequence in sorted(sequences, key=lambda sequence: sequence.times[:1]):
        if not sequence.times:
            yield sequence, None
            continue
        end_s = ends_s.get(sequence.site, -np.inf)
        if sequence.times[0] > end_s:
            groups[sequence.site] = sequence.name
        ends_s[sequence.site] = max(end_s, sequence.times[-1])
        yield sequence, groups[sequence.site]


def _frame_name(path: Path) -> re.Match[str] | None:
    return _FRAME_NAME.fullmatch(stem(path)) if suffix(path) == ".json" else None


def _frame_sequences(files: tuple[Path, ...]) -> Iterator[_Sequence]:
    """Finds each sensor's runs of frames.

    They may cross folders, since the train and val of the detection task share sequences.
    """
    by_sensor = collections.defaultdict(list)
    for path in files:
        if name := _frame_name(path):
            time_s = float(f"{name['seconds']}.{name['fraction']}")
            by_sensor[name["sensor"]].append((time_s, path))
    for sensor, frames in sorted(by_sensor.items()):
        times, paths = zip(*sorted(frames), strict=True)
        station = sensor.split("_")[0]
        after_pauses = np.flatnonzero(np.diff(times) > _NEW_SEQUENCE_AFTER_S) + 1
        for start, end in itertools.pairwise([0, *after_pauses, len(paths)]):
            yield _Sequence(
                name=f"{sensor}/{times[start]:.0f}",
                files=paths[start:end],
                site=station,
                times=times[start:end],
            )


def _whole_files(search: Search) -> Iterator[_Sequence]:
    """Finds the files that each hold a sequence."""
    for path in search.files:
        if _frame_name(path):
            continue
        is_json = suffix(path) in (".json", ".jsonl", ".ndjson")
        if search.insists_on(path) or (is_json and tumtraf_frames.holds_frames(path)):
            yield _Sequence(search.name(path), (path,))


def _load(sequence: _Sequence, map_path: Path | None) -> Recording:
    where = sequence.files[0]
    if suffix(where) == ".json":
        files_and_times = zip(sequence.files, sequence.times or (None,), strict=True)
        rows = pl.concat(_label_file(path, time_s) for path, time_s in files_and_times)
    else:
        rows = tumtraf_frames.read_stream(where)
    findings = []
    if image_only := int(rows["image_only"].sum()):
        message = "Objects labelled only in the image are left out."
        findings.append(Finding("no cuboid", message, image_only, dropped=True))
        rows = rows.filter(~pl.col("image_only"))
    conventions = [_LABEL_CONVENTION]
    road_map = map_path and read_map(map_path)
    if rows["geographic"].any():
        rows, conventions[0] = _projected(where, rows, map_path)
    elif map_path:
        from trajax.formats.datasets.tumtraf_map import placed_map  # Slow to import.

        first = rows.filter(pl.col("x").is_finite(), pl.col("y").is_finite())
        first = first.sort("time_s", "x", "y").head(_PLACING_ROWS).select("x", "y")
        with expecting(where, "an OpenLABEL file"):
            road_map, placement = placed_map(map_path, _first_label(where), first.to_numpy())
        conventions.append(placement)
    if rows.height > 1 and rows["track_id"].is_unique().all() and rows["time_s"].n_unique() > 1:
        message = "No id occurs in two frames: these labels are detections, not tracks."
        findings.append(Finding("no tracks", message))
    return finish(
        rows,
        where=where,
        name=sequence.name,
        format="tumtraf",
        classes=_CLASSES,
        conventions=conventions,
        findings=findings,
        road_map=road_map,
    )


def _first_label(path: Path) -> dict[str, Any]:
    if suffix(path) == ".json":
        return documents.read_json(path)["openlabel"]
    lines = next(encodings.line_blocks(path, limits.TABLE_BYTES))
    return json.loads(lines.lstrip().partition(b"\n")[0])["openlabel"]


def _label_file(path: Path, time_s: float | None) -> pl.DataFrame:
    document = documents.read_json(path)
    with expecting(path, "an OpenLABEL file"):
        return tumtraf_frames.as_table(tumtraf_frames.openlabel_rows(document["openlabel"], time_s))


def _projected(where: Path, rows: pl.DataFrame, map_path: Path | None) -> Reprojected:
    """Projects degrees into the map's frame if it states one, and else around a fixed point."""
    import pyproj

    located = rows.filter(pl.col("x").is_finite(), pl.col("y").is_finite()).sort("time_s", "x", "y")
    beyond_degrees = (rows["y"].abs() > 90).any() or (rows["x"].abs() > 180).any()
    if located.is_empty() or not rows["geographic"].all() or beyond_degrees:
        cause = "not all positions are latitudes and longitudes in degrees"
        raise InputError(where, cause, "Give them all in one way")
    definition = read_geo_reference(map_path) if map_path else ""
    definition = definition or _local_projection(located["y"][0], located["x"][0]).definition
    with expecting_geo_reference(map_path or where):
        crs = pyproj.CRS(without_heights(definition))
        if not crs.is_projected:
            raise ValueError("it is no projection")
        to_metres = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
        x, y = to_metres.transform(rows["x"].to_numpy(), rows["y"].to_numpy())
    rows = rows.with_columns(x=pl.Series(x), y=pl.Series(y))
    return Reprojected(rows, f"latitude and longitude are projected by {definition}")


def _local_projection(latitude: float, longitude: float) -> projection.Projection:
    """Projects around the intersection if a position is near it, else around that one, rounded."""
    if np.allclose((latitude, longitude), _INTERSECTION, rtol=0, atol=_NEAR_DEGREES):
        return projection.local(*_INTERSECTION)
    return projection.local(*np.round((latitude, longitude), 2))
