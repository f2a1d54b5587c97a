"""The roads of each kind of site, drawn at random, for traffic that keeps to the right."""

import dataclasses
import itertools
import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from trajax.formats.sumo.plain import Element

_KMH = 1 / 3.6
_SHAPE_STEP_M = 1.0  # Those who ride beside a lane's line jump at its corners, so there are many.


@dataclasses.dataclass
class Layout:
    """Roads, with places as x + iy.

    Attributes:
        trips: The pairs of edges between which traffic runs.
        per_hour: The vehicles that enter, at a busy time.
        walks: The edges on which pedestrians start and end. A site without any has no cyclists.
        parking: The edges beside which cars are parked, and whether at a right angle to them.
        open_m: Within this distance of the origin, pedestrians also walk where they like.
        patience_s: A vehicle that stands for longer at the head of its lane is stuck.
        options: Of netconvert.
    """

    nodes: dict[str, tuple[complex, dict[str, object]]] = dataclasses.field(default_factory=dict)
    edges: dict[str, tuple[np.ndarray, dict[str, object]]] = dataclasses.field(default_factory=dict)
    others: list[Element] = dataclasses.field(default_factory=list)  # Of the file of edges.
    trips: list[tuple[str, str]] = dataclasses.field(default_factory=list)
    per_hour: float = 600.0
    walks: list[str] = dataclasses.field(default_factory=list)
    parking: dict[str, bool] = dataclasses.field(default_factory=dict)
    open_m: float = 0.0
    patience_s: int = 30
    options: dict[str, object] = dataclasses.field(default_factory=dict)

    def one_way(self, start: str, end: str, shape: np.ndarray, **attributes: object) -> str:
        """Adds an edge with its nodes, unless they are there already, and gives its id."""
        self.nodes.setdefault(start, (shape[0], {}))
        self.nodes.setdefault(end, (shape[-1], {}))
        self.edges[f"{start}_{end}"] = shape, {"from": start, "to": end, **attributes}
        return f"{start}_{end}"

    def two_way(self, start: str, end: str, shape: np.ndarray, **attributes: object) -> list[str]:
        there = self.one_way(start, end, shape, **attributes)
        return [there, self.one_way(end, start, shape[::-1], **attributes)]

    def connect(self, arms: list[list[str]]) -> None:
        """Lets traffic run from each arm to every other. An arm is its edge out and its edge in."""
        self.trips += [(start[1], end[0]) for start, end in itertools.permutations(arms, 2)]


def _line(start: complex, heading: float, turns: list[tuple[float, float]]) -> np.ndarray:
    """Draws a line of stretches, each with its length and the angle by which it turns."""
    points = [np.array([start])]
    for length_m, turn in turns:
        count = math.ceil(length_m / _SHAPE_STEP_M) if turn else 1
        headings = heading + turn * (np.arange(count) + 0.5) / count
        points.append(points[-1][-1] + np.cumsum(length_m / count * np.exp(1j * headings)))
        heading += turn
    return np.concatenate(points)


def _arm(draw: Generator, start: complex, heading: float) -> np.ndarray:
    turn = draw.uniform(-0.4, 0.4) * (draw.random() < 0.5)
    return _line(start, heading, [(40, 0), (draw.uniform(30, 80), turn)])


def _headings(draw: Generator, arms: int) -> np.ndarray:
    """Spreads arms anticlockwise. Three form a T, whose first and last go through."""
    apart = math.tau / max(arms, 4)
    return apart * (np.arange(arms) + draw.uniform(-0.18, 0.18, arms))


def _street(draw: Generator, limits_kmh: list[int], most_lanes: int = 1) -> dict[str, object]:
    return {
        "numLanes": draw.integers(1, most_lanes + 1),
        "speed": round(draw.choice(limits_kmh) * _KMH, 2),
        "width": round(draw.uniform(2.9, 3.8), 2),
        "sidewalkWidth": round(draw.uniform(1.8, 3.5), 2),
    }


def _has_crossings(draw: Generator) -> str:
    """Without crossings, pedestrians pass through a junction and drivers do not heed them."""
    return str(draw.random() < 0.35).lower()


