"""The one path from scenes to a Batch."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial import KDTree

from trajax.data.map_features import RoadUsers, map_features
from trajax.data.windows import Scene, WindowSpec
from trajax.dynamics.likely_types import likely_types
from trajax.lanes.map_cache import MapCache
from trajax.lanes.polylines import as_complex, as_pairs, numbered
from trajax.scene.batch import Batch
from trajax.scene.geometry import wrap_angle
from trajax.scene.lane_index import LaneIndex

_OPEN_PACKS = 16
_ROTATED_FIELDS = ("history", "future", "neighbour_offset")
_PADDING = {"scene": -1, "map_id": -1}  # All other fields are padded with zeros.
# So many road users are described at once. With fewer, threads wait for each other's Python.
_CHUNK_AGENTS = 4096


class _Seat(NamedTuple):
    """Where a scene goes."""

    scene: Scene
    pack: int
    first_slot: int
    place: int  # Among the scenes of its pack.
    map_id: int
    rotation: float


class Packs(NamedTuple):
    """Many packs in one array for each field, which is cheap to send to another process."""

    fields: dict[str, Any]  # Of a Batch, with the slots of all packs in a row.
    slots: int
    lanes: list[LaneIndex | None]  # Of each pack; None where all share those of the map cache.

    def batches(self, map_cache: MapCache) -> list[Batch]:
        """Cuts the packs apart."""
        batches = []
        for number, lanes in enumerate(self.lanes):
            rows = slice(number * self.slots, (number + 1) * self.slots)
            fields = {name: _cut(field, rows) for name, field in self.fields.items()}
            batches.append(Batch(**fields, lanes=lanes or map_cache.shared_lanes))
        return batches


def pack(
    scenes: Iterable[Scene], slots: int, *, most_scenes: int | None = None
) -> Iterator[list[Scene]]:
    """Groups whole scenes into packs, each scene into the fullest open pack that takes it.

    Args:
        slots: The most road users in a pack. A scene with more gets a pack of its own.
        most_scenes: The most scenes in a pack, if there is such a limit.
    """
    packs: list[list[Scene]] = []
    room: list[int] = []
    for scene in scenes:
        size = len(scene)
        fitting = [place for place, free in enumerate(room) if free >= size]
        if fitting:
            place = min(fitting, key=room.__getitem__)
        else:
            place = len(packs)
            packs.append([])
            room.append(slots)
        packs[place].append(scene)
        room[place] -= size
        if room[place] <= 0 or len(packs[place]) == most_scenes:
            del room[place]
            yield packs.pop(place)
        elif len(packs) > _OPEN_PACKS:
            fullest = room.index(min(room))
            del room[fullest]
            yield packs.pop(fullest)
    yield from packs


def make_batch(
    scenes: Sequence[Scene],
    spec: WindowSpec,
    map_cache: MapCache,
    *,
    slots: int,
    rotation: Sequence[float] | None = None,
) -> Batch:
    """Packs scenes into a Batch of NumPy arrays.

    Args:
        slots: The length of the batch's axis of road users.
        rotation: For each scene, an angle by which to turn it, in radians.

    Returns:
        The scenes' road users in order, then padding up to `slots`.
    """
    rotations = None if rotation is None else [rotation]
    return make_batches([scenes], spec, map_cache, slots=slots, rotations=rotations)[0]


def make_batches(
    packs: Sequence[Sequence[Scene]],
    spec: WindowSpec,
    map_cache: MapCache,
    *,
    slots: int,
    rotations: Sequence[Sequence[float]] | None = None,
) -> list[Batch]:
    """Does `make_batch` for many packs, and much faster: a clip at a time, whatever its packs."""
    return make_packs(packs, spec, map_cache, slots=slots, rotations=rotations).batches(map_cache)


def make_packs(
    packs: Sequence[Sequence[Scene]],
    spec: WindowSpec,
    map_cache: MapCache,
    *,
    slots: int,
    rotations: Sequence[Sequence[float]] | None = None,
) -> Packs:
    """Does the work of `make_batches`, and leaves the packs joined."""
    if not packs:
        return Packs({}, slots, [])
    indices = [map_cache.index([scene.clip.map_key for scene in scenes]) for scenes in packs]
    seats = []
    for number, scenes in enumerate(packs):
        angles = [0.0] * len(scenes) if rotations is None else rotations[number]
        slot = 0
        for place, (scene, angle) in enumerate(zip(scenes, angles, strict=True)):
            map_id = indices[number].map_ids.get(scene.clip.map_key, -1)
            seats.append(_Seat(scene, number, slot, place, map_id, angle))
            slot += len(scene)
        if slot > slots:
            raise ValueError(f"{slot} road users do not fit into {slots} slots")

    is_padding = np.arange(slots) >= np.array([[sum(map(len, scenes))] for scenes in packs])
    whole: dict[str, Any] = {}
    for chunk in _chunks(seats):
        fields, rows = _seated(chunk, spec, map_cache, slots)
        if not whole:
            whole = {
                name: _padding(field, is_padding.ravel(), _PADDING.get(name, 0))
                for name, field in fields.items()
            }
        for name, field in fields.items():
            _write(whole[name], rows, field)
    return Packs(whole, slots, [index.own_lanes for index in indices])


def anchors_of(scenes: Sequence[Scene]) -> Float[np.ndarray, "agents 2"]:
    """Returns the float64 world positions from which these scenes' batch and forecast measure."""
    return np.concatenate([scene.samples.seen_xy.take(scene.rows, axis=0) for scene in scenes])


