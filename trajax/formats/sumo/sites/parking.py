"""Cars that stand beside the road all through a recording. SUMO would first drive them there."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.random import Generator

from trajax.formats.sumo.sites.layouts import Layout

_CLEAR_OF_ENDS_M = 9.0


class Parked(NamedTuple):
    """Where a car's front is, and a point one metre ahead of that, as x + iy."""

    front: complex
    ahead: complex


def parked_cars(draw: Generator, layout: Layout) -> Iterator[Parked]:
    """Fills some of the bays on the right of the layout's edges for parking, which are straight."""
    taken = draw.uniform(0.1, 0.5)
    for edge, is_across in layout.parking.items():
        shape, road = layout.edges[edge]
        length_m = abs(shape[-1] - shape[0])
        along = (shape[-1] - shape[0]) / length_m
        kerb_m = sum(float(str(road.get(name, 0))) for name in ("width", "sidewalkWidth"))
        bay_m, depth_m, facing = (2.7, 5.5, -1j * along) if is_across else (6.5, 1.2, along)
        for at_m in np.arange(_CLEAR_OF_ENDS_M, length_m - _CLEAR_OF_ENDS_M, bay_m):
            if draw.random() < taken:
                front = shape[0] + along * (at_m - 1j * (kerb_m + depth_m))
                yield Parked(front, front + facing)


def add_parked(fcd: Path, cars: list[Parked]) -> None:
    """Adds their rows to SUMO's Parquet output."""
    if not cars:
        return
    rows = pl.read_parquet(fcd, glob=False)
    front, ahead = np.array(cars).T
    columns = {
        "vehicle_id": [f"parked{number}" for number in range(len(cars))],
        "vehicle_x": front.real,
        "vehicle_y": front.imag,
        "vehicle_angle": (90 - np.degrees(np.angle(ahead - front))) % 360,
    }
    parked = pl.DataFrame(columns).with_columns(vehicle_type=pl.lit("passenger0"), vehicle_speed=0)
    at_all_times = rows.select("timestep_time").unique().join(parked, how="cross")
    all_rows = pl.concat([rows, at_all_times], how="diagonal_relaxed")
    all_rows.sort("timestep_time", "vehicle_id").write_parquet(fcd)
