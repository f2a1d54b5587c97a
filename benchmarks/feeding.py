"""How well the input keeps up in a short run of each model's `adapted` preset.

It measures stalls, how full the batches are, compilations, and the input's own rate.
"""

import re
import tempfile
from pathlib import Path

from benchmarks import material, release
from benchmarks.input_speed import seconds_each
from benchmarks.measuring import Result, conclude, throughput
from trajax.dataset.prepared import PreparedData
from trajax.models.registry import MODELS

_STEPS = 150
_COMPILING = re.compile(r"Compiling jit\((gradient|validation_sums)\)")
_DEVICES = re.compile(r"on (\d+) CPU device")


def training_log(model: str, data: PreparedData) -> str:
    """Trains briefly in a process of its own, and gives its log with JAX's compilations."""
    with tempfile.TemporaryDirectory() as workdir:
        flags = [
            f"--config={model}:adapted",
            f"--data={data.folder}",
            f"--workdir={workdir}",
            f"--config.train.steps={_STEPS}",
            f"--config.train.validate_every={_STEPS // 2}",
            "--config.train.validation_windows=1000",
        ]
        return release.python(Path.cwd(), "-m", "launch.train", *flags, JAX_LOG_COMPILES="1")


def measure(model: str, data: PreparedData) -> list[Result]:
    log = training_log(model, data)
    _, rate, full, stalled = throughput(log)
    compilations = len(_COMPILING.findall(log)) / int(_DEVICES.findall(log)[0])
    input_s = seconds_each(Path.cwd(), data.folder, "0,1", 1500, f"{model}:adapted")
    return [
        Result(f"{model}: % of time stalled", stalled, at_most=5),
        Result(f"{model}: % full", full, at_least=90),
        Result(
            f"{model}: compilations of gradient and validation, for each core",
            compilations,
            at_least=2,
            at_most=2,
        ),
        Result(f"{model}: road users a second, training", rate),
        Result(f"{model}: road users a second, input alone", 1 / input_s),
    ]


def main() -> None:
    data = material.prepared("braunschweig", 300)
    conclude(*(result for model in MODELS for result in measure(model, data)))


if __name__ == "__main__":
    main()
