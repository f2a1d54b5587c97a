"""Hides inputs that a roadside unit may lack: observations, signals, lanes, others."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PRNGKeyArray

from trajax.augment.config import AugmentConfig
from trajax.augment.missed_detections import lose_observations
from trajax.scene.batch import Batch
from trajax.scene.context import Lights


def drop_observations_and_signals(
    key: PRNGKeyArray, batch: Batch, config: AugmentConfig, *, dt: float
) -> Batch:
    """Loses past observations of some road users, and signal timing or states in some scenes."""
    rate_key, loss_key, signal_key = jax.random.split(key, 3)
    if config.missed_detections:
        # A third of the road users draw a rate below zero, and lose nothing.
        draw = jax.random.uniform(rate_key, (len(batch.scene), 1), minval=-0.5)
        rate = draw * config.missed_detections
        lost = jax.random.uniform(loss_key, batch.history_valid.shape) < rate
        batch = lose_observations(batch, lost, dt)

    draw_of_scene = jax.random.uniform(signal_key, batch.scene.shape)[batch.scene, None]
    has_state = draw_of_scene >= config.drop_signals
    has_timing = draw_of_scene >= config.drop_signals + config.drop_signal_timing

    def masked(lights: Lights) -> Lights:
        remaining_s = jnp.where(has_timing, lights.remaining_s, -1.0)
        return lights._replace(state=lights.state * has_state, remaining_s=remaining_s)

    if batch.paths is not None:
        batch = batch._replace(paths=batch.paths._replace(stop=masked(batch.paths.stop)))
    if batch.lights is not None:
        batch = batch._replace(lights=masked(batch.lights))
    return batch


def drop_lanes_and_neighbours(key: PRNGKeyArray, batch: Batch, config: AugmentConfig) -> Batch:
    """Hides the lanes from some road users, the neighbours from some, and crossing traffic."""
    if config.drop_crossings:
        draw = jax.random.uniform(jax.random.fold_in(key, 2), batch.scene.shape)
        batch = hide_crossing_traffic(batch, draw < config.drop_crossings)
    lane_draw, neighbour_draw = jax.random.uniform(key, (2, len(batch.scene)))
    return mask_context(
        batch,
        no_lanes=lane_draw < config.drop_lanes,
        no_neighbours=neighbour_draw < config.drop_neighbours,
        no_signals=jnp.array(False),
    )


def hide_crossing_traffic(batch: Batch, hidden: Bool[Array, "..."] | bool) -> Batch:
    """Hides who is heading for these road users' paths. They still see where they give way."""
    if batch.crossings is None:
        return batch
    valid = batch.crossings.valid & ~jnp.reshape(hidden, (-1, 1, 1))
    return batch._replace(crossings=batch.crossings._replace(valid=valid))


def mask_context(
    batch: Batch,
    *,
    no_lanes: Bool[Array, "..."],
    no_neighbours: Bool[Array, "..."],
    no_signals: Bool[Array, "..."],
) -> Batch:
    """Hides lanes, neighbours or signals. Each mask has a value for each road user, or one for all.

    Stop lines and their signals go with the lanes, and leaders go with the neighbours.
    Crossing traffic needs both.
    """

    def shown(hidden: Array) -> Bool[Array, "agents 1"]:
        return ~jnp.broadcast_to(hidden, batch.scene.shape)[:, None]

    sees_lanes = shown(no_lanes)
    sees_others = shown(no_neighbours)
    sees_signals = shown(no_signals)

    def masked(lights: Lights) -> Lights:
        return lights._replace(
            valid=lights.valid & sees_lanes & sees_signals,
            state=lights.state * (sees_lanes & sees_signals),
        )

    if batch.paths is not None:
        paths = batch.paths._replace(
            valid=batch.paths.valid & sees_lanes,
            speed_limit=batch.paths.speed_limit * sees_lanes[..., None],
            stop=masked(batch.paths.stop),
            leader_valid=batch.paths.leader_valid & sees_others[..., None],
        )
        batch = batch._replace(paths=paths)
    if batch.lights is not None:
        batch = batch._replace(lights=masked(batch.lights))
    if batch.road is not None:
        batch = batch._replace(road=batch.road._replace(valid=batch.road.valid & sees_lanes))
    if batch.crossings is not None:
        crossings = batch.crossings._replace(give_way_m=batch.crossings.give_way_m * sees_lanes)
        batch = batch._replace(crossings=crossings)
        batch = hide_crossing_traffic(batch, ~(sees_lanes & sees_others))
    return batch._replace(neighbour_valid=batch.neighbour_valid & sees_others)


def context_dropout(key: PRNGKeyArray, context: Array, share: float) -> Array:
    """Sets the context features of that share of the road users to zero, inside a network.

    A network that has few tracks to learn from would otherwise know them by their surroundings.
    """
    one_each = (len(context), *[1] * (context.ndim - 1))
    return context * jax.random.bernoulli(key, 1 - share, one_each)
