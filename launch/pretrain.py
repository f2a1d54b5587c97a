"""Trains the model `pretrained` again, from generated sites alone.

usage: trajax pretrain --out=DIR [--config.KEY=VALUE ...]

The same command again goes on where it stopped. DIR/run is a work directory like any other.
"""

import signal
import sys
from typing import Any

from absl import flags as absl_flags

from .command import Command

command = Command("pretrain", __doc__, overrides="config")
command.flag(absl_flags.DEFINE_string, "out", None, "The folder to write.", required=True)
command.flag(
    absl_flags.DEFINE_integer,
    "sites",
    64,
    "How many sites to generate.",
    lower_bound=2,
    upper_bound=1000,
)
command.flag(
    absl_flags.DEFINE_float,
    "duration",
    None,
    "Seconds of traffic at each. By default 200 to 500, by the kind of site.",
)


@command.runs
def run(flags: Any) -> None:
    from trajax.experiments.pretraining import pretrain

    options = {"sites": flags.sites, "duration_s": flags.duration, "overrides": command.overrides}
    try:
        package = pretrain(flags.out, **options)
    except InterruptedError as stop:
        print(f"{stop} The same command goes on from there.", file=sys.stderr)
        sys.exit(128 + signal.SIGTERM)
    print(f"Work directory: {package.with_name('run')}\nFiles for the package: {package}")


if __name__ == "__main__":
    command.main()
