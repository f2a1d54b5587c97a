"""Keeps a path for each vehicle on one map, and lays out a scene's paths and zones as a Cast."""

import collections
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from trajax.driving.paths import Path, build_of, draw_path
from trajax.driving.routing import Queues, Route, Router
from trajax.driving.traffic import FAR_M, LINES, TOP_SPEED, WINDOW_POINTS, Cast
from trajax.driving.zones import DISTANCES, NO_ZONES, Zone, zones_between
from trajax.lanes.graph import GOES_ANYWHERE, KIND_OF_TYPE, LaneGraph

_OFF_THE_PATH_M = 2.2
_CHANGES_EVERY_M = 10.0  # Changes of lane begin on this grid, so that vehicles share paths.
_POINTS_BEHIND = 4
_LINE_REMEMBERED_M = 60.0
_WIDEST_HABIT_M = 0.6
_CACHED_PATHS = 1024
_CACHED_PAIRS = 100_000
_ENTRY, _EXIT = Zone._fields.index("entry_m"), Zone._fields.index("exit_m")


class Member(NamedTuple):
    """A road user of a scene."""

    agent_type: int
    length_m: float
    width_m: float
    path: Path | None = None
    along_m: float = 0.0
    habit: tuple[float, float] = (0.0, 0.0)  # As in `Cast`.


class Layout(NamedTuple):
    """A Cast, with what ties it to the map.

    Attributes:
        start_m: How far along each path its window begins.
        stops: The number of each line of `cast.line_m`, or -1.
    """

    cast: Cast
    start_m: Float[np.ndarray, " agents"]
    stops: Int[np.ndarray, "agents lines"]


