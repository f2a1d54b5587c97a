"""SUMO networks, in the coordinates in which SUMO simulates: those after `netOffset`."""

import collections
import dataclasses
import functools
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from trajax.errors import InputError
from trajax.formats import documents
from trajax.formats.maps import polylines
from trajax.formats.projection import Projection
from trajax.formats.sumo.right_of_way import right_of_way
from trajax.scene.geometry import length_of
from trajax.scene.road_map import Lane, RoadMap, StopLine

NAMES_OF_COPIES = ("network.net.xml", "network.net.xml.gz")
_DEFAULT_WIDTH_M = 3.2
_STOP_SIGN_STATES = ("s", "w")  # A stop sign, and an all-way stop.
_REMEDY = "Give a network as netconvert or netedit writes it"
# A lane has the type of the first of these that it admits.
_USERS = {
    **dict.fromkeys(("passenger", "truck", "delivery", "motorcycle", "private"), "driving"),
    **dict.fromkeys(("bus", "coach", "taxi"), "bus"),
    **dict.fromkeys(("tram", "rail_urban", "rail", "rail_electric", "rail_fast", "subway"), "rail"),
    "bicycle": "bicycle",
    "pedestrian": "sidewalk",
    "emergency": "shoulder",
}


@dataclasses.dataclass(frozen=True)
class Location:
    """Where a network lies in the world."""

    offset: tuple[float, float]  # What was added to the original coordinates.
    projection: Projection | None  # From degrees to the network's coordinates.


def signal_group(light: str, link: int | str) -> str:
    """Names the group that one letter of a traffic light's state stands for."""
    return f"{light}:{link}"


def name_of_copy(network: Path) -> str:
    """Names the copy of a network that is kept beside recorded traffic."""
    plain, gzipped = NAMES_OF_COPIES
    return gzipped if network.suffix == ".gz" else plain


def read_network(path: Path) -> RoadMap:
    """Reads a network, whose lanes keep SUMO's ids.

    Walking areas have an outline and no centre line, so they only join other lanes.
    """
    root = documents.read_xml(path, "net")
    left_hand = root.get("lefthand") == "true"
    links = root.findall("connection")
    try:
        lanes = {lane.id: lane for edge in root.findall("edge") for lane in _lanes(edge, left_hand)}
        successors = _successors(links, lanes)
        stop_lines = tuple(line for link in links for line in _stop_lines(link, lanes))
        outlines = tuple(_drivable_area(root, lanes))
    except (KeyError, ValueError) as error:
        cause = f"an edge, lane or connection is incomplete ({error})"
        raise InputError(path, cause, _REMEDY) from error
    if not lanes:
        raise InputError(path, "it has no lanes", _REMEDY)
    linked = [dataclasses.replace(lane, successors=successors[lane.id]) for lane in lanes.values()]
    name = path.name.split(".net.")[0]
    gives_way = right_of_way(root, {lane.id: lane for lane in linked})
    return RoadMap(name, tuple(linked), stop_lines, outlines, gives_way=gives_way)


def read_location(path: Path) -> Location:
    """Reads a network's <location>."""
    return _location(path, path.stat().st_mtime_ns)


@functools.lru_cache(maxsize=8)
def _location(path: Path, _version: int) -> Location:
    found = documents.read_xml(path, "net").find("location")
    values = {} if found is None else found.attrib
    try:
        east, north = map(float, values.get("netOffset", "0,0").split(",")[:2])
    except ValueError:
        cause = "its netOffset is not two numbers"
        raise InputError(path, cause, "Write it again with netconvert") from None
    offset = (east, north)
    definition = values.get("projParameter", "!")
    if not definition.startswith("+proj="):
        return Location(offset, projection=None)
    return Location(offset, Projection(definition, "the network's projection", offset))


def _shape(text: str) -> np.ndarray:
    points = [point.split(",")[:2] for point in text.split()]
    return np.array(points, float).reshape(len(points), 2)


