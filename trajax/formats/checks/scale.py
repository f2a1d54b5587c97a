"""Compares speeds, accelerations, extent and clock with what road users do.

What is wrong with all of a recording's motion is its scale: its unit of length, or of time.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from trajax.formats.checks.motion import Motion, example
from trajax.scene.agent_types import AGENT_TYPES, MOTOR_VEHICLES, type_mask
from trajax.scene.gaps import LONGEST_STEP_S
from trajax.scene.identity import is_impossible_jump
from trajax.scene.recording import Finding


class Fault(NamedTuple):
    """Something implausible, in the words of an InputError."""

    cause: str
    remedy: str
    is_fatal: bool = False  # Whether no forecast could be right.

    def finding(self) -> Finding:
        """Words it as a warning."""
        cause = self.cause[0].upper() + self.cause[1:]
        return Finding("implausible motion", f"{cause}. {self.remedy}.")


class _Group(NamedTuple):
    """Classes that move alike."""

    name: str
    types: np.ndarray  # Whether each of AGENT_TYPES is among them.
    usual_mps: tuple[float, float]  # The median speed of those that move, at any site.
    least_top_mps: float  # Where they get anywhere, some are at times this fast.
    trip_m: float  # This is getting somewhere.


_PEDESTRIANS = _Group("pedestrians", type_mask(["pedestrian"]), (0.5, 3.6), 0.35, 4.0)
_VEHICLES = _Group("vehicles", type_mask([*MOTOR_VEHICLES, "tram"]), (2.0, 55.0), 1.0, 15.0)
_GROUPS = (
    _PEDESTRIANS,
    _Group("cyclists", type_mask(["bicycle", "scooter"]), (1.5, 13.0), 1.0, 15.0),
    _VEHICLES,
    _Group("road users", type_mask(["unknown"]), (0.5, 55.0), 0.35, 15.0),
)
_SAMPLES = 5_000
_FEWEST_SAMPLES = 3
_STRIDE_S = 1.0  # Motion is measured over about this long, so that noise does not pass for it.
_MOVING_MPS = 0.5
_CLEAR_MOTION_M = 1.0
_SLOW_STEP_S = 0.19
_NEVER_MPS = 150.0
_CYCLING_MPS = 8.0
_TOWN_TRAFFIC_MPS = 15.0
_MOST_MISLABELLED = 5  # Tracks.
_MOSTLY_JUMPS = 0.6  # Beyond this share of rows, jumps are a misreading and not noise.
ENOUGH_TO_TELL = 20  # Rows.

_GRIP_MPS2 = 12.0  # More than tyres give.
_MOST_BEYOND_GRIP = 0.25  # The share of the time in motion.
_FEWEST_TRACKS = 3
_CAR_LENGTHS_M = (1.0, 9.0)

_DEGREES_A_SECOND = 1e-3  # 55 m/s along the 60th parallel.
_WIDEST_DEGREES = 5.0
_KM_A_SECOND = 0.06
_STEADY_SHARE = 0.8
_TINY_SITE_M = 2.0
_CROWDED_M = 0.25  # No road users keep their centres so near to each other.
_ROOMY_M = 1.5
_SAMPLED_TRACKS = 50

# By how much each flag would multiply the speeds.
_CORRECTIONS = {
    "--units=position=ft": 0.3048,
    "--units=position=cm": 0.01,
    "--units=position=mm": 0.001,
    "--units=time=min": 1 / 60,
    "--units=time=ms": 1000.0,
}
_TOO_FAST = (
    "Positions may be pixels (give --homography) or in other units (--units), "
    "or the frame rate may be wrong (--frame_rate)"
)
_TOO_SLOW = "Check the frame rate (--frame_rate), and the units of time and position (--units)"
_TOO_SMALL = (
    "Positions may be kilometres (give --units=position=km) "
    "or shares of an image's size in pixels (--homography)"
)
WRONG_IDS = "Check which column holds the ids (--columns=track_id=NAME)"
_DEGREES = (
    "If x is longitude and y latitude, give --crs=EPSG:4326; "
    "or name those columns, as in --columns=lon=x,lat=y"
)


class _Strides(NamedTuple):
    """A sample of the motion: a stride of a track, and the one after it."""

    track: np.ndarray
    types: np.ndarray
    step_s: np.ndarray  # The mean of its track.
    distance_m: np.ndarray
    speed_mps: np.ndarray
    acceleration_mps2: np.ndarray  # NaN where no stride follows, or both are too short to tell.
    straightness: np.ndarray  # The cosine between the two. NaN unless both have a length.


def misreading(tracks: pl.DataFrame, motion: Motion) -> Fault | None:
    """Finds a scale that is so wrong that single rows cannot be judged."""
    strides = _strides(motion)
    return _too_small(motion, strides) or _mostly_jumps(tracks, motion, strides)


def implausible_motion(tracks: pl.DataFrame, motion: Motion) -> Fault | None:
    """Finds the first thing that is implausible. The tracks must be free of jumps."""
    strides = _strides(motion)
    return (
        _too_sparse(motion)
        or next(_too_fast(strides), None)
        or next(_too_slow(motion, strides), None)
        or _too_abrupt(strides)
        or _odd_sizes(tracks, motion)
    )


def _sampled_rows(motion: Motion) -> np.ndarray:
    """Picks rows all over, by steps that no regular length of tracks divides."""
    count = len(motion.track)
    if count <= _SAMPLES:
        return np.arange(count)
    return np.sort(np.arange(_SAMPLES) * (5**0.5 - 1) / 2 % 1 * count).astype(int)


def _strides(motion: Motion, stride_s: float = _STRIDE_S) -> _Strides:
    """Samples strides of about this long, and of a third of their track at most."""
    start = _sampled_rows(motion)
    first, end = motion.bounds[motion.track[start]], motion.bounds[motion.track[start] + 1]
    track_step_s = (motion.time_s[end - 1] - motion.time_s[first]) / np.maximum(end - first - 1, 1)
    lag = np.round(stride_s / np.maximum(track_step_s, 1e-9))
    lag = np.maximum(np.minimum(lag, (end - first) // 3), 1).astype(int)
    has_stride = start + lag < end
    start, lag, first, end = (column[has_stride] for column in (start, lag, first, end))
    middle = start + lag
    last = np.where(middle + lag < end, middle + lag, middle)

    first_s = motion.time_s[middle] - motion.time_s[start]
    second_s = np.where(last > middle, motion.time_s[last] - motion.time_s[middle], np.nan)
    velocity = (motion.place(middle) - motion.place(start)) / first_s
    next_velocity = (motion.place(last) - motion.place(middle)) * (1 / second_s)
    speed = np.abs(velocity)
    both_speeds = speed * np.abs(next_velocity)
    mean_s = (first_s + second_s) / 2
    change = np.abs(next_velocity - velocity)
    return _Strides(
        track=motion.track[start],
        types=_usual_types(motion, first, end),
        step_s=track_step_s[has_stride],
        distance_m=speed * first_s,
        speed_mps=speed,
        acceleration_mps2=np.where(mean_s >= _STRIDE_S / 2, change / mean_s, np.nan),
        straightness=(next_velocity * velocity.conj()).real
        / np.where(both_speeds > 0, both_speeds, np.nan),
    )


def _usual_types(motion: Motion, first: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Gives each track the class that it has at two of three places, since classes flicker."""
    early, middle, late = (motion.types[first + (end - first) * sixth // 6] for sixth in (1, 3, 5))
    return np.where(early == late, early, middle)


def _too_small(motion: Motion, strides: _Strides) -> Fault | None:
    """Finds degrees and other large units, in which nothing seems to move far or keep apart."""
    top_mps = np.quantile(strides.speed_mps, 0.9) if len(strides.track) else 0.0
    if top_mps > _MOVING_MPS:
        return None
    spacing_m = _spacing_m(motion)
    if spacing_m >= _ROOMY_M:
        return None
    rows = _sampled_rows(motion)
    low, high = np.quantile([motion.x[rows], motion.y[rows]], [0.1, 0.9], axis=1)
    extent_m = (high - low).max()
    # A noisy track shows its direction only over a long time.
    travels = _travels(strides.straightness) or _travels(_strides(motion, np.inf).straightness)
    # A tracker's filter lets a road user that stands drift a little, but not at one speed.
    is_steady = travels and np.median(strides.speed_mps) > _STEADY_SHARE * top_mps
    is_crowded = spacing_m < _CROWDED_M

    nearer, further = sorted(np.maximum(np.abs(low), np.abs(high)))
    may_be_degrees = nearer <= 90 and further <= 360 and extent_m < _WIDEST_DEGREES
    if may_be_degrees and top_mps < _DEGREES_A_SECOND and (travels or spacing_m < 0.01):
        x, y = (low + high) / 2
        cause = (
            f"its positions look like degrees: most lie within {extent_m:.2g} of x = {x:.5g}, "
            f"y = {y:.5g}, and change by {top_mps:.2g} a second at most"
        )
        return Fault(cause, _DEGREES, is_fatal=True)
    if is_crowded and (travels or len(motion.bounds) > _FEWEST_TRACKS):
        cause = (
            f"its road users are {spacing_m:.2g} m from each other, "
            f"and move at {top_mps:.2g} m/s at most"
        )
        return Fault(cause, _TOO_SMALL, is_fatal=travels)
    if is_steady and top_mps < _KM_A_SECOND and extent_m < _TINY_SITE_M:
        cause = f"its road users creep along at {top_mps:.2g} m/s at most, within {extent_m:.2g} m"
        return Fault(cause, _TOO_SMALL)
    return None


def _travels(straightness: np.ndarray) -> bool:
    """Tells motion that keeps its direction from jitter, which tends to reverse."""
    known = straightness[~np.isnan(straightness)]
    return len(known) >= _FEWEST_SAMPLES and bool((known > 0.7).mean() > 0.6)


def _spacing_m(motion: Motion) -> float:
    """Measures how far road users are from the nearest other. NaN if they are always alone."""
    first, last = motion.bounds[:-1], motion.bounds[1:] - 1
    middle = (first + last) // 2
    first_s, last_s, places = motion.time_s[first], motion.time_s[last], motion.place(middle)
    nearest_m = []
    for row in middle[:: max(1, len(middle) // _SAMPLED_TRACKS)]:
        time_s = motion.time_s[row]
        present = np.flatnonzero((first_s <= time_s) & (last_s >= time_s))
        # Tracks may overtake or meet, so the nearest are compared at this very moment.
        likely = present[np.argsort(np.abs(places[present] - motion.place(row)))[:_FEWEST_TRACKS]]
        then = [
            first[one] + np.searchsorted(motion.time_s[first[one] : last[one]], time_s)
            for one in likely
        ]
        distances_m = np.abs(motion.place(np.array(then, int)) - motion.place(row))
        if distances_m.any():
            nearest_m.append(distances_m[distances_m > 0].min())
    return float(np.median(nearest_m)) if nearest_m else np.nan


def _mostly_jumps(tracks: pl.DataFrame, motion: Motion, strides: _Strides) -> Fault | None:
    def jumps_among(rows: np.ndarray) -> np.ndarray:
        distance_m = np.abs(motion.place(rows) - motion.place(rows - 1))
        return rows[is_impossible_jump(distance_m, motion.step_s[rows], motion.types[rows])]

    sampled = _sampled_rows(motion)
    if len(jumps_among(sampled)) <= max(_MOSTLY_JUMPS * len(sampled), ENOUGH_TO_TELL):
        return None
    jumps = jumps_among(np.arange(len(motion.track)))
    cause = (
        f"{len(jumps):,} of {len(motion.track):,} rows move faster than a road user can, "
        f"first {example(tracks, jumps[0])}"
    )
    if fast := next(_too_fast(strides), None):
        return Fault(f"{cause}, and {fast.cause}", f"{fast.remedy}. {WRONG_IDS}", is_fatal=True)
    return Fault(cause, f"{_TOO_FAST}. {WRONG_IDS}", is_fatal=True)


def _too_sparse(motion: Motion) -> Fault | None:
    step_s = motion.step_s[_sampled_rows(motion)]
    step_s = step_s[np.isfinite(step_s)]
    if not len(step_s) and len(motion.track) > ENOUGH_TO_TELL and np.ptp(motion.time_s) > 0:
        return Fault("each track has a single row, so all seem to stand", WRONG_IDS)
    if len(step_s) >= _FEWEST_SAMPLES and np.median(step_s) > LONGEST_STEP_S:
        cause = (
            f"its rows are {np.median(step_s):.3g} s apart, and no motion is taken from rows "
            f"more than {LONGEST_STEP_S:g} s apart"
        )
        return Fault(cause, _TOO_SLOW)
    return None


def _too_fast(strides: _Strides) -> Iterator[Fault]:
    moving = (strides.speed_mps > _MOVING_MPS) & (strides.distance_m > _CLEAR_MOTION_M)
    for group in _GROUPS:
        speeds_mps = strides.speed_mps[moving & group.types[strides.types]]
        if len(speeds_mps) < _FEWEST_SAMPLES:
            continue
        if group is _PEDESTRIANS and _may_be_cyclists(strides, moving):
            continue
        speed_mps = float(np.median(speeds_mps))
        most_mps = group.usual_mps[1]
        if speed_mps > most_mps:
            cause = (
                f"its {group.name} move at {_figure(speed_mps)} m/s, "
                f"where up to {most_mps:g} is plausible"
            )
            remedy = _TOO_FAST + _corrections(group, speed_mps)
            yield Fault(cause, remedy, is_fatal=speed_mps > _NEVER_MPS)


def _may_be_cyclists(strides: _Strides, moving: np.ndarray) -> bool:
    """Tells whether a few fast pedestrians among ordinary traffic may just have the wrong class."""
    walking = moving & _PEDESTRIANS.types[strides.types]
    driving = moving & _VEHICLES.types[strides.types]
    if not driving.any() or np.median(strides.speed_mps[driving]) > _TOWN_TRAFFIC_MPS:
        return False
    are_few = len(np.unique(strides.track[walking])) <= _MOST_MISLABELLED
    return are_few and bool(np.median(strides.speed_mps[walking]) <= _CYCLING_MPS)


def _too_slow(motion: Motion, strides: _Strides) -> Iterator[Fault]:
    """Finds road users that get somewhere, though they never seem to move: a clock that races.

    That also draws their rows apart, which tells it from a traffic jam.
    """
    first, end = motion.bounds[strides.track], motion.bounds[strides.track + 1]
    trip_m = np.abs(motion.place(end - 1) - motion.place(first))
    for group in _GROUPS:
        is_own = group.types[strides.types]
        on_trip = is_own & (trip_m > group.trip_m) & (strides.step_s >= _SLOW_STEP_S)
        if on_trip.sum() < _FEWEST_SAMPLES or not _travels(strides.straightness[on_trip]):
            continue
        top_mps = float(np.quantile(strides.speed_mps[is_own], 0.99))
        # A long wait hides the speed with which a road user came and went.
        waits = np.median(strides.speed_mps[on_trip]) < 0.1 * top_mps
        if 0 < top_mps < group.least_top_mps and not waits:
            cause = f"its {group.name} travel at no more than {_figure(top_mps)} m/s"
            yield Fault(cause, _TOO_SLOW + _corrections(group, top_mps))


def _too_abrupt(strides: _Strides) -> Fault | None:
    measured = (strides.speed_mps > _MOVING_MPS) & ~np.isnan(strides.acceleration_mps2)
    beyond = measured & (strides.acceleration_mps2 > _GRIP_MPS2)
    share = beyond.sum() / max(measured.sum(), 1)
    if share < _MOST_BEYOND_GRIP or len(np.unique(strides.track[beyond])) < _FEWEST_TRACKS:
        return None
    cause = (
        f"its road users brake, start or turn at {np.median(strides.acceleration_mps2[beyond]):.0f}"
        f" m/s² for {share:.0%} of the time, where tyres give less than {_GRIP_MPS2:g}"
    )
    return Fault(cause, f"{_TOO_FAST}. Or they are very noisy, and need smoothing")


def _odd_sizes(tracks: pl.DataFrame, motion: Motion) -> Fault | None:
    first = motion.bounds[:-1]
    cars = first[motion.types[first] == AGENT_TYPES.index("car")]
    lengths_m = tracks["length"].gather(cars).drop_nulls().to_numpy()
    least_m, most_m = _CAR_LENGTHS_M
    if not len(lengths_m) or least_m <= np.median(lengths_m) <= most_m:
        return None
    remedy = (
        "Sizes and positions may be pixels (give --homography) "
        "or in other units, as in --units=position=ft"
    )
    return Fault(f"its cars are {_figure(float(np.median(lengths_m)))} m long", remedy)


def _corrections(group: _Group, speed_mps: float) -> str:
    """Names the units that would make a speed plausible, if there are any."""
    least_mps, most_mps = group.usual_mps
    fitting = [
        f"{_figure(speed_mps * factor)} m/s with {flag}"
        for flag, factor in _CORRECTIONS.items()
        if least_mps <= speed_mps * factor <= most_mps
    ]
    return f". It would be {', or '.join(fitting)}" if fitting else ""


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"
