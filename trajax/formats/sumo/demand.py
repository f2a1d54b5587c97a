"""What SUMO's route and additional files say of road users: their types and planned routes."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from trajax.errors import InputError
from trajax.formats import documents
from trajax.scene.road_map import Lane, RoadMap


class VehicleType(NamedTuple):
    """The class and the size of a vType."""

    type: str  # One of AGENT_TYPES.
    length: float
    width: float


# By vClass, with the sizes that SUMO gives a vType which states none.
_CAR = VehicleType("car", 5.0, 1.8)
_CLASSES = {
    **dict.fromkeys(
        ("passenger", "private", "taxi", "hov", "evehicle", "vip", "authority", "army", "ignoring"),
        _CAR,
    ),
    **dict.fromkeys(("delivery", "emergency"), VehicleType("van", 6.5, 2.16)),
    **dict.fromkeys(("rail_urban", "subway"), VehicleType("tram", 109.5, 3.0)),
    **dict.fromkeys(("rail_electric", "rail_fast"), VehicleType("tram", 200.0, 2.95)),
    "truck": VehicleType("truck", 7.1, 2.4),
    "trailer": VehicleType("truck", 16.5, 2.55),
    "bus": VehicleType("bus", 12.0, 2.5),
    "coach": VehicleType("bus", 14.0, 2.6),
    "tram": VehicleType("tram", 22.0, 2.4),
    "rail": VehicleType("tram", 135.0, 2.84),
    "motorcycle": VehicleType("motorcycle", 2.2, 0.9),
    "moped": VehicleType("motorcycle", 2.1, 0.78),
    "bicycle": VehicleType("bicycle", 1.6, 0.65),
    "scooter": VehicleType("scooter", 1.2, 0.5),
    "pedestrian": VehicleType("pedestrian", 0.215, 0.478),
    "wheelchair": VehicleType("pedestrian", 1.2, 0.72),
}
# The vClass of each vType that needs no definition.
_BUILT_IN = {
    "DEFAULT_VEHTYPE": "passenger",
    "DEFAULT_PEDTYPE": "pedestrian",
    "DEFAULT_BIKETYPE": "bicycle",
    "DEFAULT_TAXITYPE": "taxi",
    "DEFAULT_RAILTYPE": "rail",
}
_MOST_JUNCTION_LANES = 4  # From one edge to the next.
_LANES_OF = {
    "bicycle": ("bicycle", "driving"),
    "scooter": ("bicycle", "driving"),
    "bus": ("bus", "driving"),
}


@dataclasses.dataclass
class Demand:
    """The types and the routes that some files define."""

    definitions: dict[str, dict[str, str]]  # The attributes of each vType.
    types: dict[str, VehicleType]
    edges: dict[str, tuple[str, ...]]  # Each vehicle's route as it was first planned.


def read_demand(paths: Iterable[Path]) -> Demand:
    """Reads route and additional files, in order. SUMO's built-in types are always there."""
    built_in = {name: _CLASSES[vehicle_class] for name, vehicle_class in _BUILT_IN.items()}
    demand = Demand(definitions={}, types=built_in, edges={})
    named_routes: dict[str, tuple[str, ...]] = {}
    for path in paths:
        _scan(path, demand, named_routes)
    return demand


def planned_lanes(
    road_map: RoadMap, edges: Mapping[str, tuple[str, ...]], types: Mapping[str, str]
) -> dict[str, tuple[str, ...]]:
    """Lists all lanes that serve each track's route, in order. A plan does not say which is taken.

    Args:
        edges: The route of each vehicle.
        types: The class of each track that is wanted.
    """
    lanes = {lane.id: lane for lane in road_map.lanes}
    by_edge: dict[str, list[Lane]] = {}
    for lane in road_map.lanes:
        by_edge.setdefault(edge_of(lane.id), []).append(lane)

    @functools.cache
    def along(route: tuple[str, ...], lane_types: tuple[str, ...]) -> tuple[str, ...]:
        found: list[str] = []
        for edge, next_edge in zip(route, (*route[1:], None), strict=True):
            on_edge = by_edge.get(edge, [])
            usable = [lane for lane in on_edge if lane.type in lane_types] or on_edge
            in_junction: list[str] = []
            for lane in usable:
                onward = _junction_lanes(lanes, lane, next_edge) if next_edge else []
                if onward is not None:
                    found.append(lane.id)
                    in_junction += onward
            found += in_junction
        return tuple(found)

    planned = {}
    for track, agent_type in types.items():
        if route := edges.get(track):
            planned[track] = along(route, _LANES_OF.get(agent_type, ("driving",)))
    return planned


def _junction_lanes(
    lanes: Mapping[str, Lane], lane: Lane, edge: str, depth: int = 0
) -> list[str] | None:
    """Finds the junction lanes from `lane` to `edge`; None if it does not lead there."""
    successors = [lanes[name] for name in dict.fromkeys(lane.successors) if name in lanes]
    found = []
    for successor in successors:
        if successor.in_junction and depth < _MOST_JUNCTION_LANES:
            rest = _junction_lanes(lanes, successor, edge, depth + 1)
            if rest is not None:
                found += [successor.id, *rest]
    leads_straight_there = any(edge_of(successor.id) == edge for successor in successors)
    return found if found or leads_straight_there else None


def edge_of(lane: str) -> str:
    """Gives the id of the edge to which a lane of a SUMO network belongs."""
    return lane.rpartition("_")[0]


def _scan(path: Path, demand: Demand, named_routes: dict[str, tuple[str, ...]]) -> None:
    """Adds what one file defines to `demand` and `named_routes`."""
    vehicle = None

    def visit(tag: str, values: dict[str, str]) -> None:
        nonlocal vehicle
        name = values.get("id", "")
        if tag == "vType":
            demand.definitions[name] = values
            demand.types[name] = _vehicle_type(path, values)
        elif tag in ("vehicle", "flow", "trip", "person", "personFlow"):
            vehicle = name if tag == "vehicle" else None
            if vehicle and values.get("route") in named_routes:
                demand.edges.setdefault(vehicle, named_routes[values["route"]])
        elif tag == "route":
            listed = values.get("edges", "").split()
            # Internal edges tell which lane was taken in the end, which no plan knew.
            edges = tuple(edge for edge in listed if not edge.startswith(":"))
            if name:
                named_routes[name] = edges
            elif vehicle:
                demand.edges.setdefault(vehicle, edges)

    documents.scan_xml(path, visit)


def _vehicle_type(path: Path, values: dict[str, str]) -> VehicleType:
    vehicle_class = values.get("vClass", _BUILT_IN.get(values.get("id", ""), "passenger"))
    usual = _CLASSES.get(vehicle_class, _CAR._replace(type="unknown"))
    agent_type = usual.type
    if usual == _CAR:  # That is the default, so the shape in which it is drawn may say more.
        shape = values.get("guiShape", "").partition("/")[0]
        agent_type = _CLASSES.get(shape, usual).type
    try:
        length = float(values.get("length", usual.length))
        width = float(values.get("width", usual.width))
    except ValueError:
        length = width = math.nan
    if not (0 < length < math.inf and 0 < width < math.inf):
        cause = f"vType {values.get('id')!r} has no valid length and width"
        raise InputError(path, cause, "Give them in metres")
    return VehicleType(agent_type, length, width)
