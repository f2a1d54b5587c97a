"""Narrows down the nearest segment on maps that have no quadtree.

A run is a few consecutive segments that join end to start, and so mostly a piece of one lane.
It lies within some radius of its chord, which bounds its distance from below.
One sweep over the runs keeps those with the least bounds, and only their segments are measured.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

_RUN_LENGTH = 10  # In segments, at most.
_MOST_BEND_M = 8.0  # A run ends before it bends further aside, which keeps its radius small.
_KEPT_RUNS = 5
_INFINITY_BITS = 0x7F800000


class Shortlist(NamedTuple):
    segments: Int[Array, "groups points candidates"]
    others_m: Float[Array, "groups points"]  # No other segment is nearer than this.


class _Run(NamedTuple):
    length: Int[Array, " maps"]
    chord: Float[Array, "maps 2 2"]
    radius_m: Float[Array, " maps"]


class _Bound(NamedTuple):
    """What bounds the distance from a run. Each part is an array of its own, to be read fast."""

    x: Float[Array, " groups"]  # The chord's start.
    y: Float[Array, " groups"]
    dx: Float[Array, " groups"]
    dy: Float[Array, " groups"]
    inverse_square: Float[Array, " groups"]  # Of the chord's length.
    radius_m: Float[Array, " groups"]
    first_segment: Int[Array, " groups"]


class _Sweep(NamedTuple):
    """Three runs at different stages.

    Were they stages of one run, XLA would fuse them and repeat the early ones for each element.
    """

    start: Int[Array, " maps"]  # Of the run to describe.
    bound: _Bound  # Of the run to measure.
    key: Int[Array, "points groups"]  # Of the run to rank.
    least_keys: list[Int[Array, "points groups"]]  # Ascending.
    stages_left: Int[Array, ""]


def shortlist(
    points: Float[Array, "groups points 2"],
    segments: Float[Array, "maps segments 2 2"],
    map_id: Int[Array, " groups"],
) -> Shortlist:
    """Lists the segments that are likeliest to be nearest. Each group of points shares a map."""
    capacity = segments.shape[1]
    # A key is a distance whose lowest bits give way to the run's first segment.
    # Floats that are not negative sort as their bits do, and losing bits only lowers a bound.
    segment_bits = 2 ** capacity.bit_length() - 1
    counts = _counts_without_padding(segments)
    is_joined = _joins_previous(segments)
    x, y = points.T

    def advance(sweep: _Sweep) -> _Sweep:
        run = _run_from(sweep.start, segments, is_joined)
        exists = sweep.start < counts
        distance_bits = _least_distance_m(x, y, sweep.bound).view(jnp.int32)
        return _Sweep(
            start=sweep.start + run.length,
            bound=jax.tree.map(lambda part: part[map_id], _bound_of(run, sweep.start, exists)),
            key=(distance_bits & ~segment_bits) | sweep.bound.first_segment,
            least_keys=_inserted(sweep.key, sweep.least_keys),
            stages_left=jnp.where(exists.any(), 2, sweep.stages_left - 1),
        )

    zeros = jnp.zeros(len(map_id), segments.dtype)
    no_run = _Bound(zeros, zeros, zeros, zeros, zeros, zeros - jnp.inf, zeros.astype(jnp.int32))
    no_key = jnp.full(x.shape, _INFINITY_BITS, jnp.int32)
    no_keys = [no_key] * (_KEPT_RUNS + 1)
    first = _Sweep(jnp.zeros_like(counts), no_run, no_key, no_keys, jnp.int32(2))
    last = jax.lax.while_loop(lambda sweep: sweep.stages_left > 0, advance, first)

    *kept, next_key = last.least_keys
    starts = jnp.stack([key.T & segment_bits for key in kept], axis=-1)
    members = jnp.minimum(starts[..., None] + jnp.arange(_RUN_LENGTH), capacity - 1)
    others_m = (next_key.T & ~segment_bits).view(jnp.float32)
    return Shortlist(members.reshape(*others_m.shape, -1), others_m)


def squared_distance(
    x: Float[Array, "..."], y: Float[Array, "..."], segments: Float[Array, "... 2 2"]
) -> Float[Array, "..."]:
    # Written out by coordinate: XLA fuses this into one loop, but not sums over an axis of two.
    x = x - segments[..., 0, 0]
    y = y - segments[..., 0, 1]
    dx = segments[..., 1, 0] - segments[..., 0, 0]
    dy = segments[..., 1, 1] - segments[..., 0, 1]
    share = jnp.clip((x * dx + y * dy) / jnp.maximum(dx * dx + dy * dy, 1e-12), 0.0, 1.0)
    return (x - share * dx) ** 2 + (y - share * dy) ** 2


def _counts_without_padding(segments: Float[Array, "maps segments 2 2"]) -> Int[Array, " maps"]:
    """Counts each map's segments, up to the first of the copies of its last."""
    differs = (segments != segments[:, -1:]).any(axis=(2, 3))
    numbers = jnp.arange(segments.shape[1], dtype=jnp.int32)
    return jnp.where(differs, numbers + 2, 1).max(axis=1)


