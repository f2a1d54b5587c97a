"""Track files in the layout of the INTERACTION dataset, which TAF-BW shares, with their maps."""

import collections
import dataclasses
import functools
import logging
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl

from trajax.formats import documents, limits
from trajax.formats.checks.cleaning import finish
from trajax.formats.datasets import taf_meta_data, taf_signals
from trajax.formats.datasets.folders import VALIDATION_ONE_IN, first_existing, without_none
from trajax.formats.entry import Entry
from trajax.formats.file_names import stem, suffix
from trajax.formats.maps.cache import cached_map
from trajax.formats.maps.lanelets import read_lanelets
from trajax.formats.projection import Projection
from trajax.formats.search import Search
from trajax.formats.tables import encodings
from trajax.formats.tables.ids import whole_ids
from trajax.formats.tables.reading import TABLE_SUFFIXES, has_columns, read_table
from trajax.formats.tables.recordings import SharedTable, recording_names
from trajax.scene.recording import Finding, Recording
from trajax.scene.road_map import RoadMap

_COLUMNS = ("track_id", "frame_id", "timestamp_ms", "agent_type", "x", "y")
_OPTIONAL = {"vx": "vx", "vy": "vy", "heading": "psi_rad", "length": "length", "width": "width"}
_COLUMNS_OF_OTHER_FORMATS = ("recording", "yaw_rad", "heading", "yaw")
_WALKERS = ("pedestrian", "person")
_NUMBERED = re.compile(r"(vehicle|pedestrian|person|signal)_(?:tracks|phases)_(\d+)", re.IGNORECASE)
_CASE_FILE = re.compile(r"(?P<site>.+)_(?P<split>train|val|test|obs)", re.IGNORECASE)
_SPLITS = {"train": "train", "val": "val", "test": "test", "obs": "test"}
_CONVENTIONS = (
    "Time is timestamp_ms; frame_id is not used.",
    "x and y are the centre in metres, and psi_rad is the heading.",
)
_log = logging.getLogger("trajax")


class _FileName(NamedTuple):
    """The parts of a name such as `vehicle_tracks_007`."""

    kind: str
    number: int


_UNNUMBERED = _FileName("", -1)


@dataclasses.dataclass(frozen=True)
class _Site:
    """What the track files of one folder share."""

    name: str
    numbered: dict[_FileName, Path]
    meta_path: Path | None
    meta: dict[int, taf_meta_data.MetaData]
    groups: dict[int, int]  # Of the recordings that overlap in time.
    map: Path | None
    kml: Path | None
    list_path: Path | None
    validation: set[str] | None  # The files that the dataset sets aside, if it names this site.


def find(search: Search) -> list[Entry]:
    """Finds the recordings of INTERACTION and TAF-BW, and the cases of INTERACTION's challenge."""
    paths = [path for path in search.files if _is_track_file(path) or search.insists_on(path)]
    # Vehicles first, since they take the pedestrian file of their number along.
    paths.sort(key=lambda path: _file_name(path).kind in _WALKERS)
    site_of = functools.cache(functools.partial(_site, search))
    entries: list[Entry] = []
    taken: set[Path] = set()
    for path in paths:
        if path in taken:
            continue
        case_file = _CASE_FILE.fullmatch(stem(path))
        site = site_of(path.parent, case_file["site"] if case_file else None)
        if has_columns(path, "case_id"):
            found = _cases(search, path, site)
        else:
            found = [_entry(search, path, site)]
        taken.update(found[0].files)
        entries += found
    return entries


