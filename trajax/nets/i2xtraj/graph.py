"""The scene graph of I2XTraj (section IV-A), before anything is learned.

Its nodes are road users, signals and pieces of lane. A node has features and a pose, and an edge
has features that follow from two poses. A moment is a node of a history that has mode queries.
"""

from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from trajax.nets.layers.agent_frame import AgentFrame
from trajax.nets.layers.features import (
    earlier_velocity,
    in_chunks,
    motion_features,
    squash,
    type_features,
)
from trajax.scene.batch import Batch
from trajax.scene.context import PATH_STEP_M, Lights, Paths, Road
from trajax.scene.geometry import safe_norm, unit_vector
from trajax.scene.road_map import LANE_TYPES
from trajax.scene.signals import SIGNAL_STATES

# The colours, as the exponent d of equation 4.
_RED, _GREEN, _YELLOW = _COLOURS = range(3)
# States that the paper lacks take the colour that they mean to a driver. All others count as red.
_NOT_RED = {"green": _GREEN, "green_yield": _GREEN, "yellow": _YELLOW}
_COLOUR_OF_STATE = np.array([_NOT_RED.get(state, _RED) for state in SIGNAL_STATES])

# The points of a reference path that describe it, closer together near the road user.
_SAMPLED_POINTS = np.array([1, 3, 5, 7, 10, 13, 17, 22, 28, 36])


class Poses(NamedTuple):
    """Where and when nodes are, in the agent frame of the road user whom they concern."""

    position: Float[Array, "... 2"]
    direction: Float[Array, "... 2"]  # A unit vector, or zero if it is unknown.
    time_s: Float[Array, "..."]  # Zero at the present, and negative before it.
    valid: Bool[Array, "..."]


class Nodes(NamedTuple):
    features: Float[Array, "agents nodes features"]
    poses: Poses


def edge_features(targets: Poses, sources: Poses) -> Float[Array, "agents moments items 6"]:
    """Builds the inputs of equation 7: distance, edge orientation, relative orientation and age.

    Args:
        targets: On the axes agents, moments.
        sources: On the axes agents, moments, items. Their axis of moments may have a length of one.

    Returns:
        Features in which an angle is its cosine and sine. We shrink those of a very short edge.
    """
    ahead = targets.direction[:, :, None]

    def from_target(vectors: Array) -> Array:
        along = (ahead * vectors).sum(axis=-1)
        across = ahead[..., 0] * vectors[..., 1] - ahead[..., 1] * vectors[..., 0]
        return jnp.stack([along, across], axis=-1)

    offset = sources.position - targets.position[:, :, None]
    distance_m = safe_norm(offset)[..., None]
    age_s = targets.time_s[:, :, None] - sources.time_s
    features = [
        squash(distance_m, 3.0),
        from_target(offset) / (distance_m + 0.5),
        from_target(sources.direction),
        jnp.broadcast_to(age_s[..., None], distance_m.shape),
    ]
    return jnp.concatenate(features, axis=-1)


def agent_nodes(batch: Batch, frame: AgentFrame, dt: float, chunk: int) -> Nodes:
    """Builds the inputs of equation 3, with our motion features in place of the paper's.

    Args:
        dt: Seconds between steps.
        chunk: The steps of history in one node, which has the pose at the last of them.
    """
    present = batch.history.shape[1] - 1
    node_steps = np.arange(present, -1, -chunk)[::-1]
    motion = in_chunks(motion_features(batch, frame, dt), chunk)
    constant = jnp.concatenate([type_features(batch), squash(batch.size, 2.0)], axis=-1)
    constant = jnp.repeat(constant[:, None], len(node_steps), axis=1)

    has_heading = batch.heading_valid[:, node_steps]
    heading = jnp.where(has_heading, batch.heading[:, node_steps], frame.angle[:, None])
    poses = Poses(
        position=frame.to_agent(batch.history[:, node_steps]),
        direction=frame.to_agent(unit_vector(heading)),
        time_s=jnp.broadcast_to((node_steps - present) * dt, heading.shape),
        valid=batch.history_valid[:, node_steps],
    )
    return Nodes(jnp.concatenate([motion, constant], axis=-1), poses)


