"""Makes a training batch worse on purpose, in the ways that a roadside unit has to live with."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray
from ml_collections import ConfigDict

from trajax.data.losing import lose_observations
from trajax.dynamics.kinematics import step_velocities
from trajax.scene.batch import Batch
from trajax.scene.context import Lights
from trajax.scene.geometry import unit_vector

# The greatest standard deviations of a sensor's errors. Each track gets its own share of each, often none.
_SCATTER_M = 0.08
_CLOCK_S = 0.04
_DRIFT_MPS = 0.5
_HEADING_RAD = 0.15
_MAP_M = 1.2


def impaired(key: PRNGKeyArray, batch: Batch, impair: ConfigDict, dt: float) -> Batch:
    """Lost observations, and signals without timing or without any state."""
    rate_key, loss_key, signal_key = jax.random.split(key, 3)
    if impair.observations:
        rate = jax.random.uniform(rate_key, (len(batch.scene), 1), minval=-0.5) * impair.observations
        batch = lose_observations(batch, jax.random.uniform(loss_key, batch.history_valid.shape) < rate, dt)
    luck = jax.random.uniform(signal_key, batch.scene.shape)[batch.scene, None]

    def withheld(lights: Lights) -> Lights:
        timed = luck >= impair.signals + impair.timing
        return lights._replace(
            state=lights.state * (luck >= impair.signals), remaining_s=jnp.where(timed, lights.remaining_s, -1.0)
        )

    paths = batch.paths and batch.paths._replace(stop=withheld(batch.paths.stop))
    return batch._replace(lights=batch.lights and withheld(batch.lights), paths=paths)


def blinkered(batch: Batch, *, no_lanes: Array, no_neighbours: Array, no_signals: Array) -> Batch:
    """Hides these from the road users that each mask names. Stop lines go with the lanes."""
    lanes, others, signals = (
        ~jnp.broadcast_to(mask, batch.scene.shape)[:, None] for mask in (no_lanes, no_neighbours, no_signals)
    )

    def shown(lights: Lights) -> Lights:
        return lights._replace(valid=lights.valid & lanes & signals, state=lights.state * (lanes & signals))

    paths = batch.paths and batch.paths._replace(
        valid=batch.paths.valid & lanes,
        speed_limit=batch.paths.speed_limit * lanes[..., None],
        stop=shown(batch.paths.stop),
        leader_valid=batch.paths.leader_valid & others[..., None],
    )
    lights = batch.lights and shown(batch.lights)
    return batch._replace(neighbour_valid=batch.neighbour_valid & others, lights=lights, paths=paths)


def sensed(key: PRNGKeyArray, batch: Batch, strength: float, dt: float) -> Batch:
    """Exact tracks as trackers give them: scattered, stamped a little early or late, drifting, and beside the map.

    The future stays true, so it is now seen from an anchor that is itself in error.
    """
    keys, (agents, past) = iter(jax.random.split(key, 6)), batch.history_valid.shape
    amounts = strength * jax.random.uniform(next(keys), (5, agents, 1, 1), minval=-0.7).clip(0)
    scatter, clock, drift, heading, shift = (
        amount * most * jax.random.normal(next(keys), (agents, *shape))
        for amount, (most, shape) in zip(
            amounts,
            [
                (_SCATTER_M, (past, 2)),
                (_CLOCK_S, (past, 1)),
                (_DRIFT_MPS, (past, 2)),
                (_HEADING_RAD, (1, 1)),
                (_MAP_M, (1, 2)),
            ],
            strict=True,
        )
    )
    velocity = step_velocities(batch.history, batch.history_valid, dt)[0]
    error = scatter + clock * velocity + jnp.cumsum(drift, axis=1) * dt
    error, shift = error - error[:, -1:], shift - (scatter + clock * velocity)[:, -1:]
    batch = batch._replace(
        history=(batch.history + error) * batch.history_valid[..., None],
        heading=(batch.heading + heading[..., 0]) * batch.heading_valid,
        future=batch.future - (scatter + clock * velocity)[:, -1:],
    )
    if (paths := batch.paths) is None:
        return batch
    ahead_m = (shift * unit_vector(batch.heading[:, -1:])).sum(axis=-1)
    points = (paths.points + shift[:, None]) * paths.valid[..., None, None]
    return batch._replace(paths=paths._replace(points=points, stop_m=paths.stop_m + ahead_m))
