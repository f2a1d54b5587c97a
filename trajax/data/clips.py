"""Clips: stretches of a recording, with the margins that their windows reach into."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from trajax.data.rows import BRIDGED_S, TOLERANCE_S, Rows
from trajax.scene.recording import Recording
from trajax.scene.signals import Signals

CLIP_S = 30.0


@dataclasses.dataclass(frozen=True)
class Clip:
    """All road users of a stretch of time. It serves forecasts from `start_s` to before `end_s`."""

    recording: str
    rows: Rows
    start_s: float
    end_s: float
    clock_s: float = 0.0  # A moment on the recording's own clock, to which ticks are aligned.
    map_key: str = ""  # Its map's fingerprint, or nothing.
    signals: Signals | None = None
    routes: Mapping[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)
    # The tracks and moments that a benchmark scores, if any.
    targets: tuple[tuple[str, float], ...] | None = None


def cut_clips(
    recording: Recording, rows: Rows, *, history_s: float, horizon_s: float
) -> Iterator[Clip]:
    """Cuts clips that together serve each moment of `rows` once. Stretches without rows get none.

    Args:
        rows: All the recording's rows, or some of them.
        history_s: The longest history that the clips must serve.
        horizon_s: The longest future that the clips must serve.
    """
    if not len(rows):
        return
    first_s = float(rows.time_s.min())
    since_first_s = np.unique(rows.time_s) - first_s
    # A road user counts as present for a while after a row, which may reach into the next clip.
    presence_s = rows.longest_presence_s
    present_s = np.concatenate([since_first_s, since_first_s + presence_s])
    step_s = max(BRIDGED_S, presence_s)  # No step that is bridged is longer.
    for number in np.unique(present_s // CLIP_S):
        start_s = first_s + number * CLIP_S
        end_s = first_s + (number + 1) * CLIP_S
        own_rows = rows.between(start_s - history_s - 2 * step_s, end_s + horizon_s + step_s)
        yield Clip(
            recording=recording.name,
            rows=own_rows,
            start_s=start_s,
            end_s=end_s,
            clock_s=first_s,
            map_key=map_key(recording),
            signals=_signals_during(recording, own_rows),
            routes=_routes_of(recording, own_rows),
            targets=_targets_between(recording, start_s, end_s),
        )


def joined(clips: Sequence[Clip]) -> Clip:
    """Joins clips of one recording, in order of time, so that each track is whole again."""
    track_ids = np.unique(np.concatenate([clip.rows.track_ids for clip in clips]))
    numbers = [np.searchsorted(track_ids, clip.rows.track_ids)[clip.rows.track] for clip in clips]
    track = np.concatenate(numbers)
    fields = ("time_s", "xy", "heading", "agent_type", "size")
    columns = [np.concatenate([getattr(clip.rows, name) for clip in clips]) for name in fields]
    order = _without_repeats(track, columns[0])
    rows = Rows(track_ids, track[order].astype(np.int32), *(column[order] for column in columns))
    return dataclasses.replace(
        clips[0],
        rows=rows,
        end_s=clips[-1].end_s,
        signals=_joined_signals([clip.signals for clip in clips if clip.signals]),
        routes={track: route for clip in clips for track, route in clip.routes.items()},
    )


def _without_repeats(key: np.ndarray, time_s: np.ndarray) -> np.ndarray:
    """Orders rows by key and time, and keeps one of those that neighbouring clips share."""
    order = np.lexsort((time_s, key))
    is_new = np.diff(key[order], prepend=-1) != 0
    return order[is_new | (np.diff(time_s[order], prepend=-np.inf) > TOLERANCE_S)]


def _joined_signals(parts: Sequence[Signals]) -> Signals | None:
    if not parts:
        return None
    names = np.concatenate([np.array(part.groups, object)[part.group] for part in parts])
    groups, group = np.unique(names, return_inverse=True)
    fields = ("time_s", "state", "ends_s")
    time_s, state, ends_s = (
        np.concatenate([getattr(one, name) for one in parts]) for name in fields
    )
    order = _without_repeats(group, time_s)
    order = order[np.argsort(time_s[order], kind="stable")]
    return Signals(tuple(groups), time_s[order], group[order], state[order], ends_s[order])


def map_key(recording: Recording) -> str:
    """Returns the fingerprint of a recording's map, or nothing if it has no lanes."""
    road_map = recording.road_map
    return road_map.fingerprint if road_map and road_map.lanes else ""


def _signals_during(recording: Recording, rows: Rows) -> Signals | None:
    if recording.signals is None:
        return None
    last_s = rows.time_s.max() + rows.longest_presence_s
    return recording.signals.between(rows.time_s.min(), last_s)


def _routes_of(recording: Recording, rows: Rows) -> dict[str, tuple[str, ...]]:
    routes = recording.routes
    return {track: routes[track] for track in rows.track_ids if track in routes}


def _targets_between(
    recording: Recording, start_s: float, end_s: float
) -> tuple[tuple[str, float], ...] | None:
    if not recording.targets:
        return None
    return tuple(
        (track, time_s)
        for track, time_s in recording.targets
        if start_s <= time_s + TOLERANCE_S < end_s
    )
