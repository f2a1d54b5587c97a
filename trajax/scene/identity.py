"""Where the rows of one id stop being those of one road user. Files and live feeds share this.

A row belongs to a piece of track if it lies where the piece's last two rows lead, give or take
what a road user can change in that time and what this id's rows have lately been off by.
"""

import collections
import enum
import math
from collections.abc import Iterator
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from trajax.scene.agent_types import AGENT_TYPES
from trajax.scene.gaps import BRIDGED_S, LONGEST_STEP_S

Number = TypeVar("Number", float, np.ndarray)

_SLOW_CLASSES_MPS = {"pedestrian": 15.0, "bicycle": 35.0, "scooter": 35.0}
_TOP_SPEED_MPS = np.array([_SLOW_CLASSES_MPS.get(name, 100.0) for name in AGENT_TYPES])
_JUMP_NOISE_M = 3.0
_STRAY_M = 50.0  # No tracker takes one road user for another that is this far away.
_SAME_PLACE_M = 5.0  # An id that comes back so near to where it left is the same road user.

_PEDESTRIAN = AGENT_TYPES.index("pedestrian")
_WALKING_MPS = 3.0  # A faster pedestrian may be a vehicle whose class flickers.
_CORNERING_MPS = 16.0
_CLOCK_ERROR_S = 0.1
NOISE_ROWS = 24  # An id's noise is the mean miss of so many rows.
_NOISE_FACTOR = 5.0
_ASSUMED_NOISE_M = 0.6  # It counts as one more miss, and so matters while an id is new.
_MOST_NOISE_M = 2.0  # A larger miss counts as this, so that one break does not hide the next.


class Verdict(enum.Enum):
    """What a row is to its id."""

    CONTINUES = enum.auto()
    BREAKS = enum.auto()  # It starts a new piece.
    STRAYS = enum.auto()  # It is so far off that it is a piece by itself.
    RETURNS = enum.auto()  # It continues the piece before the last break.
    REUSES = enum.auto()  # It starts a new piece elsewhere, after a long absence.


class _Agility(NamedTuple):
    """How far a row may lie from where it is expected, even without noise."""

    least_m: float
    acceleration_mps2: float


_ON_WHEELS = _Agility(least_m=1.0, acceleration_mps2=10.0)
_ON_FOOT = _Agility(least_m=0.5, acceleration_mps2=3.0)


class Sighting(NamedTuple):
    time_s: float
    place: complex  # x + iy, in metres.


_NEVER = Sighting(-math.inf, 0j)


class _Piece(NamedTuple):
    """The last two rows of a piece of track."""

    number: int
    before: Sighting | None
    last: Sighting


def is_impossible_jump(
    distance_m: np.ndarray | float, elapsed_s: np.ndarray | float, types: np.ndarray | int
) -> np.ndarray:
    """Tells whether no road user of its class, a place in AGENT_TYPES, could have come that far."""
    return distance_m > _TOP_SPEED_MPS[types] * elapsed_s + _JUMP_NOISE_M


def _tolerance_m(
    agility: _Agility, step_s: Number, step_before_s: Number, noise_m: Number
) -> Number:
    """Says how far a row may lie from where the two before it lead."""
    manoeuvre_m = agility.acceleration_mps2 * step_s * (step_s + step_before_s) / 2
    from_noise_m = _NOISE_FACTOR * noise_m * _leverage(step_s, step_before_s)
    return manoeuvre_m + (agility.least_m**2 + from_noise_m**2) ** 0.5


def _leverage(step_s: Number, step_before_s: Number) -> Number:
    """Says how much noise grows in being extrapolated, compared with even steps."""
    return (1 + step_s / step_before_s) / 2


