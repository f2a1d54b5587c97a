"""The maps in a folder of prepared data. Each is stored once, under its fingerprint."""

import contextlib
import json
from typing import Any

import orjson
from etils import epath

from trajax import files
from trajax.dataset.manifest import FORMAT_VERSION, PREPARE_AGAIN, short_digest
from trajax.errors import InputError
from trajax.scene.road_map import RoadMap


def map_path(folder: files.PathLike, key: str) -> epath.Path:
    """Gives the file of the map whose fingerprint is `key`."""
    return epath.Path(folder) / "maps" / f"{key}.json"


def store_map(folder: files.PathLike, road_map: RoadMap) -> None:
    """Writes a map, with a digest by which damage shows."""
    document = {"format_version": FORMAT_VERSION, **road_map.to_json()}
    document["digest"] = _digest(document)
    files.write_json(map_path(folder, road_map.fingerprint), document, indent=None)


def read_stored_map(folder: files.PathLike, key: str) -> RoadMap:
    """Reads a map as it was stored, without the manifest's offset and signal links."""
    path = map_path(folder, key)
    if document := _as_written(path):
        return RoadMap.from_json(document)
    document = files.read_versioned(path, newest=FORMAT_VERSION, remedy=PREPARE_AGAIN)
    stored_digest = document.pop("digest", None)
    if stored_digest != _digest(document):
        raise InputError(path, "this map is damaged", PREPARE_AGAIN)
    return RoadMap.from_json(document)


def _as_written(path: epath.Path) -> dict[str, Any] | None:
    """Reads a map whose bytes are still those that were written, which is much faster to check."""
    with contextlib.suppress(OSError, ValueError):
        content = path.read_bytes()
        document = orjson.loads(content)
        before_digest = content.rpartition(b', "digest": ')[0]
        is_intact = before_digest and short_digest(before_digest + b"}") == document["digest"]
        if is_intact and document["format_version"] <= FORMAT_VERSION:
            return document
    return None


def _digest(document: dict[str, Any]) -> str:
    return short_digest(json.dumps(document).encode())
