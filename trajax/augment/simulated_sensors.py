"""Turns a simulator's exact tracks into what some tracker might report of real people.

Each road user gets a sensor of its own, afresh in each training step. Past and future pass
through the same one, since a real future is known only as its tracker reported it.
docs/pretrained.md sets these ranges beside those of real recordings.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, PRNGKeyArray

from trajax.augment.random_signals import Draws, filtered, smoothing_filter
from trajax.augment.selection import select_road_users
from trajax.dynamics.kinematics import step_velocities
from trajax.scene.batch import Batch
from trajax.scene.geometry import safe_angle, safe_norm, unit_vector, wrap_angle


class Range(NamedTuple):
    """The share of road users with a fault, and the least and most of its log-uniform size."""

    share: float
    least: float
    most: float


# How people differ from a simulator's drivers.
SPEED_WANDER_MPS = Range(0.85, 0.1, 0.9)
COURSE_WANDER_MPS = Range(0.75, 0.03, 0.4)
PEDAL_NOISE_MPS2 = Range(0.7, 0.08, 0.5)
# A sensor's faults. Each size is a standard deviation.
JITTER_M = Range(0.45, 0.015, 0.4)
DRIFT_M = Range(0.35, 0.02, 1.5)
CORRECTION_M = Range(0.85, 0.03, 0.45)
CLOCK_JITTER_S = Range(0.12, 0.002, 0.05)
UNEVEN_STEPS = Range(0.3, 0.06, 0.5)  # As a share of each step's length.
JUMP_M = Range(0.12, 0.2, 3.0)
ROUNDING_M = Range(0.7, 0.0004, 0.02)
HEADING_RAD = Range(0.8, 0.002, 0.3)
HOLDING_MPS = Range(0.3, 0.1, 0.8)  # A tracker holds still those who are slower than this.
ROW_PERIOD_S = Range(0.35, 0.15, 1.1)  # Between the rows of a slow source, or between key frames.

_STEERING_S = (0.3, 0.7, 1.1, 1.6)
_PEDALS_S = (0.15, 0.5, 1.1, 1.7)
_SMOOTHED_SHARE = 0.28  # The tracks that were smoothed afterwards, which leaves few faults.
_FADING_MPS = 3.0
_TRACKER_SMOOTHING_S = (0.12, 0.25, 0.5)
_TRACKER_LAG_S = (0.15, 0.4)
_FILTER_SHARES = (0.6, 0.1, 0.08, 0.06, 0.1, 0.06)  # None, each smoother, and each lag.
_CORRECTION_PERIOD_S = (0.4, 1.6)
_LIVE_CORRECTED_SHARE = 0.25
_FINE_GRID_M = 0.001
_DRIFT_OF_UNEVEN_M = 4.0
_JUMPS_PER_S = 0.25
_ON_STEPS_SHARE = 0.6  # Of slow sources, those whose rows fall on steps.
_UNSETTLED_SHARE = 0.5  # Of slow sources, those whose next row is not yet known at the present.
_WITHOUT_HEADING_SHARE = 0.4
_HEADING_LEAD_S = (-0.3, 0.15)
_FLIPPED_SHARE = 0.03
_CLEAR_MOTION_MPS = 0.5
_SIGNALS = 18

Track = Float[Array, "agents steps 2"]


def simulate_sensors(key: PRNGKeyArray, batch: Batch, share: float, *, dt: float) -> Batch:
    """Varies how that share of the road users move, and adds a tracker's faults to their tracks."""
    agents, past = batch.history_valid.shape
    valid = jnp.concatenate([batch.history_valid, batch.future_valid], axis=1)
    xy = jnp.where(valid[..., None], jnp.concatenate([batch.history, batch.future], axis=1), 0.0)
    draws = Draws(key, agents, steps=valid.shape[1], signals=_SIGNALS)

    is_live = ~draws.chance(_SMOOTHED_SHARE)
    true = _as_people_move(draws, _velocities(xy, valid, dt), is_live, dt)
    reported = _corrections(draws, true, is_live, dt)
    reported += jnp.where(is_live, _as_tracked(draws, true, dt), true)
    xy = _as_logged(draws, jnp.cumsum(reported, axis=1) * dt, is_live, past, dt)
    xy = (xy - xy[:, past - 1 : past]) * valid[..., None]

    seen = batch._replace(history=xy[:, :past], future=xy[:, past:])
    heading = _true_heading(draws, true, batch.heading, dt)
    seen = _with_reported_heading(draws, seen, heading, is_live, dt)
    return select_road_users(draws.chance(share)[:, 0, 0], seen, batch)


def _velocities(xy: Track, valid: Bool[Array, "agents steps"], dt: float) -> Track:
    """Gives each step's velocity. Before and after a track, its first and its last hold."""
    velocity, known = step_velocities(xy, valid, dt)
    steps = jnp.arange(valid.shape[1])
    latest = jax.lax.cummax(jnp.where(known, steps, known.argmax(axis=1)[:, None]), axis=1)
    return jnp.take_along_axis(velocity, latest[..., None], axis=1)