def neighbour_poses(batch: Batch, frame: AgentFrame, moments: Poses) -> Poses:
    """Locates each neighbour at each moment.

    Args:
        moments: Every road user's own poses, on the axes agents, moments.

    Returns:
        Poses on the axes agents, moments, neighbours.
    """
    others = batch.neighbours
    position = frame.to_batch(moments.position)[others] + batch.neighbour_offset[:, :, None]
    direction = frame.to_batch(moments.direction)[others]
    by_neighbour = Poses(
        position=frame.to_agent(position),
        direction=frame.to_agent(direction),
        time_s=moments.time_s[others],
        valid=moments.valid[others] & batch.neighbour_valid[..., None],
    )
    return jax.tree.map(lambda part: part.swapaxes(1, 2), by_neighbour)


def for_all_moments(poses: Poses) -> Poses:
    """Inserts an axis of moments, of length one, for nodes that each moment sees alike."""
    return jax.tree.map(lambda part: part[:, None], poses)


def signal_encoding(
    state: Int[Array, "..."], remaining_s: Float[Array, "..."], cycle_s: float
) -> Float[Array, "..."]:
    """Encodes a signal's remaining time by equation 4.

    Args:
        state: Into SIGNAL_STATES.
        remaining_s: Negative where it is unknown, which gives zero.
        cycle_s: The maximum cycle time.

    Returns:
        Values from 0 to 1. We hold them at one from where the paper's sine would fall again.
    """
    colour = jnp.asarray(_COLOUR_OF_STATE)[state]
    angle = jnp.maximum(remaining_s, 0.0) / cycle_s * 3.0**colour
    return jnp.sin(jnp.minimum(angle, jnp.pi / 2))


def signal_features(lights: Lights, cycle_s: float) -> Float[Array, "agents lights features"]:
    """Gives the encoding of equation 4, with our additions to it.

    The encoding cannot tell the colours apart, nor an unknown time from none left,
    so the state and a flag stand beside it.
    """
    is_known = lights.remaining_s >= 0
    encoding = signal_encoding(lights.state, lights.remaining_s, cycle_s)
    # The last seconds decide who starts or stops, but are a hundredth of the encoding's range.
    ends_soon = is_known * jnp.exp(-jnp.abs(lights.remaining_s) / 4) * 2
    timing = jnp.stack([encoding, is_known, ends_soon], axis=-1)

    colour = nn.one_hot(jnp.asarray(_COLOUR_OF_STATE)[lights.state], len(_COLOURS))
    timing_by_colour = (colour[..., None] * timing[..., None, :]).reshape(*is_known.shape, -1)
    state = nn.one_hot(lights.state, len(SIGNAL_STATES))
    return jnp.concatenate([state, timing_by_colour], axis=-1)


def signal_poses(lights: Lights, frame: AgentFrame, reach_m: float) -> Poses:
    """Places each signal in the middle of its stop line, and masks those beyond `reach_m`."""
    middle = frame.to_agent(lights.points.mean(axis=2))
    is_near = lights.valid & (safe_norm(middle) <= reach_m)
    return _static_poses(middle, frame.to_agent(lights.direction), is_near)


