"""Puts all tracks on one clock, keeping what was known at each tick apart from what came later."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from trajax.data.rows import BRIDGED_S, MAX_GAP_S, OVERDUE_STEPS, TOLERANCE_S, Rows


class Samples(NamedTuple):
    """Tracks at the ticks of a clock. A gap-free piece of track fills consecutive samples.

    Attributes:
        earlier: The number of samples before this one in its piece.
        later: The number of samples after it in its piece that have a true position.
        present: Whether the rows up to the tick say that the road user is there.
        seen_xy: Extrapolated from the rows up to the tick.
        true_xy: Interpolated between the rows around the tick.
        wait: Ticks until the later of those rows arrives; NEVER if there is none.
    """

    tick: Int[np.ndarray, " samples"]
    track: Int[np.ndarray, " samples"]
    earlier: Int[np.ndarray, " samples"]
    later: Int[np.ndarray, " samples"]
    present: Bool[np.ndarray, " samples"]
    seen_xy: Float[np.ndarray, "samples 2"]
    true_xy: Float[np.ndarray, "samples 2"]
    wait: Int[np.ndarray, " samples"]
    heading: Float[np.ndarray, " samples"]
    agent_type: Int[np.ndarray, " samples"]
    size: Float[np.ndarray, "samples 2"]


NEVER = np.iinfo(np.int32).max


def resample(rows: Rows, *, rate_hz: float, clock_s: float) -> Samples:
    """Samples the tracks at the times `clock_s + tick / rate_hz`."""
    # Times are in ticks. Each row serves the ticks from its own time to that of the next row.
    at = (rows.time_s - clock_s) * rate_hz
    is_on_tick = np.abs(at - np.round(at)) < TOLERANCE_S * rate_hz
    at = np.where(is_on_tick, np.round(at), at)
    has_next = np.roll(rows.continues, -1)
    interval = np.where(rows.continues, at - np.roll(at, 1), 0.0)  # Since the row before.
    first_tick = np.ceil(at).astype(np.int64)
    gone_tick = np.ceil(at + _ticks_present(at, interval, rate_hz) - 1e-6).astype(np.int64)
    end_of_piece = np.maximum(gone_tick, first_tick + (at == first_tick))
    counts = np.where(has_next, np.roll(first_tick, -1), end_of_piece) - first_tick

    row = np.repeat(np.arange(len(rows)), counts)
    sample = np.arange(len(row))
    tick = first_tick[row] + sample - np.repeat(np.cumsum(counts) - counts, counts)
    age = tick - at[row]
    seen_xy = rows.xy.take(row, axis=0)
    true_xy = seen_xy.copy()
    wait = np.zeros(len(row), np.int32)

    between = np.flatnonzero(age > 0)  # The samples that do not fall on a row.
    own = row[between]
    before = own - rows.continues[own]
    after = own + has_next[own]
    # Two rows very close in time say little about speed, so a row is extrapolated by twice its
    # last step at most.
    extrapolated = age[between] / np.maximum(interval[own], age[between] / 2)
    interpolated = age[between] / np.maximum(at[after] - at[own], 1e-9)
    seen_xy[between] += (rows.xy[own] - rows.xy[before]) * extrapolated[:, None]
    true_xy[between] += (rows.xy[after] - rows.xy[own]) * interpolated[:, None]
    wait[between] = np.where(has_next[own], first_tick[after] - tick[between], NEVER)

    piece = np.cumsum(~rows.continues)[row]
    piece_start = np.searchsorted(piece, np.arange(piece.max(initial=0) + 1))[piece]
    true_count = np.bincount(piece, weights=wait != NEVER).astype(int)[piece]
    return Samples(
        tick=tick,
        track=rows.track[row],
        earlier=(sample - piece_start).astype(np.int32),
        later=np.maximum(piece_start + true_count - 1 - sample, 0).astype(np.int32),
        present=(tick < gone_tick[row]) | (age == 0),
        seen_xy=seen_xy,
        true_xy=true_xy,
        wait=wait,
        heading=rows.heading[row],
        agent_type=rows.agent_type[row],
        size=rows.size.take(row, axis=0),
    )


def _ticks_present(at: np.ndarray, interval: np.ndarray, rate_hz: float) -> np.ndarray:
    """Says for how many ticks after a row its road user counts as present.

    That is until the next row is due, and for one tick at least. Rows that miss the ticks come
    from another or an unsteady clock, and get half an interval more. Only a slow source's step
    can keep a road user for more than MAX_GAP_S.
    """
    due = interval * np.where(at == np.round(at), 1.0, OVERDUE_STEPS)
    is_slow = interval > (BRIDGED_S + TOLERANCE_S) * rate_hz
    return np.where(is_slow, due, np.minimum(np.maximum(due, 1.0), MAX_GAP_S * rate_hz))
