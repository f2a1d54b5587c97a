"""Argoverse 2 Motion Forecasting: a folder for each scenario, with its tracks and its map."""

import functools
from pathlib import Path

import polars as pl

from trajax.formats import table
from trajax.formats.cleaning import finish
from trajax.formats.datasets import download
from trajax.formats.entry import Entry
from trajax.formats.search import Search
from trajax.scene.recording import Recording

_RATE_HZ = 10
_LAST_OBSERVED_STEP = 49
_SCORED = 2  # The focal track is category 3.
_CLASSES = dict.fromkeys(("background", "construction", "riderless_bicycle"), "static")
_COLUMNS = {"x": "position_x", "y": "position_y", "vx": "velocity_x", "vy": "velocity_y", "heading": "heading"}
_CONVENTIONS = (
    "metres and radians in the city's frame, at the centre of the box; no sizes",
    "time is timestep / 10 Hz; `vehicle` is read as car",
)


def find(search: Search) -> list[Entry]:
    if search.files == (search.source,):
        paths = [search.source] * (search.forced or _is_scenario(search.source))
    else:
        paths = [path for path in search.files if path.name.startswith("scenario_") and path.suffix == ".parquet"]
        # One file answers for all: there may be 250,000.
        paths = paths if search.forced or any(map(_is_scenario, paths[:5])) else []
    paths = download.without_withheld(search, paths, [path.parent.parent.name == "test" for path in paths])
    return [_entry(search, path) for path in paths]


def _is_scenario(path: Path) -> bool:
    return table.has_columns(path, "track_id", "object_category", "timestep", "position_x")


def _entry(search: Search, path: Path) -> Entry:
    name = path.stem.removeprefix("scenario_")
    own_map = download.first_existing(path.with_name(f"log_map_archive_{name}.json"))
    map_path = download.chosen_map(search, own_map, ".json")
    load = functools.partial(_load, search, name, path, map_path)
    return Entry(name, download.present(path, map_path), load, split=download.split_of(path.parent.parent.name, name))


def _load(search: Search, name: str, path: Path, map_path: Path | None) -> Recording:
    from trajax.formats.maps.argoverse2 import read_argoverse2_map

    rows = table.read_table(path).select(
        text={"track_id": "track_id", "type": "object_type"},
        numbers={**_COLUMNS, "step": "timestep", "category": "object_category"},
    )
    scored = rows.filter(pl.col("category") >= _SCORED).drop_nulls("track_id")
    scored = scored.sort("category", "track_id", descending=[True, False])
    findings = download.missing_map(search, map_path, f"log_map_archive_{name}.json, beside the tracks")
    if not (rows["step"] > _LAST_OBSERVED_STEP).any():
        findings.append(download.WITHHELD)
    return finish(
        rows.with_columns(time_s=pl.col("step") / _RATE_HZ),
        where=path,
        name=name,
        format="argoverse2",
        classes=_CLASSES,
        conventions=_CONVENTIONS,
        findings=findings,
        road_map=map_path and read_argoverse2_map(map_path),
        targets=tuple((track, _LAST_OBSERVED_STEP / _RATE_HZ) for track in dict.fromkeys(scored["track_id"])),
    )
