"""The closed loop's speed and memory, with `inttrajsim:closed_loop` and `pretrained_driver`."""

import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

import trajax
from benchmarks import material
from benchmarks.measuring import Result, conclude, peak_gb
from trajax import files
from trajax.configs.loading import load_config
from trajax.driving.driver import Driver, load_driver
from trajax.formats.sumo.plain import write_elements
from trajax.formats.sumo.scenario import load_scenario
from trajax.inference.live import Observations
from trajax.inference.predictor import Predictor
from trajax.simulation.loop import Trial, drive
from trajax.simulation.policies import policy_of
from trajax.simulation.policy import Changes, Policy, Poses
from trajax.simulation.world import World
from trajax.training.loop import train

_DRIVE = """
import functools, pathlib, sys, trajax
from trajax.simulation.loop import Trial, drive
from trajax.simulation.policies import ModelPolicy
workdir, duration_s, out = sys.argv[1:]
policy = functools.partial(ModelPolicy, trajax.load(workdir))
drive(Trial("four_way", float(duration_s), seed=1), policy, pathlib.Path(out), label="model")
"""
_STEP_S = 0.1
_BUSY_VEHICLES = 100


class BusyStep(NamedTuple):
    seconds: float
    vehicles: float


def crowded_scenario(folder: Path) -> Path:
    """Writes `four_way` with five times its demand."""
    scenario = load_scenario("four_way", files.make_folder(folder))
    options = {"net-file": scenario.network, "route-files": scenario.routes[0], "scale": 5}
    elements = [(name, {"value": value}) for name, value in options.items()]
    return write_elements(folder / "crowded.sumocfg", "configuration", elements)


def mean_busy_step(model: Predictor | Driver, out: Path) -> BusyStep:
    """Averages the steps of a crowded run in which the model drives 100 vehicles or more."""
    clock_s: list[float] = []
    driven_counts: list[int] = []

    def make_policy(world: World) -> Policy:
        policy = policy_of(model, world, expected=120)

        def timed(seen: Observations, changes: Changes, driven: Sequence[int]) -> Poses:
            clock_s.append(time.perf_counter())
            driven_counts.append(len(driven))
            return policy(seen, changes, driven)

        return timed

    drive(Trial(str(crowded_scenario(out)), 240.0), make_policy, out, label="model")
    seconds = np.diff(clock_s)
    vehicles = np.array(driven_counts[1:])
    is_busy = vehicles >= _BUSY_VEHICLES
    return BusyStep(seconds[is_busy].mean(), vehicles[is_busy].mean())


def driving_gb(workdir: Path, duration_s: int, folder: Path) -> float:
    """Measures the peak memory of a run, in a process of its own."""
    return peak_gb("-c", _DRIVE, str(workdir), str(duration_s), str(folder / str(duration_s)))


def main() -> None:
    workdir = material.FOLDER / "driver"
    config = load_config("inttrajsim:closed_loop", {"train.steps": 500})
    train(config, material.prepared("four_way", 1800), workdir)
    with tempfile.TemporaryDirectory() as scratch:
        busy = mean_busy_step(trajax.load(workdir), Path(scratch, "busy"))
        driver = mean_busy_step(load_driver("pretrained_driver"), Path(scratch, "driver"))
        short_gb = driving_gb(workdir, 120, Path(scratch))
        long_gb = driving_gb(workdir, 600, Path(scratch))
    conclude(
        Result("vehicles driven", busy.vehicles, at_least=_BUSY_VEHICLES),
        Result("times faster than real time", _STEP_S / busy.seconds, at_least=5),
        Result("pretrained_driver: vehicles driven", driver.vehicles, at_least=_BUSY_VEHICLES),
        Result("pretrained_driver: times real time", _STEP_S / driver.seconds, at_least=5),
        Result("memory for 5 times the duration", long_gb / short_gb, at_most=1.2),
    )


if __name__ == "__main__":
    main()
