"""Runs a SUMO scenario and keeps its tracks, map and signals in a folder that every command
takes as a source.

trajax record --scenario=NAME|FILE.sumocfg --duration=S --seed=N --out=DIR
"""

from typing import Any

from absl import flags as absl_flags

from .command import Command

command = Command("record", __doc__)
command.flag(
    absl_flags.DEFINE_string,
    "scenario",
    "braunschweig",
    "braunschweig, dense_roundabout, four_way, highway, ingolstadt, roundabout,"
    " generated-NUMBER or a .sumocfg file.",
)
command.flag(absl_flags.DEFINE_float, "duration", 600.0, "Seconds of traffic to simulate.")
command.flag(
    absl_flags.DEFINE_integer, "seed", 0, "The seed of the traffic and of the sensor's errors."
)
command.flag(
    absl_flags.DEFINE_float,
    "noise",
    0.0,
    "Sensor noise: the standard deviation of x and y, in metres.",
)
command.flag(absl_flags.DEFINE_float, "dropped", 0.0, "The share of detections to drop at random.")
command.flag(absl_flags.DEFINE_string, "out", None, "The folder to write.", required=True)


@command.runs
def run(flags: Any) -> None:
    from trajax.formats.sumo.record import record
    from trajax.formats.sumo.sensor import Sensor

    sensor = Sensor(flags.noise, flags.dropped)
    rows = record(flags.scenario, flags.duration, flags.seed, flags.out, sensor)
    print(f"Recorded {rows:,} rows in {flags.duration:g} s of {flags.scenario} to {flags.out}")


if __name__ == "__main__":
    command.main()