def _junction(
    draw: Generator, control: str, main: dict[str, object], side: dict[str, object]
) -> Layout:
    crossings = "true" if control == "traffic_light" else _has_crossings(draw)
    layout = Layout(options={"crossings.guess": crossings, "crossings.guess.speed-threshold": 20})
    radius_m = draw.uniform(4, 20 if control == "traffic_light" else 14)
    layout.nodes["centre"] = 0j, {"type": control, "radius": round(radius_m, 1)}
    has_cycle_lanes = control == "traffic_light" and draw.random() < 0.6
    cycle_lane = {"bikeLaneWidth": round(draw.uniform(1.2, 2.0), 2)} if has_cycle_lanes else {}
    arms = []
    for number, heading in enumerate(_headings(draw, draw.choice([3, 4, 4]))):
        street = {**side, "priority": 1} if number % 2 else {**main, "priority": 2}
        street |= cycle_lane
        arms.append(layout.two_way("centre", f"end{number}", _arm(draw, 0j, heading), **street))
    layout.connect(arms)
    layout.walks = list(layout.edges)
    return layout


def signals(draw: Generator) -> Layout:
    main = _street(draw, [40, 50, 50, 60, 70], most_lanes=3)
    layout = _junction(draw, "traffic_light", main, _street(draw, [30, 50, 50], most_lanes=2))
    layout.patience_s = 120
    layout.per_hour = 500 + 450 * int(str(main["numLanes"]))
    layout.options |= {
        "tls.green.time": draw.integers(15, 45),
        "tls.yellow.time": draw.integers(3, 6),
        "tls.allred.time": draw.integers(1, 4),
        "tls.left-green.time": draw.choice([0, 6, 12]),
        "tls.default-type": draw.choice(["static", "static", "actuated"]),
    }
    return layout


def priority(draw: Generator) -> Layout:
    control = draw.choice(["priority", "priority", "priority_stop"])
    layout = _junction(draw, control, _street(draw, [30, 50, 50, 70]), _street(draw, [30, 40, 50]))
    # Most traffic goes through on the main road, so that the others have gaps to choose from.
    layout.trips += [("end0_centre", "centre_end2"), ("end2_centre", "centre_end0")] * 2
    layout.per_hour = 1200
    return layout


def all_way_stop(draw: Generator) -> Layout:
    street = _street(draw, [30, 40, 50])
    return _junction(draw, "allway_stop", street, street)


def roundabout(draw: Generator) -> Layout:
    layout = Layout(per_hour=1600, options={"crossings.guess": _has_crossings(draw)})
    radius_m = draw.uniform(12, 28)
    headings = _headings(draw, draw.choice([3, 4, 4, 5] if radius_m > 18 else [3, 4]))
    street = _street(draw, [30, 50, 50])
    ring = {
        "width": round(draw.uniform(4, 6), 2),
        "speed": round(math.sqrt(draw.uniform(2, 3.5) * radius_m), 2),
        "spreadType": "center",
        "priority": 2,
        "sidewalkWidth": street["sidewalkWidth"],
    }
    nodes = [f"ring{number}" for number in range(len(headings))]
    arms, arcs = [], []
    for number, heading in enumerate(headings):
        following = (number + 1) % len(nodes)
        turn = (headings[following] - heading) % math.tau
        start = radius_m * np.exp(1j * heading)
        arc = _line(start, heading + math.pi / 2, [(radius_m * turn, turn)])
        arcs.append(layout.one_way(nodes[number], nodes[following], arc, **ring))
        arm = _arm(draw, start, heading)
        arms.append(layout.two_way(nodes[number], f"end{number}", arm, **street))
    layout.others.append(("roundabout", {"nodes": " ".join(nodes), "edges": " ".join(arcs)}))
    layout.connect(arms)
    layout.walks = [edge for arm in arms for edge in arm]
    return layout


