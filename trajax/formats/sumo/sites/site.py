"""Builds the scenario of a generated site."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from trajax.formats.sumo.lane_lengths import with_drawn_lengths
from trajax.formats.sumo.plain import Element, build_network, write_elements
from trajax.formats.sumo.sites import traffic
from trajax.formats.sumo.sites.layouts import KINDS, Layout
from trajax.formats.sumo.sites.parking import Parked, add_parked, parked_cars
from trajax.formats.sumo.sites.wandering import let_wander

_KEEPS_LEFT = 0.3  # The share of sites.
_VISIBILITY_M = (10.0, 40.0)
_SMOOTH = {"junctions.internal-link-detail": 40, "precision": 4, "walkingareas": "true"}
_DRIVING = {
    "lateral-resolution": "0.6",
    "collision.action": "none",
    # Drivers who block each other squeeze past. If that fails too, one vanishes, and does not jump.
    "ignore-junction-blocker": "8",
    "time-to-teleport.remove": "true",
}


class Site(NamedTuple):
    """The parts of a `Scenario`."""

    network: Path
    routes: tuple[Path, ...]
    options: dict[str, str]
    refine: Callable[[Path, int], None]


def build_site(name: str, number: int, folder: Path) -> Site:
    """Builds the site with this number. The kinds take turns, in the order of KINDS."""
    roads_draw, traffic_draw = np.random.default_rng(number).spawn(2)
    layout = KINDS[number % len(KINDS)](roads_draw)
    keeps_left = roads_draw.random() < _KEEPS_LEFT
    turn = np.exp(1j * roads_draw.uniform(0, math.tau))
    options = {
        **_SMOOTH,
        "lefthand": str(keeps_left).lower(),
        "junctions.limit-turn-speed": round(roads_draw.uniform(2.0, 4.5), 1),
        **layout.options,
    }
    parts = {"node": _nodes, "edge": _edges}
    elements = {kind: list(part(layout, turn, keeps_left)) for kind, part in parts.items()}
    network = build_network(folder, name, options, **elements)
    with_drawn_lengths(network, network)
    _set_visibility(network, roads_draw.uniform(*_VISIBILITY_M))
    demand = traffic.demand(traffic_draw, layout)
    routes = write_elements(folder / f"{name}.rou.xml", "routes", demand)
    parked = [
        Parked(*_placed(np.array(car), turn, keeps_left)) for car in parked_cars(roads_draw, layout)
    ]

    def refine(fcd: Path, seed: int) -> None:
        let_wander(fcd, seed, open_m=layout.open_m)
        add_parked(fcd, parked)

    driving = _DRIVING | {"time-to-teleport": str(layout.patience_s)}
    return Site(network, (routes,), driving, refine)


def _set_visibility(network: Path, distance_m: float) -> None:
    """Lets those who must give way see from this far before their line whether the road is clear.

    With SUMO's 4.5 m, each of them all but stops, whether or not anybody comes.
    """
    tree = ElementTree.parse(network)
    for link in tree.findall("connection"):
        if link.get("state") in ("m", "=") and not link.attrib["from"].startswith(":"):
            link.set("visibility", f"{distance_m:.1f}")
    tree.write(network, encoding="utf-8", xml_declaration=True)


def _placed(points: np.ndarray, turn: complex, keeps_left: bool) -> np.ndarray:
    return np.round((np.conj(points) if keeps_left else points) * turn, 3)


def _nodes(layout: Layout, turn: complex, keeps_left: bool) -> Iterator[Element]:
    for name, (place, attributes) in layout.nodes.items():
        point = _placed(np.array(place), turn, keeps_left)
        yield "node", {"id": name, "x": point.real, "y": point.imag, **attributes}


def _edges(layout: Layout, turn: complex, keeps_left: bool) -> Iterator[Element]:
    for name, (shape, attributes) in layout.edges.items():
        points = " ".join(f"{one.real},{one.imag}" for one in _placed(shape, turn, keeps_left))
        yield "edge", {"id": name, "shape": points, **attributes}
    yield from layout.others
