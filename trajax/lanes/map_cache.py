"""The maps that batches refer to, and their lane index."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from trajax.lanes.graph import LaneGraph
from trajax.lanes.junction_size import Junctions
from trajax.lanes.reference_paths import PathFinder
from trajax.scene.lane_index import LaneIndex, build_lane_index, joined_lane_indices
from trajax.scene.road_map import RoadMap

_INDEXED_MAPS = 64
_MAPS_PER_BATCH = 16


class IndexedMaps(NamedTuple):
    """The lane index of a pack, and where each map is in it."""

    own_lanes: LaneIndex | None  # None stands for `MapCache.shared_lanes`.
    map_ids: dict[str, int]  # By the map's key.


class MapCache:
    """Loads maps by their keys, and keeps what is derived from them.

    A few maps share one lane index, which all batches use. Where there are many, as with a map for
    each scene, each batch brings its own. An index holds each map as offsets from its `origin`.

    Args:
        segment_counts: The number of segments of each map, by its key.
        load: Takes a key and gives its map.

    Attributes:
        road_map, origin, graph, path_finder, junctions: Cached functions of a map's key. The origin
            is the middle of the map.
    """

    def __init__(self, segment_counts: Mapping[str, int], load: Callable[[str], RoadMap]) -> None:
        self._segment_counts = segment_counts
        self._load = load
        self._capacity = max(segment_counts.values(), default=0)
        self.road_map = functools.lru_cache(2 * _INDEXED_MAPS)(load)
        self.origin = functools.lru_cache(2 * _INDEXED_MAPS)(self._origin)
        self.graph = functools.lru_cache(_INDEXED_MAPS)(self._graph)
        self.path_finder = functools.lru_cache(_INDEXED_MAPS)(self._path_finder)
        self.junctions = functools.lru_cache(_INDEXED_MAPS)(self._junctions)
        self._padded_index = functools.lru_cache(2 * _INDEXED_MAPS)(self._own_index)
        self.is_shared = len(segment_counts) <= _INDEXED_MAPS

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets an empty cache of the same maps."""
        return MapCache, (self._segment_counts, self._load)

    @classmethod
    def of(cls, maps: Mapping[str, RoadMap]) -> "MapCache":
        """Makes a cache of maps that are already in memory."""
        segment_counts = {key: len(road_map.segments) for key, road_map in maps.items()}
        return cls(segment_counts, maps.__getitem__)

    @property
    def scenes_per_batch(self) -> int | None:
        """The most scenes that a batch may hold, or None if the maps set no limit."""
        return None if self.is_shared else _MAPS_PER_BATCH

    @property
    def maps_per_task(self) -> int | None:
        """The most maps that the result of `for_one_task` keeps, or None if it keeps them all."""
        return None if self.is_shared else _INDEXED_MAPS

    def for_one_task(self) -> "MapCache":
        """Gives a cache whose maps no other thread will push out."""
        return self if self.is_shared else MapCache(self._segment_counts, self._load)

    def index(self, keys: Sequence[str]) -> IndexedMaps:
        """Returns a lane index that holds these maps. An empty key stands for no map."""
        if self.is_shared:
            return IndexedMaps(None, _places(sorted(self._segment_counts)))
        keys = sorted(set(filter(None, keys)))
        # Padding gives the index of every batch the same shapes.
        filler = keys[0] if keys else next(iter(self._segment_counts))
        padded = keys + [filler] * (_MAPS_PER_BATCH - len(keys))
        lanes = joined_lane_indices([self._padded_index(key) for key in padded])
        return IndexedMaps(lanes, _places(keys))

    @functools.cached_property
    def shared_lanes(self) -> LaneIndex:
        """The index of all maps, if they are few."""
        if not self._segment_counts:
            return build_lane_index(np.zeros((1, 2, 2)), capacity=1)
        return self._build(sorted(self._segment_counts), capacity=None)

    def _own_index(self, key: str) -> LaneIndex:
        return self._build([key], capacity=self._capacity)

    def _build(self, keys: Sequence[str], *, capacity: int | None) -> LaneIndex:
        segments = [self.road_map(key).segments - self.origin(key) for key in keys]
        lanes = [self.road_map(key).segment_lanes for key in keys]
        return build_lane_index(segments, lanes=lanes, capacity=capacity)

    def _origin(self, key: str) -> np.ndarray:
        segments = self.road_map(key).segments
        return (segments.min(axis=(0, 1)) + segments.max(axis=(0, 1))) / 2

    def _graph(self, key: str) -> LaneGraph:
        return LaneGraph(self.road_map(key))

    def _path_finder(self, key: str) -> PathFinder:
        return PathFinder(self.graph(key))

    def _junctions(self, key: str) -> Junctions:
        return Junctions(self.road_map(key))


def _places(keys: Sequence[str]) -> dict[str, int]:
    return {key: place for place, key in enumerate(keys)}
