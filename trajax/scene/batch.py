"""What a model takes and what it gives."""

from typing import NamedTuple

from jaxtyping import Bool, Float, Int

from trajax.scene.context import Crossings, Lights, Paths, Road
from trajax.scene.geometry import AnyArray, rotate
from trajax.scene.lane_index import LaneIndex


class Batch(NamedTuple):
    """The road users of several scenes on one padded axis. A scene is one recording at one moment.

    Positions are metres from each road user's own anchor, which is where it is at that moment, so
    the last step of `history` is zero. The axes are the world's, turned by `rotation`. Whatever is
    not valid is zero.

    Attributes:
        heading_valid: False until a source without headings has shown some motion.
        agent_type: Into AGENT_TYPES.
        size: Length and width.
        scene: The number of its scene in the batch; -1 for padding.
        target: Whether it counts in losses and scores. The others are context.
        neighbours: Others of its scene, nearest first.
        neighbour_offset: Their anchors, seen from its own.
        anchor: In the frame of `lanes`; without a map, from the middle of the scene.
        origin: Where that frame lies in the world, to float32's precision only.
        map_id: Into `lanes`; -1 without a map.
    """

    history: Float[AnyArray, "agents past 2"]
    history_valid: Bool[AnyArray, "agents past"]
    heading: Float[AnyArray, "agents past"]
    heading_valid: Bool[AnyArray, "agents past"]
    agent_type: Int[AnyArray, " agents"]
    size: Float[AnyArray, "agents 2"]
    scene: Int[AnyArray, " agents"]
    target: Bool[AnyArray, " agents"]
    neighbours: Int[AnyArray, "agents k"]
    neighbour_valid: Bool[AnyArray, "agents k"]
    neighbour_offset: Float[AnyArray, "agents k 2"]
    anchor: Float[AnyArray, "agents 2"]
    origin: Float[AnyArray, "agents 2"]
    rotation: Float[AnyArray, " agents"]
    map_id: Int[AnyArray, " agents"]
    future: Float[AnyArray, "agents steps 2"]
    future_valid: Bool[AnyArray, "agents steps"]
    lanes: LaneIndex
    road: Road | None = None
    lights: Lights | None = None
    paths: Paths | None = None
    crossings: Crossings | None = None

    @property
    def valid(self) -> Bool[AnyArray, " agents"]:
        """Which slots hold a road user and not padding."""
        return self.scene >= 0

    @property
    def has_velocity(self) -> Bool[AnyArray, " agents"]:
        """Which road users have been seen at two steps or more."""
        return self.history_valid.sum(axis=1) > 1

    @property
    def scored(self) -> Bool[AnyArray, "agents steps"]:
        """The future steps that count in losses and scores."""
        return self.future_valid & self.target[:, None]

    def on_map(self, offsets: Float[AnyArray, "agents ... 2"]) -> Float[AnyArray, "agents ... 2"]:
        """Turns offsets from the anchors into positions in the frame of `lanes`."""
        per_agent = (slice(None), *[None] * (offsets.ndim - 2))
        return self.anchor[per_agent] + rotate(offsets, -self.rotation[per_agent])


class Forecast(NamedTuple):
    """Futures in the frame of the batch: metres from each road user's anchor.

    Attributes:
        samples: Equally likely draws, if the model makes them.
        attention: The share that the model gave to each of the batch's neighbours.
    """

    xy: Float[AnyArray, "agents modes steps 2"]
    probability: Float[AnyArray, "agents modes"]
    covariance: Float[AnyArray, "agents modes steps 2 2"] | None = None
    samples: Float[AnyArray, "agents samples steps 2"] | None = None
    attention: Float[AnyArray, "agents k"] | None = None
