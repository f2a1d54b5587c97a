"""The manifest.json of prepared data, which lists its settings, maps and recordings.

A shard is the records of one recording's clips in one split. A file holds one shard or several.
"""

import hashlib
from typing import Any

from trajax import files
from trajax.errors import InputError

FORMAT_VERSION = 1  # Of the maps beside the manifest.
MANIFEST_VERSION = 2
MANIFEST = "manifest.json"
PREPARE_AGAIN = (
    "Delete it if it is there and run `trajax prepare` again, which redoes only what is missing"
)
_REQUIRED_KEYS = {"settings", "recordings", "maps"}

# What the manifest says of one recording: its name, map, placement, findings and shards.
# `shards.write_shards` makes it. `prepare` adds its `key`, `site` and `group`.
RecordingInfo = dict[str, Any]
# Of one shard: its split and file, and the figures that `shards.write_shard` counts.
# `joining` adds its `offset` in the file, the whole `file_bytes`, and each record's `clip_bytes`.
# Without those, as in version 1, the shard is the whole file.
ShardInfo = dict[str, Any]
# Of one map: its number of segments, its offset, and any signal links with their evidence.
MapInfo = dict[str, Any]


def read_manifest(folder: files.PathLike) -> dict[str, Any]:
    """Reads the manifest of a folder. One that is missing, damaged or too new is refused."""
    place = files.located(folder)
    path = place / MANIFEST
    if not path.is_file():
        cause = "no such folder"
        if place.exists():
            cause = "this is not a finished folder of prepared data"
        remedy = "Give the --out of `trajax prepare --source=PATH --out=DIR`"
        raise InputError(folder, cause, remedy)
    manifest = files.read_versioned(path, newest=MANIFEST_VERSION, remedy=PREPARE_AGAIN)
    if not manifest.keys() >= _REQUIRED_KEYS:
        raise InputError(path, "this file is damaged (parts are missing)", PREPARE_AGAIN)
    return manifest


def shards_of(recordings: list[RecordingInfo], split: str = "all") -> list[ShardInfo]:
    """Lists the recordings' shards in one split, or in all."""
    shards = (shard for recording in recordings for shard in recording["shards"])
    return [shard for shard in shards if split in (shard["split"], "all")]


def file_bytes(shard: ShardInfo) -> int:
    """Gives the size of the whole file that holds a shard."""
    return shard.get("file_bytes") or shard["bytes"]


def short_digest(content: bytes) -> str:
    """Gives the first 16 hexadecimal digits of the content's SHA-256."""
    return hashlib.sha256(content).hexdigest()[:16]
