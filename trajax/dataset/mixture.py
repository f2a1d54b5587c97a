"""One or more prepared sets that a run learns from together."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence

from trajax.dataset.manifest import RecordingInfo, short_digest
from trajax.dataset.prepared import PreparedData
from trajax.errors import InputError
from trajax.lanes.map_cache import MapCache
from trajax.scene.road_map import RoadMap


class Mixture:
    """Joins what prepared sets say of their recordings and maps.

    Sets that share a recording, or that shift one map differently, are refused.
    """

    def __init__(self, sets: PreparedData | Sequence[PreparedData]) -> None:
        self.sets = [sets] if isinstance(sets, PreparedData) else list(sets)
        if not self.sets:
            remedy = "Give the --out of `trajax prepare`"
            raise InputError("--data", "no prepared data were given", remedy)
        for first, second in itertools.combinations(self.sets, 2):
            _refuse_shared_recordings(first, second)
            _refuse_other_offsets(first, second)

    @property
    def recordings(self) -> list[RecordingInfo]:
        return [recording for one in self.sets for recording in one.recordings]

    @property
    def simulated(self) -> bool:
        return any(one.simulated for one in self.sets)

    @property
    def map_offsets(self) -> dict[str, list[float]]:
        return {key: offset for one in self.sets for key, offset in one.map_offsets.items()}

    @property
    def signal_links(self) -> dict[str, dict[str, str]]:
        """The links of each map. Where two sets link the same stop line, the earlier set wins."""
        links: dict[str, dict[str, str]] = {}
        for one in self.sets:
            for key, by_stop_line in one.signal_links.items():
                links[key] = by_stop_line | links.get(key, {})
        return links

    @property
    def fingerprint(self) -> str:
        """A digest of the sets. It depends on their order, as the batches do."""
        fingerprints = [one.fingerprint for one in self.sets]
        if len(fingerprints) == 1:
            return fingerprints[0]
        return short_digest(" ".join(fingerprints).encode())

    @functools.cached_property
    def map_cache(self) -> MapCache:
        """One cache for the maps of all sets, so that their batches have one shape."""
        if len(self.sets) == 1:
            return self.sets[0].map_cache
        set_of = {key: one for one in self.sets for key in one.maps}
        segment_counts = {key: one.maps[key]["segments"] for key, one in set_of.items()}
        return MapCache(segment_counts, functools.partial(_linked_map, set_of, self.signal_links))


def _linked_map(
    set_of: dict[str, PreparedData], links: dict[str, dict[str, str]], key: str
) -> RoadMap:
    return dataclasses.replace(set_of[key].road_map(key), signal_links=links.get(key, {}))


def _refuse_shared_recordings(first: PreparedData, second: PreparedData) -> None:
    digests = {recording["digest"] for recording in first.recordings}
    for recording in second.recordings:
        if recording["digest"] in digests:
            cause = (
                f"its recording {recording['name']} is in {first.folder} too,"
                " so it could be both learned and validated on"
            )
            raise InputError(second.folder, cause, "Give each recording once")


def _refuse_other_offsets(first: PreparedData, second: PreparedData) -> None:
    for key in first.maps.keys() & second.maps.keys():
        if list(first.maps[key]["offset"]) != list(second.maps[key]["offset"]):
            cause = f"it shares a map with {first.folder}, and shifts it by another offset"
            raise InputError(second.folder, cause, "Prepare both with the same --map_offset")
