"""The settings of `junction`'s networks."""

from typing import NamedTuple


class Sizes(NamedTuple):
    """Keys of the config's `net` and `augment` sections, which configs/junction.py explains."""

    width: int
    heads: int
    modes: int
    decoder_width: int
    decoder_layers: int
    chunk_s: float
    controls: bool
    dropout: float
    distortion: float
    any_site: bool = False
