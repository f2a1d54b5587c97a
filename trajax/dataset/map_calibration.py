"""Finds the offset and the signal links of each map while data are prepared.

Whatever is fitted or inferred here sees the training split alone.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
from jaxtyping import Float

from trajax.data.clips import Clip
from trajax.dataset.clip_index import ClipIndex
from trajax.dataset.manifest import MapInfo, RecordingInfo, shards_of
from trajax.dataset.stored_maps import read_stored_map
from trajax.errors import InputError
from trajax.formats.checks.map_fit import driven_points, fit_offset
from trajax.formats.map_offset import MapOffset, no_map_to_shift
from trajax.stop_lines.signal_links import infer_links, used_links

_CALIBRATION_POINTS = 20_000


def map_offsets(
    out: Path, recordings: list[RecordingInfo], wanted: MapOffset
) -> dict[str, tuple[float, ...]]:
    """Gives the metres east and north to shift each map by, by its fingerprint.

    Args:
        out: The folder that holds the recordings' shards and maps.
        wanted: One offset for all maps, "auto" to fit one to each, or None to shift none.
    """
    by_map = _by_map(recordings)
    if wanted is not None and not by_map:
        raise no_map_to_shift("the source")
    if wanted == "auto":
        return {key: _fitted_offset(out, key, on_map) for key, on_map in by_map.items()}
    return dict.fromkeys(by_map, wanted or (0.0, 0.0))


def describe_maps(
    out: Path, recordings: list[RecordingInfo], offsets: Mapping[str, tuple[float, ...]]
) -> dict[str, MapInfo]:
    """Makes the manifest's part on maps, and infers signal links where no map gives them."""
    by_map = _by_map(recordings)
    return {key: _describe_map(out, key, on_map, offsets[key]) for key, on_map in by_map.items()}


def _by_map(recordings: list[RecordingInfo]) -> dict[str, list[RecordingInfo]]:
    by_map: dict[str, list[RecordingInfo]] = {}
    for recording in recordings:
        if recording["map"]:
            by_map.setdefault(recording["map"], []).append(recording)
    return by_map


def _fitted_offset(out: Path, key: str, recordings: list[RecordingInfo]) -> tuple[float, ...]:
    road_map = read_stored_map(out, key)
    points = _calibration_points(_training_clips(out, recordings))
    if not len(points):
        cause = (
            "no moving motor vehicle of the training split is on this map,"
            " so its offset cannot be fitted"
        )
        raise InputError(road_map.name, cause, "Give --map_offset=EAST,NORTH in metres")
    return tuple(np.round(fit_offset(points, road_map), 3).tolist())


def _calibration_points(clips: Iterator[Clip]) -> Float[np.ndarray, "points 2"]:
    """Gathers positions of moving vehicles, clip after clip, until there are enough."""
    points = np.zeros((0, 2))
    for clip in clips:
        rows = clip.rows
        driven = driven_points(rows.xy, rows.time_s, rows.agent_type, rows.continues)
        points = np.concatenate([points, driven])
        if len(points) > _CALIBRATION_POINTS:
            break
    return points


def _describe_map(
    out: Path, key: str, recordings: list[RecordingInfo], offset: tuple[float, ...]
) -> MapInfo:
    info = {"segments": recordings[0]["segments"], "offset": offset}
    links: dict[str, str] = {}
    for recording in recordings:
        links |= recording.get("given_links", {})

    without_plan = [recording for recording in recordings if recording.get("lacks_plan")]
    if without_plan:
        road_map = read_stored_map(out, key).shifted(np.array(offset)).linked(links)
        inferred = infer_links(_training_clips(out, without_plan), road_map)
        info["link_evidence"] = [link._asdict() for link in inferred]
        links = used_links(inferred)
    if links:
        info["signal_links"] = links
    return info


def _training_clips(out: Path, recordings: list[RecordingInfo]) -> Iterator[Clip]:
    return ClipIndex(out, shards_of(recordings, "train")).clips(seed=0)
