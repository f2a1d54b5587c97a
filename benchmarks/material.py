"""Simulated data and training steps for the benchmarks."""

from collections.abc import Callable
from pathlib import Path

import jax
from ml_collections import ConfigDict

from trajax.dataset.prepared import PreparedData
from trajax.dataset.preparing import prepare
from trajax.formats.sources import find
from trajax.formats.sumo.record import record
from trajax.models.registry import build_model
from trajax.training import compiling
from trajax.training.cores import training_devices
from trajax.training.feed import Feed
from trajax.training.trainer import Trainer

FOLDER = Path("runs", "benchmarks")  # Kept between runs.
# Flags of `trajax train` for a model that compiles quickly.
TINY_MODEL = (
    "--config=twin",
    "--config.net.width=16",
    "--config.net.samples=0",
    "--config.augment.strength=0",
    "--config.train.optimiser=adamw",
    "--config.train.learning_rate=3e-3",
    "--config.train.validation_windows=500",
)


def recorded(scenario: str, duration_s: int, seed: int = 0) -> Path:
    """Records a scenario in SUMO, unless an earlier run has."""
    folder = FOLDER / f"{scenario}-{duration_s}" / f"seed_{seed}"
    if not (folder / "fcd.parquet").exists():
        record(scenario, duration_s, seed, folder)
    return folder


def prepared(scenario: str, duration_s: int) -> PreparedData:
    """Prepares what `recorded` gives."""
    return prepare(find(recorded(scenario, duration_s)), FOLDER / f"{scenario}-{duration_s}-data")


def training_step(config: ConfigDict, data: PreparedData) -> Callable[[], object]:
    """Makes a function that takes the step of `trajax train`, always on the same batch."""
    feed = Feed(config, data, training_devices(config.train.packs))
    model = build_model(config)
    params = compiling.jit(model.init, few_calls=True)(jax.random.key(0), feed.example())
    trainer = Trainer(model, config, feed.devices, params, steps=1000)
    trainer.begin(params)
    packs = next(feed.training()).packs
    return lambda: jax.block_until_ready(trainer.take_step(packs))
