"""The settings of `demo`'s network."""

from typing import NamedTuple


class Sizes(NamedTuple):
    """Keys of the config's `net` and `augment` sections. configs/demo.py has the values."""

    width: int
    heads: int
    layers: int  # Of the cross-modal attention, and of the transformer.
    dropout: float
    latent: int  # The size of a latent control variable.
    scan_states: int  # The size of Mamba's state.
    expansion: int  # Mamba's inner width, in widths.
    short_term_s: float  # The horizon of the dynamics learning stage.
    # What the ablations of table 5 change.
    dynamics: str  # "bicycle", "kinematic" or "none".
    temporal_encoder: bool
    fusion: bool
    spatial_temporal: bool
    modes: int
    # Our additions, for little data.
    residual: bool  # Corrects the short-term trajectory or, without one, a constant velocity.
    lanes_ahead: bool
    chunk_s: float  # The time in one frame and one control. Zero means one time step.
    distortion: float
    context_dropout: float
