"""What each driver sees: the road, its signal, those in its way, and those who will cross it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from trajax.driving.traffic import (
    FAR_M,
    STANDING_MPS,
    TOP_SPEED,
    USUAL_ACCELERATION,
    WINDOW_POINTS,
    Cast,
    Lights,
    State,
)
from trajax.driving.zones import Zone
from trajax.scene.geometry import rotate, safe_norm, unit_vector
from trajax.scene.signals import SIGNAL_STATES

IS_RED = np.isin(SIGNAL_STATES, ("red", "red_yellow"))
IS_YELLOW = np.isin(SIGNAL_STATES, ("yellow",))
_IS_GREEN = np.isin(SIGNAL_STATES, ("green",))
PACE_AHEAD_S = (0.0, 1.0, 2.5)
_CORRIDOR_POINTS = 24
_CANDIDATES = 4  # So many more than are kept get a closer look.
_OFFSET_FADES_M = 15.0
_IN_THE_WAY_M = 0.8  # Anybody with more clearance than this is no obstacle.
_ALONGSIDE_S = 1.0  # One who will be passed this soon counts as alongside.
_BRUSHING_M = 0.3  # One who overlaps the corridor by more is in front, and not beside it.
WALKING_AHEAD_S = 3.0
_RESTING_S = 2.5
_ACROSS_M = 2.0  # How far into a zone one must be to block it.
_CAR_M = 3.0
_QUEUE_M = 100.0
_LINE_BEHIND_M = 60.0
_HARDEST_STOP_MPS2 = 4.5
_OWN_REACH_M, _OWN_REACH_S = 15.0, 5.0
_OTHERS_REACH_M, _OTHERS_REACH_S = 40.0, 9.0


class Own(NamedTuple):
    """The driver itself. Each field has a last axis, to go with those of what it sees."""

    speed: Float[Array, "agents 1"]
    length_m: Float[Array, "agents 1"]
    acceleration: Float[Array, "agents 1"]  # What is usual for its class.
    top_speed: Float[Array, "agents 1"]  # Of its class.
    haste: Float[Array, "agents 1"]  # The first of `Cast.habit`.
    limit_pace: Float[Array, "agents times"]  # Here and at PACE_AHEAD_S.
    bend_pace: Float[Array, "agents times"]


class Signal(NamedTuple):
    """The next stop line that the front bumper has not passed."""

    valid: Bool[Array, "agents 1"]
    gap_m: Float[Array, "agents 1"]
    state: Int[Array, "agents 1"]
    elapsed_s: Float[Array, "agents 1"]
    remaining_s: Float[Array, "agents 1"]


class Obstacles(NamedTuple):
    """Road users on or beside the path ahead.

    Attributes:
        clearance_m: The room that would be left in passing; negative if there is none.
        speed: Along the path.
        approach: The speed towards the path, of one who has no path of its own.
        alignment: The cosine of its heading to the path.
    """

    valid: Bool[Array, "agents k"]
    gap_m: Float[Array, "agents k"]
    clearance_m: Float[Array, "agents k"]
    speed: Float[Array, "agents k"]
    approach: Float[Array, "agents k"]
    alignment: Float[Array, "agents k"]
    has_path: Bool[Array, "agents k"]
    length_m: Float[Array, "agents k"]


class Approach(NamedTuple):
    """How one vehicle comes up to a conflict zone."""

    to_wait_m: Float[Array, "agents k"]  # From its front bumper.
    to_entry_m: Float[Array, "agents k"]
    to_clear_m: Float[Array, "agents k"]  # Until its rear has left a crossing, or entered a merge.
    speed: Float[Array, "agents k"]
    acceleration: Float[Array, "agents k"]
    pace: Float[Array, "agents k"]


class Crossings(NamedTuple):
    """Vehicles that will cross the path or merge into it.

    Attributes:
        priority: As in a `Zone`, but the signals go before the map.
        lead_m: In a merge, how far the other's centre is ahead.
        gap_m: In a merge, from one's front to the other's rear.
    """

    valid: Bool[Array, "agents k"]
    own: Approach
    other: Approach
    merges: Bool[Array, "agents k"]
    priority: Float[Array, "agents k"]
    lead_m: Float[Array, "agents k"]
    gap_m: Float[Array, "agents k"]


class Sight(NamedTuple):
    """All that one step shows.

    Attributes:
        side_m: The room to the nearest road user alongside, on the left and on the right.
        is_held: Whether a red light near ahead holds it.
    """

    own: Own
    signal: Signal
    obstacles: Obstacles
    crossings: Crossings
    side_m: Float[Array, "agents 2"]
    is_held: Bool[Array, " agents"]


def read_window(cast: Cast, at_m: Float[Array, "agents n"]) -> Float[Array, "agents n 4"]:
    """Interpolates each one's window at these distances."""
    place = at_m / cast.step_m[:, None]
    before = jnp.floor(place).astype(int).clip(0, WINDOW_POINTS - 2)
    rows = jnp.arange(len(at_m))[:, None]
    window = jnp.asarray(cast.window)
    low, high = window[rows, before], window[rows, before + 1]
    return low + (high - low) * (place - before).clip(-1, 2)[..., None]


