"""What the sight of crossing traffic brings `pretrained`, at sites that it has not seen."""

import functools
from pathlib import Path

import numpy as np

from benchmarks.results import runs
from benchmarks.results.pretrained import PAGE
from trajax.augment.input_dropout import hide_crossing_traffic
from trajax.data.windows import Needs
from trajax.dataset.prepared import PreparedData
from trajax.dataset.scenes import ordered_scenes
from trajax.inference.pretrained import Pretrained
from trajax.metrics.bootstrap import paired_ratio
from trajax.report.comparison import markdown_table
from trajax.report.scores import cell
from trajax.scene.agent_types import MOTOR_VEHICLES, type_mask
from trajax.scene.batch import Batch, Forecast

# Training takes no site from 10,000 on.
SITES = {
    "Priority junctions": ("generated-10001", "generated-10009"),
    "Generated roundabouts": ("generated-10002", "generated-10010"),
    "`roundabout`": ("roundabout",),
}
_BEFORE_THE_LINE_M = 10.0
_SAME_DIRECTION_RAD = np.radians(30)
_STRIDE = 5


def publish(folder: Path, model: Pretrained | None = None) -> None:
    """Scores the vehicles that must give way, with and without the crossing traffic."""
    model = model or Pretrained({"horizon_s": 3.0})
    rows = []
    for title, scenarios in SITES.items():
        sums = np.concatenate([error_sums(model, _prepared(folder, name)) for name in scenarios])
        seeing, blind, without_input, windows = sums.T
        errors = [f"{one.sum() / windows.sum():.3f}" for one in (seeing, blind)]
        ratios = [cell(paired_ratio(seeing[None], one[None])) for one in (blind, without_input)]
        rows.append([title, str(len(sums)), *errors, *ratios])
    header = ["Sites", "Vehicles", "ADE (m)", "Without sight (m)", "Ratio", "Neighbours kept"]
    runs.publish("giving_way", markdown_table(header, rows), PAGE)


def _prepared(folder: Path, scenario: str) -> PreparedData:
    source = runs.recorded(folder, scenario, duration_s=600)
    return PreparedData(runs.prepared(folder, f"{scenario}_unseen", source, split="test"))


def error_sums(model: Pretrained, data: PreparedData) -> np.ndarray:
    """Sums each vehicle's ADEs: with sight, without, with its neighbours; and counts them."""
    sums: dict[str, np.ndarray] = {}
    needs = Needs.complete(model.spec)
    scenes = ordered_scenes(data.clips("test"), model.spec, needs, stride=_STRIDE)
    for packed, batch, forecast in model.forecasts(scenes, data.map_cache):
        without_input = hide_crossing_traffic(batch, True)
        blind = without_input._replace(neighbour_valid=_neighbours_on_its_way(batch))
        forecasts = forecast, model.forecast(blind), model.forecast(without_input)
        errors = [*map(functools.partial(_ade, batch), forecasts), np.ones(len(batch.scene))]
        ids = np.concatenate([scene.track_ids for scene in packed])
        for slot in np.flatnonzero(_must_give_way(batch)):
            sums[ids[slot]] = sums.get(ids[slot], 0) + np.array(errors)[:, slot]
    return np.array(list(sums.values()))


def _must_give_way(batch: Batch) -> np.ndarray:
    """Picks the motor vehicles near the place where each of their paths gives way."""
    assert batch.paths and batch.crossings
    give_way_m = batch.crossings.give_way_m
    is_near = (give_way_m > 0) & (give_way_m < _BEFORE_THE_LINE_M)
    on_all_paths = batch.paths.valid[:, 0] & (is_near | ~batch.paths.valid).all(axis=1)
    return on_all_paths & batch.target & type_mask(MOTOR_VEHICLES)[batch.agent_type]


def _neighbours_on_its_way(batch: Batch) -> np.ndarray:
    heading = batch.heading[:, -1]
    is_alike = np.cos(heading[batch.neighbours] - heading[:, None]) > np.cos(_SAME_DIRECTION_RAD)
    return batch.neighbour_valid & is_alike


def _ade(batch: Batch, forecast: Forecast) -> np.ndarray:
    return np.linalg.norm(forecast.xy[:, 0] - batch.future, axis=-1).mean(axis=1)
