"""Simulates a recording under a model and under SUMO's drivers, and sets both beside it."""

import dataclasses
import functools
from pathlib import Path
from typing import NamedTuple

from trajax.driving.driver import Driver
from trajax.formats.sources import find
from trajax.inference.predictor import Predictor
from trajax.metrics.traffic.audit import Audit, audit
from trajax.metrics.traffic.realism import Realism
from trajax.scene.agent_types import AGENT_TYPES, MOTOR_VEHICLES
from trajax.scene.recording import Recording
from trajax.simulation.loop import WARM_UP_S, drive
from trajax.simulation.policies import policy_of
from trajax.simulation.recorded.director import RECORDING, SUMO
from trajax.simulation.recorded.realism import realism
from trajax.simulation.recorded.trial import RecordedTrial

REFERENCE = "recorded"


class Outcome(NamedTuple):
    """The results of one stretch.

    Attributes:
        audits: By the name of each run. The one that was asked for comes first, the recording last.
        unmatched: The ids of the motor vehicles that keep to no route, and so were replayed.
    """

    audits: dict[str, Audit]
    realism: Realism
    unmatched: list[str]


def simulated(trial: RecordedTrial, model: Predictor | Driver | str, out: Path) -> Recording:
    """Runs a trial into a folder, and reads it back. `model` may be "sumo" or "recording"."""
    if isinstance(model, str):
        drive(trial.replayed() if model == RECORDING else trial, None, out, label=model)
    else:
        trial = dataclasses.replace(trial, warm_up_s=WARM_UP_S * isinstance(model, Predictor))
        at_once = trial.site.recording.tracks["time_s"].unique_counts().to_numpy().max()
        drive(trial, functools.partial(policy_of, model, expected=at_once), out, label=model.name)
    return find(out, "simulation")[0].load()


def counted_vehicles(trial: RecordedTrial) -> set[str]:
    """Picks the motor vehicles that have a route, and that the recording does not move."""
    return {
        track.id
        for track in trial.site.tracks
        if track.route
        and AGENT_TYPES[track.agent_type] in MOTOR_VEHICLES
        and trial.mover_of(track.agent_type) != RECORDING
    }


def beside_recording(
    trial: RecordedTrial, model: Predictor | Driver | str, out: Path, scratch: Path
) -> Outcome:
    """Runs the model into `out`, and after a learned one also SUMO's drivers."""
    runs = {}
    if not isinstance(model, str):
        runs[SUMO] = simulated(trial, SUMO, scratch)
    name = model if isinstance(model, str) else model.name
    runs = {name: simulated(trial, model, out), **runs}
    site = trial.site
    # A matched route goes on beyond its track, and must not decide whether a trip was completed.
    audits = {
        name: audit(dataclasses.replace(recording, routes={}))
        for name, recording in (runs | {REFERENCE: site.recording}).items()
    }
    motor_vehicles = [one for one in site.tracks if AGENT_TYPES[one.agent_type] in MOTOR_VEHICLES]
    unmatched = [track.id for track in motor_vehicles if not track.route]
    return Outcome(audits, realism(site, runs, counted_vehicles(trial)), unmatched)
