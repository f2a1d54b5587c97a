"""A four-arm roundabout at 25 Hz, in whose wide lanes two-wheelers can pass beside cars."""

import itertools
import math
from collections.abc import Iterator, Mapping
from pathlib import Path

from trajax.formats.sumo.plain import Element, build_network, random_flow, write_elements
from trajax.formats.sumo.scenario import Scenario

_ARMS = ("east", "north", "west", "south")  # Anticlockwise, as the traffic goes.
_RADIUS_M = 18.0
_ARM_END_M = 75.0  # From the centre.
_PER_HOUR_AND_ARM = 260
_EXIT_SHARES = (0.3, 0.45, 0.25)  # The first, second and third exit.
# Each type's share of the traffic.
_SHARES = {
    "car": 0.55,
    "van": 0.07,
    "truck": 0.03,
    "motorcycle": 0.18,
    "moped": 0.12,
    "bicycle": 0.05,
}
_NIMBLE = {"latAlignment": "arbitrary", "minGapLat": 0.4, "minGap": 1.5}
# How each type differs from SUMO's defaults for its class.
_TYPES: dict[str, dict[str, object]] = {
    "car": {"vClass": "passenger", "accel": 2.0},
    "van": {"vClass": "delivery", "accel": 1.5},
    "truck": {"vClass": "truck", "accel": 1.0},
    "motorcycle": {"vClass": "motorcycle", "accel": 3.0, **_NIMBLE},
    "moped": {"vClass": "moped", "accel": 1.6, **_NIMBLE},
    "bicycle": {"vClass": "bicycle", "latAlignment": "right"},
}
_DRIVING = {"carFollowModel": "IDM", "decel": 2.5, "speedDev": 0.1}


def build(folder: Path) -> Scenario:
    return with_demand(folder, "roundabout", _PER_HOUR_AND_ARM, _SHARES)


def with_demand(
    folder: Path, name: str, per_hour_and_arm: float, shares: Mapping[str, float]
) -> Scenario:
    """Builds the roundabout with so much traffic, of which each type has its share."""
    # SUMO's vehicles jump at each corner of a lane's line if they ride beside it, so curves get
    # many corners.
    smooth = {"junctions.internal-link-detail": 80, "default.junctions.radius": 6, "precision": 5}
    network = build_network(folder, "roundabout", smooth, node=_nodes(), edge=_edges())
    types = [("vType", {"id": kind, **_DRIVING, **own}) for kind, own in _TYPES.items()]
    flows = _flows(per_hour_and_arm, shares)
    routes = write_elements(folder / "roundabout.rou.xml", "routes", [*types, *flows])
    options = {"lateral-resolution": "0.4"}
    return Scenario(name, network, (routes,), step_s=0.04, period_s=0.04, options=options)


def _point(quarters: float, radius_m: float) -> tuple[float, float]:
    angle = quarters * math.pi / 2
    return round(radius_m * math.cos(angle), 3), round(radius_m * math.sin(angle), 3)


def _nodes() -> Iterator[Element]:
    for place, arm in enumerate(_ARMS):
        for name, radius_m in ((arm, _RADIUS_M), (f"{arm}_end", _ARM_END_M)):
            x, y = _point(place, radius_m)
            yield "node", {"id": name, "x": x, "y": y}


def _edges() -> Iterator[Element]:
    road = {"width": 4.0, "speed": 13.9}
    ring = {"width": 5.5, "speed": 8.3, "spreadType": "center", "priority": 2}
    for place, arm in enumerate(_ARMS):
        next_arm = _ARMS[(place + 1) % 4]
        corners = [_point(place + part / 180, _RADIUS_M) for part in range(181)]
        arc = " ".join(f"{x},{y}" for x, y in corners)
        yield "edge", {"id": f"{arm}_ring", "from": arm, "to": next_arm, "shape": arc, **ring}
        yield "edge", {"id": f"{arm}_in", "from": f"{arm}_end", "to": arm, **road}
        yield "edge", {"id": f"{arm}_out", "from": arm, "to": f"{arm}_end", **road}
    ring_edges = " ".join(f"{arm}_ring" for arm in _ARMS)
    yield "roundabout", {"nodes": " ".join(_ARMS), "edges": ring_edges}


def _flows(per_hour_and_arm: float, shares: Mapping[str, float]) -> Iterator[Element]:
    for place, exits_passed, name in itertools.product(range(4), range(3), _TYPES):
        start = _ARMS[place]
        end = _ARMS[(place + exits_passed + 1) % 4]
        per_hour = per_hour_and_arm * _EXIT_SHARES[exits_passed] * shares[name]
        across_lane = "random" if name in ("motorcycle", "moped") else "center"
        entry = {"departSpeed": "max", "departPosLat": across_lane}
        flow = f"{name}_{start}_{end}"
        yield random_flow(flow, name, f"{start}_in", f"{end}_out", per_hour, **entry)