def _as_people_move(draws: Draws, velocity: Track, is_live: Array, dt: float) -> Track:
    """A simulator's road users hold their speed and then jerk. People change it all the time."""
    steps = velocity.shape[1]

    def smoothed(values: Array, spans_s: tuple[float, ...]) -> Array:
        smoothers = np.stack([smoothing_filter(steps, span_s / dt) for span_s in spans_s])
        # Tracks that were smoothed afterwards take the two longest spans.
        chosen = jnp.where(is_live[:, 0, 0], draws.choice((1,) * 3), 2 + draws.choice((1, 1)))
        return filtered(values, smoothers, chosen)

    wander = draws.correlated(2, (0.6 / dt, 1.2 / dt, 2.5 / dt))
    pedals = jnp.cumsum(draws.correlated(1, (1.0 / dt, 3.0 / dt), rough=True), axis=1) * dt
    pedals -= pedals.mean(axis=1, keepdims=True)
    ahead = draws.amount(*SPEED_WANDER_MPS) * wander[..., :1]
    ahead += draws.amount(*PEDAL_NOISE_MPS2) * pedals
    left = draws.amount(*COURSE_WANDER_MPS) * wander[..., 1:]
    # The changes fade at low speed, so that one who stands stays.
    speed = jnp.hypot(safe_norm(velocity), _FADING_MPS)[..., None]
    gain = jnp.concatenate([ahead, left], axis=-1) / speed
    velocity += _turned_and_scaled(velocity, gain.clip(-0.8, 0.8))

    # People work wheel and pedals gradually, and so cut corners that a simulator follows.
    course = smoothed(velocity, _STEERING_S)
    speed = smoothed(safe_norm(velocity)[..., None], _PEDALS_S).clip(0)
    return speed * course / jnp.maximum(safe_norm(course)[..., None], 1e-3)


def _as_tracked(draws: Draws, true: Track, dt: float) -> Track:
    """Adds the errors of detecting and of timing, and then the tracker's own filter."""
    steps = true.shape[1]

    def events(per_s: float) -> Array:
        return draws.white(1) > _quantile_above(per_s * dt)

    unevenness = draws.white(1) + draws.uniform() * draws.correlated(1, (0.15 / dt, 0.5 / dt))
    sideways = draws.uniform(0, 0.4) * draws.correlated(1, (0.1 / dt, 0.4 / dt))
    uneven = draws.amount(*UNEVEN_STEPS)
    gain = uneven * jnp.concatenate([unevenness, sideways], axis=-1)
    velocity = true + _turned_and_scaled(true, gain)
    velocity += _rate_of(draws.amount(*CLOCK_JITTER_S) * draws.white(1) * true, dt)

    # A tracker that is poor in one way is often so in another.
    drift_m = draws.amount(*DRIFT_M) + uneven * draws.uniform(0, _DRIFT_OF_UNEVEN_M)
    drift = drift_m * draws.correlated(2, (0.3 / dt, 0.8 / dt, 2.0 / dt))
    velocity += _rate_of(drift, dt) * _less_when_standing(draws, true)

    # A jump lasts, or is taken back at the next step.
    jitter = draws.white(2)
    jumps = draws.amount(*JUMP_M) * jnp.flip(jitter, axis=1) * events(_JUMPS_PER_S)
    velocity += jnp.where(draws.chance(0.5), jumps / dt, _rate_of(jumps, dt))
    # A camera errs more along its line of sight, which may lie any way.
    sight = jnp.exp(1j * draws.uniform(0, math.tau))[..., 0]
    jitter = _as_pairs(sight * (jitter[..., 0] + 1j * jitter[..., 1] * draws.uniform(0.3)[..., 0]))
    velocity += _rate_of(draws.amount(*JITTER_M) * jitter, dt)

    velocity = filtered(velocity, _tracker_filters(steps, dt), draws.choice(_FILTER_SHARES))
    return velocity * (safe_norm(true)[..., None] >= draws.amount(*HOLDING_MPS))


def _corrections(draws: Draws, true: Track, is_live: Array, dt: float) -> Track:
    """Gives the velocity that corrections add, each of which is spread evenly until the next."""
    knot = jnp.arange(true.shape[1])[:, None] * dt / draws.uniform(*_CORRECTION_PERIOD_S)
    offsets = draws.amount(*CORRECTION_M) * _read_at(draws.white(2), knot + draws.uniform())
    is_corrected = ~is_live | draws.chance(_LIVE_CORRECTED_SHARE)
    return _rate_of(offsets, dt) * is_corrected * _less_when_standing(draws, true)


def _less_when_standing(draws: Draws, true: Track) -> Float[Array, "agents steps 1"]:
    return jnp.maximum(jnp.tanh(safe_norm(true) / 1.5)[..., None], draws.uniform() ** 3)


def _rate_of(offsets: Track, dt: float) -> Track:
    return jnp.diff(offsets, axis=1, prepend=offsets[:, :1]) / dt


