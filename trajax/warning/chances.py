"""The probability that two road users will be in conflict, from their forecasts.

The test is that of a near miss: at some moment of the forecast, they would touch within 1.5 s
if both kept their speeds along their paths.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from trajax.metrics import regions
from trajax.metrics.safety.near_misses import LEAST_DELTA_MPS, LEAST_SPEED_MPS, SSAM
from trajax.scene.batch import Batch, Forecast
from trajax.scene.fusion import kept_apart
from trajax.scene.geometry import safe_norm, unit_vector
from trajax.training import compiling
from trajax.warning.pairs import watched_pairs

AHEAD_S = 3.0
LEAST_CHANCE = 0.01
_MOST_MODES = 6
_MOMENT_S = 0.5
_PROJECTED_S = np.linspace(0, SSAM.ttc_s, 3)
_PAIRS_AT_ONCE = 64
REGION = 0.5  # Wider regions tell more of a sensor's outliers than of the usual error.
_GAUSSIAN_RADIUS = np.sqrt(-2 * np.log(1 - REGION))
_LEAST_DEVIATION_M = 0.1
_SPEED_DOUBT_MPS = 0.3
_DEVIATIONS_IN_REACH = 2.0


class Chances(NamedTuple):
    """The pairs of a batch that may come into conflict."""

    pairs: Int[np.ndarray, "pairs 2"]
    probability: Float[np.ndarray, " pairs"]
    in_s: Float[np.ndarray, " pairs"]  # Until they would meet.
    offset: Float[np.ndarray, "pairs 2"]  # Where, from the first one's anchor.


class _Sweeps(NamedTuple):
    """Each mode, carried on from each of its moments, as two straight legs.

    Attributes:
        x, y: The ends of the legs, from the scene's origin.
        east, north: The unit direction of the body on each leg.
        along, across: The variances of its position there.
    """

    x: Float[Array, "agents modes moments 3"]
    y: Float[Array, "agents modes moments 3"]
    east: Float[Array, "agents modes moments 2"]
    north: Float[Array, "agents modes moments 2"]
    along: Float[Array, "agents modes moments 2"]
    across: Float[Array, "agents modes moments 2"]
    probability: Float[Array, "agents modes"]
    size: Float[Array, "agents 2"]


class ChanceFinder:
    """Works out the chances for one model's forecasts.

    Args:
        radius: Of its regions at the level REGION, which then set the size of its uncertainty.
        is_joint: Whether its modes are futures of the whole scene, so that only like modes meet.
    """

    def __init__(self, step_s: float, radius: np.ndarray | None, *, is_joint: bool) -> None:
        meet = functools.partial(_meet, moment_s=_stride(step_s) * step_s, is_joint=is_joint)
        self._look = compiling.jit(functools.partial(_look, step_s=step_s, radius=radius))
        self._meet = jax.jit(meet, compiler_options=compiling.compiler_options(elementwise=True))

    def __call__(self, batch: Batch, forecast: Forecast, anchors: np.ndarray) -> Chances:
        """Takes the anchors of the batch's road users, in the world."""
        first = np.unique(batch.scene[: len(anchors)], return_index=True)[1]
        start = np.zeros((len(batch.scene), 2), np.float32)
        start[: len(anchors)] = anchors - anchors[first][batch.scene[: len(anchors)]]
        needed = batch._replace(lanes=None, road=None, lights=None, paths=None, crossings=None)  # type: ignore[arg-type]
        sweeps, may_meet = self._look(needed, Forecast(*forecast[:3]), start)
        pairs = np.argwhere(np.asarray(may_meet))
        # One shape serves any number of pairs, and is compiled even if there is none.
        padded = np.resize(np.append(pairs, [[0, 0]], axis=0), (_padded_count(len(pairs)), 2))
        parts = [self._meet(sweeps, part) for part in padded.reshape(-1, _PAIRS_AT_ONCE, 2)]
        found = np.concatenate(jax.device_get(parts))[: len(pairs)].astype(float)
        kept = found[:, 0] >= LEAST_CHANCE
        pairs, found = pairs[kept], found[kept]
        return Chances(
            pairs, found[:, 0].clip(max=1), found[:, 1], found[:, 2:] - start[pairs[:, 0]]
        )


def _stride(step_s: float) -> int:
    return max(round(_MOMENT_S / step_s), 1)


