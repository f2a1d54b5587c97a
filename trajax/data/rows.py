"""A recording's rows as plain arrays, with a steady heading that depends only on earlier rows."""

import dataclasses
import functools
import itertools

import numpy as np
import polars as pl
from jaxtyping import Bool, Float, Int

from trajax.scene.agent_types import TYPICAL_SIZE
from trajax.scene.gaps import BRIDGED_S, LONGEST_STEP_S, MAX_GAP_S, continuing_rows, steps_s
from trajax.scene.geometry import wrap_angle

__all__ = [
    "BRIDGED_S",
    "HEADING_MEMORY_S",
    "MAX_GAP_S",
    "OVERDUE_STEPS",
    "TOLERANCE_S",
    "Rows",
    "evident_heading",
    "filled_size",
    "rows_of",
]

TOLERANCE_S = 2e-6  # Times this close are equal. Float64 resolves a Unix time to a tenth of it.

HEADING_MEMORY_S = 2.0
OVERDUE_STEPS = 1.5  # On an unsteady clock, a road user is present for so many of its last step.

_LOOK_BACK_S = (0.2, 0.5, 1.0, HEADING_MEMORY_S)
_CLEAR_MOTION_M = 0.5  # Well above a tracker's jitter.
_FLIP_VOTERS = 4
_AGREEING_COSINE = 0.5
_OPPOSING_COSINE = -0.85
_GAP_MS = 10_000  # Longer than any look back.
_ROWS_AT_A_TIME = 2**20
_TYPICAL_SIZES = np.array(list(TYPICAL_SIZE.values()), np.float32)


@dataclasses.dataclass(frozen=True)
class Rows:
    """The rows of some tracks. Each track's rows stand together, in order of time.

    Attributes:
        known_continues: `continues`, if it was judged among more rows than these.
    """

    track_ids: np.ndarray  # Of str.
    track: Int[np.ndarray, " rows"]  # Into `track_ids`.
    time_s: Float[np.ndarray, " rows"]
    xy: Float[np.ndarray, "rows 2"]
    heading: Float[np.ndarray, " rows"]  # NaN while unknown.
    agent_type: Int[np.ndarray, " rows"]
    size: Float[np.ndarray, "rows 2"]
    known_continues: Bool[np.ndarray, " rows"] | None = None

    def __len__(self) -> int:
        return len(self.track)

    def take(self, rows: Int[np.ndarray, " some"]) -> "Rows":
        """Selects these rows, which must be in rising order, and keeps only their own ids."""
        used, track = np.unique(self.track[rows], return_inverse=True)
        return Rows(
            track_ids=self.track_ids[used],
            track=track.astype(np.int32),
            time_s=self.time_s[rows],
            xy=self.xy[rows],
            heading=self.heading[rows],
            agent_type=self.agent_type[rows],
            size=self.size[rows],
            known_continues=self.continues[rows] & (np.diff(rows, prepend=-2) == 1),
        )

    def between(self, start_s: float, end_s: float) -> "Rows":
        """Selects the rows from `start_s` to `end_s`, both included."""
        order, times_s = self._by_time
        start = np.searchsorted(times_s, start_s)
        end = np.searchsorted(times_s, end_s, "right")
        return self.take(np.sort(order[start:end]))

    @functools.cached_property
    def continues(self) -> Bool[np.ndarray, " rows"]:
        """Whether each row follows the one before it on the same track, without a gap."""
        if self.known_continues is not None:
            return self.known_continues
        return continuing_rows(self.track, self.time_s)

    @property
    def longest_presence_s(self) -> float:
        """For how long after a row its road user can count as present."""
        longest_s = np.diff(self.time_s, prepend=0.0).max(where=self.continues, initial=0.0)
        return MAX_GAP_S if longest_s <= BRIDGED_S else OVERDUE_STEPS * float(longest_s)

    @property
    def spans(self) -> Float[np.ndarray, "pieces 2"]:
        """When each gap-free piece of track starts and ends."""
        first = np.flatnonzero(~self.continues)
        last = np.roll(first, -1) - 1
        return np.stack([self.time_s[first], self.time_s[last]], axis=1)

    @functools.cached_property
    def _by_time(self) -> tuple[np.ndarray, np.ndarray]:
        order = np.argsort(self.time_s, kind="stable")
        return order, self.time_s[order]


