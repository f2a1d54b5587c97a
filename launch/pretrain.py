"""Trains `pretrained` or `pretrained_driver` again, from generated sites alone.

usage: trajax pretrain [--model=pretrained_driver] --out=DIR [--config.KEY=VALUE ...]

The same command again goes on where it stopped, but for the driver's training, which starts anew.
Both models can share one DIR, and its sites.
"""

from typing import Any

from absl import flags as absl_flags

from .command import Command

command = Command("pretrain", __doc__, overrides="config")
command.flag(
    absl_flags.DEFINE_enum,
    "model",
    "pretrained",
    ["pretrained", "pretrained_driver"],
    "Which of the two.",
)
command.flag(absl_flags.DEFINE_string, "out", None, "The folder to write.", required=True)
command.flag(
    absl_flags.DEFINE_integer,
    "sites",
    160,
    "How many sites to generate.",
    lower_bound=2,
    upper_bound=1000,
)
command.flag(
    absl_flags.DEFINE_float,
    "duration",
    None,
    "Seconds of traffic at each. By default 200 to 600, by the kind of site.",
)


@command.runs
def run(flags: Any) -> None:
    from trajax.experiments import pretraining

    make = pretraining.pretrain if flags.model == "pretrained" else pretraining.pretrain_driver
    package = make(
        flags.out, sites=flags.sites, duration_s=flags.duration, overrides=command.overrides
    )
    print(f"Files for the package: {package}")


if __name__ == "__main__":
    command.main()
