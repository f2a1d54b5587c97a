"""Plane geometry that works alike on NumPy and JAX arrays."""

import math
from types import ModuleType
from typing import Any

import numpy as np
from jaxtyping import Float

# A NumPy array on the host, or a JAX array on a device.
AnyArray = Any


def _namespace(*arrays: AnyArray) -> ModuleType:
    """Picks jax.numpy if any argument is a JAX array, else NumPy, which keeps float64."""
    for array in arrays:
        if hasattr(array, "__array_namespace__") and array.__array_namespace__() is not np:
            return array.__array_namespace__()
    return np


def _cos_and_sin(angle: AnyArray, xp: ModuleType) -> tuple[AnyArray, AnyArray]:
    if xp is np:
        return np.cos(angle), np.sin(angle)
    from trajax.scene.fusion import kept_apart  # Readers of files do without JAX.

    return kept_apart(xp.cos(angle)), kept_apart(xp.sin(angle))


def wrap_angle(angle: AnyArray, period: float = 2 * math.pi) -> AnyArray:
    """Wraps an angle to within half a period of zero."""
    return (angle + period / 2) % period - period / 2


def rotate(
    vectors: Float[AnyArray, "... 2"], angle: Float[AnyArray, "..."]
) -> Float[AnyArray, "... 2"]:
    """Turns vectors anticlockwise. `angle` broadcasts against all axes but the last."""
    xp = _namespace(vectors, angle)
    cos, sin = _cos_and_sin(angle, xp)
    x, y = vectors[..., 0], vectors[..., 1]
    return xp.stack([cos * x - sin * y, sin * x + cos * y], axis=-1)


def unit_vector(angle: Float[AnyArray, "..."]) -> Float[AnyArray, "... 2"]:
    """Returns the unit vector at an angle anticlockwise from +x."""
    xp = _namespace(angle)
    return xp.stack(_cos_and_sin(angle, xp), axis=-1)


def safe_norm(vectors: Float[AnyArray, "... d"]) -> Float[AnyArray, "..."]:
    """Measures lengths, with a gradient of zero at the zero vector. NaN stays NaN."""
    xp = _namespace(vectors)
    squared = xp.sum(vectors * vectors, axis=-1)
    return xp.where(squared == 0, 0.0, xp.sqrt(xp.where(squared == 0, 1.0, squared)))


def safe_angle(vectors: Float[AnyArray, "... 2"]) -> Float[AnyArray, "..."]:
    """Measures directions. That of the zero vector is zero, with a finite gradient."""
    xp = _namespace(vectors)
    zero = xp.sum(vectors * vectors, axis=-1) < 1e-12
    return xp.arctan2(xp.where(zero, 0.0, vectors[..., 1]), xp.where(zero, 1.0, vectors[..., 0]))


def length_of(line: Float[np.ndarray, "points 2"]) -> float:
    """Measures the length of a polyline."""
    return float(np.linalg.norm(np.diff(line, axis=0), axis=1).sum())


def segments_of(line: Float[np.ndarray, "points 2"]) -> Float[np.ndarray, "segments 2 2"]:
    """Cuts a polyline into its segments, each with its start and its end."""
    return np.stack([line[:-1], line[1:]], axis=1)


def offset_from_segment(
    points: Float[AnyArray, "... 2"], segments: Float[AnyArray, "... 2 2"]
) -> Float[AnyArray, "... 2"]:
    """Returns the vector to each point from the nearest place on its segment."""
    xp = _namespace(points, segments)
    along = segments[..., 1, :] - segments[..., 0, :]
    offset = points - segments[..., 0, :]
    share = xp.sum(offset * along, axis=-1) / xp.maximum(xp.sum(along * along, axis=-1), 1e-12)
    return offset - xp.clip(share, 0.0, 1.0)[..., None] * along


def boxes_overlap(
    apart: Float[AnyArray, "... 2"],
    heading: Float[AnyArray, "..."],
    size: Float[AnyArray, "... 2"],
    other_heading: Float[AnyArray, "..."],
    other_size: Float[AnyArray, "... 2"],
) -> AnyArray:
    """Tells whether two boxes overlap, which they do unless an axis of either separates them.

    Args:
        apart: The vector from one centre to the other.
        size: Length and width.
    """
    return facing_boxes_overlap(
        apart, unit_vector(heading), size, unit_vector(other_heading), other_size
    )


def facing_boxes_overlap(
    apart: Float[AnyArray, "... 2"],
    facing: Float[AnyArray, "... 2"],
    size: Float[AnyArray, "... 2"],
    other_facing: Float[AnyArray, "... 2"],
    other_size: Float[AnyArray, "... 2"],
) -> AnyArray:
    """Is `boxes_overlap` for headings as unit vectors, which spares each pair its trigonometry."""

    def ahead_and_aside(vectors: AnyArray, axis: AnyArray) -> tuple[AnyArray, AnyArray]:
        x, y = vectors[..., 0], vectors[..., 1]
        return abs(x * axis[..., 0] + y * axis[..., 1]), abs(y * axis[..., 0] - x * axis[..., 1])

    cos, sin = ahead_and_aside(other_facing, facing)

    def overlap_on_axes(axis: AnyArray, own: AnyArray, other: AnyArray) -> AnyArray:
        ahead, aside = ahead_and_aside(apart, axis)
        lengths = own[..., 0] + other[..., 0] * cos + other[..., 1] * sin
        widths = own[..., 1] + other[..., 1] * cos + other[..., 0] * sin
        return (ahead < lengths / 2) & (aside < widths / 2)

    return overlap_on_axes(facing, size, other_size) & overlap_on_axes(
        other_facing, other_size, size
    )
