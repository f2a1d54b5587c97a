"""Trains a model on prepared data.

usage: trajax train --config=NAME[:PRESET,VARIANT]|FILE.py --data=DIR --workdir=DIR
                    [--config.KEY=VALUE ...]

The same command again resumes a forecaster's run exactly.
Overrides look like --config.horizon_s=5 --config.train.steps=500.
"""

from typing import Any

from absl import flags as absl_flags

import trajax

from . import host_flags
from .command import Command

command = Command("train", __doc__, overrides="config")
command.flag(
    absl_flags.DEFINE_string,
    "config",
    None,
    "Such as twin, twin:paper, twin:paper,map_loss, or driver for `trajax simulate`.",
    required=True,
)
command.flag(
    absl_flags.DEFINE_multi_string,
    "data",
    None,
    "A folder that `trajax prepare` wrote. Repeat it to learn from several.",
    required=True,
)
command.flag(
    absl_flags.DEFINE_string, "workdir", None, "The folder for checkpoints and logs.", required=True
)
command.flag(
    absl_flags.DEFINE_string,
    "init_from",
    None,
    "A work directory whose best weights start this run, pretrained or pretrained_driver.",
)
command.flag(
    absl_flags.DEFINE_bool,
    "profile",
    False,
    "Writes a trace of five steps, for TensorBoard or Perfetto.",
)
command.flag(
    absl_flags.DEFINE_bool,
    "deterministic",
    False,
    "Uses XLA's deterministic operations. On a GPU, exact resuming needs them. They can be slower.",
)
host_flags.add(command)


@command.runs
def run(flags: Any) -> None:
    (_train_driver if flags.config == "driver" else _train_forecaster)(flags)


def _train_driver(flags: Any) -> None:
    from trajax import files
    from trajax.dataset.prepared import PreparedData
    from trajax.driving.driver import load_driver, names_driver
    from trajax.driving.learning import train_driver
    from trajax.training.process import cache_compilations

    for name in ("profile", "deterministic", "coordinator", "hosts", "host", "bind_address"):
        if flags[name].present:
            raise trajax.InputError(f"--{name}", "it cannot go with --config=driver", "Drop it")
    if names_driver(flags.workdir) and files.local_path(flags.workdir).is_dir():
        cause = "it holds a driver already, and a driver's training does not resume"
        raise trajax.InputError(flags.workdir, cause, "Give another --workdir, or delete this one")
    start = load_driver(flags.init_from) if flags.init_from else None
    cache_compilations()
    data = [PreparedData(folder) for folder in flags.data]
    driver = train_driver(data, files.local_path(flags.workdir), command.overrides, start)
    print(f"The driver in {flags.workdir} is that of step {driver.about['step']}.")


def _train_forecaster(flags: Any) -> None:
    from trajax.configs.loading import load_config
    from trajax.training.checkpoints import Checkpoints
    from trajax.training.workdir import inherited

    options = inherited(flags.init_from, flags.workdir)
    config = load_config(flags.config, command.overrides, **options)
    job = host_flags.joined(flags, packs=config.train.packs, deterministic=flags.deterministic)
    with job as is_writer:
        model = trajax.train(
            config, flags.data, flags.workdir, init_from=flags.init_from, profile=flags.profile
        )
    if is_writer:
        steps = Checkpoints(flags.workdir).choose("last")
        print(
            f"Trained {steps} steps. The best checkpoint in {flags.workdir} is step {model.step}."
        )


if __name__ == "__main__":
    command.main()
