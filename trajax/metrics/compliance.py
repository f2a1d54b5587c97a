"""Scores that need no truth, and so suit recorded paths too: lane keeping, collisions and loops."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from trajax.dynamics.kinematics import path_headings
from trajax.losses.lane import lane_distance
from trajax.metrics.sums import Sums, masked_sums
from trajax.scene.batch import Batch
from trajax.scene.geometry import facing_boxes_overlap, unit_vector

_LOOP_M = 1.5


def compliance(batch: Batch, paths: Float[Array, "agents steps 2"], dt: float) -> dict[str, Sums]:
    """Scores paths by their distance from the lanes, their collisions and their loops.

    Only steps with a recorded truth count, so that forecasts and truth are judged on the same ones.

    Args:
        paths: In m from each road user's anchor.
        dt: Seconds between steps.
    """
    scored = batch.scored
    has_scored_step = scored.any(axis=1)
    map_id = jnp.where(batch.target, batch.map_id, -1)[:, None]
    distance = lane_distance(batch.on_map(paths), batch.lanes, map_id=map_id)
    return {
        "lane_distance": masked_sums(distance, scored & (map_id >= 0)),
        "collision_rate": masked_sums(collides(batch, paths, dt), has_scored_step),
        "self_loops": masked_sums(_self_loops(paths, scored), has_scored_step),
    }


def collides(
    batch: Batch, paths: Float[Array, "agents steps 2"], dt: float
) -> Bool[Array, " agents"]:
    """Tells whether each box comes to overlap that of a neighbour, from which it starts apart."""
    present_heading = batch.heading[:, -1]
    future_heading = path_headings(paths, present_heading, dt)
    facing = unit_vector(jnp.concatenate([present_heading[:, None], future_heading], axis=1))
    xy = jnp.pad(paths, ((0, 0), (1, 0), (0, 0)))  # From the present on, as the headings are.

    neighbours = batch.neighbours
    overlap = facing_boxes_overlap(
        xy[neighbours] + batch.neighbour_offset[:, :, None] - xy[:, None],
        facing[:, None],
        batch.size[:, None, None],
        facing[neighbours],
        batch.size[neighbours, None],
    )
    new_overlap = overlap[..., 1:] & ~overlap[..., :1]
    both_recorded = batch.future_valid[:, None] & batch.future_valid[neighbours]
    counted = both_recorded & batch.neighbour_valid[..., None]
    return (new_overlap & counted).any(axis=(1, 2))


def _self_loops(
    paths: Float[Array, "agents steps 2"], scored: Bool[Array, "agents steps"]
) -> Int[Array, " agents"]:
    """Counts the ordered pairs of a path's steps that lie close together."""
    x, y = paths[..., 0], paths[..., 1]
    close = (x[:, :, None] - x[:, None]) ** 2 + (y[:, :, None] - y[:, None]) ** 2 < _LOOP_M**2
    distinct = ~jnp.eye(paths.shape[1], dtype=bool)
    loops = close & scored[:, :, None] & scored[:, None] & distinct
    return loops.sum(axis=(1, 2))
