"""Memory against the size of the data, time against that of a scene, and a whole `predict`."""

import dataclasses
import subprocess
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np
import polars as pl

import trajax
from benchmarks import material
from benchmarks.measuring import Result, conclude, median_seconds, peak_gb
from trajax.configs.loading import load_config
from trajax.data.batching import make_batch
from trajax.data.clips import cut_clips
from trajax.data.rows import rows_of
from trajax.data.windows import Needs, scenes_at
from trajax.dataset.preparing import prepare
from trajax.formats.entry import Entry
from trajax.formats.sources import find
from trajax.inference.predictor import Predictor
from trajax.models.registry import MODELS, build_model
from trajax.scene.recording import Recording

_HISTORY_S = 6


def training_gb(copies: int, folder: Path) -> float:
    """Measures the peak memory of training on one simulated recording under many names."""
    (entry,) = find(material.recorded("braunschweig", 300))
    recording = entry.load()

    def copy_named(name: str) -> Entry:
        copy = dataclasses.replace(recording, name=name)
        return dataclasses.replace(entry, name=name, load=lambda: copy)

    entries = [copy_named(str(number)) for number in range(copies)]
    data = prepare(entries, folder / f"data_{copies}")
    flags = [
        "--config=twin:adapted",
        f"--data={data.folder}",
        f"--workdir={folder / f'run_{copies}'}",
        "--config.train.steps=600",
        "--config.train.validate_every=600",
    ]
    return peak_gb("-m", "launch.train", *flags)


def crowd(recording: Recording, agents: int) -> Recording:
    """Fills the end of a recording with so many road users, by laying earlier stretches over it."""
    time_s = pl.col("time_s")
    end_s = recording.tracks["time_s"].to_numpy().max()
    layers = []
    for layer in range(60):
        renamed = recording.tracks.with_columns(pl.col("track_id") + f"/{layer}")
        shifted = renamed.with_columns(time_s + 4.0 * layer)
        recent = shifted.filter(time_s.is_between(end_s - _HISTORY_S, end_s + 1e-3))
        is_present_at_end = time_s.max().over("track_id") > end_s - 1e-3
        layers.append(recent.filter(is_present_at_end))
    tracks = pl.concat(layers).filter(pl.col("track_id").rle_id() < agents)
    return dataclasses.replace(recording, tracks=tracks)


def scene_seconds(model: str, recording: Recording, agents: int) -> float:
    """Times the forecast of one scene, the making of its batch included."""
    config = load_config(f"{model}:adapted")
    predictor = Predictor(config, {}, name=model)
    crowded = crowd(recording, agents)
    rows = rows_of(crowded.tracks)
    clip = next(cut_clips(crowded, rows, history_s=_HISTORY_S, horizon_s=0))
    scenes = scenes_at(clip, predictor.spec, Needs(1, 0), np.array([rows.time_s.max()]))
    assert len(scenes[0]) == agents
    map_cache = predictor.map_cache_for(crowded)
    batch = make_batch(scenes, predictor.spec, map_cache, slots=agents)
    predictor.params = jax.jit(build_model(config).init)(jax.random.key(0), batch)
    return median_seconds(lambda: list(predictor.forecasts(scenes, map_cache, slots=agents)), 15)


def predict_seconds(workdir: Path, folder: Path) -> float:
    """Times `trajax predict` from the start of its process to the end."""
    source = material.recorded("braunschweig", 20)
    flags = [f"--model={workdir}", f"--source={source}", f"--out={folder / 'out.csv'}"]
    command = [sys.executable, "-m", "launch.predict", *flags]
    return median_seconds(lambda: subprocess.run(command, check=True, capture_output=True), 3)


def main() -> None:
    (recording,) = trajax.read(material.recorded("braunschweig", 300))
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        small_gb = training_gb(5, folder)
        large_gb = training_gb(50, folder)
        predict_s = predict_seconds(folder / "run_5", folder)
    results = [
        Result("GB to train on 5 recordings", small_gb),
        Result("memory for 10 times the data", large_gb / small_gb, at_most=1.2),
        Result("seconds for predict, warm cache", predict_s, at_most=8),
    ]
    for model in MODELS:
        few_s = scene_seconds(model, recording, 64)
        many_s = scene_seconds(model, recording, 640)
        name = f"{model}: time for 640 road users over that for 64"
        results.append(Result(name, many_s / few_s, at_most=12))
    conclude(*results)


if __name__ == "__main__":
    main()
