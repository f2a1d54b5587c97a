"""Small SUMO networks, and made-up tracks on them."""

import numpy as np
import polars as pl

from tests import traffic
from trajax.formats.sumo.plain import build_network

ARMS = {"east": (100, 0), "north": (0, 100), "west": (-100, 0), "south": (0, -100)}


def crossroads(folder, control="priority", *, turnarounds=False, **of_roads):
    """Builds a crossroads whose lanes lie 1.6 m beside the axes. East and west have priority."""
    nodes = [("node", {"id": "centre", "x": 0, "y": 0, "type": control})]
    nodes += [("node", {"id": arm, "x": x, "y": y}) for arm, (x, y) in ARMS.items()]
    edges = []
    for arm, (x, _) in ARMS.items():
        road = {"speed": 10, "priority": 2 if x else 1, **of_roads}
        edges.append(("edge", {"id": f"{arm}_in", "from": arm, "to": "centre", **road}))
        edges.append(("edge", {"id": f"{arm}_out", "from": "centre", "to": arm, **road}))
    options = {"no-turnarounds": not turnarounds}
    return build_network(folder, "crossroads", options, node=nodes, edge=edges)


def eastbound(name, start_s=0.0, speed=10.0, seconds=14.0, **others):
    """Makes a car that starts 70 m before the centre."""
    time_s = traffic.clock(start_s, start_s + seconds)
    x = speed * (time_s - start_s) - 70
    return traffic.track(name, time_s, x, -1.6, heading=0.0, length=4.6, width=1.8, **others)


def northbound(name, *arguments, **options):
    turned = {"x": -pl.col("y"), "y": pl.col("x"), "heading": pl.col("heading") + np.pi / 2}
    return eastbound(name, *arguments, **options).with_columns(**turned)


def saved(path, *tracks):
    pl.concat(tracks).write_parquet(path)
    return path
