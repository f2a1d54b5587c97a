"""The lanes of an OpenDRIVE road, laid out beside its reference line."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from trajax.formats.maps.opendrive_geometry import ReferenceLine, Stations, cubic, number
from trajax.formats.maps.shapes import Points, strip, thinned
from trajax.scene.road_map import DRIVABLE

_ROADWAY = (
    "driving",
    "bidirectional",
    "entry",
    "exit",
    "onramp",
    "offramp",
    "connectingramp",
    "sliplane",
    "hov",
)
# The types that are missing here (border, curb, median, none, restricted, ...) carry no traffic.
_LANE_TYPES = {
    **dict.fromkeys((*_ROADWAY, "mwyentry", "mwyexit", "taxi"), "driving"),
    **dict.fromkeys(("sidewalk", "walking"), "sidewalk"),
    **dict.fromkeys(("shoulder", "stop"), "shoulder"),
    **dict.fromkeys(("tram", "rail"), "rail"),
    "bus": "bus",
    "biking": "bicycle",
    "parking": "parking",
    "shared": "other",
}
_SPEED_UNITS = {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704}
_NARROWEST_M = 0.05


@dataclasses.dataclass(frozen=True, eq=False)
class Band:
    """One <lane> of one <laneSection>. Its edges are offsets to the left of the reference line."""

    element: Element
    road: Element
    line: ReferenceLine
    section: int
    s: Stations
    inner: Stations
    outer: Stations

    @property
    def number(self) -> int:
        return int(self.element.attrib["id"])

    @property
    def type(self) -> str | None:
        """One of LANE_TYPES, or None where no traffic runs."""
        wide = np.abs(self.outer - self.inner).max() > _NARROWEST_M
        return _LANE_TYPES.get(self.element.get("type", "none").lower()) if wide else None

    @property
    def directions(self) -> tuple[bool, ...]:
        """For each direction in which traffic may run, whether s rises along it."""
        is_on_right = self.number < 0
        keeps_right = self.road.get("rule", "RHT").upper() != "LHT"
        rising = is_on_right == keeps_right
        direction = self.element.get("direction")
        if self.element.get("type") == "bidirectional" or direction == "both":
            return rising, not rising
        return (not rising,) if direction == "reversed" else (rising,)

    def name(self, rising: bool) -> str:
        """Gives the id of the lane that runs along the band in this direction."""
        ending = "" if rising == self.directions[0] else ":reversed"
        return f"{self.road.attrib['id']}:{self.section}:{self.number}{ending}"

    def centre(self) -> Points:
        """Draws the centre line, in the direction of rising s."""
        return thinned(self.line.at(self.s, (self.inner + self.outer) / 2))

    def across(self, s: float) -> Points:
        """Draws a line from the inner edge to the outer one."""
        edges = np.array([np.interp(s, self.s, edge) for edge in (self.inner, self.outer)])
        return self.line.at(np.full(2, s), edges)

    def speed_limit(self) -> float | None:
        """Reads the lane's own first limit, or else its road's, in m/s."""
        road_types = self.road.findall("type")
        begun = [kind for kind in road_types if number(kind, "s", 0.0) <= self.s[0] + 1e-6]
        speeds = self.element.findall("speed")[:1]
        if begun and not speeds:
            speeds = begun[-1].findall("speed")
        for speed in speeds:
            if speed.get("max") not in (None, "no limit", "undefined"):
                return number(speed, "max") * _SPEED_UNITS[speed.get("unit") or "m/s"]
        return None


Section = list[Band]  # From the road's left edge to its right.
Roads = dict[str, list[Section]]  # By the road's id.


class _Edges(NamedTuple):
    lane: Element
    inner: Stations
    outer: Stations


def lay_out(road: Element) -> list[Section]:
    """Lays out the bands of each lane section of a <road>."""
    line = ReferenceLine.of(road)
    definitions = _definitions(road)
    bounds = np.clip([*(start for start, _ in definitions), np.inf], line.s[0], line.s[-1])
    sections = []
    for place, (_, by_side) in enumerate(definitions):
        s = line.stations(bounds[place], bounds[place + 1])
        # At the very end, the next section's offset may already apply.
        short_of_end = np.minimum(s, max(s[0], s[-1] - 1e-6))
        offset = cubic(road.iterfind("lanes/laneOffset"), "s", short_of_end)
        bands = []
        for side, element in by_side.items():
            begin = np.clip(number(element, "s"), line.s[0], line.s[-1])
            for lane, inner, outer in _edges(element, side, s - begin, offset):
                bands.append(Band(lane, road, line, place, s, inner, outer))
        sections.append(sorted(bands, key=lambda band: -band.number))
    return sections


def _definitions(road: Element) -> list[tuple[float, dict[str, Element]]]:
    """Lists where each section starts, with the <laneSection> that holds on each side there.

    One with `singleSide` leaves the other side as it was.
    """
    elements = sorted(road.iterfind("lanes/laneSection"), key=lambda section: number(section, "s"))
    definitions: list[tuple[float, dict[str, Element]]] = []
    for element in elements:
        start = number(element, "s")
        by_side = dict.fromkeys(("left", "right"), element)
        if definitions and element.get("singleSide", "").lower() in ("true", "1"):
            own = {side: element for side in by_side if element.find(side) is not None}
            by_side = definitions[-1][1] | own
            if start == definitions[-1][0]:  # Each side has its own element at this s.
                definitions.pop()
        definitions.append((start, by_side))
    return definitions


def drivable_outlines(section: Section) -> Iterator[Points]:
    """Draws an outline around each run of drivable bands that lie side by side."""
    for is_drivable, members in itertools.groupby(section, lambda band: band.type in DRIVABLE):
        if not is_drivable:
            continue
        run = list(members)
        edges = np.array([edge for band in run for edge in (band.inner, band.outer)])
        left = run[0].line.at(run[0].s, edges.max(axis=0))
        right = run[0].line.at(run[0].s, edges.min(axis=0))
        yield strip(thinned(left), thinned(right))


def _edges(section: Element, side: str, s: Stations, inner: Stations) -> Iterator[_Edges]:
    """Stacks the lanes of one side outwards, from the offset `inner`."""
    outwards = 1 if side == "left" else -1
    lanes = sorted(section.iterfind(f"{side}/lane"), key=lambda lane: abs(int(lane.attrib["id"])))
    for lane in lanes:
        if lane.find("width") is None and lane.find("border") is not None:
            outer = cubic(lane.iterfind("border"), "sOffset", s)
        else:
            outer = inner + outwards * cubic(lane.iterfind("width"), "sOffset", s)
        yield _Edges(lane, inner, outer)
        inner = outer