def _joins_previous(segments: Float[Array, "maps segments 2 2"]) -> Bool[Array, "maps segments"]:
    return (segments[:, :, 0] == jnp.roll(segments[:, :, 1], 1, axis=1)).all(axis=-1)


def _run_from(
    start: Int[Array, " maps"],
    segments: Float[Array, "maps segments 2 2"],
    is_joined: Bool[Array, "maps segments"],
) -> _Run:
    """Describes each map's run that begins at the segment `start`."""
    maps = jnp.arange(len(segments))[:, None]
    last = segments.shape[1] - 1
    places = jnp.arange(_RUN_LENGTH, dtype=jnp.int32)
    ahead = jnp.minimum(start[:, None] + places, last)
    continues = is_joined[maps, ahead] & _is_nearly_straight(segments[maps, ahead])
    length = jnp.where(continues | (places == 0), _RUN_LENGTH, places).min(axis=1)
    # A short run repeats its last segment.
    members = start[:, None] + jnp.minimum(places, length[:, None] - 1)
    run = segments[maps, jnp.minimum(members, last)]
    chord = jnp.stack([run[:, 0, 0], run[:, -1, 1]], axis=1)
    # Distance from the chord is convex, so it is greatest at the end of a segment.
    squared = squared_distance(run[..., 1, 0], run[..., 1, 1], chord[:, None])
    return _Run(length, chord, jnp.sqrt(squared.max(axis=1)))


def _is_nearly_straight(ahead: Float[Array, "maps places 2 2"]) -> Bool[Array, "maps places"]:
    """Says whether each segment ends near the line through the first."""
    dx, dy = (ahead[:, 0, 1] - ahead[:, 0, 0]).T[..., None]
    x = ahead[:, :, 1, 0] - ahead[:, :1, 0, 0]
    y = ahead[:, :, 1, 1] - ahead[:, :1, 0, 1]
    return (x * dy - y * dx) ** 2 <= _MOST_BEND_M**2 * (dx * dx + dy * dy)


def _bound_of(run: _Run, start: Int[Array, " maps"], exists: Bool[Array, " maps"]) -> _Bound:
    """Gives each map's bound. A map that has no more runs gets an infinite one."""
    x, y = run.chord[:, 0].T
    dx, dy = (run.chord[:, 1] - run.chord[:, 0]).T
    inverse_square = 1 / jnp.maximum(dx * dx + dy * dy, 1e-12)
    radius_m = jnp.where(exists, run.radius_m, -jnp.inf)
    return _Bound(x, y, dx, dy, inverse_square, radius_m, jnp.where(exists, start, 0))


def _least_distance_m(
    x: Float[Array, "points groups"], y: Float[Array, "points groups"], bound: _Bound
) -> Float[Array, "points groups"]:
    x = x - bound.x
    y = y - bound.y
    share = jnp.clip((x * bound.dx + y * bound.dy) * bound.inverse_square, 0.0, 1.0)
    from_chord_m = jnp.sqrt((x - share * bound.dx) ** 2 + (y - share * bound.dy) ** 2)
    return jnp.maximum(from_chord_m - bound.radius_m, 0.0).astype(jnp.float32)


def _inserted(key: Array, ascending: list[Array]) -> list[Array]:
    """Puts `key` in its place among the others, and drops the greatest."""
    arriving = [key, *(jnp.maximum(other, key) for other in ascending[:-1])]
    return [jnp.minimum(old, new) for old, new in zip(ascending, arriving, strict=True)]
