"""Plays a recording as the feed that a roadside unit would send."""

import math
import threading
import time
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from trajax.errors import InputError
from trajax.scene.recording import Recording
from trajax.scene.signals import SIGNAL_STATES, Signals
from trajax.serving import messages


class TimedFrame(NamedTuple):
    time_s: float
    message: bytes


def frames(
    recording: Recording, *, start_s: float = -math.inf, end_s: float = math.inf
) -> Iterator[TimedFrame]:
    """Yields a frame for each moment that has rows, with all that the source knew then.

    Args:
        start_s: With `end_s`, the span to play, on the source's clock and with both ends.
    """
    in_span = pl.col("time_s").is_between(start_s, end_s)
    tracks = recording.tracks.filter(in_span).sort("time_s", maintain_order=True)
    if tracks.is_empty():
        times_s = recording.tracks["time_s"].to_numpy()
        extent = f"{times_s.min():.3f} to {times_s.max():.3f} s"
        cause = f"no row lies in that span; they run from {extent}"
        raise InputError("--start, --end", cause, "Give times on the source's own clock")

    track_id = pl.col("track_id").replace(dict(recording.given_ids)).alias("id")
    agents = tracks.select(track_id, "type", "x", "y", "heading", "length", "width")
    times_s = tracks["time_s"].to_numpy()
    moments_s, firsts, counts = np.unique(times_s, return_index=True, return_counts=True)
    for time_s, first, count in zip(moments_s.tolist(), firsts, counts, strict=True):
        rows = agents.slice(int(first), int(count)).to_dicts()
        frame = {"time_s": time_s, "agents": [_agent(row, recording) for row in rows]}
        if recording.kept_whole:
            frame["trust_motion"] = True
        if recording.signals:
            frame["signals"] = _signals(recording.signals, time_s)
        yield TimedFrame(time_s, messages.encode(frame))


def paced(feed: Iterable[TimedFrame], speed: float, stop: threading.Event) -> Iterator[bytes]:
    """Yields each frame when it is due, until `stop` is set.

    Args:
        speed: Times real time. At zero, nothing waits.
    """
    origin_s = None  # When the source's clock was at zero, by `time.monotonic`.
    for time_s, message in feed:
        if speed:
            if origin_s is None:
                origin_s = time.monotonic() - time_s / speed
            due_in_s = origin_s + time_s / speed - time.monotonic()
            stop.wait(min(due_in_s, threading.TIMEOUT_MAX))
        if stop.is_set():
            return
        yield message


def _agent(row: dict[str, Any], recording: Recording) -> dict[str, Any]:
    fields = row | {"route": recording.routes.get(row["id"])}
    return {name: value for name, value in fields.items() if value is not None}


def _signals(signals: Signals, time_s: float) -> list[dict[str, Any]]:
    now = np.array([time_s])
    states = signals.state_at(now)[0]
    remaining = signals.remaining_at(now)[0].round(6).tolist()
    described = []
    for group, state, remaining_s in zip(signals.groups, states, remaining, strict=True):
        signal = {"id": str(group), "state": SIGNAL_STATES[state]}
        if not math.isnan(remaining_s):
            signal["remaining_s"] = remaining_s
        described.append(signal)
    return described
