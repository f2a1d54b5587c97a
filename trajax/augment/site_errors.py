"""What a real site gets wrong besides positions: classes, sizes, young tracks, map and signals."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from trajax.augment.input_dropout import mask_context
from trajax.augment.random_signals import Draws
from trajax.augment.selection import select_road_users
from trajax.dynamics.likely_types import likely_types
from trajax.dynamics.vehicles import steers
from trajax.scene.agent_types import AGENT_TYPES, TYPICAL_SIZE
from trajax.scene.batch import Batch
from trajax.scene.context import Lights
from trajax.scene.geometry import rotate, unit_vector
from trajax.scene.signals import SIGNAL_STATES

# Each road user keeps its class, or is reported as one of these.
_REPORTED_TYPES = ("unknown", "pedestrian", "bicycle", "car")
_TYPE_SHARES = (0.76, 0.13, 0.04, 0.04, 0.03)
_WITHOUT_SIZE_SHARE = 0.5
_YOUNG_SHARE = 0.15
_MAP_SHIFT_M = (0.85, 0.15, 2.0)
_SLOW_TYPES = np.array([AGENT_TYPES.index(name) for name in ("pedestrian", "bicycle")])
_OWN_WAY_SHARE, _TURN_RAD = 0.04, 0.3
_SLOW_OWN_WAY_SHARE, _SLOW_TURN_RAD = 0.7, 0.9
_STOP_SHIFT_M = 1.5  # People stop before and beyond the line.
_WITHOUT_LIMIT_SHARE = 0.4
_LIMIT_ERROR = 0.2
_WITHOUT_PRIORITY_SHARE = 0.25
_WRONG_SIGNAL_SHARE = 0.03
_SIGNAL_CLOCK_S = 0.7
_GREEN, _GREEN_YIELD = (SIGNAL_STATES.index(name) for name in ("green", "green_yield"))


def add_site_errors(key: PRNGKeyArray, batch: Batch, share: float, *, dt: float) -> Batch:
    """Mislabels that share of the road users, cuts their history, and shifts their map."""
    draws = Draws(key, len(batch.scene))
    changed = _with_label_errors(draws, _with_map_errors(draws, _made_young(draws, batch)), dt)
    return select_road_users(draws.chance(share)[:, 0, 0], changed, batch)


def _made_young(draws: Draws, batch: Batch) -> Batch:
    """Starts some tracks late, as a tracker does that loses a road user and finds it again."""
    past = batch.history_valid.shape[1]
    first = draws.chance(_YOUNG_SHARE) * draws.uniform(0, past - 1)
    valid = batch.history_valid & (jnp.arange(past) >= first[..., 0])
    return batch._replace(
        history=batch.history * valid[..., None],
        history_valid=valid,
        heading=batch.heading * valid,
        heading_valid=batch.heading_valid & valid,
    )


def _with_label_errors(draws: Draws, batch: Batch, dt: float) -> Batch:
    codes = jnp.array([0, *(AGENT_TYPES.index(name) for name in _REPORTED_TYPES)])
    choice = draws.choice(_TYPE_SHARES)
    agent_type = jnp.where(choice > 0, codes[choice], batch.agent_type)
    typical = jnp.asarray(np.array(list(TYPICAL_SIZE.values()), np.float32))[agent_type]
    measured = batch.size * draws.uniform(0.85, 1.15)[:, 0]
    size = jnp.where(draws.chance(_WITHOUT_SIZE_SHARE)[:, 0], typical, measured)
    batch = batch._replace(agent_type=agent_type, size=size)
    if batch.paths is None:
        return batch

    # One who passes for a pedestrian is matched to no lane.
    likely = likely_types(agent_type, batch.history, batch.history_valid, size, dt=dt)
    never = jnp.array(False)
    unmatched = mask_context(batch, no_lanes=~steers(likely), no_neighbours=never, no_signals=never)
    return batch._replace(paths=unmatched.paths, crossings=unmatched.crossings)


def _with_map_errors(draws: Draws, batch: Batch) -> Batch:
    """Shifts the map, changes or drops its speed limits and priorities, and upsets its signals."""
    shift = draws.amount(*_MAP_SHIFT_M) * unit_vector(draws.uniform(0, math.tau)[..., 0])
    # Simulated people keep to their lanes and signals. For many real ones, these mean little.
    is_slow = jnp.isin(batch.agent_type, _SLOW_TYPES)[:, None, None]
    own_way = jnp.where(is_slow, draws.chance(_SLOW_OWN_WAY_SHARE), draws.chance(_OWN_WAY_SHARE))
    turn = own_way * draws.uniform(-1, 1) * jnp.where(is_slow, _SLOW_TURN_RAD, _TURN_RAD)
    shift *= 1 + own_way
    ahead_m = (shift * unit_vector(batch.heading[:, -1:])).sum(axis=-1)
    ahead_m += draws.uniform(-_STOP_SHIFT_M, _STOP_SHIFT_M)[..., 0]
    has_priority = ~draws.chance(_WITHOUT_PRIORITY_SHARE)
    is_wrong = (own_way | draws.chance(_WRONG_SIGNAL_SHARE))[..., 0]
    wrong_state = draws.uniform(1, _GREEN + 1).astype(int)[..., 0]
    late_s = draws.uniform(-_SIGNAL_CLOCK_S, _SIGNAL_CLOCK_S)[..., 0]
    # Most controllers' logs know one kind of green.
    has_one_green = draws.chance(0.6)[..., 0]

    def shifted(points: Array, valid: Array) -> Array:
        return (rotate(points, turn) + shift[:, None]) * valid[..., None, None]

    def upset(lights: Lights) -> Lights:
        state = jnp.where(has_one_green & (lights.state == _GREEN_YIELD), _GREEN, lights.state)
        return lights._replace(
            points=shifted(lights.points, lights.valid),
            state=jnp.where(is_wrong & (state > 0), wrong_state, state),
            elapsed_s=jnp.where(lights.elapsed_s >= 0, (lights.elapsed_s + late_s).clip(0), -1.0),
        )

    if paths := batch.paths:
        limit_factor = ~draws.chance(_WITHOUT_LIMIT_SHARE)
        limit_factor *= draws.uniform(1 - _LIMIT_ERROR, 1 + _LIMIT_ERROR)
        paths = paths._replace(
            points=shifted(paths.points, paths.valid),
            speed_limit=paths.speed_limit * limit_factor,
            stop_m=paths.stop_m + ahead_m,
            stop=upset(paths.stop),
        )
    if crossings := batch.crossings:
        gives_way = has_priority[..., 0] & (crossings.give_way_m > 0)
        crossings = crossings._replace(
            own_m=crossings.own_m + ahead_m[..., None],
            priority=crossings.priority * has_priority,
            give_way_m=(crossings.give_way_m + ahead_m).clip(0.01) * gives_way,
        )
    road = batch.road and batch.road._replace(points=shifted(batch.road.points, batch.road.valid))
    lights = batch.lights and upset(batch.lights)
    return batch._replace(paths=paths, crossings=crossings, road=road, lights=lights)
