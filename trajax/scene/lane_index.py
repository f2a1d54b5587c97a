"""A spatial index with static shapes that finds the nearest lane segment exactly.

Each map gets a quadtree. A cell keeps only the segments that can be nearest to one of its points,
and is split until they number CANDIDATES at most. A point outside the tree, or in a cell that
stayed too full, is compared with every segment of its map. So the tree decides the speed of a
query and never its result. `trajax.losses.lane` queries it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from trajax.scene.geometry import AnyArray, offset_from_segment, safe_norm

CANDIDATES = 8
DEPTH = 16
# The node value of leaf 0, which stands for all cells without a list of candidates.
UNRESOLVED = -1

_MARGIN_M = 250.0  # How far the tree reaches beyond the lanes, at least.
_SMALLEST_CELL_M = 0.1
_ORIGIN_GRID_M = 64  # Origins are multiples of this, so that float32 holds them exactly.
# A segment that can win by less is dropped. Over DEPTH levels that adds up to 0.3 mm at most.
_TIE_M = 2e-5
_PAIRS_PER_SEGMENT = 400  # Bounds the work on a map whose segments lie on top of each other.
_CORNERS = np.array([[-1.0, -1.0], [1.0, -1.0], [-1.0, 1.0], [1.0, 1.0]])


class LaneIndex(NamedTuple):
    """The centre-line segments of some maps, with a quadtree for each.

    Attributes:
        origin: The centre of each tree; exact in float32.
        side: The side of each tree's square, in metres.
        root: Each tree's first node.
        segments: Offsets from `origin`, padded by repeating the last.
        lane: The lane that each segment belongs to.
        nodes: For each node, the first of its four children, or -1 minus its number as a leaf.
        candidates: For each leaf, the segments that may be nearest.
    """

    origin: Float[AnyArray, "maps 2"]
    side: Float[AnyArray, " maps"]
    root: Int[AnyArray, " maps"]
    segments: Float[AnyArray, "maps segments 2 2"]
    lane: Int[AnyArray, "maps segments"]
    nodes: Int[AnyArray, " nodes"]
    candidates: Int[AnyArray, "leaves candidates"]


def build_lane_index(
    segments: Float[AnyArray, "segments 2 2"] | Sequence[Float[AnyArray, "segments 2 2"]],
    *,
    lanes: Sequence[Int[np.ndarray, " segments"]] | None = None,
    capacity: int | None = None,
) -> LaneIndex:
    """Indexes the centre-line segments of one map, or of each in a list.

    Args:
        segments: Start and end points. Pass float64 if the coordinates are large.
        lanes: For each map, the number of the lane that each segment belongs to.
        capacity: Builds no trees and pads each map to this many segments, so that the shapes depend
            on the number of maps alone. That suits small maps that are used once.
    """
    several = isinstance(segments, list | tuple) and len(segments) > 0 and np.ndim(segments[0]) == 3
    maps = [_checked(one) for one in (segments if several else [segments])]
    origins = [_tree_origin(one) for one in maps]
    maps = [one - origin for one, origin in zip(maps, origins, strict=True)]
    sides = [_tree_side(one) for one in maps]
    nodes: list[np.ndarray] = []
    leaves = [np.zeros((1, CANDIDATES), int)]
    roots = []
    for one, side in zip(maps, sides, strict=True):
        roots.append(sum(map(len, nodes)))
        if capacity is None:
            _grow_tree(one, side, nodes, leaves)
        else:
            nodes.append(np.array([UNRESOLVED]))
    size = capacity or max(map(len, maps))
    lanes = lanes or [np.zeros(len(one), int) for one in maps]
    return LaneIndex(
        origin=np.array(origins, np.float32),
        side=np.array(sides, np.float32),
        root=np.array(roots, np.int32),
        segments=np.stack([_padded(one, size) for one in maps]).astype(np.float32),
        lane=np.stack([_padded(one, size) for one in lanes]).astype(np.int32),
        nodes=np.concatenate(nodes).astype(np.int32),
        candidates=np.concatenate(leaves).astype(np.int32),
    )


def joined_lane_indices(indices: Sequence[LaneIndex]) -> LaneIndex:
    """Joins indices that each hold one map without a tree, built with one `capacity`."""
    by_map = ("origin", "side", "segments", "lane", "nodes")
    fields = {name: np.concatenate([getattr(one, name) for one in indices]) for name in by_map}
    roots = np.arange(len(indices), dtype=np.int32)
    return LaneIndex(**fields, root=roots, candidates=indices[0].candidates)


def _checked(segments: AnyArray) -> Float[np.ndarray, "segments 2 2"]:
    segments = np.asarray(segments, np.float64)
    if segments.shape[1:] != (2, 2) or not len(segments) or not np.isfinite(segments).all():
        raise ValueError(
            f"segments must be finite and of shape [S, 2, 2] with S > 0; got shape {segments.shape}"
        )
    return segments


def _tree_origin(segments: np.ndarray) -> np.ndarray:
    middle = (segments.min((0, 1)) + segments.max((0, 1))) / 2
    return np.round(middle / _ORIGIN_GRID_M) * _ORIGIN_GRID_M


def _tree_side(centred_segments: np.ndarray) -> float:
    """Finds the smallest power of two that holds the segments and their margin."""
    needed = 2 * (np.abs(centred_segments).max() + _MARGIN_M)
    return 2.0 ** np.ceil(np.log2(needed))


def _padded(rows: np.ndarray, size: int) -> np.ndarray:
    return np.concatenate([rows, np.repeat(rows[-1:], size - len(rows), axis=0)])


def _grow_tree(
    segments: np.ndarray, side: float, nodes: list[np.ndarray], leaves: list[np.ndarray]
) -> None:
    """Appends a tree to `nodes` and `leaves`, a level at a time.

    `cell` and `member` list the pairs of a cell and one of its segments, sorted by cell.
    """
    _, distinct = np.unique(segments.reshape(-1, 4), axis=0, return_index=True)
    member = np.sort(distinct)
    cell = np.zeros(len(member), int)
    centres = np.zeros((1, 2))
    half_side = side / 2
    budget = _PAIRS_PER_SEGMENT * (len(member) + 1000)
    for level in range(DEPTH + 1):
        keep = _may_be_nearest(segments, centres, half_side, cell, member)
        cell, member = cell[keep], member[keep]
        counts = np.bincount(cell, minlength=len(centres))
        starts = np.cumsum(counts) - counts
        is_leaf = counts <= CANDIDATES
        budget -= 4 * counts[~is_leaf].sum()
        may_deepen = level < DEPTH and half_side > _SMALLEST_CELL_M and budget > 0
        is_split = ~is_leaf & may_deepen

        first_leaf = sum(map(len, leaves))
        first_child = sum(map(len, nodes)) + len(centres)
        values = np.full(len(centres), UNRESOLVED)
        values[is_leaf] = -1 - first_leaf - np.arange(is_leaf.sum())
        values[is_split] = first_child + 4 * np.arange(is_split.sum())
        nodes.append(values)
        # A leaf with fewer candidates repeats its last.
        ranks = np.minimum(np.arange(CANDIDATES), counts[is_leaf, None] - 1)
        leaves.append(member[starts[is_leaf, None] + ranks])
        if not is_split.any():
            return

        # Each of the four children starts with all the segments of its parent.
        half_side /= 2
        centres = (centres[is_split, None] + half_side * _CORNERS).reshape(-1, 2)
        child_counts = np.repeat(counts[is_split], 4)
        child_starts = np.cumsum(child_counts) - child_counts
        parent_starts = np.repeat(starts[is_split], 4)
        cell = np.repeat(np.arange(len(centres)), child_counts)
        member = member[np.arange(len(cell)) + (parent_starts - child_starts)[cell]]


def _may_be_nearest(
    segments: np.ndarray,
    centres: np.ndarray,
    half_side: float,
    cell: np.ndarray,
    member: np.ndarray,
) -> np.ndarray:
    """Tells for each pair whether the segment might be the nearest somewhere in the cell.

    It is compared with the segment that is nearest to the cell's centre. Distance to a segment is
    convex, so it lies above its tangent plane at the centre. That plane minus the distance to the
    nearest segment is concave, and so is least at a corner: four comparisons decide for the cell.
    """
    offset = offset_from_segment(centres[cell], segments[member])
    distance = safe_norm(offset)
    starts = np.searchsorted(cell, np.arange(len(centres)))
    tied_for_nearest = np.flatnonzero(distance == np.minimum.reduceat(distance, starts)[cell])
    nearest = tied_for_nearest[np.searchsorted(tied_for_nearest, starts)]

    corners = centres[:, None] + half_side * _CORNERS
    nearest_at_corners = safe_norm(offset_from_segment(corners, segments[member[nearest], None]))
    gradient = offset / np.maximum(distance, 1e-9)[:, None]
    plane_at_corners = distance[:, None] + gradient @ (half_side * _CORNERS.T)
    keep = (plane_at_corners < nearest_at_corners[cell] - _TIE_M).any(axis=1)
    keep[nearest] = True
    return keep
