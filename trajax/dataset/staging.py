"""Reads recordings and writes their shards to a staging folder, unless that has been done before.

A staged recording has a key. KEY.SPLIT are its shards, and KEY.json is its part of the manifest.
"""

import contextlib
import hashlib
import json
import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from trajax import files
from trajax.dataset.manifest import RecordingInfo, file_bytes
from trajax.dataset.shards import Settings, write_shards
from trajax.dataset.splits import Placement, place
from trajax.dataset.stored_maps import map_path, store_map
from trajax.formats.entry import Entry
from trajax.scene.road_map import RoadMap

STAGING = ".staging"
_LARGE_BYTES = 30e6  # Only one recording of this size is in memory at a time.
_MOST_THREADS = 8
_MOST_QUEUED = 256
_ALL = slice(None)


class Staged(NamedTuple):
    info: RecordingInfo
    reused: bool  # Whether earlier work was still good, so that the recording was not read.


def stage_recordings(
    entries: Sequence[Entry],
    out: Path,
    settings: Settings,
    finished: Mapping[str, RecordingInfo],
    share: slice = _ALL,
) -> Iterator[Staged]:
    """Stages `entries[share]` on several threads, and yields the results in order.

    Args:
        entries: All recordings of the source, since together they decide the splits.
        out: The folder of prepared data.
        finished: The recordings that its manifest lists already, by name. They keep their splits.
    """
    kept = {name: Placement(*info["placement"]) for name, info in finished.items()}
    placements = place(entries, settings.shares, kept)
    folder = _StagingFolder(out, settings)

    def stage_one(entry: Entry) -> Staged:
        return folder.stage(entry, placements[entry.name], finished.get(entry.name))

    return _in_parallel(stage_one, entries[share])


class _StagingFolder:
    """Takes recordings from several threads at once."""

    def __init__(self, out: Path, settings: Settings) -> None:
        self._out = out
        self._settings = settings
        self._folder = files.make_folder(out / STAGING)
        self._large_lock = threading.Lock()
        self._maps_lock = threading.Lock()
        self._stored_maps: set[str] = set()

    def stage(self, entry: Entry, placement: Placement, finished: RecordingInfo | None) -> Staged:
        """Writes a recording, unless it is staged or finished under the same key, and intact."""
        key = _work_key(entry, placement, self._settings)
        path = self._folder / f"{key}.json"
        staged = json.loads(path.read_text()) if path.exists() else None
        for info in (staged, finished):
            if info and info["key"] == key and self._is_intact(info):
                return Staged(info, reused=True)
        info = self._write(entry, placement, key)
        files.write_json(path, info, indent=None)
        return Staged(info, reused=False)

    def _write(self, entry: Entry, placement: Placement, key: str) -> RecordingInfo:
        is_large = entry.files[0].stat().st_size > _LARGE_BYTES
        with self._large_lock if is_large else contextlib.nullcontext():
            recording = entry.load()
            info = write_shards(recording, placement, self._settings, self._folder / key)
        if recording.road_map and info["map"]:
            self._store_once(info["map"], recording.road_map)
        for shard in info["shards"]:
            shard["file"] = f"{STAGING}/{key}.{shard['split']}"
        return {"key": key, **info}

    def _store_once(self, map_key: str, road_map: RoadMap) -> None:
        with self._maps_lock:
            if map_key not in self._stored_maps:
                store_map(self._out, road_map)
                self._stored_maps.add(map_key)

    def _is_intact(self, info: RecordingInfo) -> bool:
        """Tells whether a recording's map is there, and each shard's file with its full size."""
        if info["map"] and not map_path(self._out, info["map"]).exists():
            return False
        sizes = {self._out / shard["file"]: file_bytes(shard) for shard in info["shards"]}
        return all(files.size_of(path) == size for path, size in sizes.items())


def _work_key(entry: Entry, placement: Placement, settings: Settings) -> str:
    """Hashes all that decides a recording's shards. Finished work is known by this key."""
    stamps = [(path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in entry.files]
    # Users' manifests hold these keys, so this text must stay exactly as it is. It includes the
    # class names `Placement` and `Settings`, and the names, order and types of their fields.
    # Any change makes `prepare` read all their recordings again.
    text = repr((entry.name, entry.options, stamps, placement, settings))
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def _in_parallel(work: Callable[[Entry], Staged], entries: Sequence[Entry]) -> Iterator[Staged]:
    """Maps `work` over the entries, in order.

    Threads suffice: Polars and NumPy do the work outside the interpreter's lock.
    """
    threads = min(os.cpu_count() or 1, _MOST_THREADS)
    with ThreadPoolExecutor(threads) as pool:
        for start in range(0, len(entries), _MOST_QUEUED):
            yield from pool.map(work, entries[start : start + _MOST_QUEUED])