def on_path(cast: Cast, xy: Float[Array, "agents 2"], near_m: Array) -> tuple[Array, Array]:
    """Gives the distance along each path and to its left, for points within a step of `near_m`."""
    ends = read_window(cast, jax.lax.stop_gradient(near_m)[:, None] + jnp.array([-0.5, 0.5]))
    chord = ends[:, 1, :2] - ends[:, 0, :2]
    x, y = (chord / (safe_norm(chord)[:, None] + 1e-6)).T
    east, north = (xy - ends[..., :2].mean(axis=1)).T
    return near_m + east * x + north * y, north * x - east * y


def look(cast: Cast, now: State, lights: Lights, *, obstacles: int, crossings: int) -> Sight:
    """Gives each road user's sight, with so many of the most urgent obstacles and crossings."""
    paces = read_window(cast, now.along_m[:, None] + now.speed[:, None] * jnp.array(PACE_AHEAD_S))
    own = Own(
        speed=now.speed[:, None],
        length_m=cast.size[:, :1],
        acceleration=jnp.asarray(USUAL_ACCELERATION)[cast.agent_type, None],
        top_speed=jnp.asarray(TOP_SPEED)[cast.agent_type, None],
        haste=cast.habit[:, :1],
        limit_pace=paces[..., 2],
        bend_pace=paces[..., 3],
    )
    gap_m = cast.line_m - (now.along_m + cast.size[:, 0] / 2)[:, None]
    signal = _nearest_line(gap_m, lights, (gap_m > 0) & (gap_m < FAR_M / 2))
    passed = _nearest_line(gap_m, lights, (gap_m <= 0) & (gap_m > -_LINE_BEHIND_M))
    can_stop = own.speed**2 < 2 * _HARDEST_STOP_MPS2 * signal.gap_m
    is_held = signal.valid & jnp.asarray(IS_RED)[signal.state] & can_stop
    is_held = (is_held & (signal.gap_m < _QUEUE_M))[:, 0]
    in_the_way, side_m = _obstacles(cast, now, obstacles)
    crossing = _crossings(cast, now, own, _Signals(signal, passed, is_held), crossings)
    return Sight(own, signal, in_the_way, crossing, side_m, is_held)


class _Signals(NamedTuple):
    ahead: Signal
    passed: Signal
    is_held: Bool[Array, " agents"]


def _nearest_line(gap_m: Array, lights: Lights, counts: Bool[Array, "agents lines"]) -> Signal:
    line = jnp.where(counts, jnp.abs(gap_m), jnp.inf).argmin(axis=1, keepdims=True)
    fields = (counts, gap_m.clip(max=300), *lights)
    return Signal(*(jnp.take_along_axis(jnp.asarray(field), line, axis=1) for field in fields))