def _tracker_filters(steps: int, dt: float) -> Float[np.ndarray, "filters steps steps"]:
    """Makes no filter, smoothers that were run afterwards, and live filters that lag."""
    smoothers = [smoothing_filter(steps, span_s / dt) for span_s in (0, *_TRACKER_SMOOTHING_S)]
    ago = np.arange(steps)[:, None] - np.arange(steps)
    lags = [np.tril(np.exp(-ago.clip(0) * dt / lag_s)) for lag_s in _TRACKER_LAG_S]
    return np.stack([*smoothers, *(lag / lag.sum(axis=1, keepdims=True) for lag in lags)])


def _as_logged(draws: Draws, xy: Track, is_live: Array, past: int, dt: float) -> Track:
    """Rounds the positions, and keeps only some as rows, with straight lines between them.

    A live source's history is carried on from its last row, as resampling does.
    """
    grid_m = draws.amount(*ROUNDING_M).clip(1e-5, jnp.where(is_live, 1.0, _FINE_GRID_M))
    xy = jnp.round(xy / grid_m + draws.uniform()) * grid_m

    period = jnp.maximum(draws.amount(*ROW_PERIOD_S) * is_live / dt, 1)
    phase = draws.uniform() * period
    is_on_steps = draws.chance(_ON_STEPS_SHARE) | (period == 1)
    period, phase = (jnp.where(is_on_steps, jnp.round(one), one) for one in (period, phase))
    step = jnp.arange(xy.shape[1])[:, None]
    row = step - (step - phase) % period
    is_ahead = draws.chance(_UNSETTLED_SHARE) & (step < past) & (row + period > past - 1)
    row -= period * (is_ahead & (row < step))

    start, end = row.clip(0), jnp.minimum(row + period, xy.shape[1] - 1)
    first, last = _read_at(xy, start), _read_at(xy, end)
    return first + (last - first) * (step - start) / jnp.maximum(end - start, 1e-3)


def _read_at(values: Track, at: Float[Array, "agents steps 1"]) -> Track:
    """Interpolates linearly between steps."""
    before = at.astype(int).clip(0, values.shape[1] - 2)
    first, last = (jnp.take_along_axis(values, before + end, axis=1) for end in (0, 1))
    return first + (last - first) * (at - before)


def _with_reported_heading(
    draws: Draws, batch: Batch, true: Float[Array, "agents past"], is_live: Array, dt: float
) -> Batch:
    """Gives a noisy or flipped heading, or that of the motion for a source without headings."""
    past = true.shape[1]
    error = draws.uniform(-1, 1) + draws.correlated(1, (1.0, 0.5 / dt), rough=True)[:, :past]
    error = is_live * draws.amount(*HEADING_RAD) * error + math.pi * draws.chance(_FLIPPED_SHARE)
    given = true + error[..., 0]

    back = min(max(round(0.3 / dt), 1), past - 1)
    earlier = jnp.pad(batch.history, ((0, 0), (back, 0), (0, 0)), "reflect", reflect_type="odd")
    motion = batch.history - earlier[:, :past]
    is_clear = safe_norm(motion) > _CLEAR_MOTION_MPS * back * dt
    is_clear &= jnp.pad(batch.history_valid, ((0, 0), (back, 0)), "edge")[:, :past]
    last_clear = jax.lax.cummax(jnp.where(is_clear, jnp.arange(past), -1), axis=1)
    moved = jnp.take_along_axis(safe_angle(motion), last_clear.clip(0), axis=1)
    # Before any clear motion in the window, it is remembered from earlier, or not known.
    of_motion = jnp.where(last_clear >= 0, moved, given[:, :1])
    is_known = (last_clear >= 0) | draws.chance(0.6)[..., 0]

    has_none = draws.chance(_WITHOUT_HEADING_SHARE)[..., 0]
    heading_valid = batch.heading_valid & (is_known | ~has_none)
    heading = wrap_angle(jnp.where(has_none, of_motion, given))
    return batch._replace(heading=heading * heading_valid, heading_valid=heading_valid)


def _true_heading(
    draws: Draws, velocity: Track, simulated: Float[Array, "agents past"], dt: float
) -> Float[Array, "agents past"]:
    """Lets a body follow its course, or lead it a little. One who stands faces as simulated."""
    past = simulated.shape[1]
    change = jnp.diff(velocity, axis=1, append=velocity[:, -1:]) / dt
    facing = (velocity + draws.uniform(*_HEADING_LEAD_S) * change)[:, :past]
    standing = jnp.exp(-safe_norm(velocity[:, :past]) / _CLEAR_MOTION_MPS)[..., None]
    return safe_angle(facing + standing * unit_vector(simulated))


def _turned_and_scaled(vectors: Track, gain: Track) -> Track:
    """Gives `gain[0]` times each vector, plus `gain[1]` times that vector turned to its left."""
    left = jnp.stack([-vectors[..., 1], vectors[..., 0]], axis=-1)
    return gain[..., :1] * vectors + gain[..., 1:] * left


def _as_pairs(points: Complex[Array, "..."]) -> Float[Array, "... 2"]:
    return jnp.stack([points.real, points.imag], axis=-1)


def _quantile_above(share: float) -> float:
    """Gives the value that this share of normal draws exceed."""
    return NormalDist().inv_cdf(1 - min(share, 0.5))
