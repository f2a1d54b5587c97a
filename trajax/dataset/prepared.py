"""A folder of prepared data, opened for reading. docs/data.md describes its files."""

import functools
import json
import os
from collections.abc import Iterator, Mapping
from typing import Any

from etils import epath

from trajax import files
from trajax.data.clips import Clip
from trajax.data.windows import Needs, WindowSpec
from trajax.dataset.clip_index import ClipIndex, lost_file
from trajax.dataset.manifest import (
    MapInfo,
    RecordingInfo,
    ShardInfo,
    file_bytes,
    read_manifest,
    shards_of,
    short_digest,
)
from trajax.dataset.splits import SPLITS
from trajax.dataset.stored_maps import read_stored_map
from trajax.errors import InputError
from trajax.lanes.map_cache import MapCache
from trajax.scene.road_map import RoadMap

_TOLERANCE_S = 1e-6


class PreparedData:
    """The clips and maps that `trajax prepare` wrote to a folder.

    Wherever a method takes a `split`, that is "train", "val", "test" or "all".
    """

    def __init__(self, folder: files.PathLike) -> None:
        self.__setstate__((folder, read_manifest(folder)))

    def __getstate__(self) -> tuple[str, dict[str, Any]]:
        """Another process gets the manifest as it stands, with any calibration, and no cache."""
        return os.fspath(self.folder), self.manifest

    def __setstate__(self, state: tuple[files.PathLike, dict[str, Any]]) -> None:
        self.folder = epath.Path(state[0])
        self.manifest = state[1]
        self._shards = {split: shards_of(self.recordings, split) for split in (*SPLITS, "all")}
        self._indices: dict[str, ClipIndex] = {}
        self._totals: dict[tuple[str, str], float] = {}
        self._maxima: dict[tuple[str, str], float] = {}

    def __repr__(self) -> str:
        tracks = ", ".join(f"{self.total(split, 'tracks'):,} {split}" for split in self.splits)
        return f"<PreparedData in {self.folder}, with tracks: {tracks}>"

    @property
    def recordings(self) -> list[RecordingInfo]:
        return self.manifest["recordings"]

    @property
    def maps(self) -> dict[str, MapInfo]:
        """What the manifest says of each map, by its fingerprint."""
        return self.manifest["maps"]

    @property
    def splits(self) -> list[str]:
        """The splits that are not empty."""
        return [split for split in SPLITS if self.shards(split)]

    @property
    def simulated(self) -> bool:
        """Whether any recording is of simulated traffic."""
        return any(recording["simulated"] for recording in self.recordings)

    @property
    def map_offsets(self) -> dict[str, list[float]]:
        """The metres east and north by which each calibrated map is shifted, by its fingerprint."""
        return {key: info["offset"] for key, info in self.maps.items() if any(info["offset"])}

    @property
    def signal_links(self) -> dict[str, dict[str, str]]:
        """The `RoadMap.signal_links` of each map that has any, by its fingerprint."""
        linked = [key for key, info in self.maps.items() if "signal_links" in info]
        return {key: self.maps[key]["signal_links"] for key in linked}

    @functools.cached_property
    def fingerprint(self) -> str:
        """A digest that is equal for two folders that give the same batches."""
        shards = [[shard["split"], shard["digest"]] for shard in self.shards("all")]
        content: list[Any] = [shards, self.map_offsets]
        if self.signal_links:
            content.append(self.signal_links)
        return short_digest(json.dumps(content, sort_keys=True).encode())

    def shards(self, split: str) -> list[ShardInfo]:
        """Lists what the manifest says of each shard of a split."""
        if split not in self._shards:
            raise InputError("--split", f"{split!r} is no split", "Use train, val, test or all")
        return self._shards[split]

    def clip(self, split: str, number: int) -> Clip:
        """Reads one clip of a split, by its place in `clips(split)`. Threads may do so at once."""
        return self.index(split).clip(number)

    def clips(self, split: str, *, seed: int | None = None) -> Iterator[Clip]:
        """Reads the clips of a split: in order, or shuffled in a fixed way by a `seed`."""
        return self.index(split).clips(seed=seed)

    def index(self, split: str) -> ClipIndex:
        if split not in self._indices:
            self._indices[split] = ClipIndex(self.folder, self.shards(split))
        return self._indices[split]

    def total(self, split: str, figure: str) -> float:
        """Adds up a figure of the split's shards, such as "windows" or "track_seconds"."""
        if (split, figure) not in self._totals:
            self._totals[split, figure] = sum(shard[figure] for shard in self.shards(split))
        return self._totals[split, figure]

    def greatest(self, split: str, figure: str) -> float:
        """Gives the maximum of a figure of the split's shards, such as "longest_s"; 0 if none."""
        if (split, figure) not in self._maxima:
            values = (shard[figure] for shard in self.shards(split))
            self._maxima[split, figure] = max(values, default=0)
        return self._maxima[split, figure]

    @functools.cached_property
    def map_cache(self) -> MapCache:
        segment_counts = {key: info["segments"] for key, info in self.maps.items()}
        return MapCache(segment_counts, self.road_map)

    def road_map(self, key: str) -> RoadMap:
        """Reads the map with this fingerprint, and applies its offset and signal links."""
        info = self.maps[key]
        stored = read_stored_map(self.folder, key)
        shifted = stored.shifted(info["offset"]) if any(info["offset"]) else stored
        return shifted.linked(info.get("signal_links", {}))

    def calibrated(self, run: Mapping[str, Any]) -> "PreparedData":
        """Gives these data a training run's map offsets and signal links, where they have none.

        Args:
            run: The contents of a work directory's run.json.

        Returns:
            The same folder, opened anew if the run knows any of its maps. No file changes.
        """
        offsets = self._of_own_maps(run.get("map_offsets", {}))
        links = self._of_own_maps(run.get("signal_links", {}))
        if not offsets and not links:
            return self
        other = PreparedData(self.folder)
        for key in offsets.keys() - self.map_offsets.keys():
            other.maps[key]["offset"] = offsets[key]
        for key, by_stop_line in links.items():
            other.maps[key]["signal_links"] = by_stop_line | self.signal_links.get(key, {})
        return other

    def check(self, split: str, spec: WindowSpec, needs: Needs) -> None:
        """Refuses a split that is missing, has a damaged file, or cannot serve these windows."""
        if not self.shards(split):
            cause = f"it has no {split} split, only {', '.join(self.splits)}"
            remedy = "Choose another split, or prepare more or longer recordings"
            raise InputError(self.folder, cause, remedy)
        self.check_files(split)
        self._check_margin("history_s", spec.history_s)
        self._check_margin("horizon_s", spec.horizon_s)
        needed_s = (needs.history - 1 + needs.future) * spec.step_s
        if self.greatest(split, "longest_s") < needed_s - _TOLERANCE_S:
            raise self.no_window(split, spec)

    def check_files(self, split: str) -> None:
        """Refuses a split that has lost a file, or part of one."""
        sizes = {shard["file"]: file_bytes(shard) for shard in self.shards(split)}
        for name, size in sizes.items():
            path = self.folder / name
            if files.size_of(path) != size:
                raise lost_file(path)

    def no_window(self, split: str, spec: WindowSpec) -> InputError:
        """Makes the error for a split in which no track can serve such a window."""
        longest_s = self.greatest(split, "longest_s")
        cause = (
            f"the {split} split has no usable window: its longest track lasts {longest_s:.1f} s,"
            f" and a window takes {spec.history_s + spec.horizon_s:g} s"
            f" ({spec.history_s:g} s of history and {spec.horizon_s:g} s of horizon)"
            f" of a road user of the classes {', '.join(spec.targets)}"
        )
        remedy = "Shorten history_s or horizon_s, widen targets, or bring longer tracks"
        return InputError(self.folder, cause, remedy)

    def _of_own_maps(self, by_map: Mapping[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in by_map.items() if key in self.maps}

    def _check_margin(self, name: str, wanted_s: float) -> None:
        """Refuses a history or horizon that is longer than the margins of the clips."""
        limit_s = self.manifest["settings"][f"max_{name}"]
        if wanted_s > limit_s + _TOLERANCE_S:
            cause = (
                f"its clips serve a {name} of up to {limit_s:g} s,"
                f" and the model needs {wanted_s:g} s"
            )
            remedy = f"Prepare the data again with --{name}={wanted_s:g}"
            raise InputError(self.folder, cause, remedy)


def opened(data: PreparedData | files.PathLike) -> PreparedData:
    """Opens a folder of prepared data, unless it is open already."""
    return data if isinstance(data, PreparedData) else PreparedData(os.path.expanduser(data))
