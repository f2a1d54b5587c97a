"""Finds the leaders on reference paths: the first others whom a path meets."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from scipy.spatial import KDTree

from trajax.lanes.polylines import as_pairs
from trajax.scene.context import LEADERS, ON_THE_PATH_M

# Most paths have met their leaders after a few points near somebody. They are searched in rounds.
_POINTS_BY_ROUND = (3, 2, 3, 6, 64)

_CELL_M = ON_THE_PATH_M / 4
_CELLS_PER_ROAD_USER = 1024
# Each scene has a small grid, whose cells the cells of the plane share. This scatters the rows.
_ROW_STRIDE = 40_503


class Leaders(NamedTuple):
    agent: Int[np.ndarray, "paths leaders"]  # The path's owner where there is none.
    valid: Bool[np.ndarray, "paths leaders"]


def find_leaders(
    position: Float[np.ndarray, "agents 2"],
    scene: Int[np.ndarray, " agents"],
    owner: Int[np.ndarray, " paths"],
    ahead: Complex[np.ndarray, "paths points"],
) -> Leaders:
    """Goes along each path, and notes the others of its scene who are the nearest to a point.

    Args:
        owner: The road user whose path it is.
        ahead: The points to look from, as x + iy.
    """
    # One tree serves all scenes, which lie further apart on a third axis than the search reaches.
    level = 4 * ON_THE_PATH_M * scene
    tree = KDTree(np.column_stack([position, level]), leafsize=8, balanced_tree=False)
    path, point = np.nonzero(_may_be_near(position, scene, as_pairs(ahead), scene[owner]))
    rank = np.arange(len(path)) - np.searchsorted(path, np.arange(len(owner)))[path]

    leaders = np.repeat(owner[:, None], LEADERS, axis=1)
    found = np.zeros(len(owner), int)
    for points in _POINTS_BY_ROUND:
        is_due = rank < points
        searched = path[is_due]
        queries = np.column_stack(
            [as_pairs(ahead[searched, point[is_due]]), level[owner[searched]]]
        )
        _, met = tree.query(queries, distance_upper_bound=ON_THE_PATH_M)
        is_other = (met < len(position)) & (met != owner[searched])
        _note(searched[is_other], met[is_other], leaders, found)

        is_left = ~is_due & (found[path] < LEADERS)
        path, point, rank = path[is_left], point[is_left], rank[is_left] - points
    return Leaders(leaders, np.arange(LEADERS) < found[:, None])


def _note(path: np.ndarray, met: np.ndarray, leaders: np.ndarray, found: np.ndarray) -> None:
    """Adds new leaders in place, from meetings that are sorted by path and then along it."""
    for _ in range(LEADERS):
        is_new = found[path] < LEADERS
        for known in leaders.T:
            is_new &= known[path] != met
        path, met = path[is_new], met[is_new]
        is_first = np.diff(path, prepend=-1) != 0
        extended = path[is_first]
        leaders[extended, found[extended]] = met[is_first]
        found[extended] += 1


def _may_be_near(
    position: Float[np.ndarray, "agents 2"],
    scene: Int[np.ndarray, " agents"],
    points: Float[np.ndarray, "paths points 2"],
    scene_of_path: Int[np.ndarray, " paths"],
) -> Bool[np.ndarray, "paths points"]:
    """Rules out most points that are near nobody, by a grid. It keeps all that are."""
    scenes = int(scene.max()) + 1
    size = 1 << (_CELLS_PER_ROAD_USER * len(position) // scenes).bit_length()
    is_near = np.zeros(scenes * size, bool)
    in_reach = (_cells(position)[:, None] + _CELLS_IN_REACH) & (size - 1)
    is_near[in_reach + size * scene[:, None]] = True
    cells = _cells(points)
    cells &= size - 1
    cells += size * scene_of_path[:, None]
    return is_near.take(cells)


def _cells(points: Float[np.ndarray, "... 2"]) -> Int[np.ndarray, "..."]:
    # Rounding towards zero makes the cells at zero wider, which only keeps more points.
    cells = np.multiply(points, 1 / _CELL_M, out=np.empty(points.shape, np.int32), casting="unsafe")
    return cells[..., 0] + cells[..., 1] * _ROW_STRIDE


def _cells_in_reach() -> Int[np.ndarray, " cells"]:
    """Lists the cells that come within ON_THE_PATH_M of cell 0."""
    most = round(ON_THE_PATH_M / _CELL_M)
    row, column = np.mgrid[-most : most + 1, -most : most + 1]
    gap = np.hypot(np.maximum(abs(row) - 1, 0), np.maximum(abs(column) - 1, 0))
    return (row * _ROW_STRIDE + column)[gap < most].astype(np.int32)


_CELLS_IN_REACH = _cells_in_reach()
