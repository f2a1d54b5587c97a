"""The stop lines of an OpenDRIVE map, from its lights, signs and stop markings."""

import collections
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple
from xml.etree.ElementTree import Element

from trajax.formats.maps.opendrive_geometry import number
from trajax.formats.maps.opendrive_lanes import Band, Roads, Section
from trajax.formats.maps.shapes import Points
from trajax.scene.road_map import StopLine

# Codes of the German catalogue and of the standard's own.
_STOP_MARKING = "294"
_STOP_AND_YIELD_SIGNS = ("205", "206")
_PEDESTRIAN_LIGHTS = ("1000002", "1000007")
# The standard's lights for vehicles, cyclists and trams. F, W and A are tram signals too.
_LIGHTS = ("1000001", *map(str, range(1000008, 1000021)), "F", "W", "A")
_UNTYPED = ("", "-1", "none")
_NAMED_LIGHT = re.compile(r"traffic.?light|signal.?\d.?light|ampel", re.IGNORECASE)
_GERMAN_SIGN = re.compile(r"\d{3,4}(-\d+)?")
_GOVERNED_TYPES = ("driving", "bus", "bicycle", "rail")
# By a signal's orientation, whether s rises for the traffic that faces it.
_FACING = {"+": (True,), "-": (False,)}


class _LineAcross(NamedTuple):
    lane: str
    s: float
    points: Points


def stop_lines(root: Element, roads: Roads) -> Iterator[StopLine]:
    """Draws a line on each lane that a light, a stop or yield sign or a stop marking governs."""
    signals = {signal.get("id"): signal for signal in root.iterfind("road/signals/signal")}
    controllers = {
        control.get("signalId"): controller.get("id")
        for controller in root.iterfind("controller")
        for control in controller.iterfind("control")
    }
    for road in root.iterfind("road"):
        yield from _on_road(road, roads[road.attrib["id"]], signals, controllers)


def _on_road(
    road: Element,
    sections: list[Section],
    signals: Mapping[str | None, Element],
    controllers: Mapping[str | None, str | None],
) -> Iterator[StopLine]:
    markings: dict[str, list[_LineAcross]] = collections.defaultdict(list)
    governed: dict[tuple[str, str | None], _LineAcross] = {}  # By lane and signal group.
    for post in road.iterfind("signals/*"):
        name = post.get("id")
        signal = post if post.tag == "signal" else signals.get(name, post)
        code = signal.get("type", "").replace(".", "")
        is_light = _is_light(signal, code, is_controlled=name in controllers)
        if code == _STOP_MARKING:
            for line in _lines_across(post, sections):
                markings[line.lane].append(line)
        elif is_light or code in _STOP_AND_YIELD_SIGNS:
            group = controllers.get(name, name) if is_light else None
            for line in _lines_across(post, sections):
                governed.setdefault((line.lane, group), line)

    with_lights = {lane for lane, group in governed if group is not None}
    for (lane, group), at_post in governed.items():
        if group is not None or lane not in with_lights:  # A light overrules a sign.
            line = _nearest(markings.get(lane, [at_post]), at_post.s)
            yield StopLine(line.points, lane, signal_group=group)
    for lane in sorted(markings.keys() - {lane for lane, _ in governed}):
        for marking in markings[lane]:
            yield StopLine(marking.points, lane)


def _is_light(signal: Element, code: str, *, is_controlled: bool) -> bool:
    """Tells a traffic light from other signals that change, such as a variable speed limit.

    The codes of other countries are unknown, so there a name or a controller has to show it.
    """
    if signal.get("dynamic") != "yes" or code in _PEDESTRIAN_LIGHTS:
        return False
    if code in _LIGHTS or _NAMED_LIGHT.search(f"{code} {signal.get('name', '')}"):
        return True
    is_sign = _GERMAN_SIGN.fullmatch(code) or signal.get("unit") or signal.get("text")
    return not is_sign and (is_controlled or code.lower() in _UNTYPED)


def _nearest(lines: list[_LineAcross], s: float) -> _LineAcross:
    return min(lines, key=lambda line: abs(line.s - s))


def _lines_across(post: Element, sections: list[Section]) -> Iterator[_LineAcross]:
    """Draws a line across each lane for which a <signal> or <signalReference> is valid."""
    s = number(post, "s")
    facing = _FACING.get(post.get("orientation", ""), (True, False))
    ranges = [
        sorted((number(validity, "fromLane"), number(validity, "toLane")))
        for validity in post.iterfind("validity")
    ]

    def is_valid(band: Band) -> bool:
        if band.type not in _GOVERNED_TYPES:
            return False
        return not ranges or any(low <= band.number <= high for low, high in ranges)

    bands = filter(is_valid, _section_at(sections, s))
    valid = [(band, rising) for band in bands for rising in band.directions]
    governed = [(band, rising) for band, rising in valid if rising in facing]
    if ranges and not governed:
        # RoadRunner writes orientations that contradict the lanes it names. The lanes are right.
        governed = valid
    for band, rising in governed:
        yield _LineAcross(band.name(rising), s, band.across(s))


def _section_at(sections: list[Section], s: float) -> Section:
    begun = [section for section in sections if section and section[0].s[0] <= s]
    if begun:
        return begun[-1]
    return sections[0] if sections else []
