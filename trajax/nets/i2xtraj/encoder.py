"""I2XTraj's knowledge-informed scene encoding module (section IV-A).

These functions create their layers in the module that calls them. A layer's `name` is the path of
its stored weights, and so must not change. In those names, "ways" are reference paths.
"""

from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from trajax.nets.i2xtraj import graph
from trajax.nets.i2xtraj.attention import Items, attend, rms_norm
from trajax.nets.i2xtraj.graph import Poses
from trajax.nets.i2xtraj.sizes import Sizes
from trajax.nets.layers.agent_frame import AgentFrame
from trajax.nets.layers.masking import masked_max
from trajax.nets.layers.mlp import MLP
from trajax.scene.batch import Batch
from trajax.scene.context import Lights, Paths, Road


class SceneEncoding(NamedTuple):
    """What the mode queries start from and attend to.

    Attributes:
        agents: Each road user's attributes at each moment.
        moments: Its poses at those moments.
        sources: Items on the axes agents, moments, items. There is always "history", and there are
            "signals", "lanes" and "ways" if the config asks for them.
    """

    agents: Float[Array, "agents moments width"]
    moments: Poses
    sources: dict[str, Items]


class Edges(NamedTuple):
    valid: Bool[Array, "agents moments items"]
    attributes: Float[Array, "agents moments items width"]

    def leading_to(self, attributes: Float[Array, "... items width"]) -> Items:
        """Joins these edges with the attributes of the nodes at their other end."""
        return Items(attributes, self.valid, edges=self.attributes)


def encode_scene(batch: Batch, frame: AgentFrame, dt: float, sizes: Sizes) -> SceneEncoding:
    """Embeds the nodes and edges of each road user's scene graph."""
    nodes = graph.agent_nodes(batch, frame, dt, sizes.chunk)
    moments = jax.tree.map(lambda part: part[:, -sizes.moments :], nodes.poses)
    history = _embed("agents", nodes.features, sizes)  # Equation 3.
    history_edges = encode_edges("history", moments, graph.for_all_moments(nodes.poses), sizes)

    sources = {"history": history_edges.leading_to(history[:, None])}
    if batch.lights is not None:
        sources["signals"] = _encode_signals(batch.lights, frame, moments, sizes)
    if batch.road is not None and sizes.lanes:
        sources["lanes"] = _encode_lanes(batch.road, frame, moments, sizes)

    agents = history[:, -sizes.moments :]
    if batch.paths is not None:
        # Our addition: reference paths are a further source, and a summary joins the attributes.
        valid = batch.paths.valid
        paths = _encode_paths(batch, batch.paths, frame, nodes.features[:, -1], sizes)
        summary = paths[:, 0] + masked_max(paths, valid)
        agents += summary[:, None]
        sources["ways"] = Items(paths[:, None], valid[:, None])
    return SceneEncoding(agents, moments, sources)


def encode_edges(
    name: str, moments: Poses, sources: Poses, sizes: Sizes, *, static: bool = False
) -> Edges:
    """Embeds the edges from some nodes to each moment, by equation 7.

    Args:
        name: Says what the nodes are, and names the layer.
        moments: Poses on the axes agents, moments.
        sources: Poses on the axes agents, moments, items.
        static: Whether the nodes are there at all times. Otherwise no moment sees a later node.
    """
    is_visible = static | (sources.time_s <= moments.time_s[:, :, None])
    attributes = _embed(f"{name}_edges", graph.edge_features(moments, sources), sizes)
    return Edges(sources.valid & is_visible, attributes)


def _encode_signals(lights: Lights, frame: AgentFrame, moments: Poses, sizes: Sizes) -> Items:
    """Runs the continuous traffic light encoder. We encode only the present state."""
    timing = graph.signal_features(lights, sizes.cycle_s)
    turn = lights.turn * frame.handedness
    flow = jnp.concatenate([frame.to_agent(lights.direction), turn[..., None]], axis=-1)
    signals = _embed("signals", timing, sizes) + _embed("flows", flow, sizes)  # Equation 5.

    poses = graph.signal_poses(lights, frame, sizes.reach_m)
    edges = encode_edges("signal", moments, poses, sizes, static=True)
    return edges.leading_to(signals[:, None])


def _encode_lanes(road: Road, frame: AgentFrame, moments: Poses, sizes: Sizes) -> Items:
    """Runs the map encoder. We read its LaneGCN as graph attention along that network's links."""
    nodes = graph.lane_nodes(road, frame, sizes.reach_m)
    lanes = _embed("lanes", nodes.features, sizes)  # Equation 6.

    links = graph.lane_links(road)
    is_linked = links.any(axis=-1) & nodes.poses.valid
    for layer in range(sizes.layers):
        linked = Items(rms_norm(lanes)[:, None], is_linked, edges=links.astype(jnp.float32))
        lanes = attend(f"lane_graph_{layer}", lanes, linked, sizes)

    edges = encode_edges("lane", moments, nodes.poses, sizes, static=True)
    return edges.leading_to(lanes[:, None])


def _encode_paths(
    batch: Batch,
    paths: Paths,
    frame: AgentFrame,
    own_features: Float[Array, "agents features"],
    sizes: Sizes,
) -> Float[Array, "agents paths width"]:
    """Embeds each reference path with its signal, and with the road user's present motion."""
    features = graph.path_features(batch, paths, frame, with_course=sizes.lanes)
    if batch.lights is not None:
        signal = graph.signal_features(paths.stop, sizes.cycle_s) * paths.stop.valid[..., None]
        features = jnp.concatenate([features, signal], axis=-1)

    width = sizes.width
    from_path = nn.Dense(2 * width, name="way_input")(features)
    from_motion = nn.Dense(2 * width, name="way_motion")(own_features)
    hidden = nn.relu(from_path + from_motion[:, None])
    return MLP([2 * width, width], name="ways")(hidden) * paths.valid[..., None]


def _embed(
    name: str, features: Float[Array, "... features"], sizes: Sizes
) -> Float[Array, "... width"]:
    """Applies the two-layer MLP that the paper uses for each kind of attribute."""
    return MLP([sizes.width] * 2, name=name)(features)
