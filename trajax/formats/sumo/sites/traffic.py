"""The drivers, cyclists and pedestrians of a generated site, and how many of them come."""

import collections
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from trajax.formats.sumo.plain import Element, random_arrivals, random_flow
from trajax.formats.sumo.sites.layouts import Layout

# For each of SUMO's classes: its usual share, and its ranges of acceleration and length.
_VEHICLES = {
    "passenger": (0.72, (1.4, 2.8), (3.8, 5.1)),
    "delivery": (0.09, (1.0, 2.0), (5.0, 6.8)),
    "truck": (0.05, (0.7, 1.3), (7.0, 12.0)),
    "bus": (0.02, (0.8, 1.3), (11.0, 13.0)),
    "motorcycle": (0.08, (2.0, 4.0), (2.0, 2.3)),
    "moped": (0.04, (1.0, 2.0), (1.8, 2.1)),
}
_DRIVERS_PER_CLASS = 4
_WALKS = 12  # Each is a flow of its own, between two places.
_WALKING_S = 86_400  # SUMO makes all the persons of a flow as it starts, so these flows end.


def demand(draw: Generator, layout: Layout) -> Iterator[Element]:
    """Yields the elements of a file of routes."""
    yield from _drivers(draw, has_mopeds=bool(layout.walks))
    counts = collections.Counter(layout.trips)
    per_hour = layout.per_hour * draw.uniform(0.5, 1.0)
    shares = draw.dirichlet(2.0 * np.array(list(counts.values())))
    entry = {"departLane": "best", "departSpeed": "max"}
    for number, (trip, share) in enumerate(zip(counts, shares, strict=True)):
        yield random_flow(f"drive{number}", "driver", *trip, max(per_hour * share, 1), **entry)
    if layout.walks:
        yield from _cyclists(draw, layout)
        yield from _pedestrians(draw, layout)


def _between(draw: Generator, low: float, high: float) -> float:
    return round(draw.uniform(low, high), 2)


def _drivers(draw: Generator, *, has_mopeds: bool) -> Iterator[Element]:
    """Yields several drivers of each class. Those of one site share a temper."""
    haste = draw.uniform(0.88, 1.15)
    caution = draw.uniform(0.6, 1.6)
    names = []
    for kind, (share, accelerations, lengths) in _VEHICLES.items():
        if kind == "moped" and not has_mopeds:
            continue
        own_share = share * draw.lognormal(0, 0.6) / _DRIVERS_PER_CLASS
        for number in range(_DRIVERS_PER_CLASS):
            names.append(f"{kind}{number}")
            model = draw.choice(["IDM", "IDM", "Krauss", "Krauss", "EIDM"])
            # Krauss's drivers use all of their acceleration and braking, and the others a part.
            effort = 0.75 if model == "Krauss" else 1.1
            driver = {
                "carFollowModel": model,
                "sigma": 0,
                "length": _between(draw, *lengths),
                "accel": round(effort * draw.uniform(*accelerations), 2),
                "decel": round(effort * draw.uniform(1.5, 3.0), 2),
                "tau": _between(draw, 0.9, 1.8),
                "minGap": _between(draw, 1.2, 3.0),
                "speedFactor": f"normc({haste:.2f},0.1,0.6,1.5)",
                "startupDelay": _between(draw, 0.2, 1.4),
                "jmTimegapMinor": round(caution * draw.uniform(0.8, 1.2), 2),
                "jmStoplineGap": _between(draw, 0.5, 3.0),
                "maxSpeedLat": _between(draw, 0.6, 1.2),
                "latAlignment": _between(draw, -0.3, 0.3),
            }
            yield "vType", {"id": names[-1], "vClass": kind, "probability": own_share, **driver}
    yield "vTypeDistribution", {"id": "driver", "vTypes": " ".join(names)}


def _cyclists(draw: Generator, layout: Layout) -> Iterator[Element]:
    """Yields flows of cyclists. Those of a fifth of the flows stop somewhere for a while."""
    trips = list(dict.fromkeys(layout.trips))
    per_hour = draw.uniform(60, 260) / len(trips)
    for number, (start, end) in enumerate(trips):
        rider = {
            "desiredMaxSpeed": _between(draw, 3.5, 7.0),
            "speedDev": 0.15,
            "accel": _between(draw, 0.6, 1.4),
            "decel": _between(draw, 1.0, 2.5),
            "carFollowModel": "IDM",
        }
        yield "vType", {"id": f"bicycle{number}", "vClass": "bicycle", **rider}
        flow = random_flow(f"ride{number}", f"bicycle{number}", start, end, per_hour)
        pause = {"edge": end, "endPos": _between(draw, 10, 20), "duration": draw.integers(2, 12)}
        stops: list[Element] = [("stop", pause)] if draw.random() < 0.2 else []
        yield "flow", {**flow[1], "departSpeed": "max"}, stops


def _pedestrians(draw: Generator, layout: Layout) -> Iterator[Element]:
    """Yields flows of pedestrians. Some stop on their way, or turn back."""
    per_hour = draw.uniform(50, 220) / _WALKS
    for number in range(_WALKS):
        walker = {"desiredMaxSpeed": _between(draw, 0.9, 1.7), "speedDev": 0.15}
        yield "vType", {"id": f"walker{number}", "vClass": "pedestrian", **walker}
        start, middle, end = draw.choice(layout.walks, 3)
        plan: list[Element] = [("walk", {"from": start, "to": middle, "arrivalPos": "random"})]
        if draw.random() < 0.4:
            plan.append(("stop", {"duration": draw.integers(2, 30)}))
            plan.append(("walk", {"to": end, "arrivalPos": "random"}))
        flow = {"id": f"walk{number}", "type": f"walker{number}", "departPos": "random"}
        yield "personFlow", flow | random_arrivals(per_hour) | {"end": _WALKING_S}, plan
