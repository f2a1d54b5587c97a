"""What the closed loop asks of whatever moves the vehicles that SUMO does not drive."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from trajax.inference.live import Observations
from trajax.simulation.world import SignalChange

_SLOT_MULTIPLE = 64
_HEADROOM = 1.5


class Poses(NamedTuple):
    xy: Float[np.ndarray, "driven 2"]  # Of the centre, in the world's coordinates.
    heading: Float[np.ndarray, " driven"]


Changes = Sequence[SignalChange]
# A policy is called at every step with the frame, its signal changes, and the indices in the frame
# of the vehicles that it drives. It gives their poses at the next step.
Policy = Callable[[Observations, Changes, Sequence[int]], Poses]


def slots_for(expected: int) -> int:
    """Sizes a batch with room for half as many road users again, so that it seldom compiles."""
    return _SLOT_MULTIPLE * max(math.ceil(_HEADROOM * expected / _SLOT_MULTIPLE), 1)