def _lanes(edge: Element, left_hand: bool) -> Iterator[Lane]:
    function = edge.get("function")
    right_to_left = edge.findall("lane")
    right_to_left.sort(key=lambda lane: int(lane.attrib["index"]), reverse=left_hand)
    padded_ids = [None, *(lane.attrib["id"] for lane in right_to_left), None]
    if function in ("walkingarea", "connector"):
        return
    for place, lane in enumerate(right_to_left):
        centre = _shape(lane.attrib["shape"])
        if len(centre) < 2:
            raise ValueError(f"lane {lane.attrib['id']} has no shape")
        yield Lane(
            id=lane.attrib["id"],
            centre=centre,
            type="crosswalk" if function == "crossing" else _lane_type(lane),
            width=float(lane.get("width", _DEFAULT_WIDTH_M)),
            left=padded_ids[place + 2],
            right=padded_ids[place],
            in_junction=function in ("internal", "crossing"),
            speed_limit=float(lane.attrib["speed"]) if "speed" in lane.attrib else None,
        )


def _lane_type(lane: Element) -> str:
    allowed = set(lane.get("allow", "all").split())
    banned = set(lane.get("disallow", "").split())
    for user, lane_type in _USERS.items():
        names = {user, "all"}
        if names & allowed and not names & banned:
            return lane_type
    return "other"


def _ends(link: Element) -> tuple[str, str]:
    """Gives the ids of the lane that a <connection> leaves, and of the next one."""
    values = link.attrib
    start = f"{values['from']}_{values['fromLane']}"
    end = values.get("via") or f"{values['to']}_{values['toLane']}"
    return start, end


def _successors(links: list[Element], lanes: dict[str, Lane]) -> dict[str, tuple[str, ...]]:
    linked_to = collections.defaultdict(list)
    for start, end in map(_ends, links):
        linked_to[start].append(end)

    def following(name: str) -> tuple[str, ...]:
        reached = []
        for end in linked_to[name]:
            # A walking area is passed through.
            reached += [end] if end in lanes else linked_to[end]
        return tuple(dict.fromkeys(lane for lane in reached if lane != name))

    return {name: following(name) for name in lanes}


def _stop_lines(link: Element, lanes: dict[str, Lane]) -> Iterator[StopLine]:
    start, end = _ends(link)
    group = signal_group(link.attrib["tl"], link.attrib["linkIndex"]) if link.get("tl") else None
    if group is None and link.get("state") not in _STOP_SIGN_STATES:
        return
    if start in lanes:
        before, last = lanes[start].centre[-2:]
        yield StopLine(polylines.across(last, last - before, lanes[start].width), start, end, group)
    elif end in lanes:  # From a walking area onto a crossing, which is entered from both ends.
        centre, width = lanes[end].centre, lanes[end].width
        far_group = group
        if "linkIndex2" in link.attrib:
            far_group = signal_group(link.attrib["tl"], link.attrib["linkIndex2"])
        near_line = polylines.across(centre[0], centre[1] - centre[0], width)
        far_line = polylines.across(centre[-1], centre[-2] - centre[-1], width)
        yield StopLine(near_line, to_lane=end, signal_group=group)
        yield StopLine(far_line, to_lane=end, signal_group=far_group)


def _drivable_area(root: Element, lanes: dict[str, Lane]) -> Iterator[np.ndarray]:
    """Draws the outlines of the lanes for motor traffic, and of the junctions that they enter."""
    roads = [lane for lane in lanes.values() if lane.type in ("driving", "bus", "shoulder")]
    for lane in roads:
        if length_of(lane.centre) > 0:
            yield polylines.ribbon(lane.centre, lane.width)
    road_ids = {lane.id for lane in roads}
    for junction in root.findall("junction"):
        outline = _shape(junction.get("shape", ""))
        if len(outline) > 2 and not road_ids.isdisjoint(junction.get("incLanes", "").split()):
            yield outline
