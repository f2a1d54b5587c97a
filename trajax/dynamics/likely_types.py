"""Tells a vehicle from its motion and size, where a tracker gives no class or a wrong one."""

import numpy as np
from jaxtyping import Bool, Float, Int

from trajax.dynamics.vehicles import POINT_MASS_TYPES
from trajax.scene.agent_types import AGENT_TYPES
from trajax.scene.geometry import AnyArray, safe_norm

_FASTER_THAN_ON_FOOT_MPS = 3.5
_LONGER_THAN_A_PERSON_M = 2.5
_SPAN_S = 1.0
_CAR = AGENT_TYPES.index("car")


def likely_types(
    agent_type: Int[AnyArray, " agents"],
    history: Float[AnyArray, "agents past 2"],
    valid: Bool[AnyArray, "agents past"],
    size: Float[AnyArray, "agents 2"],
    *,
    dt: float,
) -> Int[AnyArray, " agents"]:
    """Takes for a car whoever is classed as one who does not steer, but is too fast or too long.

    Args:
        history: Offsets from the present position, as a Batch has them.
    """
    steps = min(max(round(_SPAN_S / dt), 1), history.shape[1] - 1)
    recent = slice(-steps - 1, None)
    gone_m = (safe_norm(history[:, recent]) * valid[:, recent]).max(axis=1)
    span_s = (valid[:, recent].sum(axis=1) - 1).clip(steps / 3) * dt
    is_vehicle = gone_m > _FASTER_THAN_ON_FOOT_MPS * span_s
    is_vehicle |= size[:, 0] > _LONGER_THAN_A_PERSON_M

    codes = np.array([AGENT_TYPES.index(name) for name in POINT_MASS_TYPES])
    is_doubted = (agent_type[:, None] == codes).any(axis=1) & is_vehicle
    return agent_type * ~is_doubted + _CAR * is_doubted
