"""Measures the faults of tracks in the real training splits, beside the simulated sensors'."""

import functools
from collections.abc import Iterable
from pathlib import Path

import jax
import numpy as np

import trajax
from benchmarks.results import runs
from benchmarks.results.pretrained import PAGE
from trajax.augment.simulated_sensors import simulate_sensors
from trajax.report.comparison import markdown_table
from trajax.scene.batch import Batch

_DT = 0.1
_MOVING_MPS = 3.0
_STANDING_M = 1.0
_PERCENTILES = (50, 99)
_SIMULATED_SITES = ("generated-10000", "generated-10001")


def publish(folder: Path) -> None:
    sets = {
        "DLR Urban": runs.dlr_urban(folder),
        "DLR Highway": runs.prepared(folder, "dlr_ht_3s", runs.fetched(folder, "dlr-ht")),
        "TAF-BW": runs.prepared(folder, "taf", runs.real_data("taf-bw")),
    }
    columns = {title: _faults(trajax.batches(data, "twin")) for title, data in sets.items()}
    sensors = jax.jit(functools.partial(simulate_sensors, share=1.0, dt=_DT))
    sites = [
        runs.prepared(folder, name, runs.recorded(folder, name, duration_s=600))
        for name in _SIMULATED_SITES
    ]
    exact = (batch for data in sites for batch in trajax.batches(data, "twin"))
    seen = (jax.device_get(sensors(jax.random.key(n), batch)) for n, batch in enumerate(exact))
    columns["Simulated"] = _faults(seen)
    rows = [[name, *(one[name] for one in columns.values())] for name in columns["Simulated"]]
    runs.publish("sensors", markdown_table(["Median / 99th percentile", *columns], rows), PAGE)


def _faults(batches: Iterable[Batch]) -> dict[str, str]:
    """Measures each fault in each whole window of 5 s, and writes its percentiles."""
    tracks, headings = [], []
    for batch in batches:
        whole = batch.target & batch.history_valid.all(axis=1) & batch.future_valid.all(axis=1)
        tracks.append(np.concatenate([batch.history, batch.future], axis=1)[whole] @ [1, 1j])
        headings.append(batch.heading[whole, -1])
    xy, heading = np.concatenate(tracks), np.concatenate(headings)
    moves = np.abs(xy[:, -1] - xy[:, 0]) > _MOVING_MPS * _DT * xy.shape[1]
    steps = np.diff(xy[moves])
    lengths = np.abs(steps)
    course = np.angle(xy[moves, 22] - xy[moves, 16])  # The present is step 19.
    extent = np.abs(xy - xy.mean(axis=1, keepdims=True)).max(axis=1)
    sideways = (np.diff(steps) * np.exp(-1j * np.angle(steps[:, :-1]))).imag
    values = {
        # The third difference of white noise has 20 times its variance, on each of two axes.
        "Jitter (cm)": 100 * np.sqrt((np.abs(np.diff(xy, 3)) ** 2).mean(axis=1) / 40),
        "Uneven steps (% of a step)": 100 * np.diff(lengths).std(axis=1) / lengths.mean(axis=1),
        "Greatest sideways jump (cm)": 100 * np.abs(sideways).max(axis=1),
        "Drift of those who stand (cm)": 100 * extent[extent < _STANDING_M],
        "Heading off the course (°)": np.abs(
            np.angle(np.exp(1j * (heading[moves] - course)), True)
        ),
    }
    return {name: _percentiles(one) for name, one in values.items()}


def _percentiles(values: np.ndarray) -> str:
    if not len(values):
        return "-"
    return " / ".join(f"{value:.1f}" for value in np.percentile(values, _PERCENTILES))