class Follower:
    """Follows the rows of one id in order of time, and parts them into pieces.

    Args:
        numbers: Gives each new piece its number.

    Attributes:
        seen: The last row.
    """

    def __init__(self, numbers: Iterator[int]) -> None:
        self.seen = _NEVER
        self._seen_before: Sighting | None = None
        self._misses_m: collections.deque[float] = collections.deque(maxlen=NOISE_ROWS)
        self._piece = _Piece(next(numbers), None, _NEVER)
        self._former: _Piece | None = None
        self._numbers = numbers
        self._has_strayed = False

    @property
    def piece(self) -> int:
        """The number of the last row's piece."""
        return self._piece.number

    def judge(self, row: Sighting, agent_type: int) -> Verdict:
        """Adds a row to the piece that it belongs to, or else starts a new one with it."""
        verdict = self._verdict(row, agent_type)
        if verdict is Verdict.RETURNS and self._former:
            self._piece, self._former = self._former, self._piece
        elif verdict is not Verdict.CONTINUES:
            self._start_piece()
        self.accept(row)
        self._has_strayed = verdict is Verdict.STRAYS
        return verdict

    def accept(self, row: Sighting) -> None:
        """Adds a row to the present piece, without judging it."""
        if row.time_s - self.seen.time_s > LONGEST_STEP_S:
            self._misses_m.clear()
            self._seen_before = self._former = None
            self._piece = _Piece(self.piece, None, row)
        else:
            if self._seen_before:
                self._misses_m.append(_noise_m(self._seen_before, self.seen, row))
            self._seen_before = self.seen
            number, _, last = self._piece
            self._piece = _Piece(number, None if last is _NEVER else last, row)
        self.seen = row
        self._has_strayed = False

    def is_out_of_reach(self, row: Sighting, agent_type: int) -> bool:
        """Tells whether the step from the last row to this one is an impossible jump."""
        distance_m = abs(row.place - self.seen.place)
        return bool(is_impossible_jump(distance_m, row.time_s - self.seen.time_s, agent_type))

    def _start_piece(self) -> None:
        # A single row is returned to only for want of anything better, and a stray never.
        if self._piece.before or not (self._former or self._has_strayed):
            self._former = self._piece
        self._piece = _Piece(next(self._numbers), None, _NEVER)

    def _verdict(self, row: Sighting, agent_type: int) -> Verdict:
        elapsed_s = row.time_s - self.seen.time_s
        distance_m = abs(row.place - self.seen.place)
        if elapsed_s > LONGEST_STEP_S:
            is_elsewhere = self._seen_before and distance_m > _SAME_PLACE_M
            return Verdict.REUSES if is_elsewhere or self._has_strayed else Verdict.CONTINUES
        if self._piece.before and self._fits(self._piece, row, agent_type):
            return Verdict.CONTINUES
        if self._returns(row, agent_type):
            return Verdict.RETURNS
        is_impossible = self.is_out_of_reach(row, agent_type)
        if is_impossible and distance_m > _STRAY_M:
            return Verdict.STRAYS
        if is_impossible or self._piece.before or self._has_strayed:
            return Verdict.BREAKS
        return Verdict.CONTINUES

    def _returns(self, row: Sighting, agent_type: int) -> bool:
        """Tells whether a row fits the former piece, and much better than the present one."""
        former = self._former
        if not former or row.time_s - former.last.time_s > BRIDGED_S:
            return False
        is_nearer = 2 * _miss_m(former, row) < _miss_m(self._piece, row)
        return is_nearer and self._fits(former, row, agent_type)

    def _fits(self, piece: _Piece, row: Sighting, agent_type: int) -> bool:
        _, before, last = piece
        step = row.place - last.place
        step_s = row.time_s - last.time_s
        if not before:
            return not is_impossible_jump(abs(step), step_s, agent_type)
        step_before_s = last.time_s - before.time_s
        velocity = (last.place - before.place) / step_before_s
        if abs(step - velocity * step_s) <= _ON_FOOT.least_m:
            return True
        walks = agent_type == _PEDESTRIAN and abs(velocity) <= _WALKING_MPS
        noise_m = (sum(self._misses_m) + _ASSUMED_NOISE_M) / (len(self._misses_m) + 1)
        allowed_m = _tolerance_m(_ON_FOOT if walks else _ON_WHEELS, step_s, step_before_s, noise_m)
        return _is_within(step, step_s, velocity, allowed_m)


