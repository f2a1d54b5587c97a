"""Finds the crossing traffic: others who are heading for a conflict point on one's own path."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from trajax.lanes.conflict_points import ConflictPoints
from trajax.scene.context import Crossings

_CLEARED_M = -4.0  # A road user this far past a point has left it.
_OWN_REACH_M = 50.0
_OTHERS_REACH_M = 85.0
_NEXT_TO_ARRIVE = 2  # Of those on the other lane, so many count at each point.
# Urgency is the time until the other arrives. These add to it.
_SECONDS_PER_OWN_METRE = 1 / 8
_SECONDS_WITH_PRIORITY = 4.0
_LEAST_SPEED_MPS = 1.5  # One who stands may set off.
_SIDES = 2**32  # More than any map has.


class Approaches(NamedTuple):
    """A row for each conflict point that lies ahead on a road user's reference path."""

    agent: Int[np.ndarray, " rows"]
    rank: Int[np.ndarray, " rows"]  # Of the path among the road user's.
    side: Int[np.ndarray, " rows"]  # As `ConflictPoints` numbers them.
    distance_m: Float[np.ndarray, " rows"]
    priority: Int[np.ndarray, " rows"]
    entry_m: Float[np.ndarray, " rows"]  # The distance to where one would wait.


NO_APPROACHES = Approaches(*[np.zeros(0, int)] * len(Approaches._fields))


def approaches_on(
    points: ConflictPoints,
    agent: Int[np.ndarray, " paths"],
    rank: Int[np.ndarray, " paths"],
    path: Int[np.ndarray, " paths"],
    along: Float[np.ndarray, " paths"],
) -> Approaches:
    """Lists the points within reach on these paths of one map."""
    side, distance_m = points.ahead(path, along)
    in_reach = (side >= 0) & (distance_m > _CLEARED_M) & (distance_m < _OTHERS_REACH_M)
    row = np.nonzero(in_reach)[0]
    side, distance_m = side[in_reach], distance_m[in_reach]
    entry_m = distance_m - points.entry_m[side]
    return Approaches(agent[row], rank[row], side, distance_m, points.priority[side], entry_m)


def find_crossings(
    approaches: Approaches,
    scene: Int[np.ndarray, " agents"],
    speed: Float[np.ndarray, " agents"],
    path_counts: Int[np.ndarray, " agents"],
    shape: tuple[int, int, int],
) -> Crossings:
    """Picks for each path the others who will reach its conflict points soonest.

    Args:
        path_counts: How many reference paths each road user has.
        shape: The road users, the paths of each, and the others to give for each path.
    """
    agent, rank, _, distance_m, priority, entry_m = approaches
    is_ahead = (distance_m > 0) & (distance_m < _OWN_REACH_M)
    own, theirs, paths_through = _pairs(approaches, np.flatnonzero(is_ahead), scene)
    urgency_s = distance_m[theirs].clip(0) / np.maximum(speed[agent[theirs]], _LEAST_SPEED_MPS)
    urgency_s += _SECONDS_PER_OWN_METRE * distance_m[own]
    urgency_s += _SECONDS_WITH_PRIORITY * (priority[own] > 0)

    path = agent[own] * shape[1] + rank[own]
    order = np.lexsort((urgency_s, path))
    # Another who meets a path at several points counts at the most urgent.
    _, first = np.unique((path * len(scene) + agent[theirs])[order], return_index=True)
    order = order[np.sort(first)]
    place = np.arange(len(order)) - np.searchsorted(path[order], path[order])
    kept = order[place < shape[2]]
    own, theirs = own[kept], theirs[kept]
    cells = agent[own], rank[own], place[place < shape[2]]

    def laid_out(values: np.ndarray, blank: np.ndarray | int = 0) -> np.ndarray:
        array = np.full(shape, blank, values.dtype)
        array[cells] = values
        return array

    give_way_m = np.full(shape[:2], np.inf)
    gives_way = (entry_m > 0) & (entry_m < _OWN_REACH_M) & (priority < 0)
    np.minimum.at(give_way_m, (agent[gives_way], rank[gives_way]), entry_m[gives_way])
    return Crossings(
        other=laid_out(agent[theirs], np.arange(len(scene))[:, None, None]),
        valid=laid_out(np.ones(len(own), bool)),
        own_m=laid_out(distance_m[own].astype(float)),
        other_m=laid_out(distance_m[theirs].astype(float)),
        priority=laid_out(priority[own]),
        share=laid_out(paths_through[kept] / path_counts[agent[theirs]]),
        give_way_m=np.where(np.isfinite(give_way_m), give_way_m, 0.0),
    )


def _pairs(
    approaches: Approaches, own: Int[np.ndarray, " some"], scene: Int[np.ndarray, " agents"]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pairs these rows with those of the next to arrive on the other side.

    Returns:
        Both rows of each pair, and how many of the other's paths lead through the point.
    """
    agent, side, distance_m = approaches.agent, approaches.side, approaches.distance_m
    point = scene[agent] * _SIDES + side
    _, rows, paths = np.unique(agent * _SIDES + side, return_index=True, return_counts=True)
    order = np.lexsort((distance_m[rows], point[rows]))
    rows, paths = rows[order], paths[order]

    start = np.searchsorted(point[rows], point[own] ^ 1)
    end = np.searchsorted(point[rows], point[own] ^ 1, "right")
    found = start[:, None] + np.arange(_NEXT_TO_ARRIVE)
    which, turn = np.nonzero(found < end[:, None])
    own, found = own[which], found[which, turn]
    is_other = agent[own] != agent[rows[found]]
    return own[is_other], rows[found[is_other]], paths[found[is_other]]