def _chunks(seats: list[_Seat]) -> Iterator[list[_Seat]]:
    """Brings the scenes of each map and clip together, and cuts them into chunks."""
    by_clip: dict[int, list[_Seat]] = {}
    for seat in seats:
        by_clip.setdefault(id(seat.scene.samples), []).append(seat)
    by_map = sorted(by_clip.values(), key=lambda of_clip: of_clip[0].scene.clip.map_key)

    chunk: list[_Seat] = []
    agents = 0
    for seat in itertools.chain.from_iterable(by_map):
        chunk.append(seat)
        agents += len(seat.scene)
        if agents >= _CHUNK_AGENTS:
            yield chunk
            chunk, agents = [], 0
    if chunk:
        yield chunk


def _seated(
    seats: list[_Seat], spec: WindowSpec, map_cache: MapCache, slots: int
) -> tuple[dict[str, Any], Int[np.ndarray, " agents"]]:
    """Makes the fields of these scenes, and gives each road user's row among all packs' slots."""
    scenes, pack_number, first_slot, place, map_id, angle = zip(*seats, strict=True)
    sizes = np.array([len(scene) for scene in scenes])
    scene_id, place_in_scene = numbered(sizes)
    slot = np.array(first_slot)[scene_id] + place_in_scene

    fields = _fields(scenes, scene_id, np.array(angle)[scene_id], spec, map_cache)
    fields["scene"] = np.array(place)[scene_id]
    fields["map_id"] = np.array(map_id)[scene_id]
    fields["neighbours"] = slot[fields["neighbours"]]
    if paths := fields.get("paths"):
        fields["paths"] = paths._replace(leaders=slot[paths.leaders])
    if crossings := fields.get("crossings"):
        fields["crossings"] = crossings._replace(other=slot[crossings.other])
    return fields, np.array(pack_number)[scene_id] * slots + slot


def _fields(
    scenes: Sequence[Scene],
    scene_id: Int[np.ndarray, " agents"],
    angle: Float[np.ndarray, " agents"],
    spec: WindowSpec,
    map_cache: MapCache,
) -> dict[str, Any]:
    """Describes the road users of these scenes, who refer to each other by their order here."""
    anchors = anchors_of(scenes)
    sizes = np.bincount(scene_id)
    middles = np.add.reduceat(anchors, np.cumsum(sizes) - sizes) / sizes[:, None]
    origins = middles.copy()
    for number, scene in enumerate(scenes):
        if scene.clip.map_key:
            origins[number] = map_cache.origin(scene.clip.map_key)

    by_clip = itertools.groupby(scenes, key=lambda scene: id(scene.samples))
    windows = [_windows(list(of_clip), spec) for _, of_clip in by_clip]
    fields = {name: np.concatenate([window[name] for window in windows]) for name in windows[0]}
    fields |= _neighbours(anchors - middles.take(scene_id, axis=0), scene_id, spec)
    fields["origin"] = origins.take(scene_id, axis=0)
    fields["anchor"] = anchors - fields["origin"]
    fields["rotation"] = angle

    recent_steps = min(round(spec.rate_hz), spec.history_steps - 1)
    agent_type = fields["agent_type"]
    if spec.doubts_classes:
        seen = fields["history"], fields["history_valid"], fields["size"]
        agent_type = likely_types(agent_type, *seen, dt=spec.step_s)
    users = RoadUsers(
        scenes=scenes,
        scene=scene_id,
        position=anchors,
        heading=fields["heading"][:, -1],
        travelled=-fields["history"][:, -recent_steps - 1],
        agent_type=agent_type,
        turn=np.exp(1j * angle),
    )
    fields |= map_features(users, spec, map_cache)

    if angle.any():
        for name in _ROTATED_FIELDS:
            fields[name] = as_pairs(as_complex(fields[name]) * users.turn[:, None])
    heading = np.where(fields["heading_valid"], fields["heading"] + angle[:, None], 0.0)
    beyond = np.abs(heading) >= np.pi  # Wrapping is slow, and most need none.
    heading[beyond] = wrap_angle(heading[beyond])
    fields["heading"] = heading
    return fields


