"""Joins the shards of a split into a few large files, so that opening the data is quick.

Records are copied as they are, so a shard keeps its digest and the data their fingerprint.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from trajax import files
from trajax.dataset import records
from trajax.dataset.clip_index import damaged_record, record_bounds
from trajax.dataset.manifest import ShardInfo, file_bytes, short_digest
from trajax.dataset.staging import STAGING

FILE_BYTES = 64 * 2**20  # Only a file of a single shard is larger.
Run = list[ShardInfo]  # The shards of one file, in its order.


def join_shards(out: Path, by_split: Mapping[str, Sequence[ShardInfo]]) -> dict[str, list[Run]]:
    """Puts every shard into its final file, and notes its place there in the shard itself.

    A file that is right already stays as it is. Files that hold no shard any more are deleted.

    Returns:
        The files of each split, in order.
    """
    runs = {split: list(_runs(shards)) for split, shards in by_split.items()}
    by_name = {
        records.file_name(split, number, of=len(of_split)): run
        for split, of_split in runs.items()
        for number, run in enumerate(of_split)
    }
    # All copying comes first, so that a full disk leaves the finished data as they were.
    sources = {name: _as_one_file(out, run, name) for name, run in by_name.items()}
    _move(out, {name: source for name, source in sources.items() if source != out / name})
    for name, run in by_name.items():
        _note_places(out / name, run)
    for path in out.glob(records.FILE_PATTERN):
        if path.name not in by_name:
            path.unlink()
    return runs


def _runs(shards: Sequence[ShardInfo]) -> Iterator[Run]:
    """Fills file after file. So new shards at the end change only the last file that was there."""
    run: Run = []
    size = 0
    for shard in shards:
        if run and size + shard["bytes"] > FILE_BYTES:
            yield run
            run, size = [], 0
        run.append(shard)
        size += shard["bytes"]
    yield run


def _offsets(run: Run) -> list[int]:
    """Gives where each shard starts in the joined file, and then that file's size."""
    return [0, *itertools.accumulate(shard["bytes"] for shard in run)]


def _as_one_file(out: Path, run: Run, name: str) -> Path:
    """Finds the file that holds just these shards in this order, or else stages one."""
    *offsets, size = _offsets(run)
    places = [(shard["file"], shard.get("offset", 0)) for shard in run]
    first_file = run[0]["file"]
    if file_bytes(run[0]) == size and places == [(first_file, offset) for offset in offsets]:
        return out / first_file
    path = out / STAGING / f"{name}.joined"
    with path.open("wb") as joined:
        for shard in run:
            joined.write(_verified_bytes(out, shard))
    return path


def _verified_bytes(out: Path, shard: ShardInfo) -> bytes:
    path = out / shard["file"]
    start = shard.get("offset", 0)
    content = files.read_range(path, start, start + shard["bytes"])
    if short_digest(content) != shard["digest"]:
        raise damaged_record(path)
    return content


def _move(out: Path, sources: Mapping[str, Path]) -> None:
    """Renames by way of the staging folder, so that no file overwrites one that has yet to move."""
    for name, source in sources.items():
        source.replace(out / STAGING / name)
    for name in sources:
        (out / STAGING / name).replace(out / name)


def _note_places(path: Path, run: Run) -> None:
    *offsets, size = _offsets(run)
    for shard, offset in zip(run, offsets, strict=True):
        shard.update(file=path.name, offset=offset, file_bytes=size)
        bounds = record_bounds(path, shard)
        shard["clip_bytes"] = [end - start for start, end in itertools.pairwise(bounds)]
