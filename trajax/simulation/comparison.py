"""Runs the same traffic under a model and under SUMO's own drivers, and audits both."""

import functools
from pathlib import Path

from trajax.formats.sources import find
from trajax.inference.predictor import Predictor
from trajax.metrics.traffic.audit import Audit, audit
from trajax.simulation.loop import Trial, drive
from trajax.simulation.policies import ModelPolicy


def beside_sumo(
    trial: Trial, predictor: Predictor | None, out: Path, scratch: Path
) -> dict[str, Audit]:
    """Lets SUMO's own drivers drive, and then the model, if any. `out` keeps the last run.

    Returns:
        The audit of each run by its driver's name, with the model's first.
    """
    reference_folder = scratch if predictor else out
    drive(trial, None, reference_folder, label="sumo")
    reference = _audit(reference_folder)
    if not predictor:
        return {"sumo": reference}

    most_at_once = reference.recording.tracks["time_s"].unique_counts().to_numpy().max()
    make_policy = functools.partial(ModelPolicy, predictor, expected=most_at_once)
    drive(trial, make_policy, out, label=predictor.name)
    return {predictor.name: _audit(out), "sumo": reference}


def _audit(folder: Path) -> Audit:
    return audit(find(folder, "simulation")[0].load())
