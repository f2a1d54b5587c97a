"""Finds the conflicts of a recording, by the FHWA's Surrogate Safety Assessment Model (SSAM)."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from trajax.data.rows import Rows
from trajax.errors import InputError
from trajax.metrics.safety.bodies import Bodies, Boxes, bodies_of
from trajax.metrics.safety.measures import collision_courses, encroachment
from trajax.scene.agent_types import AGENT_TYPES
from trajax.stop_lines.crossings import turn_letter
from trajax.stop_lines.vehicles import RATE_HZ

TYPES = ("rear_end", "lane_change", "crossing")
SEVERITIES = ("collision", "serious", "slight")
SCHEMA = pl.Schema(
    {
        **dict.fromkeys(("first_id", "second_id", "first_class", "second_class"), pl.String()),
        **dict.fromkeys(("first_movement", "second_movement", "type", "severity"), pl.String()),
        **dict.fromkeys(("time_s", "start_s", "end_s", "x", "y", "ttc_s", "pet_s"), pl.Float64()),
        **dict.fromkeys(("drac_mps2", "max_decel_mps2", "max_speed_mps"), pl.Float64()),
        **dict.fromkeys(("delta_speed_mps", "angle_deg"), pl.Float64()),
    }
)
# Slower than these, two road users are in a queue or walk together.
LEAST_SPEED_MPS = 2.0
LEAST_DELTA_MPS = 1.5
_REAR_END_DEG, _CROSSING_DEG = 30.0, 85.0
_SERIOUS_TTC_S = 1.0
_SERIOUS_DRAC_MPS2 = 3.4  # The braking that AASHTO designs roads for.
_SAME_CONFLICT_TICKS = 20
_FEWEST_TICKS = 2
_SETTLING_TICKS = 10  # A tracker is least sure just after it finds somebody, and as it loses them.
TOGETHER_M, _TOGETHER_SHARE = 2.5, 0.7
_PET_WITHIN_M, _PET_WITHIN_TICKS = 15.0, 600
_PEDESTRIAN = AGENT_TYPES.index("pedestrian")


class Limits(NamedTuple):
    """A conflict's greatest time to collision and post-encroachment time, by default SSAM's."""

    ttc_s: float = 1.5
    pet_s: float = 5.0

    def checked(self) -> "Limits":
        for flag, value, most in (("--max_ttc", self.ttc_s, 10), ("--max_pet", self.pet_s, 60)):
            if not 0 < value <= most:
                raise InputError(flag, f"{value:g} s is out of range", f"Give up to {most} s")
        return self


SSAM = Limits()


def near_misses(rows: Rows, limits: Limits = SSAM) -> pl.DataFrame:
    """Gives a row of SCHEMA for each conflict, in order of time."""
    found = []
    if len(rows):
        bodies = bodies_of(rows)
        for pairs, ttc_s in _episodes(bodies, limits.ttc_s):
            if _is_real(bodies, pairs, ttc_s):
                found.append(_described(bodies, pairs, ttc_s))
    table = pl.DataFrame(found, SCHEMA).filter(pl.col("pet_s").fill_null(0) <= limits.pet_s)
    return table.with_columns(pl.col(pl.Float64).round(3)).sort("time_s", "first_id", "second_id")


def worst_first(conflicts: pl.DataFrame) -> pl.DataFrame:
    """Orders conflicts by their time to collision, and those that tie by the speed of impact."""
    return conflicts.sort("ttc_s", "delta_speed_mps", descending=[False, True], maintain_order=True)


def counts(conflicts: pl.DataFrame) -> dict[str, Any]:
    """Gives what metrics.json holds of a recording's conflicts."""

    def by(key: pl.Expr) -> dict[str, int]:
        return dict(sorted(conflicts.group_by(key.alias("key")).len().rows()))

    return {
        "total": len(conflicts),
        "by_type": dict.fromkeys(TYPES, 0) | by(pl.col("type")),
        "by_severity": dict.fromkeys(SEVERITIES, 0) | by(pl.col("severity")),
        "by_class": by(pair_of("class")),
        "by_movement": by(pair_of("movement")),
    }


