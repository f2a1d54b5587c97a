"""Lanelet2 maps."""

import collections
import dataclasses
import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from trajax.errors import InputError
from trajax.formats.file_names import stem
from trajax.formats.maps import polylines
from trajax.formats.maps.osm import Osm, Relation, read_osm
from trajax.formats.maps.speed_signs import speed_of_sign
from trajax.formats.projection import Projection
from trajax.scene.road_map import DRIVABLE, Lane, RoadMap, StopLine

_LANE_TYPES = {
    **dict.fromkeys(("road", "lane", "highway", "play_street", "exit", "main_road"), "driving"),
    **dict.fromkeys(("bicycle_lane", "bikelane"), "bicycle"),
    **dict.fromkeys(("walkway", "shared_walkway", "stairs"), "sidewalk"),
    **dict.fromkeys(("emergency_lane", "road_shoulder"), "shoulder"),
    "bus_lane": "bus",
    "crosswalk": "crosswalk",
    "rail": "rail",
    "parking": "parking",
}
# A lanelet that lists who may use it has the type of the first of these.
_PARTICIPANTS = {
    "vehicle": "driving",
    "vehicle:car": "driving",
    "vehicle:bus": "bus",
    "bicycle": "bicycle",
    "pedestrian": "sidewalk",
}
_REVERSIBLE_TYPES = ("driving", "bus", "bicycle")
_STOP_SIGNS = {"stop_sign", "de206", "usR1-1"}
_AT_LANE_END_M = 3.0
Nodes = tuple[str, ...]


@dataclasses.dataclass(frozen=True)
class _Lanelet:
    id: str
    relation: Relation
    left: Nodes  # Both bounds run in the direction of travel.
    right: Nodes

    @property
    def type(self) -> str:
        tags = self.relation.tags
        allowed = {
            name.removeprefix("participant:")
            for name, value in tags.items()
            if name.startswith("participant:") and value == "yes"
        }
        if not allowed or tags.get("subtype") == "crosswalk":
            return _LANE_TYPES.get(tags.get("subtype", "road"), "other")
        for participant, lane_type in _PARTICIPANTS.items():
            if participant in allowed:
                return lane_type
        return "other"


def read_lanelets(path: Path, to_metres: Projection | None = None) -> RoadMap:
    """Reads a Lanelet2 map.

    A two-way lanelet for vehicles gives a second lane, `ID:reversed`. A traffic light's id is its
    signal group.

    Args:
        to_metres: Places the map's nodes, in place of its usual projection.
    """
    osm = read_osm(path, to_metres)
    lanelets: list[_Lanelet] = []
    for relation in osm.relations.values():
        if relation.tags.get("type") == "lanelet":
            lanelets += _lanelets(osm, relation)
    if not lanelets:
        remedy = "Give a Lanelet2 map; plain OpenStreetMap has no lane geometry"
        raise InputError(path, "it has no lanelets", remedy)
    lanes = _linked(lanelets, [_lane(osm, lanelet) for lanelet in lanelets])

    stop_lines: list[StopLine] = []
    outlines = []
    for lanelet, lane in zip(lanelets, lanes, strict=True):
        if lanelet.id == lanelet.relation.id:  # Rules are not for the reversed lane.
            stop_lines += _ruled_stops(osm, lanelet, lane)
        if lanelet.type in DRIVABLE:
            outlines.append(osm.line(lanelet.left + lanelet.right[::-1]))
    stop_lines += _painted_stops(osm, lanes)
    outlines += _open_areas(osm)
    gives_way = _right_of_way(osm, lanes)
    return RoadMap(stem(path), tuple(lanes), tuple(stop_lines), tuple(outlines), {}, gives_way)


