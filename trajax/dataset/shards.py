"""Writes one recording as shards of records, and accounts for the rows that it keeps and drops."""

import dataclasses
import hashlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from trajax.data.clips import Clip, cut_clips, map_key
from trajax.data.rows import Rows, rows_of
from trajax.dataset import records
from trajax.dataset.manifest import RecordingInfo, ShardInfo, short_digest
from trajax.dataset.splits import Placement, time_blocks
from trajax.scene.recording import Finding, Recording
from trajax.stop_lines.signal_links import lacks_plan

# A digest of so many first positions tells a recording from others of its name.
_DIGEST_ROWS = 1000


@dataclasses.dataclass(frozen=True)
class Settings:
    """How a source is split and cut into clips.

    Finished work is known by a hash of the `repr`, so keep the names of the class and its fields.
    A new field needs `repr=False`.

    Attributes:
        shares: The fractions for train, val and test.
        history_s: With `horizon_s`, the window that is counted and that each time block must hold.
        max_history_s: With `max_horizon_s`, how far each clip's margins reach.
        rate_hz: The rate at which windows are counted.
    """

    shares: tuple[float, ...] = (0.7, 0.15, 0.15)
    history_s: float = 2.0
    horizon_s: float = 3.0
    max_history_s: float = 5.0
    max_horizon_s: float = 6.0
    rate_hz: float = dataclasses.field(default=10.0, repr=False)

    @classmethod
    def reaching(cls, **chosen: Any) -> "Settings":
        """Makes settings from these fields, and widens the margins to hold their window."""
        wanted = cls(**chosen)
        return dataclasses.replace(
            wanted,
            max_history_s=max(wanted.history_s, cls.max_history_s),
            max_horizon_s=max(wanted.horizon_s, cls.max_horizon_s),
        )

    @property
    def window_s(self) -> float:
        return self.history_s + self.horizon_s


class WrittenShard(NamedTuple):
    info: ShardInfo  # Without `file`, which the caller adds.
    short_rows: int  # The rows of those pieces of track that are too short for a window.


def rows_by_split(
    recording: Recording, rows: Rows, placement: Placement, settings: Settings
) -> dict[str, Rows]:
    """Divides a recording's `rows` among the splits. A split that gets none is left out."""
    blocks = None
    if placement.by_time and len(rows) and not recording.targets:
        first_s, last_s = rows.time_s.min(), rows.time_s.max()
        blocks = time_blocks(first_s, last_s, settings.shares, window_s=settings.window_s)
    if blocks:
        parts = {split: rows.between(*span_s) for split, span_s in blocks.items()}
    else:
        parts = {placement.split: rows}
    return {split: part for split, part in parts.items() if len(part)}


def clips_of(recording: Recording, rows: Rows, settings: Settings) -> Iterator[Clip]:
    """Cuts some of a recording's rows into clips, with the margins of the settings."""
    return cut_clips(
        recording, rows, history_s=settings.max_history_s, horizon_s=settings.max_horizon_s
    )


def write_shards(
    recording: Recording, placement: Placement, settings: Settings, stem: Path
) -> RecordingInfo:
    """Writes the file `stem`.SPLIT for each split that gets rows of this recording.

    Returns:
        What the manifest is to say of the recording.
    """
    rows = rows_of(recording.tracks)
    shards = []
    for split, part in rows_by_split(recording, rows, placement, settings).items():
        clips = clips_of(recording, part, settings)
        shards.append(write_shard(Path(f"{stem}.{split}"), split, clips, part, settings))
    findings = [*recording.findings, *_findings(len(rows), shards, settings)]
    road_map = recording.road_map
    return {
        "name": recording.name,
        "digest": short_digest(rows.xy[:_DIGEST_ROWS].tobytes()),
        "format": recording.format,
        "simulated": recording.simulated,
        "placement": list(placement),
        "map": map_key(recording),
        "segments": len(road_map.segments) if road_map else 0,
        "lacks_plan": lacks_plan(recording),
        "given_links": dict(road_map.signal_links) if road_map else {},
        "findings": [dataclasses.asdict(finding) for finding in findings],
        "shards": [shard.info for shard in shards],
    }


def write_shard(
    path: Path, split: str, clips: Iterable[Clip], rows: Rows, settings: Settings
) -> WrittenShard:
    """Writes the clips that were cut from `rows`, and counts their figures for the manifest."""
    clip_count = records.write_clips(path, clips)
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()[:16]

    # These arrays have an element for each gap-free piece of track.
    spans = rows.spans
    duration_s = spans[:, 1] - spans[:, 0]
    windows = _window_counts(duration_s, settings)
    first_rows = np.flatnonzero(~rows.continues)
    row_counts = np.diff(np.append(first_rows, len(rows)))
    info = {
        "split": split,
        "clips": clip_count,
        "bytes": path.stat().st_size,
        "digest": digest,
        "rows": len(rows),
        "tracks": len(rows.track_ids),
        "start_s": float(spans.min()),
        "end_s": float(spans.max()),
        "track_seconds": round(float(duration_s.sum()), 3),
        "longest_s": round(float(duration_s.max()), 6),
        "largest_scene": _most_at_once(spans, rows.longest_presence_s),
        "windows": int(windows.sum()),
    }
    return WrittenShard(info, short_rows=int(row_counts[windows == 0].sum()))


def _findings(row_count: int, shards: list[WrittenShard], settings: Settings) -> Iterator[Finding]:
    """Reports the rows that went to no shard, and those that are in no whole window."""
    between_splits = row_count - sum(shard.info["rows"] for shard in shards)
    if between_splits:
        message = "These rows keep the blocks of time apart."
        yield Finding("gaps between splits", message, between_splits, dropped=True)
    short_rows = sum(shard.short_rows for shard in shards)
    if short_rows:
        shortest_s = settings.window_s - 1 / settings.rate_hz
        message = (
            f"Pieces of track under {shortest_s:g} s give no whole window; they stay as context."
        )
        yield Finding("short tracks", message, short_rows)


def _window_counts(
    duration_s: Float[np.ndarray, " pieces"], settings: Settings
) -> Float[np.ndarray, " pieces"]:
    """Counts the whole windows in each piece of track."""
    # A window's samples span one step less than `window_s`, so a piece of that length holds two.
    spare_steps = (duration_s - settings.window_s) * settings.rate_hz
    return np.maximum(np.floor(spare_steps + 2 + 1e-6), 0)


def _most_at_once(spans: Float[np.ndarray, "pieces 2"], presence_s: float) -> int:
    """Gives an upper bound on the road users present at one moment, whatever the sampling rate."""
    starts_s = np.sort(spans[:, 0])
    ends_s = np.sort(spans[:, 1] + presence_s)
    started = np.arange(1, len(starts_s) + 1)
    ended = np.searchsorted(ends_s, starts_s)
    return int((started - ended).max())
