"""Finds the recordings in a file or folder, in whichever format they are."""

import collections
import dataclasses
import functools
import hashlib
import importlib
import logging
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from trajax.errors import InputError
from trajax.files import PathLike
from trajax.formats import reprojection
from trajax.formats.checks import map_fit, plausibility
from trajax.formats.entry import Entry
from trajax.formats.file_names import suffix
from trajax.formats.maps.any_map import map_file, read_map
from trajax.formats.search import Search
from trajax.formats.signals.controller_log import with_controller_log
from trajax.formats.signals.link_file import with_given_links
from trajax.formats.split_folders import split_by_folder
from trajax.formats.tables.reading import TABLE_SUFFIXES, column_keys
from trajax.formats.tables.tracks import holds_rows
from trajax.formats.video.points import holds_points
from trajax.scene.recording import Recording

__all__ = ["FORMATS", "find", "log_findings", "read"]

# Each module has `find(search: Search) -> list[Entry]`, which gives [] for files that are not its
# own. Formats are tried in this order, each on the files that no earlier Entry lists. `table` is
# tried only if no other finds any.
FORMATS = {
    "argoverse2": "trajax.formats.datasets.argoverse2",
    "v2x_seq": "trajax.formats.datasets.v2x_seq",
    "nuscenes": "trajax.formats.datasets.nuscenes",
    "highd": "trajax.formats.datasets.highd",
    **dict.fromkeys(("levelx", "ind", "round", "exid"), "trajax.formats.datasets.levelx"),
    "sind": "trajax.formats.datasets.sind",
    "tumtraf": "trajax.formats.datasets.tumtraf",
    "ngsim": "trajax.formats.datasets.ngsim",
    "dlr": "trajax.formats.datasets.dlr",
    "eth_ucy": "trajax.formats.datasets.eth_ucy",
    "simulation": "trajax.formats.sumo.driven",
    "sumo": "trajax.formats.sumo.output",
    "interaction": "trajax.formats.datasets.interaction",
    "table": "trajax.formats.tables.tracks",
}
_TAKE_A_CRS = ("dlr", "table")
# Files with these endings may hold tracks, and are named if they are left unread.
_CONTAINER_SUFFIXES = (".zip", ".tar", ".7z", ".feather", ".h5", ".pkl", ".tfrecord")
_SPREADSHEET_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_MOST_LISTED = 5
_log = logging.getLogger("trajax")


class _Given(NamedTuple):
    """Files that the user names beside the source."""

    map: Path | None
    signals: Path | None
    signal_links: Path | None
    homography: Path | None


def read(
    source: PathLike,
    format: str | None = None,
    map: PathLike | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    frame_rate: float | None = None,
    crs: str | None = None,
    homography: PathLike | None = None,
    each_file: str | None = None,
    signals: PathLike | None = None,
    signal_links: PathLike | None = None,
    trust_motion: bool = False,
) -> list[Recording]:
    """Reads all recordings in a file or folder.

    What is wrong with them is logged, and kept in their `findings`.

    Args:
        source: The file or folder.
        format: One of FORMATS. By default it is detected.
        map: A map file. By default the source's own map is looked for.
        columns: For a plain table, the column of each role, such as `{"x": "east"}`. Without a
            header, its place from 1 on, such as `{"x": 3}`.
        units: For a plain table, such as `{"time": "ms"}`.
        frame_rate: For a plain table that counts time in frames, the frames a second.
        crs: The coordinate reference system of the positions, such as "EPSG:32632". They are then
            projected onto the map.
        homography: For a video tracker's pixels, a table of `u`, `v`, `x` and `y`: four or more
            pixels, and their places on the ground in metres.
        each_file: Joins the tables of a folder into one recording. With "track", each is one road
            user, named by its file. With "part", each holds some of the rows.
        signals: A controller's log: a table of `time_s`, `signal` and `state`.
        signal_links: A table of `stop_line` and `signal`: which signal governs which line.
        trust_motion: Takes the motion as it is, however implausible. Nothing is refused, left out
            or parted because of it.
    """
    entries = find(
        source,
        format,
        map,
        columns=columns,
        units=units,
        frame_rate=frame_rate,
        crs=crs,
        homography=homography,
        each_file=each_file,
        signals=signals,
        signal_links=signal_links,
        trust_motion=trust_motion,
    )
    return [log_findings(entry.load()) for entry in entries]


