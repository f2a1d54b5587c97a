"""What `junction` sees of the traffic that will cross its path, with a map and without."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from trajax.nets.layers.agent_frame import AgentFrame
from trajax.nets.layers.features import earlier_velocity, squash
from trajax.scene.batch import Batch
from trajax.scene.context import Crossings
from trajax.scene.geometry import safe_norm, unit_vector

_CREEPING_MPS = 1.0  # Times of arrival are worked out for this speed at least.


def crossing_features(
    crossings: Crossings, batch: Batch, frame: AgentFrame
) -> Float[Array, "agents paths others n"]:
    """Describes when each other and oneself will reach the conflict point, and who goes first."""
    other = crossings.other
    speed = safe_norm(frame.filtered_velocity[:, -1])
    gain = speed - safe_norm(earlier_velocity(frame))
    own_s = crossings.own_m / jnp.maximum(speed, _CREEPING_MPS)[:, None, None]
    other_s = _arrival_s(crossings, frame)
    scale = frame.scale[..., None]
    numbers = [
        squash(crossings.own_m * scale, 5.0),
        squash(crossings.other_m * scale, 5.0),
        squash(speed[other] * scale, 1.5),
        squash(gain[other] * scale, 0.3),
        squash(own_s, 2.0),
        squash(other_s, 1.5),
        squash(other_s - own_s, 1.5),
        crossings.priority > 0,
        crossings.priority < 0,
        crossings.share,
        squash(batch.size[other, 0], 3.0),
    ]
    direction = frame.to_agent(unit_vector(frame.angle[other]))
    return jnp.concatenate([jnp.stack(numbers, axis=-1), direction], axis=-1)


def give_way_features(crossings: Crossings, frame: AgentFrame) -> Float[Array, "agents paths 2"]:
    """Says how near the place is where each path gives way, whether or not anybody comes."""
    distance_m = crossings.give_way_m * frame.scale
    nearness = [jnp.exp(-distance_m / scale_m) * (distance_m > 0) for scale_m in (8.0, 30.0)]
    return jnp.stack(nearness, axis=-1)


def blocking_cues(
    crossings: Crossings, frame: AgentFrame, times_s: Float[Array, " decisions"]
) -> Float[Array, "agents paths decisions 3"]:
    """Says at each decision how soon another who need not give way will reach the path."""
    due_s = _arrival_s(crossings, frame)[..., None] - times_s
    weight = (crossings.valid * (crossings.priority <= 0) * crossings.share)[..., None]
    has_not_left = nn.sigmoid(3 * (due_s + 0.7))
    cues = [
        (weight * has_not_left * jnp.exp(-nn.relu(due_s) / span_s)).max(axis=2)
        for span_s in (1.0, 3.0, 8.0)
    ]
    return 2 * jnp.stack(cues, axis=-1)


def encounter_features(batch: Batch, frame: AgentFrame) -> Float[Array, "agents k 4"]:
    """Describes when, and where seen from oneself, each neighbour would come nearest."""
    velocity = frame.filtered_velocity[:, -1]
    offset = frame.to_agent(batch.neighbour_offset)
    relative = frame.to_agent(velocity[batch.neighbours] - velocity[:, None])
    nearest_s = (-(offset * relative).sum(-1) / ((relative**2).sum(-1) + 0.25)).clip(0, 6)
    nearest = offset + relative * nearest_s[..., None]
    threat = jnp.exp(-safe_norm(nearest) / 3)
    features = [squash(nearest, 1.5), jnp.stack([nearest_s / 3, 2 * threat], axis=-1)]
    return jnp.concatenate(features, axis=-1) * batch.neighbour_valid[..., None]


def _arrival_s(crossings: Crossings, frame: AgentFrame) -> Float[Array, "agents paths others"]:
    speed = safe_norm(frame.filtered_velocity[:, -1])[crossings.other]
    return crossings.other_m / jnp.maximum(speed, _CREEPING_MPS)
