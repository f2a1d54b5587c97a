"""A map as arrays: its lanes by number, their stop lines and pieces, and trees that find them."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial import KDTree

from trajax.lanes.polylines import Polylines, numbered
from trajax.scene.agent_types import AGENT_TYPES, MOTOR_VEHICLES
from trajax.scene.context import PIECE_M, PIECE_POINTS
from trajax.scene.geometry import safe_angle, wrap_angle
from trajax.scene.road_map import LANE_TYPES, RoadMap

# In a search among places that have a direction, its unit vector counts as this many metres. So
# facing the opposite way counts as twice as many.
FACING_M = 2.5
STOP_FACING_M = 4 * FACING_M  # The same, in a search among stop lines.

_USABLE_LANE_TYPES = {
    **dict.fromkeys(MOTOR_VEHICLES, ("driving", "bus")),
    **dict.fromkeys(("bicycle", "scooter"), ("driving", "bus", "bicycle")),
    "tram": ("rail",),
}
# A kind of road user is given by the lane types that it may use. The first may go anywhere.
USER_KINDS = (LANE_TYPES, *dict.fromkeys(_USABLE_LANE_TYPES.values()))
GOES_ANYWHERE = 0
KIND_OF_TYPE = np.array(
    [USER_KINDS.index(_USABLE_LANE_TYPES.get(name, LANE_TYPES)) for name in AGENT_TYPES]
)

_MOST_LANES_PER_MOVEMENT = 4
_NO_PIECE = -2  # Not -1, which a search gives where it finds none, so that the two never match.


class Finder:
    """A nearest-neighbour search among some rows of a table.

    Args:
        keys: The coordinates of all items.
        numbers: The items that can be found.
    """

    def __init__(
        self, keys: Float[np.ndarray, "items d"], numbers: Int[np.ndarray, " some"]
    ) -> None:
        self._tree = KDTree(keys[numbers])
        self._numbers = np.append(numbers, -1)

    def nearest(
        self, queries: Float[np.ndarray, "n d"], count: int, within: float
    ) -> Int[np.ndarray, "n count"]:
        """Finds the nearest items within a distance, nearest first, with -1 where they run out."""
        ranks = list(range(1, count + 1))
        _, found = self._tree.query(queries, ranks, distance_upper_bound=within)
        return self._numbers[found]


class LaneGraph:
    """The lanes of a map, numbered by their place in it.

    Attributes:
        number: Each lane's number, by its id.
        successors: For each lane, the numbers of those that follow it.
        centres: Their centre lines.
        length: Of each lane, in metres.
        lane_type: Into LANE_TYPES.
        turn: How far each lane turns to the left from its start to its end, in radians.
    """

    def __init__(self, road_map: RoadMap) -> None:
        self.road_map = road_map
        self.lanes = road_map.lanes
        self.number = {lane.id: number for number, lane in enumerate(self.lanes)}
        self.successors = [
            [self.number[name] for name in lane.successors if name in self.number]
            for lane in self.lanes
        ]
        self.centres = Polylines([lane.centre for lane in self.lanes])
        self.length = self.centres.length
        self.lane_type = np.array([LANE_TYPES.index(lane.type) for lane in self.lanes])
        at_ends = self.centres.directions(
            np.arange(len(self.lanes))[:, None], self.length[:, None] * [0, 1]
        )
        self.turn = wrap_angle(safe_angle(at_ends[:, 1]) - safe_angle(at_ends[:, 0]))

    def number_of(self, name: str | None) -> int:
        """Returns the number of the lane with this id, or -1 if the map has none."""
        return self.number.get(name or "", -1)

    def finders_by_kind(
        self, keys: Float[np.ndarray, "items d"], lanes: Int[np.ndarray, " items"]
    ) -> Callable[[int], Finder]:
        """Makes a function that gives each of USER_KINDS a search among its usable items."""
        lane_type = self.lane_type[lanes]

        @functools.cache
        def finder(kind: int) -> Finder:
            is_usable = np.isin(LANE_TYPES, USER_KINDS[kind])[lane_type]
            return Finder(keys, np.flatnonzero(is_usable))

        return finder

    @functools.cached_property
    def stops(self) -> "Stops":
        return Stops(self)

    @functools.cached_property
    def pieces(self) -> "Pieces":
        return Pieces(self)


class Stops:
    """The stop lines of a map. Each array ends with a blank row, which the number -1 finds.

    Attributes:
        signals: For each line, the names under which a log may give its signal.
        lane: The lane on which traffic waits, or -1.
        to_lane: The successor that the line governs, or -1 for all of them.
        along: How far along its lane it lies, in metres.
        direction: Of the traffic there, as a unit vector.
        turn: How far the movement that it governs turns to the left, in radians.
        finder: Searches the lines that have a signal, by position and direction.
        controlled_lanes: The lanes with a signal at either end.
        on_lane: The lines on each lane that has any.
        columns: Takes the groups of a log, and gives each line's place among them, or -1.
    """

    def __init__(self, graph: LaneGraph) -> None:
        lines = graph.road_map.stop_lines
        self.signals = [graph.road_map.signals_of(line) for line in lines]
        self.lane = np.array([graph.number_of(line.lane) for line in lines] + [-1])
        self.to_lane = np.array([graph.number_of(line.to_lane) for line in lines] + [-1])
        self.points = np.array([line.points for line in lines] + [np.zeros((2, 2))])
        own_lane = np.where(self.lane >= 0, self.lane, self.to_lane)
        is_placed = own_lane >= 0
        self.along = graph.centres.nearest_along(own_lane, self.points.mean(axis=1)) * is_placed
        self.direction = graph.centres.directions(own_lane, self.along) * is_placed[:, None]
        self.turn = np.array([_movement_turn(graph, lane) for lane in self.to_lane])

        signalled = np.flatnonzero([bool(names) for names in self.signals])
        poses = np.column_stack([self.points.mean(axis=1), STOP_FACING_M * self.direction])
        self.finder = Finder(poses, signalled)
        self.controlled_lanes = np.concatenate([self.lane[signalled], self.to_lane[signalled]])
        self.on_lane: dict[int, list[int]] = {}
        for number, lane in enumerate(self.lane[:-1].tolist()):
            self.on_lane.setdefault(lane, []).append(number)
        self.columns = functools.lru_cache(16)(self._columns)

    def _columns(self, groups: Sequence[str]) -> Int[np.ndarray, " stops"]:
        column_of = {group: column for column, group in enumerate(groups)}
        columns = []
        for names in self.signals:
            logged = [column_of[name] for name in names if name in column_of]
            columns.append(logged[0] if logged else -1)
        return np.array([*columns, -1])


def _movement_turn(graph: LaneGraph, lane: int) -> float:
    """Adds up the turns of a lane and of the junction lanes that follow it without a fork."""
    turn = 0.0
    if lane < 0:
        return turn
    for _ in range(_MOST_LANES_PER_MOVEMENT):
        turn += graph.turn[lane]
        following = graph.successors[lane]
        if len(following) != 1 or not graph.lanes[following[0]].in_junction:
            break
        lane = following[0]
    return turn


class Pieces:
    """The lanes, each cut into equal pieces of PIECE_M at most.

    Attributes:
        lane: The lane of each piece.
        points: PIECE_POINTS along each piece.
        following: The pieces that follow each, padded with negative numbers.
        left: The piece on the left of each, or a negative number.
        features: Further fields of `Road`, by name.
        finder: Gives one of USER_KINDS a search among the middles of the pieces that it may use.
    """

    def __init__(self, graph: LaneGraph) -> None:
        counts = np.maximum(np.ceil(graph.length / PIECE_M - 1e-6), 1).astype(int)
        first = np.cumsum(counts) - counts
        self.lane, place = numbered(counts)
        in_pieces = place[:, None] + np.linspace(0, 1, PIECE_POINTS)
        along = in_pieces * graph.length[self.lane, None] / counts[self.lane, None]
        self.points = graph.centres.points(self.lane[:, None], along)

        most_successors = max(*map(len, graph.successors), 1)
        self.following = np.full((len(self.lane), most_successors), _NO_PIECE)
        self.following[:, 0] = np.arange(1, len(self.lane) + 1)
        by_lane = [[*lanes, *[-1] * (most_successors - len(lanes))] for lanes in graph.successors]
        self.following[first + counts - 1] = np.append(first, _NO_PIECE)[np.array(by_lane)]

        left_lane = np.array([graph.number_of(lane.left) for lane in graph.lanes])[self.lane]
        progress = (place + 0.5) / counts[self.lane]
        left_piece = first[left_lane] + (progress * counts[left_lane]).astype(int)
        self.left = np.where(left_lane >= 0, left_piece, _NO_PIECE)

        self.features = {
            "lane_type": graph.lane_type[self.lane],
            "width": np.array([lane.width for lane in graph.lanes], float)[self.lane],
            "in_junction": np.array([lane.in_junction for lane in graph.lanes])[self.lane],
            "turn": graph.turn[self.lane],
            "controlled": np.isin(self.lane, graph.stops.controlled_lanes),
        }
        middles = self.points[:, PIECE_POINTS // 2]
        self.finder = graph.finders_by_kind(middles, self.lane)
