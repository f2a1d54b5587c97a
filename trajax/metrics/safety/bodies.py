"""All road users as boxes at 10 Hz, without a tracker's jumps and jitter."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from scipy.ndimage import gaussian_filter1d, median_filter

from trajax.data.rows import Rows
from trajax.dynamics.vehicles import SLOWEST_TURN_MPS
from trajax.lanes.polylines import as_complex, as_pairs
from trajax.scene.agent_types import AGENT_TYPES
from trajax.scene.geometry import facing_boxes_overlap
from trajax.stop_lines.vehicles import RATE_HZ, STANDING_MPS, Vehicles

_MOVABLE = tuple(name for name in AGENT_TYPES if name != "static")
_FEWEST_SAMPLES = 10
_LEAST_JUMP_M = 0.5  # By which a step differs from those around it. Full braking gives 0.1 m.
_TIMES_THE_NOISE = 8.0
_EXACT_M = 0.005  # Tracks with less jitter than this are left as they are.
_MOST_SMOOTHING_S = 0.6
_BETWEEN_PIECES_M = 1.0


class Boxes(NamedTuple):
    """Boxes of any shape of array. Positions and unit directions are x + iy."""

    centre: np.ndarray
    facing: np.ndarray
    size: Float[np.ndarray, "... 2"]

    def overlap(self, other: "Boxes") -> np.ndarray:
        apart = as_pairs(np.ascontiguousarray(other.centre - self.centre))
        facing, other_facing = (as_pairs(np.ascontiguousarray(one.facing)) for one in (self, other))
        return facing_boxes_overlap(apart, facing, self.size, other_facing, other.size)


@dataclasses.dataclass(frozen=True)
class Bodies:
    """The samples of unbroken pieces of track. Those of one piece stand together, in order.

    Attributes:
        first, last: The samples with which each one's piece begins and ends.
        gone_m: The distance travelled. It rises throughout, so that one search serves all pieces.
    """

    track_ids: np.ndarray
    clock_s: float
    track: Int[np.ndarray, " samples"]
    tick: Int[np.ndarray, " samples"]
    agent_type: Int[np.ndarray, " samples"]
    size: Float[np.ndarray, "samples 2"]
    position: Complex[np.ndarray, " samples"]
    facing: Complex[np.ndarray, " samples"]
    velocity: Complex[np.ndarray, " samples"]
    first: Int[np.ndarray, " samples"]
    last: Int[np.ndarray, " samples"]
    gone_m: Float[np.ndarray, " samples"]

    def time_s(self, sample: np.ndarray | int) -> np.ndarray:
        return self.clock_s + self.tick[sample] / RATE_HZ

    def boxes(self, sample: np.ndarray) -> Boxes:
        """Gives the boxes at samples that need not be whole."""
        before = np.floor(sample).astype(int)
        return self._between(before, sample - before)

    def projected(self, sample: Int[np.ndarray, "..."], ahead_s: np.ndarray | float) -> Boxes:
        """Moves each box on at its present speed, along the path that it then took.

        Beyond the end of that path it goes straight on.
        """
        wanted_m = self.gone_m[sample] + np.abs(self.velocity[sample]) * ahead_s
        before = (np.searchsorted(self.gone_m, wanted_m) - 1).clip(sample, self.last[sample])
        after = np.minimum(before + 1, self.last[sample])
        left_m = wanted_m - self.gone_m[before]
        step_m = self.gone_m[after] - self.gone_m[before]
        box = self._between(before, np.where(step_m > 0, left_m / np.maximum(step_m, 1e-9), 0))
        velocity = self.velocity[before]
        onward = np.where(velocity == 0, box.facing, np.exp(1j * np.angle(velocity)))
        return box._replace(centre=box.centre + onward * left_m * (after == before))

    def _between(self, before: np.ndarray, share: np.ndarray) -> Boxes:
        after = np.minimum(before + 1, self.last[before])
        centre, facing = (
            values[before] + share * (values[after] - values[before])
            for values in (self.position, self.facing)
        )
        return Boxes(centre, facing / np.maximum(np.abs(facing), 1e-9), self.size[before])


def bodies_of(rows: Rows) -> Bodies:
    """Resamples all tracks, cuts them at jumps, drops pieces under 1 s, and smooths noisy ones."""
    vehicles = Vehicles.of(rows, _MOVABLE)
    samples = vehicles.samples
    raw = as_complex(samples.true_xy)
    stride = _ticks_between_rows(rows)
    unbroken = np.split(np.arange(len(raw)), np.flatnonzero(samples.earlier == 0)[1:])
    kept, positions = [np.zeros(0, int)], [np.zeros(0, complex)]
    for own in unbroken:
        if len(own) >= _FEWEST_SAMPLES:
            noise_m = _noise_m(raw[own[::stride]])
            pieces = np.split(own, np.flatnonzero(_jumps(raw[own], noise_m)) + 1)
            kept += [piece for piece in pieces if len(piece) >= _FEWEST_SAMPLES]
            positions += [
                _smoothed(raw[piece], noise_m, stride) for piece in kept[len(positions) :]
            ]

    lengths = np.array([len(piece) for piece in kept])
    last = np.repeat(np.cumsum(lengths) - 1, lengths)
    first = last - np.repeat(lengths, lengths) + 1
    chosen, position = np.concatenate(kept), np.concatenate(positions)
    here = np.arange(len(chosen))
    before, after = np.maximum(here - 1, first), np.minimum(here + 1, last)
    velocity = (position[after] - position[before]) * RATE_HZ / np.maximum(after - before, 1)
    velocity *= np.abs(velocity) > STANDING_MPS
    step_m = np.abs(position - position[before]) * ((velocity != 0) | (velocity[before] != 0))

    heading, size = samples.heading[chosen], samples.size[chosen].astype(float)
    # A track without a heading in its first row gets it from its motion, which may be jitter.
    is_given = np.isfinite(samples.heading[np.searchsorted(samples.track, samples.track[chosen])])
    facing = _steady_facing(heading, np.abs(velocity), is_given, first, last)
    # One who has never shown a heading is a square as wide as it is.
    size[np.isnan(facing), 0] = size[np.isnan(facing)].min(axis=1)
    return Bodies(
        track_ids=vehicles.track_ids,
        clock_s=vehicles.clock_s,
        track=samples.track[chosen],
        tick=samples.tick[chosen],
        agent_type=samples.agent_type[chosen],
        size=size,
        position=position,
        facing=np.nan_to_num(facing, nan=1.0),
        velocity=velocity,
        first=first,
        last=last,
        gone_m=np.cumsum(step_m + _BETWEEN_PIECES_M * (here == first)),
    )


def _steady_facing(
    heading: np.ndarray,
    speed: np.ndarray,
    is_given: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
) -> Complex[np.ndarray, " samples"]:
    """Holds the heading of a slow road user as it is at the nearest moment with speed.

    Trackers let a box spin as it comes to a stop.
    One who never has speed keeps the heading that the source gave, or else has NaN.
    """
    here = np.arange(len(heading))
    is_sure = (speed >= SLOWEST_TURN_MPS) & np.isfinite(heading)
    earlier = np.maximum.accumulate(np.where(is_sure, here, -1))
    later = np.minimum.accumulate(np.where(is_sure, here, len(here))[::-1])[::-1]
    was_sure, will_be_sure = earlier >= first, later <= last
    takes_later = will_be_sure & (~was_sure | (later - here < here - earlier))
    source = np.where(takes_later, later, np.where(was_sure, earlier, here))
    facing = np.exp(1j * heading[source].astype(float))
    return np.where(is_sure[source] | is_given, facing, np.nan)


def _ticks_between_rows(rows: Rows) -> int:
    steps_s = np.diff(rows.time_s, prepend=0.0)[rows.continues]
    return max(round(float(np.median(steps_s)) * RATE_HZ), 1) if len(steps_s) else 1


def _noise_m(position: Complex[np.ndarray, " samples"]) -> float:
    """Estimates the jitter from third differences, which steady braking and turning leave small."""
    differences_m = np.abs(np.diff(position, 3))
    return float(np.median(differences_m)) / np.sqrt(20) if len(differences_m) else 0.0


def _jumps(position: Complex[np.ndarray, " samples"], noise_m: float) -> Bool[np.ndarray, " steps"]:
    step = np.diff(position)
    usual = median_filter(step.real, 5, mode="mirror") + 1j * median_filter(
        step.imag, 5, mode="mirror"
    )
    return np.abs(step - usual) > max(_LEAST_JUMP_M, _TIMES_THE_NOISE * noise_m)


def _smoothed(position: Complex[np.ndarray, " samples"], noise_m: float, stride: int) -> np.ndarray:
    """Evens out jitter, and the corners between rows that lie `stride` ticks apart."""
    if noise_m < _EXACT_M and stride == 1:
        return position
    deviation = min(1.5 * np.sqrt(noise_m), _MOST_SMOOTHING_S) * RATE_HZ
    deviation = max(deviation, stride / 2)
    margin = round(4 * deviation) + 1
    padded = np.pad(position, margin, "reflect", reflect_type="odd")
    return gaussian_filter1d(padded, deviation)[margin:-margin]
