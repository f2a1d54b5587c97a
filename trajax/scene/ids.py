"""Ids that stand for no road user, or for several at once. Files and live feeds share this."""

import numpy as np
from jaxtyping import Complex, Float

from trajax.scene.agent_types import AGENT_TYPES
from trajax.scene.gaps import longest_bridged_s

NO_TRACK = "-1"  # What many trackers call a detection that they have put on no track.
APART_M = 0.5  # Rows of one id and moment that are further apart show two road users.
MOST_CROWDED = 0.1  # Of a track's rows, at most this share stand beside another at their moment.

_NOISE_M = 2.0
_ACCELERATION_MPS2 = 5.0
_LEAST_STEADY = 0.7  # The share of a track's rows that lie where the two before them lead.
_FEWEST_STEADY = 2


def id_with_class(track_id: str, agent_type: int) -> str:
    """Names a road user whose id also belongs to one of another class."""
    return f"{AGENT_TYPES[agent_type]}:{track_id}"


def moves_as_one(
    time_s: Float[np.ndarray, " rows"], place: Complex[np.ndarray, " rows"], source_step_s: float
) -> bool:
    """Tells whether rows are those of one road user, and not detections of many.

    Args:
        time_s: Rising.
        place: x + iy, in metres.
        source_step_s: The shortest step that a track of their source has made.
    """
    step_s, step = np.diff(time_s), np.diff(place)
    miss_m = np.abs(step[1:] - step[:-1] * step_s[1:] / step_s[:-1])
    allowed_m = _NOISE_M + _ACCELERATION_MPS2 * step_s[1:] * (step_s[1:] + step_s[:-1]) / 2
    is_bridged = step_s <= longest_bridged_s(source_step_s)
    is_steady = (miss_m <= allowed_m) & is_bridged[1:] & is_bridged[:-1]
    return bool(is_steady.sum() >= max(_LEAST_STEADY * len(is_steady), _FEWEST_STEADY))