def _windows(scenes: list[Scene], spec: WindowSpec) -> dict[str, np.ndarray]:
    """Cuts out each history and future from the samples that these scenes share."""
    samples = scenes[0].samples
    rows = np.concatenate([scene.rows for scene in scenes])
    seen_xy, true_xy = as_complex(samples.seen_xy), as_complex(samples.true_xy)
    anchor = seen_xy[rows, None]
    ago = np.arange(spec.history_steps - 1, -1, -1)
    past = rows[:, None] - np.minimum(ago, samples.earlier[rows, None])
    # An interpolated position may be used only once the row after it has arrived.
    settled = samples.wait[past] <= ago
    history_valid = (ago <= samples.earlier[rows, None]) & (settled | samples.present[past])
    history = np.where(settled, true_xy[past], seen_xy[past]) - anchor
    history[~history_valid] = 0
    heading = samples.heading[past]

    ahead = np.arange(1, spec.horizon_steps + 1)
    future_valid = ahead <= samples.later[rows, None]
    future = true_xy.take(rows[:, None] + ahead, mode="clip") - anchor
    future[~future_valid] = 0
    return {
        "history": as_pairs(history),
        "history_valid": history_valid,
        "heading": heading,
        "heading_valid": history_valid & ~np.isnan(heading),
        "agent_type": samples.agent_type[rows],
        "size": samples.size.take(rows, axis=0),
        "target": np.concatenate([scene.target for scene in scenes]),
        "future": as_pairs(future),
        "future_valid": future_valid,
    }


def _neighbours(
    positions: np.ndarray, scene_id: np.ndarray, spec: WindowSpec
) -> dict[str, np.ndarray]:
    """Finds each road user's nearest others in its scene, as fields of a Batch."""
    # One tree serves all scenes, which lie further apart on a third axis than the radius reaches.
    points = np.column_stack([positions, scene_id * 2.0 * spec.radius_m])
    ranks = list(range(1, spec.neighbours + 2))
    _, found = KDTree(points, balanced_tree=False).query(
        points, k=ranks, distance_upper_bound=spec.radius_m
    )
    own = np.arange(len(points))[:, None]
    # Among road users at one position, the nearest found need not be oneself.
    own_last = np.argsort(found == own, axis=1, kind="stable")
    found = np.take_along_axis(found, own_last[:, :-1], axis=1)
    valid = found < len(points)
    found = np.where(valid, found, own)
    return {
        "neighbours": found,
        "neighbour_valid": valid,
        "neighbour_offset": as_pairs(as_complex(positions)[found] - as_complex(positions)[own]),
    }


def _padding(like: Any, is_padding: np.ndarray, fill: int) -> Any:
    """Makes an array of a device's number type, or each in a named tuple, and fills its padding."""
    if isinstance(like, tuple):
        return type(like)(*(_padding(part, is_padding, fill) for part in like))
    dtype = {"f": np.float32, "b": np.bool_}.get(like.dtype.kind, np.int32)
    whole: np.ndarray = np.empty((len(is_padding), *like.shape[1:]), dtype)
    whole[is_padding] = fill
    return whole


def _write(whole: Any, rows: np.ndarray, field: Any) -> None:
    if isinstance(whole, tuple):
        for whole_part, part in zip(whole, field, strict=True):
            _write(whole_part, rows, part)
    else:
        whole[rows] = field.astype(whole.dtype, copy=False)


def _cut(field: Any, rows: slice) -> Any:
    if isinstance(field, tuple):
        return type(field)(*(_cut(part, rows) for part in field))
    return field[rows]
