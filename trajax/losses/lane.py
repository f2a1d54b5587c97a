"""Exact distance to the nearest lane centre line, by the quadtrees of a `LaneIndex`.

An index without quadtrees is searched through `lane_sweep`.
"""

import math
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax.export import is_symbolic_dim
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from trajax.losses.lane_sweep import shortlist, squared_distance
from trajax.scene.geometry import offset_from_segment, safe_angle, safe_norm
from trajax.scene.lane_index import DEPTH, UNRESOLVED, LaneIndex

_PAIRS_PER_CHUNK = 2**17  # Of a point and a segment, in the exhaustive search.
_USUAL_SEGMENTS = 2**11  # Stands in for the size of the map, which an export leaves open.
_LEAST_SEGMENTS_TO_SWEEP = 128
_ROUNDING_M = 1e-3  # A bound decides only by more than this.


class NearestLane(NamedTuple):
    """The nearest centre line to each point. Without a map, these are 0, 0 and -1."""

    offset: Float[Array, "... 2"]  # From the line to the point, in m.
    direction: Float[Array, "..."]  # Of the line there, in rad.
    lane: Int[Array, "..."]  # The number of its lane.


def lane_distance(
    points: Float[ArrayLike, "... 2"], index: LaneIndex, *, map_id: Int[ArrayLike, "..."] = 0
) -> Float[Array, "..."]:
    """Measures the distance from each point to the nearest centre-line segment of its map.

    Args:
        points: In m, in the frame of the segments that `index` was built from. Large coordinates
            keep their precision if they come as NumPy float64.
        index: From `build_lane_index`.
        map_id: Each point's map in `index`. It broadcasts against the points' leading axes.

    Returns:
        Distances in m, and zero where `map_id` is negative.
    """
    return safe_norm(nearest_lane(points, index, map_id=map_id).offset)


def nearest_lane(
    points: Float[ArrayLike, "... 2"], index: LaneIndex, *, map_id: Int[ArrayLike, "..."] = 0
) -> NearestLane:
    """Finds the nearest centre line to each point. Its arguments are those of `lane_distance`."""
    # NumPy subtracts the origin in float64, before JAX rounds what is left.
    is_traced = any(isinstance(array, jax.core.Tracer) for array in (points, index.origin, map_id))
    xp = np if isinstance(points, np.ndarray) and not is_traced else jnp
    points = xp.asarray(points)
    chex.assert_is_broadcastable(points.shape[-1:], (2,))
    local = points - xp.asarray(index.origin)[xp.asarray(map_id)]
    return _nearest_lane(jnp.asarray(local), index, jnp.asarray(map_id))


@jax.jit
def _nearest_lane(local: Array, index: LaneIndex, map_id: Array) -> NearestLane:
    points_per_group = _points_per_group(local.shape[:-1], map_id.shape)
    map_id = jnp.broadcast_to(map_id, local.shape[:-1])
    # The choice of segment is constant almost everywhere, so the gradient needs only the nearest.
    flat_points = jax.lax.stop_gradient(local).reshape(-1, 2)
    nearest = _nearest_segment(flat_points, index, map_id.reshape(-1), points_per_group)
    nearest = nearest.reshape(map_id.shape)
    segment = index.segments[map_id, nearest]
    has_map = map_id >= 0
    return NearestLane(
        offset=jnp.where(has_map[..., None], offset_from_segment(local, segment), 0.0),
        direction=jnp.where(has_map, safe_angle(segment[..., 1, :] - segment[..., 0, :]), 0.0),
        lane=jnp.where(has_map, index.lane[map_id, nearest], -1),
    )


def _points_per_group(shape: tuple[int, ...], map_id_shape: tuple[int, ...]) -> int:
    """Counts the consecutive points that share a map, because `map_id` is broadcast over them."""
    map_id_shape = (1,) * (len(shape) - len(map_id_shape)) + map_id_shape
    varying = [axis for axis, size in enumerate(map_id_shape) if size != 1]
    return math.prod(shape[max(varying, default=-1) + 1 :])


def _nearest_segment(
    points: Float[Array, "n 2"], index: LaneIndex, map_id: Int[Array, " n"], points_per_group: int
) -> Int[Array, " n"]:
    """Searches a few candidates for each point, or its whole map if they may not suffice."""
    if not len(points):
        return map_id
    if _is_worth_sweeping(index):
        nearest, unresolved = _search_by_sweep(points, index, map_id, points_per_group)
    else:
        nearest, unresolved = _search_by_tree(points, index, map_id)
    return _search_exhaustively(points, index, map_id, nearest, unresolved & (map_id >= 0))


