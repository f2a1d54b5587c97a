"""ASAM OpenDRIVE maps. A lane's id is `road:section:lane`, with sections counted from 0."""

import collections
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
from jaxtyping import Float
from shapely.errors import ShapelyError

from trajax.errors import InputError
from trajax.formats.documents import read_xml
from trajax.formats.maps.opendrive_geometry import number, point_count
from trajax.formats.maps.opendrive_lanes import Band, Roads, Section, drivable_outlines, lay_out
from trajax.formats.maps.opendrive_signals import stop_lines
from trajax.formats.maps.shapes import Points
from trajax.formats.structure import expecting
from trajax.scene.geometry import rotate
from trajax.scene.road_map import Lane, RoadMap

_MOST_POINTS = 20_000_000  # On all lanes together: about 10,000 km.
_FEWEST_LANES = 4  # A road counts as this wide at least, towards that limit.
Successors = dict[str, dict[str, None]]  # By a lane's id, an ordered set of ids.


class _End(NamedTuple):
    """One end of a lane."""

    band: Band
    is_high: bool  # Whether it is the end with the greater s.

    @property
    def position(self) -> Points:
        return self.band.across(self.band.s[-1 if self.is_high else 0]).mean(axis=0)


def read_opendrive(path: Path) -> RoadMap:
    """Reads a map in the frame of its <geoReference>, that is with its <offset> applied."""
    root = read_xml(path)
    with expecting(path, "an OpenDRIVE map", ShapelyError):
        _check_size(path, root)
        roads = {road.attrib["id"]: lay_out(road) for road in root.iterfind("road")}
        sections = [section for road in roads.values() for section in road]
        successors = _successors(root, roads)
        lanes = tuple(lane for section in sections for lane in _lanes(section, successors))
        if not lanes:
            cause = "the file holds no OpenDRIVE road with a lane for traffic"
            raise InputError(path, cause, "Check the export")
        outlines = tuple(outline for section in sections for outline in drivable_outlines(section))
        road_map = RoadMap(path.stem, lanes, tuple(stop_lines(root, roads)), outlines)
        return _with_offset(road_map, root)


def _check_size(path: Path, root: Element) -> None:
    points = 0
    for road in root.iterfind("road"):
        points_per_lane = sum(map(point_count, road.iterfind("planView/geometry")))
        counts = [len(section.findall("*/lane")) for section in road.iterfind("lanes/laneSection")]
        points += points_per_lane * max([_FEWEST_LANES, *counts])
    if points > _MOST_POINTS:
        cause = f"its lanes would take {points:.3g} points, and the limit is {_MOST_POINTS:,}"
        remedy = "Check the length and curvature of each <geometry>, or export a smaller area"
        raise InputError(path, cause, remedy)


def _lanes(section: Section, successors: Successors) -> Iterator[Lane]:
    for place, band in enumerate(section):
        if band.type is None:
            continue
        centre = band.centre()
        for rising in band.directions:
            to_the_left = -1 if rising else 1
            yield Lane(
                id=band.name(rising),
                centre=centre if rising else centre[::-1],
                type=band.type,
                width=float(np.abs(band.outer - band.inner).mean()),
                successors=tuple(successors.get(band.name(rising), ())),
                left=_neighbour(section, place + to_the_left, rising),
                right=_neighbour(section, place - to_the_left, rising),
                in_junction=band.road.get("junction", "-1") != "-1",
                speed_limit=band.speed_limit(),
            )


def _neighbour(section: Section, place: int, rising: bool) -> str | None:
    """Names the lane at a place in a section, if vehicles use it in this direction."""
    if not 0 <= place < len(section):
        return None
    band = section[place]
    if band.type in ("driving", "bus", "bicycle") and rising in band.directions:
        return band.name(rising)
    return None


