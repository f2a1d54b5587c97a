"""Fills the parts of a Batch that come from the map and the signals."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int

from trajax.data.crossing_traffic import NO_APPROACHES, Approaches, approaches_on, find_crossings
from trajax.data.leaders import find_leaders
from trajax.data.windows import Scene, WindowSpec
from trajax.lanes.graph import KIND_OF_TYPE, STOP_FACING_M, Pieces
from trajax.lanes.map_cache import MapCache
from trajax.lanes.polylines import as_complex, as_pairs
from trajax.scene.context import (
    LEADERS,
    PATH_POINTS,
    PATH_STEP_M,
    PIECE_POINTS,
    Lights,
    Paths,
    Road,
)
from trajax.scene.geometry import unit_vector

_ROAD_WITHIN_M = 80.0
_LIGHTS_WITHIN_M = 80.0
_FIRST_POINT_AHEAD = 2  # A path's points begin one step behind the road user.


@dataclasses.dataclass(frozen=True)
class RoadUsers:
    """The road users of a batch, in world coordinates."""

    scenes: Sequence[Scene]
    scene: Int[np.ndarray, " agents"]
    position: Float[np.ndarray, "agents 2"]
    heading: Float[np.ndarray, " agents"]  # NaN if unknown.
    travelled: Float[np.ndarray, "agents 2"]  # In the last second or so.
    agent_type: Int[np.ndarray, " agents"]
    turn: Complex[np.ndarray, " agents"]  # The factor that rotates x + iy onto the batch's axes.

    def __len__(self) -> int:
        return len(self.scene)

    @functools.cached_property
    def facing(self) -> Float[np.ndarray, "agents 2"]:
        """The headings as unit vectors; zero if unknown."""
        return np.nan_to_num(unit_vector(self.heading))

    @functools.cached_property
    def by_map(self) -> list[tuple[str, Int[np.ndarray, " some"]]]:
        """The key of each map, with the road users who are on it."""
        keys, map_of_scene = np.unique(
            [one.clip.map_key for one in self.scenes], return_inverse=True
        )
        on_map = map_of_scene[self.scene]
        return [(key, np.flatnonzero(on_map == n)) for n, key in enumerate(keys.tolist()) if key]

    def to_offsets(
        self, points: Float[np.ndarray, "agents ... 2"], valid: np.ndarray
    ) -> np.ndarray:
        """Turns world points into offsets from the anchors, on the batch's axes."""
        offsets = as_complex(points) - as_complex(self.position)[_per_agent(points)]
        return self.to_batch_axes(as_pairs(offsets), valid)

    def to_batch_axes(
        self, vectors: Float[np.ndarray, "agents ... 2"], valid: np.ndarray
    ) -> np.ndarray:
        """Rotates world vectors onto the batch's axes, and zeroes those that are not valid."""
        valid = valid.reshape(*valid.shape, *[1] * (vectors.ndim - 1 - valid.ndim))
        return as_pairs(as_complex(vectors) * (self.turn[_per_agent(vectors)] * valid))


class _SignalReadings(NamedTuple):
    """The signals at some stop lines."""

    state: Int[np.ndarray, "agents n steps"]  # Now, and then at any steps ahead.
    elapsed_s: Float[np.ndarray, "agents n"]  # NaN if unknown.
    remaining_s: Float[np.ndarray, "agents n"]  # NaN if unknown.


class _SearchedPaths(NamedTuple):
    """Paths on which to look for leaders."""

    owner: Int[np.ndarray, " paths"]
    rank: Int[np.ndarray, " paths"]  # Among the owner's paths.
    points: Complex[np.ndarray, "paths points"]  # In the world, from one step ahead on.


def map_features(users: RoadUsers, spec: WindowSpec, map_cache: MapCache) -> dict[str, Any]:
    """Makes those of the fields `road`, `lights`, `paths` and `crossings` that `spec` asks for."""
    fields: dict[str, Any] = {}
    if spec.road_pieces:
        fields["road"] = _road(users, spec, map_cache)
    if spec.lights:
        fields["lights"] = _nearest_lights(users, spec, map_cache)
    if spec.paths:
        fields |= _along_paths(users, spec, map_cache)
    return fields


def _per_agent(vectors: np.ndarray) -> tuple[slice | None, ...]:
    """Makes an index that broadcasts each road user's value over all its vectors."""
    return (slice(None), *[None] * (vectors.ndim - 2))


