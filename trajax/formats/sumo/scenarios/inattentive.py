"""A busy signalised crossroads with cycle lanes and crossings, at which drivers make mistakes.

Some overlook those who have priority, some run the red light, and some brake late.
"""

import itertools
from collections.abc import Iterator
from pathlib import Path

from trajax.formats.sumo.lane_lengths import with_drawn_lengths
from trajax.formats.sumo.plain import (
    Element,
    build_network,
    random_arrivals,
    random_flow,
    write_elements,
)
from trajax.formats.sumo.scenario import Scenario

_ARMS = {"east": (100, 0), "north": (0, 100), "west": (-100, 0), "south": (0, -100)}
_STREET = {"numLanes": 2, "speed": 13.9, "width": 3.6, "bikeLaneWidth": 2.4, "sidewalkWidth": 2.5}
_NETWORK = {
    "crossings.guess": "true",
    "walkingareas": "true",
    "junctions.internal-link-detail": 30,
    "junctions.limit-turn-speed": 4.0,
    "tls.cycle.time": 60,
    "tls.yellow.time": 3,
    "tls.allred.time": 1,
    "tls.left-green.time": 0,
    "precision": 4,
}
_CARS_PER_HOUR = (100, 200, 90)  # From each arm: to the right, through, and to the left.
_CYCLISTS_PER_HOUR = 130
_WALKERS_PER_HOUR = 30
_WALKING_S = 86_400  # SUMO makes all the persons of a flow as it starts, so these flows end.
_CAR = {"length": 4.6, "sigma": 0, "accel": 2.2, "decel": 3.0, "tau": 1.1, "speedDev": 0.1}
_KEEPS_ITS_LANE = {"lcKeepRight": 0, "lcSpeedGain": 0, "lcCooperative": 0}  # A change is a jump.
# Each kind of driver, with its share and what it does otherwise.
_DRIVERS: dict[str, tuple[float, dict[str, object]]] = {
    "careful": (0.35, {"carFollowModel": "IDM", "decel": 2.2}),
    "overlooking": (0.25, {"jmIgnoreFoeProb": 1, "jmIgnoreFoeSpeed": 20, "decel": 5, "tau": 0.8}),
    "red_running": (0.2, {"jmDriveAfterRedTime": 5, "jmDriveAfterYellowTime": 3, "decel": 5}),
    "late_braking": (0.2, {"decel": 6, "tau": 0.6, "minGap": 1.5}),
}
_BICYCLE = {"vClass": "bicycle", "desiredMaxSpeed": 5.0, "carFollowModel": "IDM", "minGap": 1.5}
_RIDERS: dict[str, tuple[float, dict[str, object]]] = {
    "careful_rider": (0.8, {}),
    "red_running_rider": (0.2, {"jmDriveAfterRedTime": 15}),
}


def build(folder: Path) -> Scenario:
    network = build_network(
        folder, "inattentive", _NETWORK, node=_nodes(), edge=_edges(), connection=_connections()
    )
    with_drawn_lengths(network, network)
    routes = write_elements(folder / "inattentive.rou.xml", "routes", [*_types(), *_flows()])
    # Those who crash drive on, and those who block each other squeeze past, so that it never jams.
    options = {"collision.action": "none", "ignore-junction-blocker": "8"}
    return Scenario("inattentive", network, (routes,), options=options)


def _nodes() -> Iterator[Element]:
    yield "node", {"id": "centre", "x": 0, "y": 0, "type": "traffic_light", "radius": 8}
    for arm, (x, y) in _ARMS.items():
        yield "node", {"id": arm, "x": x, "y": y}


def _edges() -> Iterator[Element]:
    for arm in _ARMS:
        yield "edge", {"id": f"{arm}_in", "from": arm, "to": "centre", **_STREET}
        yield "edge", {"id": f"{arm}_out", "from": "centre", "to": arm, **_STREET}


def _connections() -> Iterator[Element]:
    """Lane 0 is the sidewalk, 1 the cycle lane, and 3 that of those who turn left."""
    arms = list(_ARMS)
    for place, (turn, lane) in itertools.product(range(4), ((0, 2), (1, 1), (1, 2), (2, 3))):
        edges = {"from": f"{arms[place]}_in", "to": f"{arms[(place + turn + 1) % 4]}_out"}
        yield "connection", {**edges, "fromLane": lane, "toLane": lane}


def _types() -> Iterator[Element]:
    for name, (share, own) in _DRIVERS.items():
        yield "vType", {"id": name, "probability": share, **_CAR, **_KEEPS_ITS_LANE, **own}
    yield "vTypeDistribution", {"id": "driver", "vTypes": " ".join(_DRIVERS)}
    for name, (share, own) in _RIDERS.items():
        yield "vType", {"id": name, "probability": share, **_BICYCLE, **_KEEPS_ITS_LANE, **own}
    yield "vTypeDistribution", {"id": "bicycle", "vTypes": " ".join(_RIDERS)}
    yield "vType", {"id": "walker", "vClass": "pedestrian"}


def _flows() -> Iterator[Element]:
    arms = list(_ARMS)
    for place, turn in itertools.product(range(4), range(3)):
        start, end = arms[place], arms[(place + turn + 1) % 4]
        name, first, last = f"{start}_{end}", f"{start}_in", f"{end}_out"
        entry = {"departSpeed": "max", "departLane": 3 if turn == 2 else 2}
        yield random_flow(f"car_{name}", "driver", first, last, _CARS_PER_HOUR[turn], **entry)
        if turn == 1:
            entry = {"departSpeed": "max", "departLane": 1}
            yield random_flow(
                f"bicycle_{name}", "bicycle", first, last, _CYCLISTS_PER_HOUR, **entry
            )
            walk: Element = "walk", {"from": first, "to": last, "arrivalPos": 20}
            walkers = {"id": f"walker_{name}", "type": "walker", "departPos": 65}
            arrivals = random_arrivals(_WALKERS_PER_HOUR) | {"end": _WALKING_S}
            yield "personFlow", walkers | arrivals, [walk]