def challenge_splits(entries: Sequence[Entry]) -> list[Entry]:
    """Puts the challenge's cases into splits that can all be scored.

    Its test cases have no futures, so its `val` is our test. Our val is the last cases of each
    training file. Other sources stay as they are.
    """
    by_file = collections.defaultdict(list)
    for entry in entries:
        by_file[entry.files[0]].append(entry)
    splits = {path: _split_in_name(path) for path in by_file}
    named = set(splits.values())
    if None in named or "val" not in named or "test" in named:
        return list(entries)
    if not all(has_columns(path, "case_id") for path in by_file):
        return list(entries)
    placed = []
    for path, cases in by_file.items():
        if splits[path] == "val":
            placed += [dataclasses.replace(case, split="test") for case in cases]
        elif splits[path] == "train":
            cut = max(len(cases) - math.ceil(len(cases) / VALIDATION_ONE_IN), 1)
            placed += cases[:cut]
            placed += [dataclasses.replace(case, split="val") for case in cases[cut:]]
    if left_out := len(entries) - len(placed):
        _log.warning("%d test cases are left out, because their futures are withheld.", left_out)
    return placed


def _file_name(path: Path) -> _FileName:
    match = _NUMBERED.fullmatch(stem(path))
    return _FileName(match[1].lower(), int(match[2])) if match else _UNNUMBERED


def _split_in_name(path: Path) -> str | None:
    match = _CASE_FILE.fullmatch(stem(path))
    return match["split"].lower() if match else None


def _is_track_file(path: Path) -> bool:
    if _file_name(path).kind in ("vehicle", *_WALKERS) and suffix(path) in TABLE_SUFFIXES:
        return not has_columns(path, "time_s")
    if not has_columns(path, *_COLUMNS):
        return False
    return not any(has_columns(path, name) for name in _COLUMNS_OF_OTHER_FORMATS)


def _site(search: Search, folder: Path, name_in_file: str | None) -> _Site:
    home = folder.parent if folder.name in _SPLITS and not name_in_file else folder
    name = name_in_file or home.name
    beside = sorted(folder.iterdir())
    tables = [path for path in beside if suffix(path) in TABLE_SUFFIXES]
    meta_path = next(
        (path for path in beside if path.name.lower() == taf_meta_data.FILE_NAME), None
    )
    meta = taf_meta_data.read_meta_data(meta_path) if meta_path else {}
    list_path = min(home.parent.glob("validation-set-list*.txt"), default=None)
    return _Site(
        name=name,
        numbered={_file_name(path): path for path in reversed(tables)},
        meta_path=meta_path,
        meta=meta,
        groups=taf_meta_data.overlapping(meta),
        list_path=list_path,
        validation=_validation_files(list_path).get(name) if list_path else None,
        map=_find_map(search, home, name, beside),
        kml=next((path for path in beside if path.suffix.lower() == ".kml"), None),
    )


def _find_map(search: Search, folder: Path, site: str, beside: list[Path]) -> Path | None:
    """Finds a map of the site's name near its folder, or else the only one beside the tracks."""
    if search.map:
        return search.map if documents.root_tag(search.map) == "osm" else None
    for place in (folder, *folder.parents[:3]):
        if named := first_existing(place / "maps" / f"{site}.osm", place / f"{site}.osm"):
            return named
    maps = [path for path in beside if suffix(path) == ".osm"]
    return maps[0] if len(maps) == 1 else None


def _validation_files(path: Path) -> dict[str, set[str]]:
    """Reads a list that has a site's name on one line, and its files on the next ones."""
    sites: dict[str, set[str]] = {}
    files: set[str] = set()
    for word in encodings.whole_text(path, limits.LINE_BYTES).decode().split():
        if _NUMBERED.fullmatch(word):
            files.add(word)
        else:
            files = sites.setdefault(word, set())
    return sites


def _entry(search: Search, path: Path, site: _Site) -> Entry:
    kind, number = _file_name(path)
    tracks: tuple[Path, ...] = (path,)
    if kind == "vehicle":
        walkers = [site.numbered.get(_FileName(walker, number)) for walker in _WALKERS]
        tracks += without_none(*walkers)
    phases = site.numbered.get(_FileName("signal", number))
    name = search.name(path)
    files = without_none(*tracks, phases, site.meta_path, site.map, site.kml, site.list_path)
    load = functools.partial(_load, name, tracks, phases, site, number)
    group = f"{site.name}/{site.groups[number]:03d}" if number in site.groups else None
    split = _SPLITS.get(path.parent.name)
    if site.validation is not None:
        split = "val" if f"vehicle_tracks_{number:03d}" in site.validation else "train"
    return Entry(name, files, load, site.name, group, split)