def _successors(root: Element, roads: Roads) -> Successors:
    """Finds which lanes follow which.

    The standard's links say only which ends touch. The direction of travel says the rest.
    """
    found: Successors = collections.defaultdict(dict)
    for touching in (*_linked_ends(roads), *_junction_ends(root, roads)):
        for leaving, entering in (touching, touching[::-1]):
            leaves_rising = leaving.is_high
            enters_rising = not entering.is_high
            can_leave = leaves_rising in leaving.band.directions
            can_enter = entering.band.type is not None and enters_rising in entering.band.directions
            if can_leave and can_enter:
                found[leaving.band.name(leaves_rising)][entering.band.name(enters_rising)] = None
    return found


def _ends(sections: list[Section], is_high: bool, lane: str) -> list[_End]:
    """Finds the end of a lane at one end of some sections, if there is such a lane."""
    if not sections:
        return []
    section = sections[-1 if is_high else 0]
    return [_End(band, is_high) for band in section if band.number == int(lane)]


def _linked_ends(roads: Roads) -> Iterator[tuple[_End, _End]]:
    """Yields the pairs of ends that the lanes' own links join."""
    for sections in roads.values():
        for band in itertools.chain.from_iterable(sections):
            for end in (_End(band, is_high=False), _End(band, is_high=True)):
                for other in _ends_linked_to(end, sections, roads):
                    yield end, other


def _ends_linked_to(end: _End, sections: list[Section], roads: Roads) -> Iterator[_End]:
    """Follows a lane's links into the next of its road's `sections`, or else into the next road."""
    band = end.band
    if end.is_high:
        tag = "link/successor"
        beyond = sections[band.section + 1 :]
    else:
        tag = "link/predecessor"
        beyond = sections[: band.section]
    meets_high_end = not end.is_high
    if beyond:
        adjacent = beyond[-1 if meets_high_end else 0]
        # A lane that goes on through a section of the other side is linked at its own ends alone.
        if same := [other for other in adjacent if other.element is band.element]:
            yield _End(same[0], meets_high_end)
            return
    road_link = band.road.find(tag)
    if not beyond and road_link is not None and road_link.get("elementType", "road") == "road":
        beyond = roads.get(road_link.attrib["elementId"], [])
        meets_high_end = road_link.get("contactPoint") == "end"
    for lane_link in band.element.iterfind(tag):
        yield from _ends(beyond, meets_high_end, lane_link.attrib["id"])


def _junction_ends(root: Element, roads: Roads) -> Iterator[tuple[_End, _End]]:
    """Yields the pairs of ends that the connections of junctions join."""
    for connection in root.iterfind("junction/connection"):
        incoming = roads.get(connection.get("incomingRoad", ""), [])
        onward = roads.get(connection.get("connectingRoad") or connection.get("linkedRoad", ""), [])
        meets_high_end = connection.get("contactPoint") == "end"
        for link in connection.iterfind("laneLink"):
            # Both ends of the incoming road may meet this junction, so the nearer one is taken.
            lane = link.attrib["from"]
            sources = _ends(incoming, False, lane) + _ends(incoming, True, lane)
            for target in _ends(onward, meets_high_end, link.attrib["to"]):
                gaps = [np.linalg.norm(source.position - target.position) for source in sources]
                if gaps:
                    yield sources[int(np.argmin(gaps))], target


def header_offset(path: Path) -> Float[np.ndarray, "3 3"]:
    """Gives the matrix by which `read_opendrive` turns and moves a file's own coordinates."""
    with expecting(path, "an OpenDRIVE map"):
        angle, *shift = _offset(read_xml(path))
    axes = rotate(np.eye(2), np.float64(angle))
    return np.vstack([np.column_stack([*axes, shift]), [0, 0, 1]])


def _offset(root: Element) -> list[float]:
    offset = root.find("header/offset")
    return [0.0 if offset is None else number(offset, name, 0.0) for name in ("hdg", "x", "y")]


def _with_offset(road_map: RoadMap, root: Element) -> RoadMap:
    """Turns and then moves a map as its header says."""
    if root.find("header/offset") is None:
        return road_map
    angle, x, y = _offset(root)
    return road_map.transformed(lambda points: rotate(points, np.float64(angle))).shifted((x, y))