def _lanelets(osm: Osm, relation: Relation) -> Iterator[_Lanelet]:
    """Yields a lanelet for each direction in which a relation may be driven."""
    left = _chained(osm, relation, "left")
    right = _chained(osm, relation, "right")
    if len(left) < 2 or len(right) < 2:
        cause = f"lanelet {relation.id} lacks a left or a right bound"
        raise InputError(osm.path, cause, "Mend the map in JOSM")
    # Ways are stored in any direction: travel goes where the left one is on the left.
    if polylines.nearest(osm.line(left), _middle(osm.line(right))).leftwards > 0:
        left = left[::-1]
    if polylines.nearest(osm.line(right), _middle(osm.line(left))).leftwards < 0:
        right = right[::-1]
    lanelet = _Lanelet(relation.id, relation, left, right)
    yield lanelet
    if relation.tags.get("one_way") in ("no", "false") and lanelet.type in _REVERSIBLE_TYPES:
        yield _Lanelet(f"{relation.id}:reversed", relation, right[::-1], left[::-1])


def _middle(line: np.ndarray) -> np.ndarray:
    return line[len(line) // 2] if len(line) > 2 else line.mean(axis=0)


def _chained(osm: Osm, relation: Relation, role: str) -> Nodes:
    """Joins a relation's ways of one role end to end; empty if they do not meet."""
    ways = [osm.nodes(way, relation.id) for way in relation.with_role(role)]
    chain = ways.pop(0) if ways else ()
    while ways:
        for way in ways:
            if longer := _joined(chain, way):
                chain = longer
                ways.remove(way)
                break
        else:
            return ()
    return chain


def _joined(chain: Nodes, way: Nodes) -> Nodes:
    for first, second in itertools.product((chain, chain[::-1]), (way, way[::-1])):
        if first[-1] == second[0]:
            return first + second[1:]
    return ()


def _lane(osm: Osm, lanelet: _Lanelet) -> Lane:
    left, right = osm.line(lanelet.left), osm.line(lanelet.right)
    centre = polylines.between(left, right)
    drawn_nodes = _chained(osm, lanelet.relation, "centerline")
    if len(drawn_nodes) > 1:
        drawn = osm.line(drawn_nodes)
        to_first = np.linalg.norm(drawn[0] - centre[0])
        to_last = np.linalg.norm(drawn[-1] - centre[0])
        centre = drawn if to_first <= to_last else drawn[::-1]
    probes = (left[0], _middle(left), left[-1])
    width = np.median([polylines.nearest(right, point).distance for point in probes])
    return Lane(
        id=lanelet.id,
        centre=centre,
        type=lanelet.type,
        width=float(width),
        in_junction=_is_in_junction(osm, lanelet),
        speed_limit=_speed_limit(osm, lanelet.relation),
    )


def _is_in_junction(osm: Osm, lanelet: _Lanelet) -> bool:
    relation = lanelet.relation
    if "turn_direction" in relation.tags:
        return True
    bounds = relation.with_role("left") + relation.with_role("right")
    is_unmarked = all(osm.way_tags[way].get("type") == "virtual" for way in bounds)
    return lanelet.type == "driving" and is_unmarked


def _linked(lanelets: list[_Lanelet], lanes: list[Lane]) -> list[Lane]:
    """Links lanes: successors share both end nodes, and neighbours share a bound."""
    by_start = collections.defaultdict(list)
    for lanelet in lanelets:
        by_start[lanelet.left[0], lanelet.right[0]].append(lanelet.id)
    by_left_bound = {lanelet.left: lanelet.id for lanelet in lanelets}
    by_right_bound = {lanelet.right: lanelet.id for lanelet in lanelets}
    return [
        dataclasses.replace(
            lane,
            successors=tuple(by_start[lanelet.left[-1], lanelet.right[-1]]),
            left=by_right_bound.get(lanelet.left),
            right=by_left_bound.get(lanelet.right),
        )
        for lanelet, lane in zip(lanelets, lanes, strict=True)
    ]


def _rules(osm: Osm, relation: Relation) -> list[Relation]:
    names = relation.with_role("regulatory_element")
    return [osm.relations[name] for name in names if name in osm.relations]


def _right_of_way(osm: Osm, lanes: list[Lane]) -> dict[str, tuple[str, ...]]:
    """Reads the `right_of_way` rules. Maps name the lanelets that meet, or those just before."""
    successors = {lane.id: lane.successors for lane in lanes}

    def onwards(rule: Relation, role: str) -> list[str]:
        named = [name for name in rule.with_role(role) if name in successors]
        return [*named, *(name for lanelet in named for name in successors[lanelet])]

    gives_way: dict[str, tuple[str, ...]] = {}
    for rule in osm.relations.values():
        if rule.tags.get("subtype") == "right_of_way":
            for name in onwards(rule, "yield"):
                gives_way[name] = (*gives_way.get(name, ()), *onwards(rule, "right_of_way"))
    return gives_way


def _speed_limit(osm: Osm, relation: Relation) -> float | None:
    rules = [rule for rule in _rules(osm, relation) if rule.tags.get("subtype") == "speed_limit"]
    values = [value for rule in rules for value in _signs(osm, rule)]
    values += [relation.tags.get("speed_limit"), relation.tags.get("maxspeed")]
    return next(filter(None, map(speed_of_sign, values)), None)


def _signs(osm: Osm, rule: Relation) -> list[str | None]:
    """Lists the types of the traffic signs that a rule refers to, and then its own `sign_type`."""
    signs = [osm.way_tags.get(way, {}) for way in rule.with_role("refers")]
    return [*(sign.get("subtype") for sign in signs), rule.tags.get("sign_type")]


def _ruled_stops(osm: Osm, lanelet: _Lanelet, lane: Lane) -> Iterator[StopLine]:
    """Finds where a light, a duty to yield or a stop sign holds traffic.

    That is at the rule's nearest line, or else at the lanelet's end.
    """
    end = lane.centre[-1]
    across_end = osm.line((lanelet.left[-1], lanelet.right[-1]))
    for rule in _rules(osm, lanelet.relation):
        lines = [osm.ends(way, rule.id) for way in rule.with_role("ref_line")]
        is_light = rule.tags.get("subtype") == "traffic_light"
        must_yield = lanelet.id in rule.with_role("yield")
        if is_light or must_yield or (lines and _is_stop_sign(osm, rule)):
            distances = [polylines.nearest(line, end).distance for line in lines]
            points = lines[int(np.argmin(distances))] if lines else across_end
            yield StopLine(points, lane.id, signal_group=rule.id if is_light else None)


def _is_stop_sign(osm: Osm, rule: Relation) -> bool:
    is_sign = rule.tags.get("subtype") == "traffic_sign"
    return is_sign and not _STOP_SIGNS.isdisjoint(_signs(osm, rule))


def _painted_stops(osm: Osm, lanes: list[Lane]) -> Iterator[StopLine]:
    """Finds the stop lines that no rule refers to, each for the lanes that end at it."""
    ruled = {way for rule in osm.relations.values() for way in rule.with_role("ref_line")}
    for way, tags in osm.way_tags.items():
        if tags.get("type") != "stop_line" or way in ruled or len(osm.ways[way]) < 2:
            continue
        points = osm.ends(way, way)
        ending = [lane for lane in lanes if lane.type in DRIVABLE and _ends_at(lane, points)]
        for lane in ending:
            yield StopLine(points, lane.id)
        if not ending:
            yield StopLine(points)


def _ends_at(lane: Lane, line: np.ndarray) -> bool:
    end = lane.centre[-1]
    along = line[1] - line[0]
    is_abreast = 0 <= (end - line[0]) @ along <= along @ along
    return bool(is_abreast) and polylines.nearest(line, end).distance < _AT_LANE_END_M


def _open_areas(osm: Osm) -> Iterator[np.ndarray]:
    for relation in osm.relations.values():
        is_area = relation.tags.get("type") in ("multipolygon", "area")
        if is_area and relation.tags.get("subtype") in ("parking", "freespace"):
            outline = _chained(osm, relation, "outer")
            if len(outline) > 2:
                yield osm.line(outline)
