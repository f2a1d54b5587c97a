"""The homography that takes a camera's pixels to a flat ground, fitted to pairs of points."""

import dataclasses
import functools
import math

import numpy as np
from jaxtyping import Bool, Float

from trajax.errors import InputError
from trajax.scene.recording import Finding

Points = Float[np.ndarray, "n 2"]

EXACT_POINTS = 4  # So many pairs fix a homography, and always fit it without error.
_LARGE_ERROR_M = 0.5
# Points count as on one line if they spread across it by less than this share of their length.
_THINNEST = {"in the picture": 0.01, "on the ground": 0.003}
_FARTHEST = 100  # Times as far from the camera as the farthest point, a pixel means nothing.
_SPREAD_OUT = "Give four or more points that span an area, such as the corners of a crossing"


@dataclasses.dataclass(frozen=True, eq=False)
class Homography:
    """A fitted homography, with the points that it was fitted to.

    Attributes:
        name: Of the file of points.
        pixels: Each point's `u` to the right and `v` down.
        ground: Each point's `x` and `y`, in metres.
        matrix: From pixels to the ground. Its last row gives a positive number below the horizon.
    """

    name: str
    pixels: Points
    ground: Points
    matrix: Float[np.ndarray, "3 3"]

    def to_ground(self, pixels: Points) -> Points:
        """Maps pixels to metres. Those on or beyond the horizon give NaN."""
        return _mapped(self.matrix, pixels)

    def to_pixels(self, ground: Points) -> Points:
        """Maps metres to pixels. Places behind the camera give NaN."""
        centre = self.ground.mean(axis=0)
        return _mapped(np.linalg.inv(_shift(-centre) @ self.matrix), ground - centre)

    def is_beyond_horizon(self, pixels: Points) -> Bool[np.ndarray, " n"]:
        """Marks the pixels beyond the horizon, and those so near it that they give no place."""
        return (
            _nearness(self.matrix, pixels) < _nearness(self.matrix, self.pixels).min() / _FARTHEST
        )

    @functools.cached_property
    def residuals_m(self) -> Float[np.ndarray, " n"]:
        """How far each point's pixel lands from its place on the ground."""
        return np.linalg.norm(self.to_ground(self.pixels) - self.ground, axis=1)

    def describe(self) -> str:
        """Says how well the points fit."""
        start = f"The homography is fitted to {len(self.pixels)} points of {self.name}"
        if len(self.pixels) == EXACT_POINTS:
            return f"{start}. Its residual of 0.000 m says nothing: four points always fit exactly."
        rms_m = math.sqrt(np.mean(self.residuals_m**2))
        worst = self.residuals_m.argmax()
        return (
            f"{start}, with a residual of {rms_m:.3f} m (root mean square), "
            f"and at most {self.residuals_m[worst]:.3f} m, at point {worst + 1}."
        )

    def findings(self) -> list[Finding]:
        """Reports what casts doubt on the points."""
        findings = []
        spare_points = len(np.unique(self.pixels, axis=0)) - EXACT_POINTS
        if not spare_points:
            message = (
                f"Four points always fit exactly. Add two to {self.name}, so that errors show."
            )
            findings.append(Finding("calibration unchecked", message))
        # The fit absorbs the errors of four points, so only the others count.
        elif math.sqrt(np.sum(self.residuals_m**2) / spare_points) > _LARGE_ERROR_M:
            message = (
                f"{self.describe()} A point is wrong, the ground is not flat, or the lens bends."
            )
            findings.append(Finding("calibration fits badly", message))
        # A picture's v points down, so a camera above the ground reverses the sense of turning.
        if np.linalg.det(_shift(-self.ground.mean(axis=0)) @ self.matrix) > 0:
            message = (
                f"By {self.name}, the ground is a mirror image of the picture, so left and right "
                "turns are swapped. v should point down, and y 90° anticlockwise of x."
            )
            findings.append(Finding("calibration mirrored", message))
        return findings


def fit_homography(pixels: Points, ground: Points, *, where: object, name: str) -> Homography:
    """Fits a homography by least squares on the ground, or refuses points that fix none.

    Args:
        where: The file that errors name.
    """
    import cv2  # Slow to import, and most sources are in metres.

    _check_spread(where, pixels, "in the picture")
    _check_spread(where, ground, "on the ground")
    # OpenCV rounds points to float32, which would cost coordinates in UTM their decimetres.
    pixel_centre, ground_centre = pixels.mean(axis=0), ground.mean(axis=0)
    centred, _ = cv2.findHomography(pixels - pixel_centre, ground - ground_centre, method=0)
    if centred is None or not np.isfinite(centred).all() or not np.linalg.det(centred):
        raise InputError(where, "no homography fits its points", _SPREAD_OUT)
    matrix = _shift(ground_centre) @ centred @ _shift(-pixel_centre)
    if (_nearness(matrix, pixels) <= 0).any():
        cause = "no camera sees its points so: the horizon would run between them"
        remedy = "Check that each row pairs a pixel with its own place, and that no two are swapped"
        raise InputError(where, cause, remedy)
    return Homography(name, pixels, ground, matrix)


def _check_spread(where: object, points: Points, place: str) -> None:
    """Refuses points unless four of them have no three on one line."""
    distinct = np.unique(points, axis=0)
    if len(distinct) < EXACT_POINTS:
        cause = f"it has {len(distinct)} different points {place}, and a plane needs four"
        raise InputError(where, cause, _SPREAD_OUT)
    for left_out in range(len(distinct)):
        others = np.delete(distinct, left_out, axis=0)
        along, across = np.linalg.svd(others - others.mean(axis=0), compute_uv=False)
        if across < _THINNEST[place] * along:
            cause = (
                f"{len(others)} of its {len(distinct)} points lie on one line {place}, "
                "so they cannot fix a plane"
            )
            raise InputError(where, cause, _SPREAD_OUT)


def _nearness(matrix: np.ndarray, points: Points) -> Float[np.ndarray, " n"]:
    """Computes the projective divisor, which is inverse to the distance ahead of the camera."""
    return points @ matrix[2, :2] + matrix[2, 2]


def _mapped(matrix: np.ndarray, points: Points) -> Points:
    nearness = _nearness(matrix, points)
    divisor = np.where(nearness > 0, nearness, np.nan)
    return (points @ matrix[:2, :2].T + matrix[:2, 2]) / divisor[:, None]


def _shift(offset: np.ndarray) -> np.ndarray:
    matrix = np.eye(3)
    matrix[:2, 2] = offset
    return matrix
