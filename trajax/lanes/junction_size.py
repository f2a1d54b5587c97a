"""How large the junctions of a map are."""

import numpy as np
from jaxtyping import Float
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from trajax.lanes.polylines import Polylines, numbered
from trajax.scene.geometry import unit_vector
from trajax.scene.road_map import RoadMap

_SPACING_M = 2.0
_TOUCHING_M = 4.0
_SMALLEST_M = 12.0  # Anything smaller joins two stretches of one road.
_DIRECTIONS = unit_vector(np.linspace(0, np.pi, 36, endpoint=False))


class Junctions:
    """The junctions of a map: clusters of junction lanes for motor traffic that cross or touch."""

    def __init__(self, road_map: RoadMap) -> None:
        inside = [lane for lane in road_map.lanes if lane.in_junction and lane.type == "driving"]
        clusters = _clusters(_sampled([lane.centre for lane in inside])) if inside else []
        diameters = np.array([_diameter(cluster) for cluster in clusters])
        middles = np.array([cluster.mean(axis=0) for cluster in clusters]).reshape(-1, 2)
        is_large = diameters >= _SMALLEST_M
        self._middles = middles[is_large]
        self._diameters = diameters[is_large]

    def diameter_near(self, points: Float[np.ndarray, "n 2"]) -> Float[np.ndarray, " n"]:
        """Returns the widest extent of the junction nearest to each point, or zero without any.

        The distance to a junction is counted in its own diameters.
        """
        if not len(self._diameters):
            return np.zeros(len(points))
        diameters_away = cdist(points, self._middles) / self._diameters
        return self._diameters[diameters_away.argmin(axis=1)]


def _clusters(points: np.ndarray) -> list[np.ndarray]:
    pairs = KDTree(points).query_pairs(_TOUCHING_M, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(points), len(points)))
    count, labels = connected_components(links, directed=False)
    return [points[labels == label] for label in range(count)]


def _diameter(points: np.ndarray) -> float:
    return np.ptp(points @ _DIRECTIONS.T, axis=0).max()


def _sampled(centres: list[np.ndarray]) -> np.ndarray:
    lines = Polylines(centres)
    counts = (lines.length / _SPACING_M).astype(int) + 2
    line, place = numbered(counts)
    return lines.points(line, place * (lines.length / (counts - 1))[line])
