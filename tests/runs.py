"""Prepared data and short training runs on made-up traffic."""

import os
import subprocess
import sys
from pathlib import Path

from trajax.dataset.preparing import prepare
from trajax.formats.entry import Entry

ROOT = Path(__file__).parents[1]
# Muon and the sensor noise take long to compile. tests/releases and tests/models have them.
QUICK = {"train.optimiser": "adamw", "train.learning_rate": 3e-3, "augment.strength": 0.0}
TINY = {
    **QUICK,
    "net.width": "16",
    "net.samples": "4",
    "train.steps": "40",
    "train.validate_every": "10",
    "train.batch_size": "64",
}
BRIEF = {"train.steps": 2, "train.batch_size": 64, "train.validation_windows": 200}
# A user's own model with one weight, which compiles at once.
LINEAR = """
import jax.numpy as jnp
from trajax.configs import base_config
from trajax.models import Forecast, Model, Term

def get_config():
    config = base_config("linear.py")
    config.train.update(steps=60, validate_every=5, warmup_steps=0)
    config.loss.blow_up = 0.0
    return config

def build(config):
    def predict(params, key, batch):
        xy = params["gain"] * batch.history[:, -2, None, None] * -jnp.arange(1, 31)[:, None]
        return Forecast(xy, jnp.ones(xy.shape[:2]))

    def loss(params, key, batch):
        error = ((predict(params, key, batch).xy[:, 0] - batch.future) ** 2).sum(-1)
        broken = config.loss.blow_up > 0 and params["gain"] > config.loss.blow_up
        return {"error": Term.mean(jnp.where(broken, jnp.nan, error), batch.scored)}

    return Model(lambda key, batch: {"gain": jnp.zeros(())}, loss, predict)
"""


def entry_of(recording, folder, **options):
    """Makes an entry that loads the recording, and gives it a file in `folder`."""
    path = folder / f"{recording.name}.parquet"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        recording.tracks.write_parquet(path)
    return Entry(recording.name, (path,), lambda: recording, **options)


def prepared(folder, *recordings, **options):
    """Prepares the recordings into `folder`/data."""
    entries = [entry_of(one, folder / "source") for one in recordings]
    return prepare(entries, folder / "data", **options)


def config_flags(overrides):
    return [f"--config.{key}={value}" for key, value in overrides.items()]


def start(name, *arguments, env=None, **options):
    """Starts a command in a process of its own."""
    command = [sys.executable, "-m", f"launch.{name}", *map(str, arguments)]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    return subprocess.Popen(command, cwd=ROOT, env=os.environ | (env or {}), **options)
