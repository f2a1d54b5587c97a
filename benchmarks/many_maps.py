"""Scenarios of 11 s, as in Argoverse 2, cut from a simulation: on one map, or each on its own."""

import dataclasses
import functools

import polars as pl

import trajax
from benchmarks import material
from trajax.dataset.manifest import MANIFEST
from trajax.dataset.prepared import PreparedData
from trajax.dataset.preparing import prepare
from trajax.formats.entry import Entry
from trajax.scene.recording import Recording

_SCENARIO_S = 11.0
_RECORDED_S = 900
_APART_M = 500.0


def scenarios(count: int, *, own_maps: bool) -> PreparedData:
    """Prepares so many scenarios of `braunschweig`, unless an earlier run has.

    Args:
        own_maps: Moves each scenario and its map to a place of its own.
    """
    out = material.FOLDER / f"{count}-scenarios-on-{count if own_maps else 1}-maps"
    if (out / MANIFEST).exists():
        return PreparedData(out)
    source = material.recorded("braunschweig", _RECORDED_S)
    whole = trajax.read(source)[0]
    entries = []
    for number in range(count):
        start_s = (_RECORDED_S - _SCENARIO_S) * number / count
        east_m = _APART_M * number if own_maps else 0.0
        load = functools.partial(_scenario, whole, str(number), start_s, east_m)
        entries.append(Entry(str(number), (source / "fcd.parquet",), load, split="train"))
    return prepare(entries, out)


def _scenario(whole: Recording, name: str, start_s: float, east_m: float) -> Recording:
    assert whole.road_map and whole.signals
    start_s += whole.tracks.select(pl.min("time_s")).item()
    end_s = start_s + _SCENARIO_S
    tracks = whole.tracks.filter(pl.col("time_s").is_between(start_s, end_s))
    return dataclasses.replace(
        whole,
        name=name,
        tracks=tracks.with_columns(pl.col("x") + east_m),
        road_map=whole.road_map.shifted((east_m, 0.0)) if east_m else whole.road_map,
        signals=whole.signals.between(start_s, end_s),
    )
