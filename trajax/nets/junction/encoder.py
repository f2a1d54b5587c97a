"""The encoder of `junction`: graph attention over paths, lanes and signals, then over neighbours.

These functions create their layers in the module that calls them. Layers without a `name` are
numbered in the order of their creation, and stored weights rely on that order.
"""

from typing import NamedTuple

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from trajax.nets.junction import features, giving_way
from trajax.nets.junction.sizes import Sizes
from trajax.nets.layers.agent_frame import AgentFrame
from trajax.nets.layers.attention import GraphAttention
from trajax.nets.layers.features import neighbour_features
from trajax.nets.layers.masking import masked_max
from trajax.nets.layers.mlp import MLP
from trajax.scene.batch import Batch
from trajax.scene.context import Crossings, Paths


class Encoding(NamedTuple):
    scene: Float[Array, "agents width"]  # Each road user with all that it sees.
    paths: Float[Array, "agents paths width"]
    attention: Float[Array, "agents k"]  # The share that went to each neighbour.


def encode_scene(
    own_features: Float[Array, "agents n"],
    paths: Paths,
    batch: Batch,
    frame: AgentFrame,
    sizes: Sizes,
    *,
    training: bool,
) -> Encoding:
    """Encodes each road user with its surroundings.

    Lanes and signals come first, so what a neighbour passes on includes the signal that it faces.
    """
    width, heads = sizes.width, sizes.heads
    own = own_features  # A `TrackFilter` has already encoded them.
    if not sizes.any_site:
        own = nn.LayerNorm()(MLP([width] * 3, name="own")(own_features))

    about_paths = [
        features.path_features(paths, batch, frame),
        features.leader_features(paths, batch, frame),
    ]
    if batch.crossings is not None:
        about_paths.append(giving_way.give_way_features(batch.crossings, frame))
    path_codes = MLP([width] * 2, name="ways")(jnp.concatenate(about_paths, axis=-1))
    usable = paths.valid.at[:, 0].set(True)  # Without a map, the first path still has its leaders.
    message, _ = GraphAttention(width, heads, name="lanes")(own, nn.relu(path_codes), usable)
    scene = own + message

    if batch.road is not None:
        pieces = nn.Dense(width // 2, name="pieces")(features.piece_features(batch.road, frame))
        attend = GraphAttention(width, heads, name="road")
        message, _ = attend(own, nn.relu(pieces), batch.road.valid)
        scene += message
    if batch.lights is not None:
        lights = nn.Dense(width // 2)(features.light_features(batch.lights, frame))
        attend = GraphAttention(width, heads, name="lights")
        message, _ = attend(own, nn.relu(lights), batch.lights.valid)
        scene += message
    scene = _feed_forward(scene, sizes, training=training)

    passed_on = nn.relu(nn.Dense(width // 4, name="news")(scene))
    about_neighbours = [neighbour_features(batch, frame), passed_on[batch.neighbours]]
    if sizes.any_site:
        about_neighbours.append(giving_way.encounter_features(batch, frame))
    edges = nn.Dense(width // 2, name="edges")(jnp.concatenate(about_neighbours, axis=-1))
    edges = nn.relu(edges)
    attend = GraphAttention(width // 2, heads, name="neighbours")
    message, weights = attend(scene, edges, batch.neighbour_valid)
    scene += nn.Dense(width, use_bias=False)(message)
    scene = _feed_forward(scene, sizes, training=training)
    if batch.crossings is not None:
        path_codes += _crossing_codes(batch.crossings, passed_on, batch, frame, width)
    return Encoding(scene, path_codes, weights.mean(axis=-1))


def _crossing_codes(
    crossings: Crossings,
    passed_on: Float[Array, "agents n"],
    batch: Batch,
    frame: AgentFrame,
    width: int,
) -> Float[Array, "agents paths width"]:
    """Sums up the crossing traffic of each path. Any one of them can be the reason to wait."""
    about = [giving_way.crossing_features(crossings, batch, frame), passed_on[crossings.other]]
    codes = MLP([width // 3] * 2, name="crossing")(jnp.concatenate(about, axis=-1))
    most_pressing = masked_max(nn.relu(codes), crossings.valid)
    return nn.Dense(width, use_bias=False, name="crossings")(most_pressing)


def _feed_forward(
    state: Float[Array, "agents width"], sizes: Sizes, *, training: bool
) -> Float[Array, "agents width"]:
    change = MLP([2 * sizes.width, sizes.width])(state)
    change = nn.Dropout(sizes.dropout, deterministic=not training)(change)
    return nn.LayerNorm()(state + change)