def find(
    source: PathLike,
    format: str | None = None,
    map: PathLike | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    frame_rate: float | None = None,
    crs: str | None = None,
    homography: PathLike | None = None,
    each_file: str | None = None,
    signals: PathLike | None = None,
    signal_links: PathLike | None = None,
    trust_motion: bool = False,
    split_folders: bool = True,
) -> list[Entry]:
    """Lists the recordings that `read` would give, in the same order, without reading them.

    Args:
        split_folders: Whether a recording in a folder such as `train` gets that split, unless its
            dataset prescribes one. The other arguments are those of `read`.
    """
    root = _existing(source)
    if frame_rate is not None and not 0 < frame_rate < math.inf:
        remedy = "Give the frames a second, such as 25"
        raise InputError("--frame_rate", f"{frame_rate} is no rate", remedy)
    if each_file not in (None, "track", "part"):
        remedy = "Give track if a file is one road user, or part if it holds some of a scene's rows"
        raise InputError("--each_file", f"{each_file!r} is not known", remedy)
    if crs:
        reprojection.parse_crs(crs)
    given = _Given(
        map=_existing_if_given(map_file(map) if map else map),
        signals=_existing_if_given(signals),
        signal_links=_existing_if_given(signal_links),
        homography=_existing_if_given(homography),
    )
    beside = (given.signals, given.signal_links, given.homography)
    paths = tuple(path for path in _files(root) if path not in beside)
    search = Search(
        source=root,
        files=paths,
        forced=format is not None,
        map=given.map,
        columns={role: str(name) for role, name in (columns or {}).items()},
        units=units or {},
        frame_rate=frame_rate,
        crs=crs,
        homography=given.homography,
        each_file=each_file,
    )
    described = bool(columns or units or frame_rate or homography or each_file)
    formats = _formats_to_try(format, described=described)
    entries = _find_in_formats(search, formats)
    if not entries:
        in_format = f" in the format {format}" if format else ""
        remedy = (
            f"Give tracks in one of the formats {', '.join(FORMATS)}; "
            "for a table, name its columns with --columns"
        )
        raise InputError(source, f"no recording{in_format} was found", remedy)
    _check_names(root, entries)

    if split_folders:
        entries = [_with_folder_split(entry, root) for entry in entries]
    options = _options_text(search, format) + (" trust_motion" if trust_motion else "")
    entries = [dataclasses.replace(entry, options=options) for entry in entries]
    return [_completed(entry, given, trust_motion) for entry in entries]


def log_findings(recording: Recording) -> Recording:
    """Logs each finding of a recording as a warning, and returns the recording."""
    for finding in recording.findings:
        noun = "row" if finding.count == 1 else "rows"
        rows = f" ({finding.count:,} {noun})" if finding.count else ""
        _log.warning("%s: %s%s: %s", recording.name, finding.kind, rows, finding.message)
    return recording


def _find_in_formats(search: Search, formats: list[str]) -> list[Entry]:
    """Offers the files to each format in turn, and warns of those that none has taken."""
    entries: list[Entry] = []
    among_tables = False
    for name in formats:
        if name == "table" and entries:
            continue
        among_tables = name == "table"
        found = importlib.import_module(FORMATS[name]).find(search)
        if found and search.crs and name not in _TAKE_A_CRS:
            tracks = found[0].files[0]
            cause = f"{tracks} is in the format {name}, whose reader places the tracks itself"
            raise InputError("--crs", cause, "Leave it out, or use --format=table")
        entries += found
        taken = {path for entry in found for path in entry.files}
        remaining = tuple(path for path in search.files if path not in taken)
        search = dataclasses.replace(search, files=remaining)
    _report_unread(search, among_tables=among_tables)
    return entries


def _options_text(search: Search, format: str | None) -> str:
    # Prepared data are known by this text, so an option that is not given must not change it.
    columns = sorted(search.columns.items())
    units = sorted(search.units.items())
    text = repr([columns, units, search.frame_rate, format]) + (search.crs or "")
    if search.homography:
        # By its content, since an edit may keep a file's size, and a copy its time.
        text += f" homography={hashlib.sha256(search.homography.read_bytes()).hexdigest()}"
    return text + (f" each_file={search.each_file}" if search.each_file else "")


def _with_folder_split(entry: Entry, root: Path) -> Entry:
    return dataclasses.replace(entry, split=entry.split or split_by_folder(entry, root))


def _existing_if_given(path: PathLike | None) -> Path | None:
    return None if path is None else _existing(path)


