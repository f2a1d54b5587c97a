"""Which steps of a track are bridged, and which are gaps. The source's own rate decides."""

import numpy as np
from jaxtyping import Bool, Float, Int

MAX_GAP_S = 1.0  # The longest step that any source may make.
# Motion is interpolated between rows up to this far apart, since clocks are uneven.
BRIDGED_S = 1.1 * MAX_GAP_S
LONGEST_STEP_S = 15.0  # A longer one is a gap at any rate, and the track's past is forgotten.
_RECENT_STEPS = 3  # Their median is a track's usual step.
_USUAL_STEPS = 2.5  # So a slow source may miss one row.


def longest_bridged_s(usual_step_s: np.ndarray | float) -> np.ndarray:
    """Gives the longest step that is no gap, for tracks that have these usual steps."""
    return np.clip(_USUAL_STEPS * usual_step_s, BRIDGED_S, LONGEST_STEP_S)


def are_bridged(
    step_s: Float[np.ndarray, " rows"],
    rows: Int[np.ndarray, " some"],
    shortest_s: Float[np.ndarray, " some"] | float,
) -> Bool[np.ndarray, " some"]:
    """Tells which of some rows follow the one before them without a gap.

    Args:
        step_s: As `steps_s` gives it.
        shortest_s: The shortest step of any track up to each row. It stands in for the recent
            steps that a young track has not made.
    """
    recent_s = step_s.take(rows[:, None] - np.arange(1, _RECENT_STEPS + 1), mode="clip")
    is_unmade = np.logical_or.accumulate(recent_s > LONGEST_STEP_S, axis=1)
    recent_s = np.where(is_unmade, np.reshape(shortest_s, (-1, 1)), recent_s)
    usual_s = np.sort(recent_s, axis=1)[:, _RECENT_STEPS // 2]
    return step_s[rows] <= longest_bridged_s(usual_s)


def steps_s(track: Int[np.ndarray, " rows"], time_s: Float[np.ndarray, " rows"]) -> np.ndarray:
    """Gives the time since each row's predecessor on its track. At a first row it is infinite."""
    step_s = np.full(len(time_s), np.inf)
    np.subtract(time_s[1:], time_s[:-1], out=step_s[1:], where=track[1:] == track[:-1])
    return step_s


def continuing_rows(
    track: Int[np.ndarray, " rows"], time_s: Float[np.ndarray, " rows"]
) -> Bool[np.ndarray, " rows"]:
    """Marks the rows that follow the one before them without a gap. No later row has a say.

    Each track's rows must stand together, in order of time.
    """
    step_s = steps_s(track, time_s)
    continues = step_s <= BRIDGED_S
    doubtful = np.flatnonzero(~continues & (step_s <= LONGEST_STEP_S))
    if len(doubtful):
        shortest_s = _shortest_until(time_s[doubtful], time_s, step_s)
        continues[doubtful] = are_bridged(step_s, doubtful, shortest_s)
    return continues


def _shortest_until(moments_s: np.ndarray, time_s: np.ndarray, step_s: np.ndarray) -> np.ndarray:
    """Finds, for each moment, the shortest of the steps that have ended by then."""
    # From the first step that is too short to widen the bridges, later ones change nothing.
    is_short = _USUAL_STEPS * step_s <= BRIDGED_S
    first_short = np.argmin(np.where(is_short, time_s, np.inf))
    rows = np.flatnonzero(time_s <= (time_s[first_short] if is_short.any() else np.inf))
    rows = rows[np.argsort(time_s[rows])]
    ended = np.searchsorted(time_s[rows], moments_s, side="right")
    return np.minimum.accumulate(step_s[rows])[ended - 1]
