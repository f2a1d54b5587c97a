"""DLR Urban as a scenario: its replay, and how like its drivers the model and SUMO are."""

import json
import statistics
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.stats

from benchmarks.results import runs
from benchmarks.results.driver import PAGE
from trajax.data.rows import TOLERANCE_S
from trajax.dataset.prepared import PreparedData
from trajax.driving.driver import Driver, load_driver, names_driver
from trajax.formats.sources import find
from trajax.metrics.traffic.realism import QUANTITIES, Values, distances
from trajax.report.comparison import markdown_table
from trajax.scene.agent_types import AGENT_TYPES, MOTOR_VEHICLES
from trajax.simulation.recorded.comparison import counted_vehicles, simulated
from trajax.simulation.recorded.measures import Measures
from trajax.simulation.recorded.realism import realism
from trajax.simulation.recorded.site import RATE_HZ, Site, network_of, site_of
from trajax.simulation.recorded.trial import RecordedTrial

JUDGED = ("speed", "acceleration", "headway")
_FITTED = {
    "accel": (1.0, 3.2),
    "decel": (1.0, 4.5),
    "tau": (0.6, 1.6),
    "minGap": (1.0, 3.5),
    "speedFactor": (0.75, 1.25),
    "startupDelay": (0.0, 1.0),
    "sigma": (0.0, 0.5),
    "jmDriveAfterYellowTime": (0.0, 3.0),
}
_SPREAD_RUNS = 20
_REFINING_RUNS = 40
_SEEDS = (0, 1, 2)


def stretch(folder: Path, split: str | None) -> Site:
    """Gives the minutes of one split of DLR Urban, or all of them."""
    (entry,) = find(runs.fetched(folder, "dlr-ut"))
    recording = entry.load()
    network = network_of(entry, recording, None)
    if split is None:
        return site_of(recording, network)
    (shard,) = PreparedData(runs.dlr_urban(folder)).shards(split)
    after_s = shard["start_s"] - recording.tracks["time_s"].min()
    return site_of(recording, network, after_s, shard["end_s"] - shard["start_s"])


def publish_replay(folder: Path) -> None:
    """Sets each recorded row beside the replayed track at that moment."""
    site = stretch(folder, None)
    run = simulated(RecordedTrial(site), "recording", folder / "replayed")
    replayed = run.tracks.partition_by("track_id", as_dict=True)
    recorded = site.recording.tracks.partition_by("track_id", as_dict=True)
    rows = []
    others = [name for name in AGENT_TYPES if name not in MOTOR_VEHICLES and name != "pedestrian"]
    groups = {"Motor vehicles": MOTOR_VEHICLES, "Cyclists": others, "Pedestrians": ["pedestrian"]}
    for title, names in groups.items():
        tracks = [track for track in site.tracks if AGENT_TYPES[track.agent_type] in names]
        errors_m, is_at_a_step = [], []
        for track in tracks:
            ours, true = (one[track.id,] for one in (replayed, recorded))
            if abs(ours["time_s"][[0, -1]] - true["time_s"][[0, -1]]).to_numpy().max() > 0.1:
                sys.exit(f"The replay lacks a part of track {track.id}.")
            span_s = ours["time_s"][0] - TOLERANCE_S, ours["time_s"][-1] + TOLERANCE_S
            true = true.filter(true["time_s"].is_between(*span_s))
            off = [np.interp(true["time_s"], ours["time_s"], ours[a]) - true[a] for a in "xy"]
            errors_m += np.linalg.norm(off, axis=0).tolist()
            steps = (true["time_s"].to_numpy() - site.start_s) * RATE_HZ
            is_at_a_step += np.isclose(steps, steps.round(), rtol=0, atol=0.01).tolist()
        unmatched = sum(not track.route for track in tracks)
        errors_cm = 100 * np.array(errors_m)
        worst = [f"{one.max():.1f}" for one in (errors_cm[is_at_a_step], errors_cm)]
        beyond = f"{(errors_cm > 10).sum()} of {len(errors_cm):,}"
        rows.append([title, str(len(tracks)), str(unmatched), *worst, beyond])
    header = ["DLR Urban, 15 min", "Tracks", "Without a route"]
    header += ["Greatest error at a step (cm)", "Between steps (cm)", "Rows over 10 cm"]
    runs.publish("replay", markdown_table(header, rows), PAGE)


def values(trial: RecordedTrial, model: Driver | str | None) -> Values:
    """Measures the judged quantities in a run, or with no model in the recording."""
    with tempfile.TemporaryDirectory() as out:
        recording = simulated(trial, model, Path(out)) if model else trial.site.recording
    measures = Measures(recording, trial.site.router, counted_vehicles(trial))
    return {name: getattr(measures, name)() for name in JUDGED}


