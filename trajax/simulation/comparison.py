"""Runs the same traffic under a model and under SUMO's own drivers, and audits both."""

import dataclasses
import functools
from pathlib import Path

from trajax.driving.driver import Driver
from trajax.formats.sources import find
from trajax.inference.predictor import Predictor
from trajax.metrics.traffic.audit import Audit, audit
from trajax.simulation.loop import Trial, drive
from trajax.simulation.policies import policy_of


def beside_sumo(
    trial: Trial, predictor: Predictor | Driver | None, out: Path, scratch: Path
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

    # The driver's cyclists wait for the pedestrians who stand on a cycle lane, and jam a junction.
    trial = dataclasses.replace(trial, motor_only=isinstance(predictor, Driver))
    most_at_once = reference.recording.tracks["time_s"].unique_counts().to_numpy().max()
    drive(
        trial,
        functools.partial(policy_of, predictor, expected=most_at_once),
        out,
        label=predictor.name,
    )
    return {predictor.name: _audit(out), "sumo": reference}


def _audit(folder: Path) -> Audit:
    return audit(find(folder, "simulation")[0].load())
