"""Conflict zones: where two vehicles that keep to their paths could touch."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import ndimage

from trajax.driving.paths import Path
from trajax.lanes.graph import LaneGraph

MOST_ZONES = 3  # Of one pair of paths.
_CLEARANCE_M = 0.3
_CELL_POINTS = 4  # Near points form one zone if their cells of this size touch.
_LONGEST_ZONE_M = 30.0  # Beyond this, one who has merged is simply the vehicle ahead.
_MERGING_COSINE = 0.75
_SHORTEST_MERGE_M = 12.0
_BEFORE_A_ZONE_M = 5.0
_INTO_A_ZONE_M = 3.0


class Zone(NamedTuple):
    """One zone as one of its two vehicles sees it. Distances run along its own path.

    Attributes:
        wait_m: Where one waits to give way. That is the start of the junction's lane, if any.
        level_m: In a merge, a place that lies beside the other's `level_m`.
        pace: The speed at which the zone can be driven.
        merges: 1 if both go on in the same direction, and 0 if they cross.
        priority: 1 if the other gives way, -1 if one must, and 0 if the map does not say.
    """

    wait_m: float
    entry_m: float
    exit_m: float
    level_m: float
    pace: float
    merges: float
    priority: float


DISTANCES = 4  # The first so many fields of a Zone.
_NONE = Zone(-1e4, -1e4, -1e4, -1e4, 1.0, 0.0, 0.0)  # It lies far behind everybody.
NO_ZONES = np.tile(np.array(_NONE, np.float32), (MOST_ZONES, 2, 1))


def zones_between(graph: LaneGraph, one: Path, other: Path) -> Float[np.ndarray, "zones 2 fields"]:
    """Finds the zones of two paths, each as the first and as the second sees it."""
    spacing_m = max(one.step_m, other.step_m) / 2
    reach_m = one.half_width_m.max() + other.half_width_m.max() + _CLEARANCE_M + spacing_m
    near = one.tree.sparse_distance_matrix(other.tree, reach_m, output_type="ndarray")
    i, j = near["i"], near["j"]
    # Points lie a step apart, so the distance counts from the other's line and not its point.
    apart = (one.points[i] - other.points[j]) * other.directions[j].conj()
    touch = np.abs(apart.imag) < one.half_width_m[i] + other.half_width_m[j] + _CLEARANCE_M
    touch &= np.abs(apart.real) <= spacing_m + 1e-6
    if not touch.any():
        return NO_ZONES
    i, j = i[touch], j[touch]
    cells = (i - i.min()) // _CELL_POINTS, (j - j.min()) // _CELL_POINTS
    grid = np.zeros((cells[0].max() + 1, cells[1].max() + 1), bool)
    grid[cells] = True
    labels, count = ndimage.label(grid, np.ones((3, 3)))

    zones = NO_ZONES.copy()
    for number in range(min(count, MOST_ZONES)):
        inside = labels[cells] == number + 1
        zones[number] = _both_views(graph, one, other, i[inside], j[inside])
    return zones


def _both_views(
    graph: LaneGraph, one: Path, other: Path, i: np.ndarray, j: np.ndarray
) -> tuple[Zone, Zone]:
    is_early = (i - i.min()) * one.step_m <= _LONGEST_ZONE_M
    cosine = (one.directions[i] * other.directions[j].conj()).real[is_early].mean()
    merges = bool(cosine > _MERGING_COSINE and np.ptp(i) * one.step_m > _SHORTEST_MERGE_M)
    if merges:
        i, j = i[is_early], j[is_early]
    (own, own_lanes), (others, other_lanes) = _view(graph, one, i), _view(graph, other, j)
    rules = graph.road_map.gives_way
    must_yield = any(not other_lanes.isdisjoint(rules.get(name, ())) for name in own_lanes)
    goes_first = any(not own_lanes.isdisjoint(rules.get(name, ())) for name in other_lanes)
    priority = goes_first - must_yield
    return (
        own._replace(merges=merges, priority=priority),
        others._replace(merges=merges, priority=-priority),
    )


def _view(graph: LaneGraph, path: Path, points: np.ndarray) -> tuple[Zone, set[str]]:
    """Gives one side of a zone, and the ids of the lanes on which it begins."""
    first, last = points.min(), points.max()
    entry_m, exit_m = (first - 0.5) * path.step_m, (last + 0.5) * path.step_m
    around = [
        stretch
        for stretch in path.stretches
        if stretch.start_m < entry_m + _INTO_A_ZONE_M and stretch.end_m > entry_m - _BEFORE_A_ZONE_M
    ]
    starts_m = [one.start_m for one in around if graph.lanes[one.lane].in_junction]
    wait_m = min([entry_m, *starts_m[-1:]])
    pace = min(path.limit_pace[first], 1.2 * path.bend_pace[first])
    zone = Zone(wait_m, entry_m, exit_m, points.mean() * path.step_m, max(pace, 3.0), 0.0, 0.0)
    return zone, {graph.lanes[one.lane].id for one in around}
