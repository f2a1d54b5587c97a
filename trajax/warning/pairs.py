"""Which pairs of road users can be warned of at all."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from trajax.metrics.safety.near_misses import LEAST_DELTA_MPS, TOGETHER_M
from trajax.scene.agent_types import AGENT_TYPES, MOTOR_VEHICLES, type_mask
from trajax.scene.batch import Batch

_SHORTEST_TRACK_S = 0.5
_DRAWBAR_M = 2.5
_PEDESTRIAN, _STATIC, _TRAILER = map(AGENT_TYPES.index, ("pedestrian", "static", "trailer"))


def watched_pairs(
    batch: Batch, position: Float[Array, "agents 2"], step_s: float
) -> Bool[Array, "agents agents"]:
    """Marks each pair once. It leaves out new tracks, two pedestrians, and companions."""
    seen_steps = min(round(_SHORTEST_TRACK_S / step_s) + 1, batch.history_valid.shape[1])
    counts = batch.valid & (batch.history_valid.sum(axis=1) >= seen_steps)
    counts &= batch.agent_type != _STATIC
    walks = batch.agent_type == _PEDESTRIAN
    is_pair = jnp.triu(batch.scene[:, None] == batch.scene, 1) & counts[:, None] & counts
    return is_pair & ~(walks[:, None] & walks) & ~_companions(batch, position, step_s)


def _companions(batch: Batch, position: Array, step_s: float) -> Bool[Array, "agents agents"]:
    """Finds a rider and their bicycle, a car that is tracked twice, and a truck and its trailer.

    A cyclist beside a car is never its companion, since the car may turn.
    """
    first = batch.history_valid.argmax(axis=1)
    seen_s = jnp.maximum(batch.history.shape[1] - 1 - first, 1) * step_s
    velocity = -jnp.asarray(batch.history)[jnp.arange(len(first)), first] / seen_s[:, None]
    is_motor = jnp.asarray(type_mask(MOTOR_VEHICLES))[batch.agent_type]
    is_towed, length_m = batch.agent_type == _TRAILER, batch.size[:, 0]
    coupled_m = (length_m[:, None] + length_m) / 2 + _DRAWBAR_M
    reach_m = jnp.where(is_towed[:, None] | is_towed, coupled_m, TOGETHER_M)
    is_near = _apart(position) < reach_m
    return is_near & (_apart(velocity) < LEAST_DELTA_MPS) & (is_motor[:, None] == is_motor)


def _apart(vectors: Float[Array, "agents 2"]) -> Float[Array, "agents agents"]:
    x, y = vectors.T
    return jnp.sqrt((x[:, None] - x) ** 2 + (y[:, None] - y) ** 2)