def merge(draw: Generator) -> Layout:
    """A fast road with a ramp, which has a lane of its own for a while."""
    lanes = int(draw.integers(2, 4))
    speed = round(draw.choice([70, 80, 100, 120, 140]) * _KMH, 2)
    road = {"speed": speed, "width": round(draw.uniform(3.3, 3.8), 2), "priority": 2}
    layout = Layout(per_hour=1100 * lanes)
    beside_m = draw.uniform(120, 280)
    before = layout.one_way("start", "join", np.array([-350, 0j]), numLanes=lanes, **road)
    layout.one_way("join", "drop", np.array([0j, beside_m]), numLanes=lanes + 1, **road)
    bend = _line(beside_m, 0, [(50, 0), (350, draw.uniform(-0.3, 0.3))])
    after = layout.one_way("drop", "end", bend, numLanes=lanes, **road)
    ramp = _line(-1j * lanes * road["width"], math.pi, [(30, 0), (130, draw.uniform(0.4, 1.0))])
    entry = layout.one_way("ramp", "join", ramp[::-1], speed=round(0.65 * speed, 2), priority=1)
    layout.trips = [(before, after)] * (2 * lanes) + [(entry, after)]
    return layout


def bends(draw: Generator) -> Layout:
    """A winding street. SUMO's drivers slow down for nothing but limits, so each bend has one."""
    layout = Layout(per_hour=900)
    street = _street(draw, [30, 50, 70, 90])
    start, heading = 0j, 0.0
    stretches = []
    for number in range(7):
        radius_m = draw.uniform(15, 90)
        if number % 2:
            turn = draw.uniform(0.5, 1.3) * (-1) ** (number // 2)
            shape = _line(start, heading, [(radius_m * abs(turn), turn)])
            speed = min(float(str(street["speed"])), math.sqrt(draw.uniform(1.8, 3) * radius_m))
        else:
            turn, speed = 0.0, float(str(street["speed"]))
            shape = _line(start, heading, [(draw.uniform(40, 90), 0)])
        own = street | {"speed": round(speed, 2)}
        stretches.append(layout.two_way(f"at{number}", f"at{number + 1}", shape, **own))
        start, heading = shape[-1], heading + turn
    layout.connect([stretches[0][::-1], stretches[-1]])
    layout.walks = list(layout.edges)
    layout.parking = {stretches[2][0]: False, stretches[4][1]: False}
    return layout


def car_park(draw: Generator) -> Layout:
    """Aisles between two lanes, with bays on both sides."""
    aisles = int(draw.integers(2, 5))
    half_m = draw.uniform(22, 40)
    layout = Layout(per_hour=260, open_m=half_m + 8)
    slow = {"speed": round(draw.uniform(8, 16) * _KMH, 2), "width": 3.0}
    ends = [half_m * np.array([-1, 1]) + 19j * (n - (aisles - 1) / 2) for n in range(aisles)]
    inner = []
    for number, aisle in enumerate(ends):
        inner += layout.two_way(f"west{number}", f"east{number}", aisle, **slow)
        for side, name in enumerate(("west", "east") if number else ()):
            shape = np.array([ends[number - 1][side], aisle[side]])
            layout.two_way(f"{name}{number - 1}", f"{name}{number}", shape, **slow)
    layout.nodes = {
        name: (place, {"type": "right_before_left"}) for name, (place, _) in layout.nodes.items()
    }
    gates = [
        layout.two_way("west0", "south", _line(ends[0][0], -math.pi / 2, [(40, 0)]), **slow),
        layout.two_way(f"east{aisles - 1}", "far", _line(ends[-1][1], 0, [(40, 0)]), **slow),
    ]
    layout.connect(gates)
    for gate, edge in itertools.product(gates, inner):
        layout.trips += [(gate[1], edge), (edge, gate[0])]
    layout.walks = [edge for gate in gates for edge in gate]
    layout.parking = dict.fromkeys(inner, True)
    return layout


def shared_space(draw: Generator) -> Layout:
    """A square with slow traffic, which pedestrians cross wherever they like."""
    street = _street(draw, [12, 15, 20]) | {"sidewalkWidth": 1.0}
    layout = _junction(draw, "right_before_left", street, street)
    layout.per_hour = 240
    layout.open_m = draw.uniform(15, 35)
    return layout


KINDS: tuple[Callable[[Generator], Layout], ...] = (
    signals,
    priority,
    roundabout,
    merge,
    all_way_stop,
    bends,
    car_park,
    shared_space,
)