def _obstacles(cast: Cast, now: State, count: int) -> tuple[Obstacles, Array]:
    """Sets the others' long axes against the corridor that each would sweep."""
    agents = len(now.speed)
    ahead_m = (1.6 + 0.14 * now.speed)[:, None] * jnp.arange(_CORRIDOR_POINTS + 1)
    line = read_window(cast, now.along_m[:, None] + ahead_m)[..., :2]
    line += (now.xy - line[:, 0])[:, None] * jnp.exp(-ahead_m / _OFFSET_FADES_M)[..., None]
    chords = jnp.diff(line, axis=1)
    x, y, ahead_m = line[:, :-1, 0], line[:, :-1, 1], ahead_m[:, :-1]

    east, north = now.xy[:, 0], now.xy[:, 1]
    squares = (x[..., None] - east) ** 2 + (y[..., None] - north) ** 2
    roughly_m = (jnp.sqrt(squares) + 0.03 * ahead_m[..., None]).min(axis=1) - cast.size[:, 0] / 4
    is_other = now.present & ~jnp.eye(agents, dtype=bool)
    wanted = min(count + _CANDIDATES, agents)
    nearness, other = jax.lax.top_k(jnp.where(is_other, -roughly_m, -FAR_M), wanted)

    size, axis = jnp.asarray(cast.size)[other], unit_vector(now.heading)[other]
    to_east, to_north = east[other, None] - x[:, None], north[other, None] - y[:, None]
    lengthwise = to_east * axis[..., :1] + to_north * axis[..., 1:]
    sideways = to_north * axis[..., :1] - to_east * axis[..., 1:]
    beyond = jax.nn.relu(jnp.abs(lengthwise) - size[..., :1] / 2)
    point = (beyond**2 + sideways**2 + 0.01 * ahead_m[:, None]).argmin(axis=-1)

    rows = jnp.arange(agents)[:, None]
    chord = chords[rows, point]
    angle = jnp.arctan2(chord[..., 1], chord[..., 0])
    centre = rotate(now.xy[other] - line[rows, point], -angle)
    axis = rotate(axis, -angle)
    half = axis * jnp.where(axis[..., :1] < 0, -1, 1) * size[..., :1] / 2
    near_end = centre - half
    left_m = jax.nn.relu(jnp.abs(centre[..., 1]) - jnp.abs(half[..., 1]))
    touching_m = (cast.size[:, 1:] + size[..., 1] * jnp.abs(axis[..., 0])) / 2
    clearance_m = left_m - touching_m
    # The share of its axis, from the near end, that lies beside the corridor.
    is_turning_in = near_end[..., 1] * half[..., 1] < 0
    outside_m = jax.nn.relu(jnp.abs(near_end[..., 1]) - touching_m - 0.3) * is_turning_in
    share = (outside_m / (2 * jnp.abs(half[..., 1]) + 1e-3)).clip(0, 1)
    nearest_m = (
        near_end[..., 0] + 2 * half[..., 0] * share - size[..., 1] * jnp.abs(axis[..., 1]) / 2
    )
    gap_m = ahead_m[rows, point] + nearest_m - cast.size[:, :1] / 2
    centre_ahead_m = ahead_m[rows, point] + centre[..., 0]

    has_path = jnp.asarray(cast.has_path)[other]
    speed = now.speed[other]
    approach = -jnp.sign(centre[..., 1]) * speed * axis[..., 1] * ~has_path
    is_there = nearness > -FAR_M / 2
    closest_m = clearance_m - WALKING_AHEAD_S * jax.nn.relu(approach)
    valid = is_there & (centre_ahead_m > 0) & (closest_m < _IN_THE_WAY_M)
    valid &= (point < _CORRIDOR_POINTS - 1) | (gap_m < 150)
    fields = (
        gap_m,
        clearance_m,
        speed * axis[..., 0],
        approach,
        axis[..., 0],
        has_path,
        size[..., 0],
    )
    urgency = jnp.where(valid, -gap_m - 60 * jax.nn.relu(closest_m), -FAR_M)
    _, kept = jax.lax.top_k(urgency, min(count, agents))
    obstacles = Obstacles(*(field[rows, kept] for field in (valid, *fields)))

    reach_m = (cast.size[:, :1] + size[..., 0]) / 2 + 1
    closing_m = _ALONGSIDE_S * jax.nn.relu(now.speed[:, None] - speed * axis[..., 0].clip(0))
    is_alongside = is_there & (centre_ahead_m > -reach_m) & (centre_ahead_m < reach_m + closing_m)
    is_alongside &= clearance_m > -_BRUSHING_M
    sides = [is_alongside & (sign * centre[..., 1] > 0) for sign in (1, -1)]
    side_m = [jnp.where(side, clearance_m, 3.0).min(axis=1) for side in sides]
    return obstacles, jnp.stack(side_m, axis=-1)


