"""Writes the folds of a cross-validation, each as prepared data of its own."""

import collections
import contextlib
import dataclasses
import errno
import functools
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from etils import epath

from trajax import files
from trajax.data.clips import Clip
from trajax.data.rows import MAX_GAP_S, Rows
from trajax.dataset import records
from trajax.dataset.clip_index import ClipIndex
from trajax.dataset.fold_splits import Block, fold_blocks, fold_splits
from trajax.dataset.manifest import MANIFEST, RecordingInfo, ShardInfo
from trajax.dataset.prepared import PreparedData
from trajax.dataset.shards import Settings, write_shard
from trajax.dataset.splits import Placement
from trajax.dataset.stored_maps import map_path
from trajax.errors import InputError

FORMAT_VERSION = 1
_ABOUT = "folds.json"
_ROW_COLUMNS = ("time_s", "xy", "heading", "agent_type", "size")


def make_folds(data: PreparedData, count: int, folder: files.AnyPath) -> list[PreparedData]:
    """Splits the data anew for each of `count` folds, unless `folder` already holds those folds."""
    # In a bucket, an upload that was cut off leaves a folder without its last file.
    sign = folder / _ABOUT if files.is_remote(folder) else folder
    if not sign.exists():
        data.check_files("all")
        _publish(data, count, folder)
    remedy = "Choose another --out"
    about = files.read_versioned(folder / _ABOUT, newest=FORMAT_VERSION, remedy=remedy)
    if about.get("data") != data.fingerprint:
        raise InputError(folder, "it holds the folds of other data", remedy)
    held = about.get("folds")
    if held != count:
        raise InputError(folder, f"it holds {held} folds", f"Give --folds={held}, or another --out")
    return [PreparedData(folder / name) for name in _fold_names(count)]


def _fold_names(count: int) -> list[str]:
    return [f"fold_{fold}" for fold in range(count)]


def _publish(data: PreparedData, count: int, folder: files.AnyPath) -> None:
    """Writes the folds whole. Several jobs may do so at once, since all write the same."""
    about = {"format_version": FORMAT_VERSION, "folds": count, "data": data.fingerprint}
    staging = files.filling(folder, last=_ABOUT) if files.is_remote(folder) else _renamed_to(folder)
    with staging as staged:
        _write_folds(data, [staged / name for name in _fold_names(count)])
        files.write_json(staged / _ABOUT, about)


@contextlib.contextmanager
def _renamed_to(folder: files.AnyPath) -> Iterator[Path]:
    """Yields a scratch folder that then becomes `folder`, unless another job's has."""
    parent = files.make_folder(folder.parent)
    with tempfile.TemporaryDirectory(prefix=".partial.", dir=parent) as scratch:
        staged = Path(scratch, folder.name)
        yield staged
        try:
            staged.rename(folder)
        except OSError as error:
            if error.errno not in (errno.EEXIST, errno.ENOTEMPTY):
                raise


def _write_folds(data: PreparedData, folders: Sequence[Path]) -> None:
    settings = Settings(**data.manifest["settings"])
    count = len(folders)
    recordings = [recording for recording in data.recordings if recording["shards"]]
    splits = fold_splits(recordings, count, settings)
    writers = [_FoldWriter(data, folder, settings) for folder in folders]

    for recording in recordings:
        if recording["name"] in splits:
            for writer, split in zip(writers, splits[recording["name"]], strict=True):
                writer.add_whole(recording, split)
        else:
            shards = [_LoadedShard(data.folder, shard) for shard in recording["shards"]]
            time_s = np.concatenate([shard.rows.time_s for shard in shards])
            for fold, writer in enumerate(writers):
                writer.add_blocks(recording, shards, fold_blocks(time_s, fold, count, settings))

    for writer in writers:
        for split in ("test", "train"):
            if not writer.windows[split]:
                cause = f"with {count} folds, one would have no window to {split} on"
                remedy = "Give fewer --folds, or prepare more or longer recordings"
                raise InputError(data.folder, cause, remedy)
        writer.finish()


class _LoadedShard:
    """The clips of one shard of the prepared data, in memory."""

    def __init__(self, folder: epath.Path, shard: ShardInfo) -> None:
        self._clips = list(ClipIndex(folder, [shard]).clips())
        self.rows = _distinct_rows([clip.rows for clip in self._clips])

    def clips_within(self, block: Block) -> Iterator[Clip]:
        """Yields the clips without anything from beyond the block, in their margins either."""
        served_from_s, served_until_s = block.served_s
        for clip in self._clips:
            start_s = max(clip.start_s, served_from_s)
            end_s = min(clip.end_s, served_until_s)
            rows = clip.rows.between(block.first_s, block.last_s)
            if start_s < end_s and len(rows):
                yield _narrowed(clip, rows, start_s, end_s)