def pair_of(column: str) -> pl.Expr:
    """Names the two classes or movements of each conflict, in the order of the alphabet."""
    both = f"first_{column}", f"second_{column}"
    return pl.format("{} and {}", pl.min_horizontal(both), pl.max_horizontal(both))


def _episodes(bodies: Bodies, most_s: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yields each stretch of time in which two pieces of track are on a collision course."""
    pairs, ttc_s = collision_courses(bodies, most_s)
    keys = np.column_stack([bodies.first[pairs], bodies.tick[pairs[:, 0]]])
    order = np.lexsort(keys.T[::-1])
    change = np.diff(keys[order], axis=0)
    is_new = change[:, :2].any(axis=1) | (change[:, 2] > _SAME_CONFLICT_TICKS)
    for own in np.split(order, np.flatnonzero(is_new) + 1):
        if len(own) >= _FEWEST_TICKS:
            yield pairs[own], ttc_s[own]


def _is_real(bodies: Bodies, pairs: np.ndarray, ttc_s: np.ndarray) -> bool:
    """Leaves out queues, companions, a rider on their own bicycle, and a tracker's ghosts."""
    if (bodies.agent_type[pairs[0]] == _PEDESTRIAN).all():
        return False
    until_worst = pairs[: ttc_s.argmin() + 1]
    velocity = bodies.velocity[until_worst]
    is_fast = np.abs(velocity).max(axis=1) >= LEAST_SPEED_MPS
    if not (is_fast & (np.abs(velocity[:, 0] - velocity[:, 1]) >= LEAST_DELTA_MPS)).any():
        return False
    start, worst = pairs[0], until_worst[-1]
    if ttc_s[0] == 0 or _is_at_an_end(bodies, worst):
        return False
    shared = np.arange((bodies.first[start] - start).max(), (bodies.last[start] - start).min() + 1)
    position = bodies.position[start + shared[:, None]]
    is_near = np.abs(position[:, 0] - position[:, 1]) < TOGETHER_M
    both_move = (bodies.velocity[start + shared[:, None]] != 0).all(axis=1)
    return both_move.sum() < 2 * RATE_HZ or is_near[both_move].mean() < _TOGETHER_SHARE


def _is_at_an_end(bodies: Bodies, worst: np.ndarray) -> bool:
    """Tells whether one has just been found or is about to be lost, while the other has not."""
    margins = np.array([worst - bodies.first[worst], bodies.last[worst] - worst])
    is_near = margins.min(axis=1) < _SETTLING_TICKS
    return bool((is_near & (np.ptp(margins, axis=1) >= _SETTLING_TICKS)).any())


def _described(bodies: Bodies, pairs: np.ndarray, ttc_s: np.ndarray) -> dict[str, Any]:
    worst = int(ttc_s.argmin())  # In a collision, the first touch.
    impact = bodies.projected(pairs[worst], ttc_s[worst])
    striker, place = _contact(impact, np.abs(bodies.velocity[pairs[worst]]))
    pet = encroachment(bodies, *(_samples_near(bodies, one, place) for one in pairs[worst]))
    second = int(pet.is_in_order) if pet and pet.pet_s > 0 else striker
    pairs = pairs[:, [1 - second, second]]

    velocity = bodies.velocity[pairs]
    speed = np.abs(velocity)
    ahead = bodies.projected(pairs, ttc_s[:, None]).facing
    alignment = (ahead[:, 0] * ahead[:, 1].conj()).real.clip(0)
    closing = np.abs(speed[:, 1] - speed[:, 0] * alignment)
    drac = closing[: worst + 1] / (2 * np.maximum(ttc_s[: worst + 1], 1e-9))
    has_collided = ttc_s[worst] == 0
    is_serious = ttc_s[worst] <= _SERIOUS_TTC_S or drac.max() >= _SERIOUS_DRAC_MPS2
    own_speed = np.abs(bodies.velocity[pairs[0, 1] : pairs[-1, 1] + 1])
    angle_deg = _angle_deg(bodies, pairs[0], pairs[worst])

    row: dict[str, Any] = {}
    for role, sample in zip(("first", "second"), pairs[worst], strict=True):
        row[f"{role}_id"] = bodies.track_ids[bodies.track[sample]]
        row[f"{role}_class"] = AGENT_TYPES[bodies.agent_type[sample]]
        row[f"{role}_movement"] = _movement(bodies, sample)
    time_s, start_s, end_s = bodies.time_s(pairs[[worst, 0, -1], 0])
    return row | {
        "type": _type(bodies, pairs[0], angle_deg),
        "severity": "collision" if has_collided else "serious" if is_serious else "slight",
        "time_s": time_s,
        "start_s": start_s,
        "end_s": end_s,
        "x": place.real,
        "y": place.imag,
        "ttc_s": ttc_s[worst],
        "pet_s": 0.0 if has_collided else pet and pet.pet_s,
        "drac_mps2": None if has_collided else drac.max(),
        "max_decel_mps2": max(-np.diff(own_speed).min() * RATE_HZ, 0.0),
        "max_speed_mps": speed.max(),
        "delta_speed_mps": abs(velocity[worst, 0] - velocity[worst, 1]),
        "angle_deg": angle_deg,
    }


def _contact(both: Boxes, speed: np.ndarray) -> tuple[int, complex]:
    """Says which of two touching boxes moves into the other faster, and where they touch."""
    small, large = np.argsort(both.size.prod(axis=1)).tolist()
    seen = (both.centre[small] - both.centre[large]) * both.facing[large].conjugate()
    half_length, half_width = both.size[large] / 2
    nearest = complex(
        seen.real.clip(-half_length, half_length), seen.imag.clip(-half_width, half_width)
    )
    outwards = ((seen - nearest) or seen) * both.facing[large]
    along = (speed * both.facing * outwards.conjugate()).real
    striker = large if along[large] > -along[small] else small
    return striker, complex(both.centre[large] + nearest * both.facing[large])


def _samples_near(bodies: Bodies, sample: int, place: complex) -> np.ndarray:
    first = max(bodies.first[sample], sample - _PET_WITHIN_TICKS)
    own = np.arange(first, min(bodies.last[sample], sample + _PET_WITHIN_TICKS) + 1)
    return own[np.abs(bodies.position[own] - place) < _PET_WITHIN_M + bodies.size[own, 0] / 2]


def _angle_deg(bodies: Bodies, start: np.ndarray, end: np.ndarray) -> float:
    """Measures the angle between the two directions of travel in the conflict, from 0 to 180."""
    moved = bodies.position[end] - bodies.position[start]
    direction = np.where(np.abs(moved) > 1, moved, bodies.facing[end])
    return float(np.degrees(abs(np.angle(direction[0] / direction[1]))))


def _type(bodies: Bodies, start: np.ndarray, angle_deg: float) -> str:
    """Goes by the angle. SSAM also calls it a change of lane if the two did not start in one."""
    if angle_deg > _CROSSING_DEG:
        return "crossing"
    if angle_deg >= _REAR_END_DEG:
        return "lane_change"
    # On one lane, straight or bent, the line between them halves the angle of their headings.
    lane = np.exp(1j * np.angle(bodies.facing[start].sum()))
    aside_m = abs((np.diff(bodies.position[start])[0] * lane.conjugate()).imag)
    return "rear_end" if aside_m < bodies.size[start, 1].sum() / 2 else "lane_change"


def _movement(bodies: Bodies, sample: int) -> str:
    """Names a whole track's turn and the way that it was first bound, such as "L from EB"."""
    if bodies.agent_type[sample] == _PEDESTRIAN:
        return "on foot"
    own = np.arange(*np.searchsorted(bodies.track, bodies.track[sample] + np.arange(2)))
    moving = own[bodies.velocity[own] != 0]
    if not len(moving):
        return "standing"
    before, after = np.angle(bodies.facing[moving[[0, -1]]])
    turn = float(np.angle(np.exp(1j * (after - before))))
    return f"{turn_letter(turn)} from {'ENWS'[round(before / (np.pi / 2)) % 4]}B"