def _cases(search: Search, path: Path, site: _Site) -> list[Entry]:
    """Lists the cases of 4 s in one of the challenge's files. They overlap, and so form a group."""
    cases = recording_names(read_table(path), "case_id")
    file_name = search.name(path)
    shared = SharedTable(functools.partial(_batches, path, recording="case_id"), len(cases))
    split = _SPLITS.get(_split_in_name(path) or path.parent.name)

    def load(name: str, case: str) -> Recording:
        rows = _with_whole_ids(shared.rows(case))
        return _recording(rows, path, name, site, _UNNUMBERED.number, phases=None)

    files = without_none(path, site.meta_path, site.map)
    names = {f"{file_name}/{case.removesuffix('.0')}": case for case in cases}
    return [
        Entry(name, files, functools.partial(load, name, case), site.name, file_name, split)
        for name, case in names.items()
    ]


def _batches(path: Path, **more_text: str) -> Iterator[pl.DataFrame]:
    table = read_table(path)
    text = {"track_id": "track_id", "type": "agent_type", **more_text}
    numbers = {"time_s": "timestamp_ms", "x": "x", "y": "y"} | table.available(_OPTIONAL)
    for batch in table.batches(text=text, numbers=numbers):
        yield batch.with_columns(pl.col("time_s") / 1000, pl.col("type").cast(pl.Categorical))


def _with_whole_ids(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(whole_ids(rows["track_id"]))


def _load(
    name: str, tracks: tuple[Path, ...], phases: Path | None, site: _Site, number: int
) -> Recording:
    frames = [_with_whole_ids(pl.concat(_batches(tracks[0])))]
    # The dataset numbers pedestrians P1, P2, ...; a plain number would join one to a vehicle.
    prefixed = pl.col("track_id").str.replace(r"^(\d+)$", "P$1")
    for path in tracks[1:]:
        frames.append(_with_whole_ids(pl.concat(_batches(path))).with_columns(prefixed))
    return _recording(pl.concat(frames, how="diagonal"), tracks[0], name, site, number, phases)


def _recording(
    rows: pl.DataFrame, path: Path, name: str, site: _Site, number: int, phases: Path | None
) -> Recording:
    meta = site.meta.get(number)
    to_metres = meta.projection if meta else taf_meta_data.site_projection(site.meta)
    signals, findings = taf_signals.read_phases(phases) if phases else (None, [])
    conventions = list(_CONVENTIONS)
    if site.map and to_metres:
        conventions.append(
            f"The map is projected in {to_metres.description}, as {taf_meta_data.FILE_NAME} says."
        )
    if (rows["type"] == "pedestrian/bicycle").any():
        conventions.append("The class pedestrian/bicycle is read as pedestrian.")
    if signals and not (site.kml and to_metres and site.map):
        message = f"Signals need the map, its KML file and {taf_meta_data.FILE_NAME}."
        findings.append(Finding("signals without lanes", message))
    return finish(
        rows,
        where=path,
        name=name,
        format="interaction",
        classes={"pedestrian/bicycle": "pedestrian"},
        conventions=conventions,
        findings=findings,
        road_map=site.map and cached_map(_read_map, site.map, to_metres, site.kml),
        signals=signals,
        simulated=bool(meta and meta.simulated),
    )


def _read_map(path: Path, to_metres: Projection | None, kml: Path | None) -> RoadMap:
    road_map = read_lanelets(path, to_metres)
    return taf_signals.with_stop_lines(road_map, kml, to_metres) if kml and to_metres else road_map