def _is_worth_sweeping(index: LaneIndex) -> bool:
    """Says whether the index has large maps and no trees. An export leaves both open."""
    leaves = index.candidates.shape[0]
    segments_per_map = index.segments.shape[1]
    if is_symbolic_dim(leaves) or is_symbolic_dim(segments_per_map):
        return False
    return leaves == 1 and segments_per_map >= _LEAST_SEGMENTS_TO_SWEEP


def _search_by_sweep(
    points: Float[Array, "n 2"], index: LaneIndex, map_id: Int[Array, " n"], points_per_group: int
) -> tuple[Int[Array, " n"], Bool[Array, " n"]]:
    """Gives the nearest segment of each point's shortlist, and whether another may be nearer."""
    groups = points.reshape(-1, points_per_group, 2)
    candidates, others_m = shortlist(groups, index.segments, map_id[::points_per_group])
    candidates = candidates.reshape(len(points), -1)
    squared = _squared_distance(points[:, None], index.segments[map_id[:, None], candidates])
    least = squared.min(axis=1)
    # Of segments that are equally near, the first wins, as in the exhaustive search.
    last = index.segments.shape[1] - 1
    nearest = jnp.where(squared > least[:, None], last, candidates).min(axis=1)
    is_certain = jnp.sqrt(least) + _ROUNDING_M < others_m.reshape(-1)
    return nearest, ~is_certain


def _search_by_tree(
    points: Float[Array, "n 2"], index: LaneIndex, map_id: Int[Array, " n"]
) -> tuple[Int[Array, " n"], Bool[Array, " n"]]:
    """Gives the nearest candidate of each point's leaf, and whether the leaf has none."""
    node = _descend(points, index, map_id)
    leaf = -1 - node
    candidates = index.candidates[leaf]
    squared = _squared_distance(points[:, None], index.segments[map_id[:, None], candidates])
    best = jnp.argmin(squared, axis=1, keepdims=True)
    return jnp.take_along_axis(candidates, best, axis=1)[:, 0], node == UNRESOLVED


def _descend(
    points: Float[Array, "n 2"], index: LaneIndex, map_id: Int[Array, " n"]
) -> Int[Array, " n"]:
    """Walks down the quadtree, and gives the node value of the leaf that holds each point."""
    cell = jnp.floor(points / index.side[map_id, None] * 2**DEPTH) + 2 ** (DEPTH - 1)
    inside = ((cell >= 0) & (cell < 2**DEPTH)).all(axis=-1)
    column, row = jnp.where(inside[:, None], cell, 0).astype(jnp.int32).T

    def go_down(level: Array, node: Array) -> Array:
        bit = DEPTH - 1 - level
        is_leaf = node < 0
        child = jnp.maximum(node, 0) + (column >> bit & 1) + 2 * (row >> bit & 1)
        return jnp.where(is_leaf, node, index.nodes[child])

    root = jnp.where(inside, index.nodes[index.root[map_id]], UNRESOLVED)
    return jax.lax.fori_loop(0, DEPTH, go_down, root)


def _search_exhaustively(
    points: Float[Array, "n 2"],
    index: LaneIndex,
    map_id: Int[Array, " n"],
    nearest: Int[Array, " n"],
    unresolved: Bool[Array, " n"],
) -> Int[Array, " n"]:
    """Fills in `nearest` for the unresolved points, a chunk at a time, from all their segments."""
    maps, segments_per_map = index.segments.shape[:2]
    if is_symbolic_dim(segments_per_map):
        segments_per_map = _USUAL_SEGMENTS
    chunk_size = min(max(_PAIRS_PER_CHUNK // segments_per_map, 1), len(points))
    queue_size = len(points) + chunk_size

    def unresolved_rows() -> Array:
        # The padding points beyond the last row, so what is found for it is dropped.
        (rows,) = jnp.nonzero(unresolved, size=queue_size, fill_value=len(points))
        return rows.astype(jnp.int32)

    count = unresolved.sum()
    queue = jax.lax.cond(count > 0, unresolved_rows, lambda: jnp.zeros(queue_size, jnp.int32))

    def search_chunk(chunk: Array, nearest: Array) -> Array:
        rows = jax.lax.dynamic_slice_in_dim(queue, chunk * chunk_size, chunk_size)
        segments = index.segments if maps == 1 else index.segments[map_id[rows]]
        found = jnp.argmin(_squared_distance(points[rows, None], segments), axis=1)
        return nearest.at[rows].set(found.astype(nearest.dtype), mode="drop")

    chunks = (count + chunk_size - 1) // chunk_size
    return jax.lax.fori_loop(0, chunks, search_chunk, nearest)


def _squared_distance(
    points: Float[Array, "... 2"], segments: Float[Array, "... 2 2"]
) -> Float[Array, "..."]:
    return squared_distance(points[..., 0], points[..., 1], segments)