def _padded_count(pairs: int) -> int:
    return (pairs // _PAIRS_AT_ONCE + 1) * _PAIRS_AT_ONCE


def _look(
    batch: Batch, forecast: Forecast, start: Array, *, step_s: float, radius: np.ndarray | None
) -> tuple[_Sweeps, Bool[Array, "agents agents"]]:
    if forecast.xy.shape[1] > _MOST_MODES:
        _, kept = jax.lax.top_k(forecast.probability, _MOST_MODES)
        forecast = jax.tree.map(lambda part: part[jnp.arange(len(kept))[:, None], kept], forecast)
    sweeps = _sweeps(batch, forecast, start, step_s, radius)
    return sweeps, watched_pairs(batch, start, step_s) & _within_reach(sweeps)


def _sweeps(
    batch: Batch, forecast: Forecast, start: Array, step_s: float, radius: np.ndarray | None
) -> _Sweeps:
    steps = forecast.xy.shape[2]
    stride = _stride(step_s)
    moments = np.arange(0, min(round(AHEAD_S / step_s) + 1, steps), stride)
    path = jnp.pad(forecast.xy, ((0, 0), (0, 0), (1, 0), (0, 0)))
    # The first step is no speed: it may also lead from a noisy row to where the model thinks it is.
    timed = np.minimum(np.maximum(moments, 1), steps - 1)
    speed = safe_norm(path[:, :, timed + 1] - path[:, :, timed]) / step_s

    # The path as a few chords. Each takes its part of the distance that is to be gone.
    knots = np.unique(np.append(np.arange(0, steps, stride), steps))
    chords = jnp.diff(path[:, :, knots], axis=2)
    lengths_m = safe_norm(chords)
    heading = unit_vector(batch.heading[:, -1])[:, None]
    directions = []
    for chord, length_m in zip(
        jnp.unstack(chords, axis=2), jnp.unstack(lengths_m, axis=2), strict=True
    ):
        heading = jnp.where(
            length_m[..., None] > 0.3 * _MOMENT_S, chord / (length_m[..., None] + 1e-6), heading
        )
        directions.append(heading)
    direction = jnp.stack(directions, axis=2)
    begins_m = jnp.cumsum(lengths_m, axis=2) - lengths_m
    gone_m = begins_m[:, :, : len(moments), None] + speed[..., None] * _PROJECTED_S
    on_chord_m = (gone_m[..., None] - begins_m[:, :, None, None]).clip(0)
    on_chord_m = jnp.minimum(on_chord_m, lengths_m.at[..., -1].set(jnp.inf)[:, :, None, None])
    x, y = ((on_chord_m * direction[:, :, None, None, :, n]).sum(axis=-1) for n in range(2))

    now = direction[:, :, : len(moments), None]
    legs = jnp.diff(jnp.stack([x, y], axis=-1), axis=3)
    leg_m = safe_norm(legs)[..., None]
    east, north = jnp.unstack(jnp.where(leg_m > 0.3, legs / (leg_m + 1e-6), now), axis=-1)
    variances = _variances(batch, forecast, now[:, :, :, 0], moments, step_s, radius)
    # An error of position comes with one of speed, which grows on along each leg.
    growth = (1 + _PROJECTED_S[1:] / np.maximum(moments * step_s, 1.0)[:, None]) ** 2
    along, across = (one[..., None] * growth + _LEAST_DEVIATION_M**2 for one in variances)
    probability = forecast.probability / forecast.probability.sum(axis=1, keepdims=True)
    x, y = x + start[:, None, None, :1], y + start[:, None, None, 1:]
    # One who has never shown a heading is a square as wide as it is.
    size = jnp.where(batch.heading_valid[:, -1:], batch.size, batch.size.min(axis=1, keepdims=True))
    return _Sweeps(x, y, east, north, along, across, probability, size)


def _variances(
    batch: Batch,
    forecast: Forecast,
    direction: Float[Array, "agents modes moments 2"],
    moments: np.ndarray,
    step_s: float,
    radius: np.ndarray | None,
) -> tuple[Array, Array]:
    """Gives each mode's variance along and across its direction, at these steps from now."""
    if forecast.covariance is None:
        # About the errors of constant velocity in town.
        along = jnp.broadcast_to((0.45 * (moments * step_s) ** 1.5) ** 2, direction.shape[:-1])
        return along, along / 9
    steps = np.maximum(moments - 1, 0)
    covariance = forecast.covariance[:, :, steps] * (moments > 0)[:, None, None]
    if radius is not None:
        scale = jnp.asarray(radius)[regions.group_of(batch)][:, None, steps] / _GAUSSIAN_RADIUS
        covariance *= scale[..., None, None] ** 2
    along = (direction[..., :, None] * covariance * direction[..., None, :]).sum(axis=(-1, -2))
    return along, jnp.maximum(covariance[..., 0, 0] + covariance[..., 1, 1] - along, 0)


def _within_reach(sweeps: _Sweeps) -> Bool[Array, "agents agents"]:
    """Sets a rectangle around each one's modes at each moment, and finds those that overlap."""
    x, y = (values[:, 0, :, 1] for values in (sweeps.x, sweeps.y))
    east, north = sweeps.east[:, 0, :, 0], sweeps.north[:, 0, :, 0]
    to_x, to_y = sweeps.x - x[:, None, :, None], sweeps.y - y[:, None, :, None]
    facing_x, facing_y = east[:, None, :, None], north[:, None, :, None]
    half_length, half_width = (
        jnp.abs(offset).max(axis=(1, 3))
        + size[:, None] / 2
        + _DEVIATIONS_IN_REACH * jnp.sqrt(variance[:, 0, :, 0])
        for offset, size, variance in (
            (to_x * facing_x + to_y * facing_y, sweeps.size[:, 0], sweeps.along),
            (to_y * facing_x - to_x * facing_y, sweeps.size[:, 1], sweeps.across),
        )
    )
    x, y, east, north, half_length, half_width = (
        one.T for one in (x, y, east, north, half_length, half_width)
    )
    apart_x, apart_y = x[:, None] - x[..., None], y[:, None] - y[..., None]
    cos = jnp.abs(east[..., None] * east[:, None] + north[..., None] * north[:, None])
    sin = jnp.abs(east[..., None] * north[:, None] - north[..., None] * east[:, None])
    ahead = jnp.abs(apart_x * east[..., None] + apart_y * north[..., None])
    aside = jnp.abs(apart_y * east[..., None] - apart_x * north[..., None])
    meets = ahead < half_length[..., None] + half_length[:, None] * cos + half_width[:, None] * sin
    meets &= aside < half_width[..., None] + half_width[:, None] * cos + half_length[:, None] * sin
    leg_m = jnp.hypot(jnp.diff(sweeps.x)[..., 0], jnp.diff(sweeps.y)[..., 0]).max(axis=(1, 2))
    moves = leg_m > (LEAST_SPEED_MPS - 2 * _SPEED_DOUBT_MPS) * _PROJECTED_S[1]
    meets = meets.any(axis=0)
    return meets & meets.T & (moves[:, None] | moves)


def _meet(
    sweeps: _Sweeps, pairs: Int[Array, "pairs 2"], *, moment_s: float, is_joint: bool
) -> Float[Array, "pairs 4"]:
    """Gives each pair's probability, and the time and place of its likeliest meeting."""
    # The longer body gives the axes, since a small one's heading matters less.
    is_longer = sweeps.size[pairs[:, 0], 0] >= sweeps.size[pairs[:, 1], 0]
    pairs = jnp.where(is_longer[:, None], pairs, pairs[:, ::-1])
    one, other = (jax.tree.map(functools.partial(_picked, n), sweeps) for n in pairs.T)
    own_size, other_size = one.size, other.size
    if is_joint:
        one, other = jax.tree.map(lambda part: part[:, None], (one, other))
        weight = (one.probability + other.probability) / 2
    else:
        one = jax.tree.map(lambda part: part[:, None], one)
        weight = one.probability * other.probability

    chance, share = _leg_chances(one, other, own_size, other_size)
    legs = chance.shape[2] * chance.shape[3]
    chance, share = (values.reshape(-1, legs, len(pairs)) for values in (chance, share))
    of_modes = weight.reshape(-1, len(pairs)) * chance.max(axis=1)

    columns = jnp.arange(len(pairs))
    likeliest = of_modes.argmax(axis=0)
    chance, share = chance[likeliest, :, columns], share[likeliest, :, columns]
    first = (chance >= 0.8 * chance.max(axis=1, keepdims=True)).argmax(axis=1)
    moment, leg = first // 2, first % 2
    share = share[columns, first]
    mode = likeliest if is_joint else likeliest % sweeps.x.shape[1]
    place = [
        (1 - share) * values[pairs[:, 1], mode, moment, leg]
        + share * values[pairs[:, 1], mode, moment, leg + 1]
        for values in (sweeps.x, sweeps.y)
    ]
    in_s = moment * moment_s + (leg + share) * _PROJECTED_S[1]
    return jnp.stack([of_modes.sum(axis=0), in_s, *place], axis=-1)


def _picked(rows: Int[Array, " pairs"], values: Array) -> Array:
    """Moves these rows to the last axis, also in memory, so that a CPU can vectorise over it."""
    moved = jnp.moveaxis(values[rows], 0, -1)
    return kept_apart(moved.ravel()).reshape(moved.shape)


def _leg_chances(
    one: _Sweeps, other: _Sweeps, own_size: Array, other_size: Array
) -> tuple[Array, Array]:
    """Gives the chance that two boxes touch on each leg, and how much of the leg lies before."""

    def ends(values: Array) -> tuple[Array, Array]:
        return values[..., :-1, :], values[..., 1:, :] - values[..., :-1, :]

    (from_x, by_x), (from_y, by_y) = ends(other.x - one.x), ends(other.y - one.y)
    cos = jnp.abs(one.east * other.east + one.north * other.north)
    sin = jnp.abs(one.east * other.north - one.north * other.east)
    # Along and across the first: where the other starts and moves, its reach, and their deviation.
    start = from_x * one.east + from_y * one.north, from_y * one.east - from_x * one.north
    motion = by_x * one.east + by_y * one.north, by_y * one.east - by_x * one.north
    reach = (
        (own_size[0] + other_size[0] * cos + other_size[1] * sin) / 2,
        (own_size[1] + other_size[1] * cos + other_size[0] * sin) / 2,
    )
    deviation = (
        jnp.sqrt(one.along + other.along * cos**2 + other.across * sin**2),
        jnp.sqrt(one.across + other.across * cos**2 + other.along * sin**2),
    )
    weights = [
        1 / (one_reach + one_deviation) ** 2
        for one_reach, one_deviation in zip(reach, deviation, strict=True)
    ]
    towards = -(weights[0] * start[0] * motion[0] + weights[1] * start[1] * motion[1])
    share = (towards / (weights[0] * motion[0] ** 2 + weights[1] * motion[1] ** 2 + 1e-6)).clip(
        0, 1
    )

    along, across = (
        _within(start[axis] + share * motion[axis], reach[axis], deviation[axis]) for axis in (0, 1)
    )
    # Those two axes make a box at a slant seem too large. The one across the motion does not.
    closing_m = jnp.sqrt(by_x**2 + by_y**2 + 1e-9)
    normal = -by_y / closing_m, by_x / closing_m
    (own_m, own_m2), (other_m, other_m2) = (
        _extent(one, own_size, *normal),
        _extent(other, other_size, *normal),
    )
    passing = _within(
        from_x * normal[0] + from_y * normal[1], own_m + other_m, jnp.sqrt(own_m2 + other_m2)
    )

    chance = jnp.minimum(along * across, passing)
    chance *= _above(closing_m / _PROJECTED_S[1], LEAST_DELTA_MPS)
    legs_m = [jnp.hypot(ends(side.x)[1], ends(side.y)[1]) for side in (one, other)]
    is_fast = [_above(leg_m / _PROJECTED_S[1], LEAST_SPEED_MPS) for leg_m in legs_m]
    chance *= jnp.maximum(*kept_apart(is_fast))
    return chance * (towards > 0), share


def _extent(body: _Sweeps, size: Array, x: Array, y: Array) -> tuple[Array, Array]:
    """Gives how far a box reaches in a direction, and the variance of its position in that."""
    cos, sin = jnp.abs(body.east * x + body.north * y), jnp.abs(body.east * y - body.north * x)
    variance = body.along * cos**2 + body.across * sin**2
    return (size[0] * cos + size[1] * sin) / 2, variance + 1e-6


def _within(off_m: Array, reach_m: Array, deviation_m: Array) -> Array:
    return _below((reach_m - off_m) / deviation_m) - _below((-reach_m - off_m) / deviation_m)


def _below(deviations: Array) -> Array:
    """Is the normal distribution's integral to within 0.01, and far cheaper."""
    return 0.5 + 0.5 * jnp.tanh(deviations * (0.8 + 0.035 * deviations**2))


def _above(speed: Array, least: float) -> Array:
    return _below((speed - least) / _SPEED_DOUBT_MPS)