def rows_of(tracks: pl.DataFrame) -> Rows:
    """Turns `Recording.tracks` into arrays. Velocities are not used: positions are the truth."""
    if not _is_in_order(tracks):
        tracks = tracks.sort("track_id", "time_s")
    track = tracks["track_id"].rle_id().to_numpy().astype(np.int32)
    first_rows = np.flatnonzero(np.diff(track, prepend=-1))
    track_ids = tracks["track_id"].gather(first_rows).to_numpy()
    time_s = tracks["time_s"].to_numpy()
    xy = tracks.select("x", "y").to_numpy(order="c")
    agent_type = tracks["type"].to_physical().to_numpy().astype(np.uint8)
    size = tracks.select(pl.col("length", "width").cast(pl.Float32)).to_numpy(order="c")
    size = filled_size(size, agent_type)

    continues = continuing_rows(track, time_s)
    given = tracks["heading"].to_numpy()
    heading = np.empty(len(track), np.float32)
    # Working in parts, cut between tracks, bounds the scratch arrays.
    starts = np.searchsorted(track, track[::_ROWS_AT_A_TIME])
    cuts = np.unique(np.append(starts, len(track)))
    for start, end in itertools.pairwise(cuts):
        part = slice(start, end)
        columns = (track, time_s, xy, given, continues)
        heading[part] = steady_heading(*(column[part] for column in columns))
    return Rows(track_ids, track, time_s, xy, heading, agent_type, size, continues)


def filled_size(
    size: Float[np.ndarray, "rows 2"], agent_type: Int[np.ndarray, " rows"]
) -> Float[np.ndarray, "rows 2"]:
    """Replaces lengths and widths that are missing or not positive by the class's typical ones."""
    return np.where(size > 0, size, _TYPICAL_SIZES[agent_type]).astype(np.float32)


def steady_heading(
    track: Int[np.ndarray, " rows"],
    time_s: Float[np.ndarray, " rows"],
    xy: Float[np.ndarray, "rows 2"],
    given: Float[np.ndarray, " rows"],
    continues: Bool[np.ndarray, " rows"],
) -> Float[np.ndarray, " rows"]:
    """Estimates each row's heading from the rows up to it.

    It is the source's heading without its flips; else the direction of clear motion; else the
    track's last heading, unless it has been absent for long.

    Args:
        given: The source's headings, with NaN where it has none.
    """
    heading = evident_heading(time_s, xy, given, continues)
    known = ~np.isnan(heading) | (steps_s(track, time_s) > LONGEST_STEP_S)
    last_known = np.maximum.accumulate(np.where(known, np.arange(len(track)), 0))
    return heading[last_known]


def evident_heading(
    time_s: np.ndarray, xy: np.ndarray, given: np.ndarray, continues: np.ndarray
) -> np.ndarray:
    """Gives `steady_heading` where the last HEADING_MEMORY_S of rows decide it, and else NaN."""
    heading = _without_flips(given, continues)
    missing = np.flatnonzero(np.isnan(heading))
    if len(missing):
        heading[missing] = _direction_of_motion(time_s, xy, continues, missing)
    return wrap_angle(heading)


def _is_in_order(tracks: pl.DataFrame) -> bool:
    """Tells whether each track's rows stand together and by time. A caller may have moved them."""
    ids = pl.col("track_id")
    stand_together = ids.rle_id().n_unique() == ids.n_unique()
    times_rise = ((pl.col("time_s").diff() > 0) | (ids != ids.shift())).all()
    return tracks.select(stand_together & times_rise).item()


def _without_flips(heading: np.ndarray, continues: np.ndarray) -> np.ndarray:
    """Turns round a heading that most of the last rows oppose.

    A real turn is believed from its third row on.
    """
    direction = np.nan_to_num(np.exp(1j * heading.astype(np.float32)))
    votes = np.full(len(heading), 0.5)  # The row's own vote breaks a tie.
    unbroken = continues
    for lag in range(1, _FLIP_VOTERS + 1):
        cosine = (direction * np.roll(direction, lag).conj()).real
        vote = (cosine > _AGREEING_COSINE).astype(int) - (cosine < _OPPOSING_COSINE)
        votes += unbroken * vote
        unbroken = unbroken & np.roll(continues, lag)
    return np.where(votes < 0, heading + np.pi, heading)


def _direction_of_motion(
    time_s: np.ndarray, xy: np.ndarray, continues: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """Measures these rows' direction over the shortest look back with clear motion, or NaN."""
    milliseconds = np.round(time_s * 1e3).astype(np.int64)
    clock = np.cumsum(np.where(continues, np.diff(milliseconds, prepend=0), _GAP_MS))
    direction = np.full(len(rows), np.nan)
    for look_back_s in reversed(_LOOK_BACK_S):
        earlier = np.searchsorted(clock, clock[rows] - round(look_back_s * 1e3))
        if look_back_s == HEADING_MEMORY_S:  # A slow source's last step may be longer still.
            earlier = np.minimum(earlier, rows - continues[rows])
        motion = xy[rows] - xy[earlier]
        clear = np.hypot(*motion.T) > _CLEAR_MOTION_M + 1e-6
        direction[clear] = np.arctan2(motion[clear, 1], motion[clear, 0])
    return direction