class Navigator:
    """Paths and zones on one map. It keeps those that it has worked out lately."""

    def __init__(self, graph: LaneGraph) -> None:
        self.graph = graph
        self.router = Router(graph)
        self._path = functools.lru_cache(_CACHED_PATHS)(functools.partial(draw_path, graph))
        self._zones = functools.lru_cache(_CACHED_PAIRS)(functools.partial(zones_between, graph))

    def followed(self, member: Member, position: complex, heading: float) -> tuple[Member, bool]:
        """Finds how far along its path a road user is, and says whether it is still on it."""
        if not member.path:
            return member, False
        place = member.path.locate(np.array([position]), np.array([heading]))[0]
        return member._replace(along_m=place.real), abs(place.imag) < _OFF_THE_PATH_M

    def routed(
        self,
        member: Member,
        position: complex,
        heading: float,
        route: Route,
        others: Sequence[Member] = (),
    ) -> Member:
        """Gives a road user a new path from where it is, if its lanes lead along the route.

        Args:
            others: Where it has a choice of lanes, it avoids the queues that these will form.
        """
        kind = KIND_OF_TYPE[member.agent_type]
        has_route = route and kind != GOES_ANYWHERE
        queues = self._queues(others)
        start = self.router.start(position, heading, route, kind, queues) if has_route else None
        if not start:
            return member._replace(path=None, along_m=0.0)
        place, plan = start
        lanes = plan.lanes
        changes_at_once = len(lanes) > 1 and lanes[1] not in self.graph.successors[lanes[0]]
        from_m = (
            np.ceil(place.along_m / _CHANGES_EVERY_M + 0.5) * _CHANGES_EVERY_M * changes_at_once
        )
        path = self._path(lanes, from_m, build_of(member.length_m, member.width_m))
        return self.followed(member._replace(path=path), position, heading)[0]

    def _queues(self, members: Sequence[Member]) -> Queues:
        lanes = [
            int(self.graph.stops.lane[stop])
            for member in members
            for at_m, stop in (member.path.signals if member.path else ())
            if at_m > member.along_m
        ]
        return tuple(sorted(collections.Counter(lanes).items()))

    def lay_out(self, members: Sequence[Member], slots: int, origin: complex) -> Layout:
        """Makes the Cast of these road users, padded to `slots`, with positions from `origin`."""
        padded = [*members, *[Member(0, 1.0, 1.0)] * (slots - len(members))]
        window = np.zeros((slots, WINDOW_POINTS, 4), np.float32)
        window[..., 0], window[..., 2:] = np.arange(WINDOW_POINTS), 1.0
        start_m, step_m = np.zeros(slots), np.ones(slots, np.float32)
        line_m, stops = np.full((slots, LINES), FAR_M, np.float32), np.full((slots, LINES), -1)
        for slot, member in enumerate(members):
            if path := member.path:
                first = max(int(member.along_m / path.step_m) - _POINTS_BEHIND, 0)
                window[slot] = _window(path, first, origin)
                start_m[slot], step_m[slot] = first * path.step_m, path.step_m
                for line, (at_m, stop) in enumerate(_lines_near(path, member.along_m)):
                    line_m[slot, line], stops[slot, line] = at_m - start_m[slot], stop
        cast = Cast(
            agent_type=np.array([member.agent_type for member in padded], np.int32),
            size=np.array([(member.length_m, member.width_m) for member in padded], np.float32),
            window=window,
            step_m=step_m,
            has_path=np.array([member.path is not None for member in padded]),
            habit=np.array([member.habit for member in padded], np.float32),
            line_m=line_m,
            zones=self._next_zones(padded, start_m),
        )
        return Layout(cast, start_m, stops)

    def _next_zones(self, members: list[Member], start_m: np.ndarray) -> np.ndarray:
        """Picks for each pair the nearest zone that neither has left behind."""
        paths = list(dict.fromkeys(member.path for member in members))
        table = np.tile(NO_ZONES, (len(paths), len(paths), 1, 1, 1))
        for first, one in enumerate(paths):
            for second, other in enumerate(paths[:first]):
                if one and other:
                    table[first, second] = self._pair(one, other)
                    table[second, first] = table[first, second, :, ::-1]
        number = np.array([paths.index(member.path) for member in members])
        rear_m = np.array([member.along_m - member.length_m / 2 for member in members])
        rears_m = np.stack(np.broadcast_arrays(rear_m[:, None], rear_m), axis=-1)[:, :, None]
        pairs = number[:, None], number
        is_ahead = (table[..., _EXIT][pairs] > rears_m).all(axis=-1)
        distance_m = (table[..., _ENTRY][pairs] - rears_m).sum(axis=-1)
        nearest = np.where(is_ahead, distance_m, np.inf).argmin(axis=-1)
        zones = table[(*pairs, nearest)].transpose(2, 3, 0, 1).copy()
        zones[0, :DISTANCES] -= start_m[:, None]
        zones[1, :DISTANCES] -= start_m
        return zones

    def _pair(self, one: Path, other: Path) -> np.ndarray:
        """Works a pair out once, in an order that is the same in every run."""
        if (one.stretches, one.half_width_m[0]) <= (other.stretches, other.half_width_m[0]):
            return self._zones(one, other)
        return self._zones(other, one)[:, ::-1]


def with_habit(member: Member, position: complex, heading: float, speed: float) -> Member:
    """Notes how a vehicle drives as it enters: how fast, and where in its lane."""
    if not (path := member.path):
        return member
    place = path.locate(np.array([position]), np.array([heading]))[0]
    point = int(np.clip(place.real / path.step_m, 0, len(path.points) - 1))
    top_mps = min(path.limit_pace[point], TOP_SPEED[member.agent_type])
    left_m = float(np.clip(place.imag, -_WIDEST_HABIT_M, _WIDEST_HABIT_M))
    return member._replace(habit=(speed / top_mps, left_m))


def _window(path: Path, first: int, origin: complex) -> Float[np.ndarray, "points 4"]:
    """Cuts a window out of a path, which goes on straight beyond its end."""
    wanted = first + np.arange(WINDOW_POINTS)
    kept = np.minimum(wanted, len(path.points) - 1)
    points = path.points[kept] + (wanted - kept) * path.step_m * path.directions[-1] - origin
    return np.column_stack([points.real, points.imag, path.limit_pace[kept], path.bend_pace[kept]])


def _lines_near(path: Path, along_m: float) -> list[tuple[float, int]]:
    behind = [line for line in path.signals if along_m - _LINE_REMEMBERED_M < line[0] <= along_m]
    ahead = [line for line in path.signals if line[0] > along_m]
    return [*behind[-1:], *ahead][:LINES]
