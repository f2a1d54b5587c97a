"""Moves TUMTraf's map into the frame in which the cuboids were labelled.

The files do not say reliably which frame that is. Their `pose_wrt_parent` runs the other way than
OpenLABEL defines, and the development kit replaces some of their calibrations with its own.
So each known frame is tried, and the one that puts the first cuboids on lanes is taken.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
from jaxtyping import Float

from trajax.formats.maps.any_map import read_map
from trajax.formats.maps.opendrive import header_offset
from trajax.scene.road_map import RoadMap

Matrix = Float[np.ndarray, "4 4"]

_MAP_FRAME = "hd_map_origin"
_FAR_M = 5.0  # Beyond this, a distance from the lanes counts no more.


def _matrix(*rows: tuple[float, ...]) -> Matrix:
    return np.array([*rows, (0, 0, 0, 1)], float)


# The calibration of the development kit, version 1.0.0.
_MAP_TO_BASE = _matrix((0, 1, 0, -854.96568588), (-1, 0, 0, -631.98486299), (0, 0, 1, 0))
_MAP_TO_ROAD = _matrix(
    (-0.28401534, -0.95881973, 0, -7.67), (0.95881973, -0.28401534, 0, -25.89), (0, 0, 1, 0)
)
_SOUTH_TO_BASE = _matrix(
    (0.21479485, -0.9761028, 0.03296187, -15.87257873),
    (0.97627128, 0.21553835, 0.02091894, 2.30019086),
    (-0.02752358, 0.02768645, 0.99923767, 7.48077521),
)
_NORTH_TO_BASE = _matrix(
    (-0.06821837, -0.997359, 0.0249256, -2.02963586),
    (0.99751775, -0.06774959, 0.01919179, 0.56416412),
    (-0.01745241, 0.02617296, 0.99950507, 7.0),
)
_FROM_MAP = {
    "s110_lidar_ouster_south": np.linalg.inv(_SOUTH_TO_BASE) @ _MAP_TO_BASE,
    "s110_lidar_ouster_north": np.linalg.inv(_NORTH_TO_BASE) @ _MAP_TO_BASE,
    "s110_base": _MAP_TO_BASE,
    "common_road": _MAP_TO_ROAD,
}


class _Frame(NamedTuple):
    name: str
    from_map: np.ndarray  # In space, or on the ground.


def placed_map(
    path: Path, label: dict[str, Any], positions: Float[np.ndarray, "n 2"]
) -> tuple[RoadMap, str]:
    """Reads an OpenDRIVE map into the frame of some cuboids, and says which frame that is.

    Args:
        label: An OpenLABEL document of the recording.
    """
    road_map = read_map(path)
    if not len(positions):
        return road_map, "the map is in its own frame"
    # Calibrations start from the map's own coordinates, before its header moves them.
    without_offset = np.linalg.inv(header_offset(path))
    frames = [*_stated_frames(label), *(_Frame(*one) for one in _FROM_MAP.items())]
    flat = [_Frame(name, _on_ground(matrix) @ without_offset) for name, matrix in frames]
    # A camera's frame has its x and y in the picture, and not on the ground.
    level = [frame for frame in flat if np.linalg.det(frame.from_map) > 0.9]
    lanes = shapely.STRtree(shapely.linestrings(road_map.segments))

    def misfit_m(frame: _Frame) -> float:
        on_map = shapely.points(_moved(np.linalg.inv(frame.from_map), positions))
        _, distances = lanes.query_nearest(on_map, return_distance=True, all_matches=False)
        return float(np.minimum(distances, _FAR_M).mean())

    best = min([_Frame("", np.eye(3)), *level], key=misfit_m)
    if not best.name:
        return road_map, "the map is in its own frame"
    moved = road_map.transformed(lambda points: _moved(best.from_map, points))
    return moved, f"the map is moved into the frame {best.name}, where the cuboids lie on its lanes"


def _stated_frames(label: dict[str, Any]) -> Iterator[_Frame]:
    """Yields the frames that a document ties to the map, by its transforms and by its poses."""
    first: dict[str, Any] = next(iter(label["frames"].values()), {})
    transforms = (first.get("frame_properties") or {}).get("transforms") or {}
    to_parent = {
        one["src"]: (one["dst"], _stated(one["transform_src_to_dst"]))
        for one in transforms.values()
        if "matrix4x4" in one["transform_src_to_dst"]
    }
    poses = {
        name: (system["parent"], _stated(system["pose_wrt_parent"]))
        for name, system in (label.get("coordinate_systems") or {}).items()
        if "matrix4x4" in (system.get("pose_wrt_parent") or {})
    }
    inverted = {name: (parent, np.linalg.pinv(pose)) for name, (parent, pose) in poses.items()}
    for links in (to_parent, poses, inverted):
        yield from _tied_to_map(links)


def _tied_to_map(to_parent: dict[str, tuple[str, Matrix]]) -> Iterator[_Frame]:
    reached = [_Frame(_MAP_FRAME, np.eye(4))]
    for frame in reached:  # It grows. Each frame has one parent, so none comes twice.
        for name, (parent, matrix) in to_parent.items():
            if parent == frame.name and name != _MAP_FRAME:
                reached.append(_Frame(name, np.linalg.pinv(matrix) @ frame.from_map))
    yield from reached


def _stated(transform: dict[str, Any]) -> Matrix:
    matrix = np.array(transform["matrix4x4"], float).reshape(4, 4)
    if not np.isfinite(matrix).all():
        raise ValueError("a matrix4x4 is not finite")
    return matrix


def _on_ground(matrix: Matrix) -> Float[np.ndarray, "3 3"]:
    """Keeps what a transform does to x and y of the points at height zero."""
    return np.vstack([matrix[:2, [0, 1, 3]], [0, 0, 1]])


def _moved(matrix: Float[np.ndarray, "3 3"], points: np.ndarray) -> np.ndarray:
    return points @ matrix[:2, :2].T + matrix[:2, 2]
