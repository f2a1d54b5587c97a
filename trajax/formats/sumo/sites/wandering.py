"""Makes SUMO's pedestrians and cyclists move as people do.

SUMO's keep to stripes, and start, stop and turn in one step. Each of its tracks here becomes the
plan of a person or a group, who follow it loosely. Drivers have reacted to the plan alone.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d

_STEP_S = 0.1
_FEWEST_ROWS = 10
_GROUP_SIZES = (1, 1, 1, 1, 2, 2, 3, 4)
_ABREAST_M = 0.7
_FACING_MPS = 0.2  # One who is slower than this keeps the last heading.
_STROLLS_PER_HOUR_AND_M = 12  # Of the radius of the open ground.


class _Habits(NamedTuple):
    """The ranges from which each person's own habits are drawn."""

    corner_s: tuple[float, float]  # Over how long a turn, a start or a stop is spread.
    lag_s: tuple[float, float]  # How far one gets ahead of the plan, or behind it.
    sway_m: tuple[float, float]  # How far one strays from it.
    sway_over_m: tuple[float, float]  # How far one goes before straying the other way.


_WALKING = _Habits(corner_s=(0.4, 2.0), lag_s=(0, 0.7), sway_m=(0, 0.6), sway_over_m=(3, 10))
_RIDING = _Habits(corner_s=(0.3, 1.0), lag_s=(0, 0.3), sway_m=(0, 0.3), sway_over_m=(6, 20))


def let_wander(fcd: Path, seed: int, *, open_m: float) -> None:
    """Rewrites SUMO's Parquet output.

    Args:
        open_m: Within this distance of the origin, further pedestrians stroll across the roads.
    """
    rows = pl.read_parquet(fcd, glob=False)
    draw = np.random.default_rng([seed, 1])
    is_person = pl.col("vehicle_type").str.contains("^(walker|bicycle)")
    plans = rows.filter(is_person).partition_by("vehicle_id", maintain_order=True)
    if open_m:
        plans += _strolls(draw, rows, open_m)
    tracks = [track for plan in plans for track in _followers(draw, plan)]
    all_rows = pl.concat([rows.filter(~is_person), *tracks], how="diagonal_relaxed")
    all_rows.sort("timestep_time", maintain_order=True).write_parquet(fcd)


def _strolls(draw: Generator, rows: pl.DataFrame, open_m: float) -> Iterator[pl.DataFrame]:
    """Plans walks from the rim of the open ground to its rim, by way of a few places on it."""
    clock_s = rows["timestep_time"].unique().sort().to_numpy()
    hours = (clock_s[-1] - clock_s[0]) / 3600
    for number in range(draw.poisson(_STROLLS_PER_HOUR_AND_M * open_m * hours)):
        radii_m = open_m * np.sqrt([1, *draw.random(draw.integers(0, 3)), 1])
        places = np.repeat(radii_m * np.exp(1j * draw.uniform(0, math.tau, len(radii_m))), 2)
        spans_s = np.abs(np.diff(places)) / draw.uniform(0.7, 1.8) + 1e-3
        spans_s[::2] += draw.exponential(8, len(radii_m)) * (draw.random(len(radii_m)) < 0.3)
        arrivals_s = draw.choice(clock_s) + np.append(0, np.cumsum(spans_s))
        time_s = clock_s[(clock_s >= arrivals_s[0]) & (clock_s <= arrivals_s[-1])]
        position = np.interp(time_s, arrivals_s, places)
        columns = {"timestep_time": time_s, "vehicle_x": position.real, "vehicle_y": position.imag}
        labels = {
            "vehicle_id": f"stroll{number}",
            "vehicle_type": "walker0",
            "vehicle_edge": "open",
        }
        yield pl.DataFrame(columns).with_columns(**{k: pl.lit(v) for k, v in labels.items()})


def _followers(draw: Generator, plan: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """Yields the track of each member of a group. Cyclists ride alone."""
    if plan.height < _FEWEST_ROWS:
        return
    walks = plan["vehicle_type"][0].startswith("walker")
    planned = plan["vehicle_x"].to_numpy() + 1j * plan["vehicle_y"].to_numpy()
    middle = _loosely(draw, planned.astype(complex), _WALKING if walks else _RIDING)
    size = draw.choice(_GROUP_SIZES) if walks else 1
    for member in range(size):
        position = middle
        if size > 1:
            left = 1j * _smoothed(_facing(middle), 1.5)
            beside_m = (member - (size - 1) / 2) * _ABREAST_M
            position = middle + beside_m * left + _sway(draw, middle, 0.1, over_m=3)
        yield plan.with_columns(
            vehicle_id=pl.col("vehicle_id") + (f"+{member}" if member else ""),
            vehicle_x=position.real,
            vehicle_y=position.imag,
            vehicle_angle=(90 - np.degrees(np.angle(_facing(position)))) % 360,
            vehicle_speed=np.abs(np.gradient(position, _STEP_S)),
        )


def _loosely(draw: Generator, planned: np.ndarray, habits: _Habits) -> np.ndarray:
    corner_s, lag_s, sway_m, sway_over_m = (draw.uniform(*limits) for limits in habits)
    time_s = np.arange(len(planned)) * _STEP_S
    # The lag fades at both ends, where the plan stops.
    lags_s = lag_s * _noise(draw, time_s / 2.5).real * np.tanh(np.minimum(time_s, time_s[::-1]) / 4)
    position = _smoothed(np.interp(time_s + lags_s, time_s, planned), corner_s)
    return position + _sway(draw, position, sway_m, over_m=sway_over_m)


def _sway(draw: Generator, position: np.ndarray, sway_m: float, *, over_m: float) -> np.ndarray:
    """Draws offsets that change with the distance gone, so that one who stands stays."""
    gone_m = np.append(0, np.cumsum(np.abs(np.diff(position))))
    return sway_m * _noise(draw, gone_m / over_m)


def _noise(draw: Generator, at: np.ndarray) -> np.ndarray:
    """Draws smooth noise as x + iy. Each part has a deviation of 1, and changes over about 1."""
    waves = 8
    rates, phases = draw.normal(size=(2, waves)), draw.uniform(0, math.tau, (2, waves))
    x, y = np.cos(at[:, None, None] * rates + phases).sum(axis=-1).T * math.sqrt(2 / waves)
    return x + 1j * y


def _smoothed(values: np.ndarray, span_s: float) -> np.ndarray:
    """Smooths a series, which goes on straight beyond its ends."""
    margin = math.ceil(4 * span_s / _STEP_S)
    padded = np.pad(values, margin, "reflect", reflect_type="odd")
    return gaussian_filter1d(padded, span_s / _STEP_S)[margin:-margin]


def _facing(position: np.ndarray) -> np.ndarray:
    """Gives unit directions of travel. One who stands faces as before, or as one will set off."""
    velocity = np.gradient(position, _STEP_S)
    moves = np.abs(velocity) > _FACING_MPS
    last_move = np.maximum.accumulate(np.where(moves, np.arange(len(moves)), moves.argmax()))
    return np.exp(1j * np.angle(velocity[last_move]))
