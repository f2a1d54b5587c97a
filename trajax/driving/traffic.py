"""The road users of one scene as arrays: what stays the same for a while, and what changes."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from trajax.scene.agent_types import AGENT_TYPES
from trajax.scene.geometry import AnyArray

WINDOW_POINTS = 176
LINES = 3  # The stop line just passed, and the next two.
FAR_M = 1e4
STANDING_MPS = 0.3


def _by_type(usual: float, **others: float) -> np.ndarray:
    return np.array([others.get(name, usual) for name in AGENT_TYPES], np.float32)


# What a driver expects of each class, of others and of itself.
USUAL_ACCELERATION = _by_type(
    1.8, van=1.4, truck=0.9, trailer=0.9, bus=0.9, tram=0.9, bicycle=0.9, scooter=0.9
)
TOP_SPEED = _by_type(45.0, truck=28.0, trailer=28.0, bus=28.0, bicycle=6.0, scooter=6.0)


class Cast(NamedTuple):
    """Who is there, and where each is going. Distances run from the start of one's window.

    Attributes:
        window: A part of each path, as x, y and its two paces.
        has_path: False for pedestrians, and for any other who follows no lane.
        habit: The speed at which each entered, over its limit, and its offset to the left then.
        line_m: Where its signals stand.
        zones: The fields of a `Zone` for each pair, as the first sees it and as the second does.
    """

    agent_type: Int[AnyArray, " agents"]
    size: Float[AnyArray, "agents 2"]
    window: Float[AnyArray, "agents points 4"]
    step_m: Float[AnyArray, " agents"]
    has_path: Bool[AnyArray, " agents"]
    habit: Float[AnyArray, "agents 2"]
    line_m: Float[AnyArray, "agents lines"]
    zones: Float[AnyArray, "2 fields agents agents"]


class State(NamedTuple):
    """Where each road user is at one moment."""

    present: Bool[AnyArray, " agents"]
    xy: Float[AnyArray, "agents 2"]
    heading: Float[AnyArray, " agents"]
    speed: Float[AnyArray, " agents"]
    along_m: Float[AnyArray, " agents"]
    stood_s: Float[AnyArray, " agents"]  # For how long it has stood, other than at a red light.


class Lights(NamedTuple):
    """The signals of `Cast.line_m` at one moment. A time that is not known is -1."""

    state: Int[AnyArray, "agents lines"]  # Into SIGNAL_STATES.
    elapsed_s: Float[AnyArray, "agents lines"]
    remaining_s: Float[AnyArray, "agents lines"]