def fitted_sumo(folder: Path) -> dict[str, str]:
    """Fits SUMO's car-following model and its parameters to the training minutes."""
    kept = folder / "fitted_sumo.json"
    if kept.exists():
        return json.loads(kept.read_text())
    site = stretch(folder, "train")
    recorded = values(RecordedTrial(site), None)
    by_default = distances(values(RecordedTrial(site), "sumo"), recorded)
    draw = np.random.default_rng(0)
    spread = scipy.stats.qmc.LatinHypercube(len(_FITTED) + 1, rng=draw).random(_SPREAD_RUNS)
    tried: list[tuple[float, list[float]]] = []
    # The misfit is rough, since a queue makes its green or not. So the search takes no gradient.
    for run in range(_SPREAD_RUNS + _REFINING_RUNS):
        if run < _SPREAD_RUNS:
            shares = spread[run]
        else:
            best = np.array([one for _, one in sorted(tried)[:3]])[draw.integers(3)]
            shares = (best + draw.normal(0, 0.2 * _SPREAD_RUNS / run, len(best))).clip(0, 1)
        trial = RecordedTrial(site, sumo_drivers=_drivers(shares))
        found = distances(values(trial, "sumo"), recorded)
        tried.append((_mean_ratio(found, by_default), shares.tolist()))
        print(f"{tried[-1][0]:.3f}", trial.sumo_drivers, found, flush=True)
    best = _drivers(np.array(min(tried)[1]))
    kept.write_text(json.dumps(best))
    return best


def _drivers(shares: np.ndarray) -> dict[str, str]:
    """Turns shares of the parameters' ranges into a vType. The last share picks the model."""
    drivers = {"carFollowModel": "IDM" if shares[-1] > 0.5 else "Krauss"}
    for (name, (low, high)), share in zip(_FITTED.items(), shares[:-1], strict=True):
        drivers[name] = f"{low + share * (high - low):.2f}"
    return drivers


def _mean_ratio(found: Mapping[str, Any], reference: Mapping[str, Any]) -> float:
    return statistics.mean(found[name] / reference[name] for name in JUDGED)


def publish(folder: Path) -> None:
    """Fine-tunes on the training minutes, and compares all drivers on the test minutes."""
    tuned = folder / "tuned_driver"
    if not names_driver(str(tuned)):
        flags = {"config": "driver", "init_from": "pretrained_driver", "workdir": tuned}
        runs.trajax("train", **flags, data=runs.dlr_urban(folder))
    fitted = fitted_sumo(folder)
    site = stretch(folder, "test")
    drivers: dict[str, list[tuple[RecordedTrial, Driver | str]]] = {
        "SUMO": [(RecordedTrial(site, seed), "sumo") for seed in _SEEDS],
        "SUMO, fitted": [(RecordedTrial(site, seed, {}, fitted), "sumo") for seed in _SEEDS],
        "`pretrained_driver`": [(RecordedTrial(site), load_driver("pretrained_driver"))],
        "Fine-tuned": [(RecordedTrial(site), load_driver(str(tuned)))],
    }
    recordings = {
        f"{name} {seed}": simulated(*trial, folder / "realism")
        for name, trials in drivers.items()
        for seed, trial in enumerate(trials)
    }
    found = realism(site, recordings, counted_vehicles(RecordedTrial(site)))
    scores = found.summary()["runs"]
    columns = {}
    for name, trials in drivers.items():
        seeds = [scores[f"{name} {seed}"] for seed in range(len(trials))]
        seeds = [seed["wasserstein"] | seed["distance_m"] for seed in seeds]
        columns[name] = {key: _mean([seed[key] for seed in seeds]) for key in seeds[0]}

    earlier = stretch(folder, "train")
    measures = Measures(earlier.recording, earlier.router, counted_vehicles(RecordedTrial(earlier)))
    trained_on = {name: getattr(measures, name)() for name in QUANTITIES}
    columns["Floor"] = distances(trained_on, found.recording.values)
    labels = QUANTITIES | {f"{s}s": f"From the recorded position after {s} s (m)" for s in (5, 10)}
    rows = [
        [label, *(_cell(one.get(key)) for one in columns.values())] for key, label in labels.items()
    ]
    is_fitted_better = _mean_ratio(columns["SUMO, fitted"], columns["SUMO"]) < 1
    better = columns["SUMO, fitted" if is_fitted_better else "SUMO"]
    ratios = [f"**{_mean_ratio(one, better):.2f}**" for one in columns.values()]
    rows.insert(len(JUDGED), ["**Those three over the better SUMO's, mean**", *ratios])
    flag = ",".join(f"{name}={value}" for name, value in fitted.items())
    counts = ", ".join(f"{len(one):,}" for one in found.recording.values.values())
    about = (
        f"\nThe fit is `--sumo_drivers={flag}`.\n"
        f"The {site.duration_s:.0f} s hold {counts} values"
        " of the six distributions.\n"
    )
    runs.publish("realism", markdown_table(["Test minutes", *columns], rows) + about, PAGE)


def _mean(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return statistics.mean(known) if known else None


def _cell(value: float | None) -> str:
    return "-" if value is None else f"{value:.3f}"