def _is_within(step: complex, step_s: float, velocity: complex, allowed_m: float) -> bool:
    """Tells whether a step goes on from a velocity, within a tolerance."""
    speed = abs(velocity)
    if not speed:
        return abs(step) <= allowed_m
    step *= speed / velocity  # Its real part is now along the way.
    # A track that was drawn through waypoints turns a corner within one step.
    is_no_longer = abs(step) <= 1.1 * speed * step_s
    if speed <= _CORNERING_MPS and is_no_longer and step.real >= -0.2 * abs(step):
        return True
    # It may also stop dead, and its clock may be a little off.
    furthest_m = speed * (step_s + min(step_s, _CLOCK_ERROR_S))
    along_m = max(-step.real, step.real - furthest_m, 0.0)
    return math.hypot(along_m, step.imag) <= allowed_m


def _miss_m(piece: _Piece, row: Sighting) -> float:
    """Measures how far a row lies from where a piece leads."""
    _, before, last = piece
    if not before:
        return abs(row.place - last.place)
    ahead = (row.time_s - last.time_s) / (last.time_s - before.time_s)
    return abs(row.place - last.place - (last.place - before.place) * ahead)


def _noise_m(before: Sighting, last: Sighting, row: Sighting) -> float:
    """Gives what a row's miss adds to its id's noise."""
    step_s, step_before_s = row.time_s - last.time_s, last.time_s - before.time_s
    miss_m = abs(row.place - last.place - (last.place - before.place) * (step_s / step_before_s))
    return min(miss_m / _leverage(step_s, step_before_s), _MOST_NOISE_M)


def doubtful_rows(
    step: Complex[np.ndarray, " rows"],
    step_s: Float[np.ndarray, " rows"],
    types: Int[np.ndarray, " rows"],
) -> Bool[np.ndarray, " rows"]:
    """Marks the rows that a Follower must judge. The others continue, if the row before does.

    Args:
        step: Each row's place less that of the row before it.
        step_s: The time between them, which is infinite at an id's first row.
    """
    is_first = step_s > LONGEST_STEP_S
    is_second = np.append(False, is_first[:-1]) & ~is_first
    step_s_or_one = np.where(is_first, 1.0, step_s)
    miss_m = np.zeros(len(step))
    miss_m[1:] = np.abs(step[1:] - step[:-1] * (step_s_or_one[1:] / step_s_or_one[:-1]))
    miss_m[is_first | is_second] = 0

    doubtful = np.zeros(len(step), bool)
    doubtful[1:] = is_first[1:] & ~is_first[:-1] & np.isfinite(step_s[1:])
    second = np.flatnonzero(is_second)
    doubtful[second] = is_impossible_jump(np.abs(step[second]), step_s[second], types[second])
    rows = np.flatnonzero(miss_m > _ON_FOOT.least_m)
    if len(rows):
        leverage = _leverage(step_s_or_one, np.roll(step_s_or_one, 1))
        noise_sums_m = np.cumsum(np.minimum(miss_m / leverage, _MOST_NOISE_M))
        first = np.flatnonzero(is_first)
        third = first[np.searchsorted(first, rows) - 1] + 2
        count = np.minimum(rows - third, NOISE_ROWS)
        sum_m = noise_sums_m[rows - 1] - noise_sums_m[rows - 1 - count]
        noise_m = (sum_m + _ASSUMED_NOISE_M) / (count + 1)
        on_foot_m, on_wheels_m = (
            _tolerance_m(agility, step_s[rows], step_s[rows - 1], noise_m)
            for agility in (_ON_FOOT, _ON_WHEELS)
        )
        allowed_m = np.where(types[rows] == _PEDESTRIAN, on_foot_m, on_wheels_m)
        doubtful[rows] = miss_m[rows] > 0.999 * allowed_m  # Rounding must not clear a row.
    return doubtful
