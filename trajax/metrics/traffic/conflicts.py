"""Pairs of vehicles that collide, or nearly do."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from scipy.spatial import KDTree

from trajax.scene.geometry import boxes_overlap, safe_norm
from trajax.stop_lines.vehicles import Vehicles

TTC_S = 1.0
_LOOK_AHEAD_S = np.linspace(0, 0.99 * TTC_S, 12)  # The moments at which boxes are compared.
_TICKS_AT_ONCE = 300
_FASTEST_CLOSING_MPS = 80.0


class _Conflicts(NamedTuple):
    """Pairs of samples, each of two vehicles at one tick."""

    on_collision_course: Int[np.ndarray, "pairs 2"]
    touching: Int[np.ndarray, "fewer 2"]


def conflicts(vehicles: Vehicles) -> dict[str, Int[np.ndarray, " tracks"]]:
    """Counts each vehicle's near collisions and collisions.

    Time to collision carries both boxes on at their velocities. A pair counts once, for whoever was
    faster at first.

    Returns:
        `ttc_events`, the others with which it had a time to collision under TTC_S, and
        `collisions`, those that it touched.
    """
    found = _first_conflicts(vehicles)
    return {
        "ttc_events": _count_for_the_faster(vehicles, found.on_collision_course),
        "collisions": _count_for_the_faster(vehicles, found.touching),
    }


def touching_pairs(vehicles: Vehicles) -> Int[np.ndarray, "pairs 2"]:
    """Finds the samples at which each pair of boxes first overlaps."""
    return _first_conflicts(vehicles).touching


def _first_conflicts(vehicles: Vehicles) -> _Conflicts:
    samples = vehicles.samples
    by_tick = np.argsort(samples.tick, kind="stable")
    cuts = np.flatnonzero(np.diff(samples.tick[by_tick] // _TICKS_AT_ONCE)) + 1
    found = [_conflicts_among(vehicles, rows) for rows in np.split(by_tick, cuts) if len(rows)]

    def firsts(pairs: Int[np.ndarray, "pairs 2"]) -> np.ndarray:
        pairs = pairs[np.argsort(samples.tick[pairs[:, 0]], kind="stable")]
        return pairs[np.unique(np.sort(samples.track[pairs], axis=1), axis=0, return_index=True)[1]]

    return _Conflicts(*(firsts(np.concatenate(parts)) for parts in zip(*found, strict=True)))


def _count_for_the_faster(vehicles: Vehicles, pairs: Int[np.ndarray, "pairs 2"]) -> np.ndarray:
    faster = pairs[np.arange(len(pairs)), vehicles.speed[pairs].argmax(axis=1)]
    return np.bincount(vehicles.samples.track[faster], minlength=len(vehicles.track_ids))


def _conflicts_among(vehicles: Vehicles, rows: np.ndarray) -> _Conflicts:
    pairs = _pairs_within_reach(vehicles, rows)
    apart = _difference(vehicles.samples.true_xy, pairs)
    closing = _difference(vehicles.velocity, pairs)
    one, other = pairs.T
    size = vehicles.samples.size
    boxes = (vehicles.heading[one], size[one], vehicles.heading[other], size[other])
    overlap = np.array([boxes_overlap(apart + s * closing, *boxes) for s in _LOOK_AHEAD_S])
    return _Conflicts(on_collision_course=pairs[overlap.any(axis=0)], touching=pairs[overlap[0]])


def _pairs_within_reach(vehicles: Vehicles, rows: np.ndarray) -> Int[np.ndarray, "pairs 2"]:
    """Finds the pairs of samples at one tick whose bounding circles could meet within TTC_S."""
    samples = vehicles.samples
    radius_m = safe_norm(samples.size[rows]) / 2
    fastest_closing = min(2 * vehicles.speed[rows].max(), _FASTEST_CLOSING_MPS)
    reach_m = 2 * radius_m.max() + TTC_S * fastest_closing
    # On the third axis, different ticks lie out of each other's reach.
    tree = KDTree(np.column_stack([samples.true_xy[rows], samples.tick[rows] * 2 * reach_m]))
    near = tree.query_pairs(reach_m, output_type="ndarray")

    pairs = rows[near]
    distance_m = safe_norm(_difference(samples.true_xy, pairs))
    closing_speed = safe_norm(_difference(vehicles.velocity, pairs))
    return pairs[distance_m < radius_m[near].sum(axis=1) + TTC_S * closing_speed]


def _difference(values: np.ndarray, pairs: Int[np.ndarray, "pairs 2"]) -> np.ndarray:
    return values[pairs[:, 1]] - values[pairs[:, 0]]
