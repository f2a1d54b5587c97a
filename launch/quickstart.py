"""Records simulated traffic at a real intersection, trains a model on it, and scores it.

usage: trajax quickstart --out=DIR [--config.KEY=VALUE ...]

It prints each command as it runs it, and goes on where an earlier run stopped.
"""

import json
import shlex
import sys
from pathlib import Path
from typing import Any

from absl import flags as absl_flags

from trajax.errors import InputError

from . import evaluate, prepare, record, train
from .command import Command

command = Command("quickstart", __doc__, overrides="config")
command.flag(absl_flags.DEFINE_string, "out", "runs/quickstart", "The folder to write.")
command.flag(absl_flags.DEFINE_float, "duration", 900, "Seconds of traffic to simulate.")


@command.runs
def run(flags: Any) -> None:
    recording, data, model, report = (Path(flags.out, name) for name in ("recording", "data", "model", "report"))
    overrides = {f"config.{key}": value for key, value in command.overrides.items()}
    if (data / "manifest.json").exists():
        if (before_s := json.loads((recording / "recording.json").read_text())["duration_s"]) != flags.duration:
            raise InputError(flags.out, f"it holds a run of {before_s:g} s", "Choose another --out for this duration")
    else:
        _step(record.command, scenario="braunschweig", duration=f"{flags.duration:g}", seed=0, out=recording)
        _step(prepare.command, source=recording, out=data)
    _step(train.command, config="junction:small", data=data, workdir=model, **overrides)
    _step(evaluate.command, model=model, data=data, out=report)


def _step(step: Command, **values: object) -> None:
    arguments = [f"--{name}={value}" for name, value in values.items()]
    print(f"\n$ {shlex.join(['trajax', step.name, *arguments])}", file=sys.stderr)
    step.main(arguments)


if __name__ == "__main__":
    command.main()
