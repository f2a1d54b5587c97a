"""Prepares a source, in parallel and resumably.

All recordings first go to a staging folder, so the data that are there stay as they are until the
whole source has been read. Then the shards are joined into files, and the manifest is written.
"""

import dataclasses
import os
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path

from trajax import files
from trajax.dataset import records
from trajax.dataset.earlier_run import read_earlier_run
from trajax.dataset.joining import join_shards
from trajax.dataset.manifest import (
    MANIFEST,
    MANIFEST_VERSION,
    MapInfo,
    RecordingInfo,
    shards_of,
)
from trajax.dataset.map_calibration import describe_maps, map_offsets
from trajax.dataset.prepared import PreparedData
from trajax.dataset.shards import Settings
from trajax.dataset.splits import SPLITS
from trajax.dataset.staging import STAGING, stage_recordings
from trajax.errors import InputError
from trajax.formats.entry import Entry
from trajax.formats.map_offset import MapOffset

_DEFAULT_SETTINGS = Settings()


def prepare(
    entries: Sequence[Entry],
    out: files.PathLike,
    settings: Settings = _DEFAULT_SETTINGS,
    *,
    map_offset: MapOffset = None,
    on_recording: Callable[[bool], None] = lambda reused: None,
) -> PreparedData:
    """Splits the recordings and writes them to the folder `out`. Finished work is not redone.

    Args:
        entries: All recordings of the source, with those that `out` holds already.
        map_offset: Metres east and north to shift the maps by, or "auto" to fit them. Without it,
            maps keep the offsets of an earlier call.
        on_recording: Is called after each recording, with whether it was prepared already.
    """
    out = _own_folder(out)
    with files.exclusive(out):
        earlier = read_earlier_run(out, entries, settings)
        settings = earlier.settings
        staged = stage_recordings(entries, out, settings, earlier.recordings)
        recordings = []
        for entry, (info, reused) in zip(entries, staged, strict=True):
            recordings.append({**info, "site": entry.site, "group": entry.group})
            on_recording(reused)
        _refuse_short_tracks(entries, recordings, settings)

        # Recordings that were there keep their place, so that new ones change few files.
        places = {name: place for place, name in enumerate(earlier.recordings)}
        recordings.sort(key=lambda recording: places.get(recording["name"], len(places)))

        offsets = map_offsets(out, recordings, map_offset)
        if map_offset is None:
            offsets |= earlier.map_offsets
        _publish(out, recordings, settings, describe_maps(out, recordings, offsets))
    return PreparedData(out)


def stage(entries: Sequence[Entry], out: files.PathLike, settings: Settings, share: slice) -> int:
    """Does the slow part of `prepare` for `entries[share]`, and returns how many those are.

    Several jobs may do so at once, each with its own share. `prepare` then finds their work done.
    """
    out = _own_folder(out)
    earlier = read_earlier_run(out, entries, settings)
    staged = stage_recordings(entries, out, earlier.settings, earlier.recordings, share)
    return sum(1 for _ in staged)


def _own_folder(out: files.PathLike) -> Path:
    """Makes the folder, and refuses one that holds anything but prepared data."""
    folder = files.make_folder(out)
    files.refuse_foreign_folder(folder, MANIFEST, STAGING, "dataset_info.json")
    return folder


def _refuse_short_tracks(
    entries: Sequence[Entry], recordings: list[RecordingInfo], settings: Settings
) -> None:
    shards = shards_of(recordings)
    if any(shard["windows"] for shard in shards):
        return
    longest_s = max((shard["longest_s"] for shard in shards), default=0)
    source = os.path.commonpath([entry.files[0].resolve() for entry in entries])
    cause = (
        f"no usable window: the longest track lasts {longest_s:.1f} s without a gap,"
        f" and a window takes {settings.window_s:g} s"
        f" ({settings.history_s:g} s of history and {settings.horizon_s:g} s of horizon)"
    )
    remedy = "Check the unit of time, or give a shorter --history_s or --horizon_s"
    raise InputError(source, cause, remedy)


def _publish(
    out: Path, recordings: list[RecordingInfo], settings: Settings, maps: dict[str, MapInfo]
) -> None:
    """Joins the shards into files, describes them, and removes the staging folder."""
    by_split = {split: shards_of(recordings, split) for split in SPLITS}
    by_split = {split: shards for split, shards in by_split.items() if shards}
    by_file = join_shards(out, by_split)
    manifest = {
        "format_version": MANIFEST_VERSION,
        "settings": dataclasses.asdict(settings),
        "maps": maps,
        "recordings": recordings,
    }
    files.write_json(out / MANIFEST, manifest)
    records.write_dataset_info(out, by_file)
    shutil.rmtree(out / STAGING)
