"""Trains a model on simulated traffic or on a public dataset, and scores it.

usage: trajax quickstart [--dataset=dlr-ut|dlr-ht|eth-ucy] --out=DIR [--config.KEY=VALUE ...]

It prints each command as it runs it, and goes on where an earlier run stopped.
Without --dataset, it downloads nothing.
"""

import json
import shlex
import sys
from pathlib import Path
from typing import Any, NamedTuple

from absl import flags as absl_flags

from trajax.errors import InputError

from . import evaluate, fetch, prepare, record, train
from .command import Command

FORMAT_VERSION = 1
_ABOUT = "quickstart.json"


class _Recipe(NamedTuple):
    config: str = "junction:small"
    protocol: str | None = None
    part: str = ""  # The folder of the dataset to use.


_RECIPES = {
    "dlr-ut": _Recipe(),
    "dlr-ht": _Recipe("junction:small,demo_highd", "demo_highd"),
    "eth-ucy": _Recipe("junction:eth_ucy", "eth_ucy", "zara1"),
}

command = Command("quickstart", __doc__, overrides="config")
command.flag(
    absl_flags.DEFINE_string,
    "out",
    "runs/quickstart",
    "The folder to write. With --dataset, the default ends in -NAME.",
)
command.flag(absl_flags.DEFINE_float, "duration", 900, "Seconds of traffic to simulate.")
command.flag(
    absl_flags.DEFINE_enum,
    "dataset",
    None,
    list(_RECIPES),
    "Fetches this real traffic. Of eth-ucy, it uses the fold zara1.",
)
command.flag(
    absl_flags.DEFINE_string,
    "mirror",
    None,
    "Where to fetch the dataset from, as for `trajax fetch`.",
)


@command.runs
def run(flags: Any) -> None:
    from trajax import files

    out = files.local_path(flags.out)
    if flags.dataset and not flags["out"].present:
        out = Path(f"{out}-{flags.dataset}")
    data = out / "data"
    model = out / "model"
    _refuse_other_traffic(out, flags.dataset)
    if flags.dataset:
        _prepare_real(flags, out, data)
    else:
        _prepare_simulated(flags, out, data)
    overrides = {f"config.{key}": value for key, value in command.overrides.items()}
    config = _RECIPES.get(flags.dataset, _Recipe()).config
    _step(train.command, config=config, data=data, workdir=model, **overrides)
    _step(evaluate.command, model=model, data=data, out=out / "report")


def _refuse_other_traffic(out: Path, dataset: str | None) -> None:
    """Refuses a folder that holds a run on other traffic. Only a dataset leaves a record there."""
    from trajax import files

    remedy = "Choose another --out"
    if (out / _ABOUT).exists():
        about = files.read_versioned(out / _ABOUT, newest=FORMAT_VERSION, remedy=remedy)
        held = about.get("dataset")
        if held != dataset:
            raise InputError(out, f"it holds a run on {held}", f"{remedy}, or --dataset={held}")
    elif dataset and (out / "recording").exists():
        raise InputError(out, "it holds a run on simulated traffic", remedy)
    elif dataset:
        files.refuse_foreign_folder(out)


def _prepare_real(flags: Any, out: Path, data: Path) -> None:
    from trajax import files

    if flags["duration"].present:
        raise InputError("--duration", "it is for simulated traffic", "Drop it, or drop --dataset")
    if (data / "manifest.json").exists():
        return
    files.write_json(out / _ABOUT, {"format_version": FORMAT_VERSION, "dataset": flags.dataset})
    recipe = _RECIPES[flags.dataset]
    source = out / "source"
    _step(fetch.command, dataset=flags.dataset, out=source, mirror=flags.mirror)
    _step(prepare.command, source=source / recipe.part, protocol=recipe.protocol, out=data)


def _prepare_simulated(flags: Any, out: Path, data: Path) -> None:
    recording = out / "recording"
    if flags.mirror:
        raise InputError("--mirror", "it is for a dataset", "Drop it, or give --dataset")
    if (data / "manifest.json").exists():
        held_s = json.loads((recording / "recording.json").read_text())["duration_s"]
        if held_s != flags.duration:
            remedy = "Choose another --out for this duration"
            raise InputError(out, f"it holds a run of {held_s:g} s", remedy)
        return
    duration = f"{flags.duration:g}"
    _step(record.command, scenario="braunschweig", duration=duration, seed=0, out=recording)
    _step(prepare.command, source=recording, out=data)


def _step(step: Command, **values: object) -> None:
    """Prints a command and runs it. Flags whose value is None are left out."""
    arguments = [f"--{name}={value}" for name, value in values.items() if value is not None]
    print(f"\n$ {shlex.join(['trajax', step.name, *arguments])}", file=sys.stderr)
    step.main(arguments)


if __name__ == "__main__":
    command.main()