def lane_nodes(road: Road, frame: AgentFrame, reach_m: float) -> Nodes:
    """Builds the inputs of equation 6, and masks the pieces of lane beyond `reach_m`.

    A piece's shape is given from its own middle. The edges say where that lies.
    """
    points = frame.to_agent(road.points)
    middle = points[:, :, points.shape[2] // 2]
    length_m = safe_norm(jnp.diff(points, axis=2)).sum(axis=-1)
    turn = road.turn * frame.handedness
    scalars = [length_m / 10, road.width / 3, road.in_junction, turn, road.controlled]
    features = [
        jnp.stack(scalars, axis=-1),
        nn.one_hot(road.lane_type, len(LANE_TYPES)),
        (points - middle[:, :, None]).reshape(*length_m.shape, -1) / 5,
    ]

    chord = points[:, :, -1] - points[:, :, 0]
    direction = chord / jnp.maximum(safe_norm(chord), 1e-3)[..., None]
    is_near = road.valid & (safe_norm(points).min(axis=-1) <= reach_m)
    return Nodes(jnp.concatenate(features, axis=-1), _static_poses(middle, direction, is_near))


def lane_links(road: Road) -> Bool[Array, "agents pieces pieces 4"]:
    """Marks LaneGCN's four relations between pieces of lane."""
    successor = road.leads_to
    predecessor = successor.swapaxes(1, 2)
    left = road.has_on_left
    right = left.swapaxes(1, 2)
    return jnp.stack([successor, predecessor, left, right], axis=-1)


def path_features(
    batch: Batch, paths: Paths, frame: AgentFrame, *, with_course: bool
) -> Float[Array, "agents paths features"]:
    """Describes each reference path: its course, speed limits, leaders and stop line.

    This is our addition. The paper has no such input.
    """
    points = frame.to_agent(paths.points[:, :, _SAMPLED_POINTS])
    straight_ahead_m = PATH_STEP_M * (_SAMPLED_POINTS - 1)
    course = [
        squash(points[..., 1], 1.0),
        points[..., 1] / 10,
        (points[..., 0] - straight_ahead_m) / 10,
        paths.speed_limit[:, :, _SAMPLED_POINTS[::2]] / 10,
    ]
    features = [
        *(course if with_course else []),
        _leader_features(batch, paths, frame).reshape(*paths.valid.shape, -1),
        _stop_line_features(batch, paths, frame),
    ]
    return jnp.concatenate(features, axis=-1) * paths.valid[..., None]


def _leader_features(
    batch: Batch, paths: Paths, frame: AgentFrame
) -> Float[Array, "agents paths leaders 7"]:
    """Describes the gap to each leader, and how that leader moves."""
    leaders = paths.leaders
    velocity = frame.velocity[:, -1]
    speed = safe_norm(velocity)
    speed_change = speed - safe_norm(earlier_velocity(frame))
    half_lengths_m = (batch.size[leaders, 0] + batch.size[:, None, None, 0]) / 2
    gap_m = safe_norm(paths.leader_offset) - half_lengths_m
    closing = speed[:, None, None] - speed[leaders]
    features = [
        squash(gap_m, 2.0),
        jnp.exp(-jnp.abs(gap_m) / 4),
        squash(speed[leaders], 0.5),
        closing / 4,
        squash(speed_change[leaders], 0.3),
        frame.to_agent(velocity[leaders])[..., 0] / 8,
        jnp.ones_like(gap_m),
    ]
    return jnp.stack(features, axis=-1) * paths.leader_valid[..., None]


def _stop_line_features(
    batch: Batch, paths: Paths, frame: AgentFrame
) -> Float[Array, "agents paths 5"]:
    """Describes the gap to each path's stop line, and the braking that would stop there."""
    speed = safe_norm(frame.velocity[:, -1])
    gap_m = paths.stop_m - batch.size[:, :1] / 2
    braking = speed[:, None] ** 2 / (2 * jnp.maximum(gap_m, 1.0))
    features = [
        squash(gap_m, 2.0),
        gap_m / 30,
        squash(braking, 1.0),
        paths.stop.turn,
        jnp.ones_like(gap_m),
    ]
    return jnp.stack(features, axis=-1) * paths.stop.valid[..., None]


def _static_poses(position: Array, direction: Array, valid: Array) -> Poses:
    """Gives poses on the axes agents, moments, items, for things that never move."""
    return for_all_moments(Poses(position, direction, jnp.zeros(valid.shape), valid))
