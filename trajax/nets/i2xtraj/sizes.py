"""The settings of `i2xtraj`'s network."""

from typing import NamedTuple


class Sizes(NamedTuple):
    """The config's `net` section. docs/models/i2xtraj.md has each preset's values."""

    # Of every graph attention.
    width: int
    heads: int
    layers: int

    modes: int
    chunk: int  # The time steps in one node of a history.
    moments: int  # How many of the last of those nodes have mode queries.
    reach_m: float  # Lanes and signals further off are masked.
    cycle_s: float  # The maximum cycle time of equation 4.
    lanes: bool  # Otherwise the network sees no lane's course. The loss still has the map.
    strategies: bool  # Otherwise the mode queries are learned constants.
    strategy_scores: bool  # Otherwise they are neither tied to manoeuvres nor ranked.

    # Our additions.
    residual: bool  # Decodes changes to the present velocity, not positions.
    confidence: bool  # Takes the modes' probabilities from a head of their own.
    recompute: bool  # Saves memory at the cost of time.
