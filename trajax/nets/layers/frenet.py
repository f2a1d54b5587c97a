"""Frenet coordinates: how far along a reference path a point is, and how far to its left.

A reference path is the line along the lanes ahead of a road user; see `scene.context.Paths`.
"""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from trajax.scene.batch import Batch
from trajax.scene.context import PATH_POINTS, PATH_STEP_M, Paths
from trajax.scene.geometry import unit_vector

_INDEX_BITS = 2 ** PATH_POINTS.bit_length() - 1


class Frenet(NamedTuple):
    along: Float[Array, "agents n"]  # Metres from where the road user was at the outset.
    left: Float[Array, "agents n"]
    direction: Float[Array, "agents n 2"]  # Of the path there, as a unit vector.


def required_paths(batch: Batch) -> Paths:
    """Gives the batch's reference paths, or says which config key is missing."""
    if batch.paths is None:
        raise ValueError("this network needs config.inputs.paths of 1 or more")
    return batch.paths


def first_path(batch: Batch) -> Paths:
    """Gives each road user's best-fitting path, without the axis of paths.

    A road user who has none gets one that goes straight ahead.
    """
    path = jax.tree.map(lambda leaf: leaf[:, 0], required_paths(batch))
    straight = straight_path(batch.heading[:, -1])
    return path._replace(points=jnp.where(path.valid[:, None, None], path.points, straight))


def straight_path(heading: Float[Array, " agents"]) -> Float[Array, "agents points 2"]:
    """Gives the points of a path that runs through the anchor along `heading`."""
    along_m = (jnp.arange(PATH_POINTS)[:, None] - 1) * PATH_STEP_M
    return along_m * unit_vector(heading[:, None])


def to_frenet(path: Float[Array, "agents points 2"], points: Float[Array, "agents n 2"]) -> Frenet:
    """Locates points on each road user's path.

    A point before the path's start or past its end is measured from its first or last segment.
    """
    chex.assert_shape(path, (len(points), PATH_POINTS, 2))
    middles = (path[:, 1:] + path[:, :-1]) / 2
    fixed = jax.lax.stop_gradient(points)
    apart_x = fixed[:, :, None, 0] - middles[:, None, :, 0]
    apart_y = fixed[:, :, None, 1] - middles[:, None, :, 1]
    segment = _least(apart_x**2 + apart_y**2)

    start, end = _segment_ends(path, segment[..., None])
    direction = (end - start) / jnp.sqrt(((end - start) ** 2).sum(-1, keepdims=True) + 1e-6)
    offset = points - start
    left = direction[..., 0] * offset[..., 1] - direction[..., 1] * offset[..., 0]
    along = (segment - 1) * PATH_STEP_M + (offset * direction).sum(-1)
    return Frenet(along, left, direction)


def read_at(
    values: Float[Array, "agents points d"], along: Float[Array, "agents n"]
) -> Float[Array, "agents n d"]:
    """Interpolates values that are given at a path's points, at these distances along it."""
    chex.assert_shape(values, (len(along), PATH_POINTS, None))
    place = jnp.clip(along / PATH_STEP_M + 1, 0, PATH_POINTS - 1.001)[..., None]
    before, after = _segment_ends(values, place.astype(int))
    return before + (place - jnp.floor(place)) * (after - before)


def _least(squares: Float[Array, "... segments"]) -> Int[Array, "..."]:
    """Is `argmin`, but for values that agree to 17 bits, and several times as fast on a CPU.

    Floats that are not negative sort as their bits do. Their last bits can thus carry the index.
    """
    bits = jax.lax.bitcast_convert_type(squares.astype(jnp.float32), jnp.int32)
    numbered = (bits & ~_INDEX_BITS) | jnp.arange(squares.shape[-1])
    return numbered.min(axis=-1) & _INDEX_BITS


def _segment_ends(values: Array, segment: Array) -> list[Array]:
    return [jnp.take_along_axis(values, segment + end, axis=1) for end in (0, 1)]