def _crossings(cast: Cast, now: State, own: Own, signals: _Signals, count: int) -> Crossings:
    """Looks at every pair's zone, and keeps those at which the other will soonest be."""
    agents = len(now.speed)
    length_m = cast.size[:, 0]

    def side(zone: Zone, of: slice | tuple[slice, None]) -> tuple[Approach, Array, Array]:
        """Gives the approach, whether the vehicle is still to pass, and its rank by the signals."""
        front_m = (now.along_m + length_m / 2)[of]
        to_entry_m = zone.entry_m - front_m
        to_exit_m = zone.exit_m - front_m + length_m[of]
        approach = Approach(
            to_wait_m=zone.wait_m - front_m,
            to_entry_m=to_entry_m,
            to_clear_m=jnp.where(zone.merges > 0, to_entry_m + length_m[of], to_exit_m),
            speed=jnp.broadcast_to(now.speed[of], to_entry_m.shape),
            acceleration=jnp.broadcast_to(own.acceleration[:, 0][of], to_entry_m.shape),
            pace=jnp.minimum(zone.pace, own.top_speed[:, 0][of]),
        )
        ahead, passed = (jax.tree.map(lambda part: part[:, 0][of], one) for one in signals[:2])
        is_before_line = ahead.valid & (ahead.gap_m < to_entry_m + 2)
        # One who is still in the junction at red clears it before anybody else enters.
        is_clearing = passed.valid & jnp.asarray(IS_RED)[passed.state] & ~is_before_line
        state = jnp.where(is_before_line, ahead.state, passed.state * passed.valid)
        rank = 2 * is_clearing + jnp.asarray(_IS_GREEN)[state] * 1
        comes = (to_exit_m > 0) & ~(signals.is_held[of] & is_before_line)
        return approach, comes & now.present[of], jnp.where(state > 0, rank, jnp.nan)

    mine, theirs = Zone(*cast.zones[0]), Zone(*cast.zones[1])
    own_side, own_comes, own_rank = side(mine, (slice(None), None))
    other_side, other_comes, other_rank = side(theirs, slice(None))
    by_signals = jnp.nan_to_num(jnp.sign(own_rank - other_rank))
    priority = jnp.where(by_signals != 0, by_signals, mine.priority)
    lead_m = (now.along_m - theirs.level_m) - (now.along_m[:, None] - mine.level_m)
    gap_m = lead_m - (length_m[:, None] + length_m) / 2

    # One who has long been standing is not about to come. If it is in the way, it is an obstacle.
    rests = (now.speed < STANDING_MPS) & (signals.is_held | (now.stood_s > _RESTING_S))
    # But one who drives up to a car that is stuck across the zone leaves it no room to get out.
    is_across = (other_side.to_entry_m < -_ACROSS_M) & (mine.merges == 0) & (length_m > _CAR_M)
    needs_room = is_across & ~signals.is_held & (own_side.to_entry_m > -_ACROSS_M)
    valid = own_comes & other_comes & (~rests | needs_room)
    valid &= own_side.to_wait_m < _OWN_REACH_M + _OWN_REACH_S * own.speed
    valid &= other_side.to_entry_m < _OTHERS_REACH_M + _OTHERS_REACH_S * now.speed
    valid &= ~((mine.merges > 0) & (own_side.to_entry_m < 0) & (lead_m < -1))
    due_s = jax.nn.relu(other_side.to_entry_m) / jnp.maximum(now.speed, 2.0)
    has_to_wait_for_me = (priority > 0) & (other_side.to_wait_m > 0)
    later_s = due_s + jax.nn.relu(own_side.to_wait_m) / 8 + 5 * has_to_wait_for_me
    _, kept = jax.lax.top_k(jnp.where(valid, -later_s, -FAR_M), min(count, agents))

    merges = jnp.asarray(mine.merges) > 0
    every = Crossings(valid, own_side, other_side, merges, priority, lead_m, gap_m)
    return jax.tree.map(lambda part: _within_reach(jnp.take_along_axis(part, kept, axis=1)), every)


def _within_reach(values: Array) -> Array:
    """Bounds the distances of a zone that does not exist."""
    return values if values.dtype == bool else values.clip(-100, 400)