def _road(users: RoadUsers, spec: WindowSpec, map_cache: MapCache) -> Road:
    shape = (len(users), spec.road_pieces)
    road = Road(
        points=np.zeros((*shape, PIECE_POINTS, 2)),
        valid=np.zeros(shape, bool),
        lane_type=np.zeros(shape, int),
        width=np.zeros(shape),
        in_junction=np.zeros(shape, bool),
        turn=np.zeros(shape),
        controlled=np.zeros(shape, bool),
        leads_to=np.zeros((*shape, spec.road_pieces), bool),
        has_on_left=np.zeros((*shape, spec.road_pieces), bool),
        junction_m=np.zeros(len(users)),
    )
    for key, agents in users.by_map:
        pieces = map_cache.graph(key).pieces
        found = _nearest_pieces(users, agents, pieces, spec.road_pieces)
        valid = found >= 0
        road.valid[agents] = valid
        road.points[agents] = pieces.points.take(found, axis=0)
        road.junction_m[agents] = map_cache.junctions(key).diameter_near(users.position[agents])
        for name, values in pieces.features.items():
            getattr(road, name)[agents] = values[found] * valid

        following = pieces.following[found].transpose(2, 0, 1)  # Successors, agents, pieces.
        leads_to = (following[..., None] == found[:, None]).any(axis=0)
        has_on_left = pieces.left[found][..., None] == found[:, None]
        road.leads_to[agents] = leads_to & valid[..., None]
        road.has_on_left[agents] = has_on_left & valid[..., None]
    return road._replace(points=users.to_offsets(road.points, road.valid))


def _nearest_pieces(
    users: RoadUsers, agents: Int[np.ndarray, " some"], pieces: Pieces, count: int
) -> Int[np.ndarray, "some count"]:
    """Finds the usable pieces nearest to where each road user will be in about two seconds."""
    kinds = KIND_OF_TYPE[users.agent_type[agents]]
    ahead = (users.position + 2 * users.travelled)[agents]
    found = np.zeros((len(agents), count), int)
    for kind in np.unique(kinds):
        is_kind = kinds == kind
        found[is_kind] = pieces.finder(kind).nearest(ahead[is_kind], count, _ROAD_WITHIN_M)
    return found


def _nearest_lights(users: RoadUsers, spec: WindowSpec, map_cache: MapCache) -> Lights:
    stop = np.full((len(users), spec.lights), -1)
    queries = np.column_stack([users.position + users.travelled, STOP_FACING_M * users.facing])
    for key, agents in users.by_map:
        finder = map_cache.graph(key).stops.finder
        stop[agents] = finder.nearest(queries[agents], spec.lights, _LIGHTS_WITHIN_M)
    steps_ahead = spec.horizon_steps if spec.future_signals else 0
    readings = _read_signals(users, stop, spec, map_cache, steps_ahead=steps_ahead)
    return _lights(users, stop, readings, map_cache)


def _read_signals(
    users: RoadUsers,
    stop: Int[np.ndarray, "agents n"],
    spec: WindowSpec,
    map_cache: MapCache,
    *,
    steps_ahead: int,
) -> _SignalReadings:
    """Looks up the signals of these stop lines, now and at each of the next `steps_ahead`."""
    ahead_s = np.arange(steps_ahead + 1) * spec.step_s
    state = np.zeros((*stop.shape, len(ahead_s)), np.uint8)
    elapsed_s = np.full(stop.shape, np.nan)
    remaining_s = np.full(stop.shape, np.nan)
    end = 0
    for _, of_clip in itertools.groupby(users.scenes, key=lambda scene: id(scene.clip)):
        scenes = list(of_clip)
        agents = slice(end, end + sum(map(len, scenes)))
        end = agents.stop
        clip = scenes[0].clip
        if clip.signals is None or not clip.map_key:
            continue
        column = map_cache.graph(clip.map_key).stops.columns(clip.signals.groups)[stop[agents]]
        known = column >= 0
        moment = (users.scene[agents] - users.scene[agents.start])[:, None]
        now_s = np.array([scene.time_s for scene in scenes])
        states = clip.signals.state_at((now_s[:, None] + ahead_s).ravel()).astype(np.uint8)
        states = states.reshape(len(scenes), len(ahead_s), -1)
        state[agents] = states.swapaxes(1, 2)[moment, column] * known[..., None]
        elapsed_s[agents] = np.where(known, clip.signals.elapsed_at(now_s)[moment, column], np.nan)
        remaining_s[agents] = np.where(
            known, clip.signals.remaining_at(now_s)[moment, column], np.nan
        )

    if spec.future_signals:
        changed = state != state[..., :1]
        unannounced = np.isnan(remaining_s) & changed.any(axis=-1)
        remaining_s[unannounced] = changed.argmax(axis=-1)[unannounced] * spec.step_s
    return _SignalReadings(state, elapsed_s, remaining_s)


