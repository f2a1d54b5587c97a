"""Finds the recordings in plain tables of tracks, such as the one that `convert` writes."""

import collections
import functools
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import polars as pl

from trajax.errors import InputError, TableError
from trajax.formats.entry import Entry
from trajax.formats.file_names import stem, suffix
from trajax.formats.search import Search
from trajax.formats.tables import loading, parting, refusals, scenes, workbooks
from trajax.formats.tables.columns import common_role, flag_name
from trajax.formats.tables.plan import Plan, Sheet, is_headerless, make_plan, open_sheet
from trajax.formats.tables.reading import TABLE_SUFFIXES, table_kind
from trajax.formats.tables.recordings import SharedTable, natural_order, recording_names
from trajax.formats.video import mot, points
from trajax.scene.recording import Recording

_MAP_ENDINGS = (".osm", ".xodr", ".net.xml", ".osm.gz", ".xodr.gz", ".net.xml.gz")
_MOST_COLUMNS_TRIED = 20
_log = logging.getLogger("trajax")


class _Scene(NamedTuple):
    """The tables that share their recordings. Without --each_file, that is one."""

    name: str
    plans: dict[str, Plan]  # By the name that each has within the scene.


def find(search: Search) -> list[Entry]:
    """Finds the recordings in plain tables. If none can be read, the largest is refused."""
    plans = _plans(search)
    maps = [path for path in search.files if path.name.lower().endswith(_MAP_ENDINGS)]
    found = _scenes(search, plans)
    neighbours: dict[Path, scenes.Neighbours] = collections.defaultdict(scenes.Neighbours)
    entries: list[Entry] = []
    for scene in found:
        sheets = [plan.sheet for plan in scene.plans.values()]
        map_path = search.map or _find_map(sheets[0].path, maps)
        watcher = neighbours[sheets[0].path.parent] if len(found) > 1 else None
        with refusals.explaining(search, sheets):
            entries += _entries(search, scene, map_path, watcher, alone=len(found) == 1)
    return entries


def holds_rows(path: Path) -> bool:
    """Tells a text file that looks like a table of tracks from a note."""
    try:
        table = open_sheet(Sheet(path))
    except InputError:
        return False
    return is_headerless(table) or {"x", "y"} <= set(map(common_role, table.names))


def _plans(search: Search) -> list[Plan]:
    plans = []
    faults: dict[Sheet, InputError] = {}
    tables = [
        path for path in search.files if path == search.source or suffix(path) in TABLE_SUFFIXES
    ]
    for path in [path for path in tables if not _is_aside(path)] or tables:
        sheet = Sheet(path)
        try:
            sheets = _sheets(path)
        except InputError as fault:
            faults[sheet] = fault
            continue
        for sheet in sheets:
            try:
                plans.append(make_plan(search, sheet))
            except InputError as fault:
                if path == search.source or suffix(path) != ".txt" or holds_rows(path):
                    faults[sheet] = fault.with_traceback(None)
    if faults and not plans:
        largest = max(faults, key=_size)
        raise refusals.explained(search, largest, faults[largest])
    for sheet, unread in faults.items():
        if any(plan.sheet.path == sheet.path for plan in plans):
            _log.warning("%s: the sheet %r is not read: %s.", sheet.path, sheet.name, unread.cause)
    return plans


def _is_aside(path: Path) -> bool:
    """Tells the files that lie beside a video's tracks: its points, and its bare detections."""
    is_detections = path.name == "det.txt" and (
        path.parent.name == "det" or mot.sequence_file(path)
    )
    return bool(is_detections) or points.holds_points(path)


def _sheets(path: Path) -> list[Sheet]:
    if path.name.lower().endswith((*_MAP_ENDINGS, ".xml", ".sumocfg")):
        remedy = "Give tracks as the source, and a map with --map"
        raise InputError(path, "it holds no tracks in a known format", remedy)
    if table_kind(path) != "workbook":
        return [Sheet(path)]
    return [Sheet(path, name) for name in workbooks.sheet_names(path)]


def _size(sheet: Sheet) -> int:
    if sheet.name is not None:
        return len(workbooks.sheet_text(sheet.path, sheet.name))
    return sheet.path.stat().st_size if sheet.path.exists() else 0


def _find_map(path: Path, maps: list[Path]) -> Path | None:
    """Finds a map of the table's name, or else the only map of the source."""
    for ending in _MAP_ENDINGS:
        namesake = path.with_name(stem(path) + ending)
        if namesake.is_file():
            return namesake
    return maps[0] if len(maps) == 1 else None