def _distinct_rows(parts: Sequence[Rows]) -> Rows:
    """Joins the rows of clips. Those that their margins repeat are kept once."""
    track_ids = np.unique(np.concatenate([part.track_ids for part in parts]))
    renumbered = [np.searchsorted(track_ids, part.track_ids)[part.track] for part in parts]
    track = np.concatenate(renumbered)
    columns = {}
    for name in _ROW_COLUMNS:
        columns[name] = np.concatenate([getattr(part, name) for part in parts])
    track_and_time = np.column_stack([track, columns["time_s"]])
    _, kept = np.unique(track_and_time, axis=0, return_index=True)
    return Rows(track_ids, track[kept], **{name: column[kept] for name, column in columns.items()})


def _narrowed(clip: Clip, rows: Rows, start_s: float, end_s: float) -> Clip:
    """Cuts a clip down to some of its rows, and to a shorter span that it serves."""
    signals = clip.signals
    if signals:
        signals = signals.between(rows.time_s.min(), rows.time_s.max() + MAX_GAP_S)
    targets = clip.targets
    if targets:
        targets = tuple((track, time_s) for track, time_s in targets if start_s <= time_s < end_s)
    return dataclasses.replace(
        clip, rows=rows, start_s=start_s, end_s=end_s, signals=signals, targets=targets
    )


class _FoldWriter:
    """Writes the folder of one fold, a recording at a time."""

    def __init__(self, data: PreparedData, folder: Path, settings: Settings) -> None:
        self._data = data
        self._folder = files.make_folder(folder)
        self._settings = settings
        self._recordings: list[RecordingInfo] = []
        self._shard_counts = collections.Counter[str]()
        self._links: dict[str, str] = {}  # The name here of each file that is taken over.
        self.windows = collections.Counter[str]()  # So far, by split.

    def add_whole(self, recording: RecordingInfo, split: str) -> None:
        """Puts all of a recording's shards into one split."""
        shards = [
            {**shard, "split": split, "file": self._linked(shard["file"])}
            for shard in recording["shards"]
        ]
        self._add(recording, Placement(split), shards)

    def add_blocks(
        self, recording: RecordingInfo, loaded: Sequence[_LoadedShard], blocks: Sequence[Block]
    ) -> None:
        """Writes a new shard for each part of a loaded one that lies in a block."""
        shards = []
        for block in blocks:
            for shard in loaded:
                clips = list(shard.clips_within(block))
                if not clips:
                    continue
                path = self._next_path(block.split)
                rows = shard.rows.between(block.first_s, block.last_s)
                written = write_shard(path, block.split, clips, rows, self._settings)
                shards.append({**written.info, "file": path.name})
        self._add(recording, Placement("train", by_time=True), shards)

    def finish(self) -> None:
        """Adds the maps and the manifest."""
        for key in self._data.maps:
            target = Path(map_path(self._folder, key))
            files.make_folder(target.parent)
            _link_or_copy(map_path(self._data.folder, key), target)
        manifest = {**self._data.manifest, "recordings": self._recordings}
        files.write_json(self._folder / MANIFEST, manifest)

    def _add(self, recording: RecordingInfo, placement: Placement, shards: list[ShardInfo]) -> None:
        for shard in shards:
            self.windows[shard["split"]] += shard["windows"]
            # One bound for all folds gives them batches of one shape, and so one compiled step.
            shard["largest_scene"] = self._largest_scene
        self._recordings.append({**recording, "placement": list(placement), "shards": shards})

    @functools.cached_property
    def _largest_scene(self) -> float:
        return self._data.greatest("all", "largest_scene")

    def _linked(self, name: str) -> str:
        """Takes over a whole file of the data, once. Its shards may now lie in several splits."""
        if name not in self._links:
            self._links[name] = records.file_name("all", len(self._links), of=1)
            _link_or_copy(self._data.folder / name, self._folder / self._links[name])
        return self._links[name]

    def _next_path(self, split: str) -> Path:
        number = self._shard_counts[split]
        self._shard_counts[split] += 1
        return self._folder / records.file_name(split, number, of=1)


def _link_or_copy(source: epath.Path, target: Path) -> None:
    """Makes a hard link where the file system allows one, and else a copy."""
    try:
        os.link(source, target)
    except OSError:
        with source.open("rb") as reader, target.open("wb") as writer:
            shutil.copyfileobj(reader, writer)
