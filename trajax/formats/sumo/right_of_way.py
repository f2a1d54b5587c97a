"""Who gives way to whom at the junctions of a SUMO network."""

from collections.abc import Mapping
from xml.etree.ElementTree import Element

from trajax.scene.road_map import Lane


def right_of_way(network: Element, lanes: Mapping[str, Lane]) -> dict[str, tuple[str, ...]]:
    """Reads each junction's requests, as `RoadMap.gives_way`.

    A request's `response` has a digit for each link, the first link's last. A 1 means that this
    link gives way to that one. A network without internal lanes says nothing.
    """
    # A link that waits within the junction has two lanes, of which `intLanes` names the second.
    first_part = {
        successor: lane.id
        for lane in lanes.values()
        if lane.in_junction and lane.type != "crosswalk"
        for successor in lane.successors
    }

    def lanes_of(link: str) -> list[str]:
        return [name for name in (first_part.get(link), link) if name and name in lanes]

    gives_way: dict[str, tuple[str, ...]] = {}
    for junction in network.findall("junction"):
        links = junction.get("intLanes", "").split()
        for link, request in zip(links, junction.findall("request"), strict=False):
            digits = zip(links, request.get("response", "")[::-1], strict=False)
            ahead = [name for other, digit in digits if digit == "1" for name in lanes_of(other)]
            if ahead:
                gives_way |= dict.fromkeys(lanes_of(link), tuple(ahead))
    return gives_way