def _lights(
    users: RoadUsers,
    stop: Int[np.ndarray, "agents n"],
    readings: _SignalReadings,
    map_cache: MapCache,
) -> Lights:
    """Describes these stop lines, of which -1 stands for none, with their signals."""
    points = np.zeros((*stop.shape, 2, 2))
    direction = np.zeros((*stop.shape, 2))
    turn = np.zeros(stop.shape)
    for key, agents in users.by_map:
        stops = map_cache.graph(key).stops
        points[agents] = stops.points.take(stop[agents], axis=0)
        direction[agents] = stops.direction.take(stop[agents], axis=0)
        turn[agents] = stops.turn[stop[agents]]
    valid = stop >= 0
    return Lights(
        points=users.to_offsets(points, valid),
        valid=valid,
        direction=users.to_batch_axes(direction, valid),
        turn=turn,
        state=readings.state[..., 0],
        elapsed_s=np.nan_to_num(readings.elapsed_s, nan=-1.0),
        remaining_s=np.nan_to_num(readings.remaining_s, nan=-1.0),
    )


def _along_paths(users: RoadUsers, spec: WindowSpec, map_cache: MapCache) -> dict[str, Any]:
    """Makes the field `paths`, and `crossings` if that is asked for."""
    shape = (len(users), spec.paths)
    offsets = np.zeros((*shape, PATH_POINTS), np.complex64)
    speed_limit = np.zeros((*shape, PATH_POINTS), np.float32)
    valid = np.zeros(shape, bool)
    stop = np.full(shape, -1)
    stop_m = np.zeros(shape)
    searched: list[_SearchedPaths] = []
    approaches = [NO_APPROACHES]

    anchors = as_complex(users.position)
    poses = np.column_stack([users.position, users.facing])
    routes = _routes(users, spec)
    for key, agents in users.by_map:
        finder = map_cache.path_finder(key)
        kinds = KIND_OF_TYPE[users.agent_type[agents]]
        match = finder.match(
            poses[agents], kinds, routes and [routes[one] for one in agents], spec.paths
        )
        row, rank = np.nonzero(match.path >= 0)
        matched = match.path[row, rank], match.along[row, rank]
        ahead = finder.read(*matched)
        owner = agents[row]
        if spec.crossings:
            approaches.append(approaches_on(finder.conflict_points, owner, rank, *matched))
        valid[owner, rank] = True
        from_anchor = ahead.points - anchors[owner, None]
        if (users.turn != 1).any():
            from_anchor *= users.turn[owner, None]
        offsets[owner, rank] = from_anchor.astype(np.complex64)
        speed_limit[owner, rank] = ahead.speed_limit
        stop[owner, rank] = ahead.stop
        stop_m[owner, rank] = ahead.stop_m
        searched.append(_SearchedPaths(owner, rank, ahead.points[:, _FIRST_POINT_AHEAD:]))

    # Off the lanes, leaders are those who stand straight ahead.
    off_lanes = np.flatnonzero(~valid[:, 0] & ~np.isnan(users.heading))
    distances = (np.arange(_FIRST_POINT_AHEAD, PATH_POINTS) - 1) * PATH_STEP_M
    straight = anchors[off_lanes, None] + distances * as_complex(users.facing)[off_lanes, None]
    searched.append(_SearchedPaths(off_lanes, np.zeros_like(off_lanes), straight))
    leaders, leader_valid = _leaders(users, searched, shape)

    readings = _read_signals(users, stop, spec, map_cache, steps_ahead=spec.horizon_steps)
    paths = Paths(
        points=as_pairs(offsets),
        valid=valid,
        speed_limit=speed_limit,
        stop_m=stop_m,
        stop=_lights(users, stop, readings, map_cache),
        leaders=leaders,
        leader_valid=leader_valid,
        leader_offset=users.to_offsets(users.position.take(leaders, axis=0), leader_valid),
        future_state=readings.state[..., 1:],
    )
    if not spec.crossings:
        return {"paths": paths}
    crossings = find_crossings(
        Approaches(*map(np.concatenate, zip(*approaches, strict=True))),
        users.scene,
        speed=np.hypot(*users.travelled.T),
        path_counts=valid.sum(axis=1),
        shape=(*shape, spec.crossings),
    )
    return {"paths": paths, "crossings": crossings}


def _leaders(
    users: RoadUsers, searched: list[_SearchedPaths], shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """Gives the fields `leaders` and `leader_valid`."""
    owner, rank, points = map(np.concatenate, zip(*searched, strict=True))
    leaders = np.tile(np.arange(len(users))[:, None, None], (1, shape[1], LEADERS))
    valid = np.zeros(leaders.shape, bool)
    leaders[owner, rank], valid[owner, rank] = find_leaders(
        users.position, users.scene, owner, points
    )
    return leaders, valid


def _routes(users: RoadUsers, spec: WindowSpec) -> list[tuple[str, ...]]:
    if not spec.route:
        return []
    return [scene.clip.routes.get(track, ()) for scene in users.scenes for track in scene.track_ids]