def _scenes(search: Search, plans: list[Plan]) -> list[_Scene]:
    """Makes a scene of each table or, with --each_file, of each folder and each larger workbook."""
    sheet_counts = collections.Counter(plan.sheet.path for plan in plans)
    found = []
    by_name: dict[str, dict[str, Plan]] = collections.defaultdict(dict)
    for plan in plans:
        path, sheet_name = plan.sheet
        name = search.name(path)
        own_name = stem(path)
        if sheet_counts[path] > 1:
            own_name = str(sheet_name)
        if not search.each_file:
            name = f"{name}/{own_name}" if sheet_counts[path] > 1 else name
            found.append(_Scene(name, {own_name: plan}))
            continue
        if sheet_counts[path] == 1 and path != search.source:
            name = name.rpartition("/")[0] or search.source.name
        if rival := by_name[name].get(own_name):
            cause = f"{rival.sheet.path.name} has the same name, and is in the same scene"
            raise InputError(path, cause, "Remove one if it is a copy, or rename it")
        by_name[name][own_name] = plan
    return found + [_Scene(*scene) for scene in by_name.items()]


def _entries(
    search: Search,
    scene: _Scene,
    map_path: Path | None,
    neighbours: scenes.Neighbours | None,
    *,
    alone: bool,
) -> Iterator[Entry]:
    """Yields an entry for each recording of a scene, which may be `alone` in its source."""
    plans = list(scene.plans.values())
    scenes.check_alike(plans)
    labels = _labels(plans)
    shared = SharedTable(functools.partial(_batches, scene, search.each_file), len(labels))
    homography = None
    if search.homography:
        homography = points.read_homography(search.homography, search.crs, map_path)
    ground = loading.Ground(map_path, search.crs, homography)
    own_files = [plan.sheet.path for plan in plans]
    side_files = [path for plan in plans for path in plan.side_files]
    files = tuple(dict.fromkeys(filter(None, (*own_files, map_path, *side_files))))
    if labels != [""] or search.each_file:
        neighbours = None
    for label in labels:
        if not label:
            name = scene.name
        elif alone:
            name = label
        else:
            name = f"{scene.name}/{label}"
        load = functools.partial(_load, search, plans, ground, shared, neighbours, label, name)
        # `convert` names recordings by their folders, which are sites as a rule.
        yield Entry(name, files, load, site=label.rpartition("/")[0], homography=homography)


def _labels(plans: list[Plan]) -> list[str]:
    """Lists the values of the column `recording`, or "" if there is none."""
    if "recording" not in plans[0].columns:
        return [""]
    names = [recording_names(plan.open(), plan.columns["recording"].name) for plan in plans]
    labels = sorted(set().union(*names), key=natural_order)
    return labels if len(labels) > 1 or plans[0].names_recording else [""]


def _batches(scene: _Scene, each_file: str | None) -> Iterator[pl.DataFrame]:
    for own_name, plan in scene.plans.items():
        for batch in loading.batches(plan):
            if each_file == "track":
                yield batch.with_columns(track_id=pl.lit(own_name))
            elif each_file:
                yield batch.with_columns(pl.lit(own_name, pl.Categorical).alias(scenes.FILE))
            else:
                yield batch


def _load(
    search: Search,
    plans: list[Plan],
    ground: loading.Ground,
    shared: SharedTable,
    neighbours: scenes.Neighbours | None,
    label: str,
    name: str,
) -> Recording:
    with refusals.explaining(search, [plan.sheet for plan in plans]):
        try:
            recording = loading.recording(plans, ground, shared.rows(label), name)
        except InputError as fault:
            if "--columns=recording=NAME" in fault.remedy and len(plans) == 1 and not label:
                _propose_recordings(plans[0], fault)
            raise
    if neighbours:
        neighbours.watch(recording)
    return recording


def _propose_recordings(plan: Plan, fault: InputError) -> None:
    """Raises the fault of clashing rows with the column that tells them apart, if there is one."""
    if "track_id" not in plan.columns:
        return
    table = plan.open()
    clock = plan.columns.get("frame") or plan.columns["time"]
    track = plan.columns["track_id"]
    tried = plan.unused[:_MOST_COLUMNS_TRIED]
    if name := parting.column_against_clashes(table, tried, track.name, clock.name):
        options = {"columns": {"recording": flag_name(table.names, name)}}
        raise TableError(fault.where, fault.cause, fault.remedy, options)
