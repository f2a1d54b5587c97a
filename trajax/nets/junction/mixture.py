"""The output of `junction`: modes with their probabilities and covariances."""

from typing import NamedTuple

import chex
import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from trajax.losses.likelihood import LEAST_SCALE_M
from trajax.nets.layers.agent_frame import AgentFrame
from trajax.scene.context import Paths
from trajax.scene.geometry import rotate, unit_vector

# What a network gives for each mode, on the last axis. A pair is along and across the frame.
_LOGIT = 0
_FINAL_SCALES = slice(1, 3)
_POWERS = slice(3, 5)
_TILT = 5
_FLOOR = slice(6, None)
UNCERTAINTY_OUTPUTS = 7


class Modes(NamedTuple):
    """In the batch's frame. The first mode is the single best guess, and the most probable."""

    xy: Float[Array, "agents modes steps 2"]
    logits: Float[Array, "agents modes"]
    covariance: Float[Array, "agents modes steps 2 2"]
    attention: Float[Array, "agents k"]
    paths: Paths | None = None  # The reference paths that `path_logits` choose among.
    path_logits: Float[Array, "agents paths"] | None = None


def mode_logits(outputs: Float[Array, "agents modes 7"]) -> Float[Array, "agents modes"]:
    """Reads each mode's logit. The first mode's is made the highest."""
    highest_other = outputs[:, 1:, _LOGIT].max(axis=1, initial=-1e3).clip(-30)
    first = highest_other + nn.softplus(outputs[:, 0, _LOGIT]) + 1e-3
    return outputs[..., _LOGIT].at[:, 0].set(first)


def mode_covariances(
    outputs: Float[Array, "agents modes 7"],
    frame: AgentFrame,
    has_direction: Bool[Array, " agents"],
    steps: int,
    *,
    reference_steps: int | None = None,
) -> Float[Array, "agents modes steps 2 2"]:
    """Reads each mode's covariances, in the batch's frame.

    The scales along and across grow from a floor as a power of time.
    A road user without a direction gets circles.

    Args:
        reference_steps: The step whose scales the outputs give. By default it is the last.
    """
    chex.assert_shape(outputs, (len(has_direction), None, UNCERTAINTY_OUTPUTS))
    log_time = jnp.log(jnp.arange(1, steps + 1) / (reference_steps or steps))[:, None]
    log_final = 4 * jnp.tanh(outputs[:, :, None, _FINAL_SCALES] / 3) - 1
    power = 1.5 + jnp.tanh(outputs[:, :, None, _POWERS])
    tilt = 0.3 * outputs[:, :, None, _TILT] * jnp.sign(frame.stretch[:, None, 1:])
    floor = LEAST_SCALE_M + 0.05 * nn.softplus(outputs[:, :, None, _FLOOR])

    scale = (floor + jnp.exp(log_final + power * log_time)) / frame.stretch[:, None, None, :1]
    scale = jnp.where(has_direction[:, None, None, None], scale, scale.mean(-1, keepdims=True))

    axis = unit_vector(frame.angle[:, None, None] + tilt)
    along = scale[..., 0, None] * rotate(axis, jnp.float32(0))
    across = scale[..., 1, None] * rotate(axis, jnp.float32(jnp.pi / 2))
    return along[..., None] * along[..., None, :] + across[..., None] * across[..., None, :]