def _existing(path: PathLike) -> Path:
    absolute = Path(os.path.abspath(os.path.expanduser(path)))
    if not os.fspath(path) or not absolute.exists():
        raise InputError(path, "there is no such file or folder", "Check the path")
    return absolute


def _files(root: Path) -> tuple[Path, ...]:
    """Lists the files below a folder, through links, without hidden and temporary ones."""
    if not root.is_dir():
        return (root,)
    found = []
    visited = set()
    for folder, folders, names in os.walk(root, followlinks=True, onerror=_report_closed):
        if (real := os.path.realpath(folder)) in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        paths = (Path(folder, name) for name in names if not name.startswith((".", "~$")))
        # A broken link is kept, so that it gets reported.
        found += [path for path in paths if path.is_file() or not path.exists()]
    return tuple(sorted(found))


def _report_closed(error: OSError) -> None:
    _log.warning("%s is not read: %s.", error.filename, error.strerror)


def _formats_to_try(format: str | None, *, described: bool) -> list[str]:
    """Lists the formats that the options allow. Only plain tables can be `described` by flags."""
    if format is None:
        return ["table"] if described else list(FORMATS)
    if format.lower() not in FORMATS:
        remedy = f"Choose one of {', '.join(FORMATS)}"
        raise InputError("--format", f"there is no format {format!r}", remedy)
    if described and format.lower() != "table":
        cause = (
            "--columns, --units, --frame_rate, --homography and --each_file describe plain tables, "
            f"and {format} has its own conventions"
        )
        raise InputError("--format", cause, "Leave them out, or use --format=table")
    return [format.lower()]


def _report_unread(search: Search, *, among_tables: bool) -> None:
    below_source = [path for path in search.files if path != search.source]
    unread = [path for path in below_source if _may_hold_tracks(path, among_tables)]
    if not unread:
        return
    listed = ", ".join(str(path.relative_to(search.source)) for path in unread[:_MOST_LISTED])
    if len(unread) > _MOST_LISTED:
        listed += f" and {len(unread) - _MOST_LISTED:,} more"
    _log.warning(
        "%s: not read, though they may hold tracks: %s. "
        "Give one as the source to read it, or to learn why it cannot be read.",
        search.source,
        listed,
    )


def _may_hold_tracks(path: Path, among_tables: bool) -> bool:
    """Guesses whether a file that no format took holds tracks.

    A dataset has tables of other things, so there only those that seem to hold positions count.
    """
    ending = suffix(path)
    if ending in _CONTAINER_SUFFIXES or ending in _SPREADSHEET_SUFFIXES:
        return True
    if ending not in TABLE_SUFFIXES:
        return False
    if holds_points(path):
        return False
    keys = column_keys(path)
    name = path.name.lower()
    if any(word in name for word in ("track", "traj", "fcd")) and "meta" not in name:
        return True
    if ending == ".txt":
        return among_tables and holds_rows(path)
    return among_tables or not keys or any(map(_may_be_position, keys))


def _may_be_position(key: str) -> bool:
    return key in ("lat", "latitude", "east", "easting") or "x" in (key[:1], key[-1:])


def _check_names(root: Path, entries: list[Entry]) -> None:
    name, count = collections.Counter(entry.name for entry in entries).most_common(1)[0]
    if count > 1:
        first, second = [entry.files[0] for entry in entries if entry.name == name][:2]
        cause = f"{first} and {second} both hold a recording called {name!r}"
        raise InputError(root, cause, "Remove one if it is a copy, or rename it")


def _completed(entry: Entry, given: _Given, trust_motion: bool) -> Entry:
    """Makes an entry also load the files that the user gave."""
    if given.map in entry.files:  # Its reader has taken it.
        given = given._replace(map=None)
    files = (*entry.files, *filter(None, given))
    load = functools.partial(_load, entry, given, trust_motion)
    return dataclasses.replace(entry, files=files, load=load)


def _load(entry: Entry, given: _Given, trust_motion: bool) -> Recording:
    recording = entry.load()
    road_map = read_map(given.map) if given.map else recording.road_map
    recording = map_fit.with_map(recording, road_map)
    recording = plausibility.checked(recording, entry.files[0], trust_motion=trust_motion)
    if given.signals:
        recording = with_controller_log(recording, given.signals)
    if given.signal_links:
        recording = with_given_links(recording, given.signal_links)
    return recording
