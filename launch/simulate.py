"""Lets a model drive the traffic in SUMO, and sets it beside SUMO's own drivers.

usage: trajax simulate --model=MODEL|sumo --scenario=NAME|FILE.sumocfg
                       --duration=S --seed=N --out=DIR

It writes metrics.json, report.html and the driven tracks.
The folder is a source for the other commands.
"""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from absl import flags as absl_flags

from . import model_flags
from .command import Command

if TYPE_CHECKING:
    from trajax.inference.predictor import Predictor
    from trajax.simulation.loop import Trial

command = Command("simulate", __doc__)
model_flags.add(command)
command.flag(
    absl_flags.DEFINE_string,
    "scenario",
    "four_way",
    "A scenario of `trajax record`, or a .sumocfg file.",
)
command.flag(absl_flags.DEFINE_float, "duration", 600.0, "Seconds of traffic to simulate.")
command.flag(absl_flags.DEFINE_integer, "seed", 0, "The seed of the demand and of SUMO's drivers.")
command.flag(
    absl_flags.DEFINE_float,
    "controlled",
    1.0,
    "The share of the vehicles that the model drives, from 0 to 1.",
)
command.flag(absl_flags.DEFINE_string, "out", None, "The folder to write.", required=True)


@command.runs
def run(flags: Any) -> None:
    from trajax import files
    from trajax.console import text_table
    from trajax.formats.sumo.driven import MANIFEST, read_manifest
    from trajax.report.traffic_page import write_traffic
    from trajax.report.traffic_tables import side_by_side
    from trajax.simulation.comparison import beside_sumo
    from trajax.simulation.loop import Trial

    trial = Trial(flags.scenario, flags.duration, flags.seed, flags.controlled)
    out = files.local_path(flags.out)
    files.refuse_foreign_folder(out, MANIFEST)
    predictor = None if flags.model == "sumo" else model_flags.predictor(flags)
    name = predictor.name if predictor else "sumo"

    with files.exclusive(out), tempfile.TemporaryDirectory(prefix="trajax-") as scratch:
        audits = beside_sumo(trial, predictor, out, Path(scratch))
        driven = read_manifest(out)["driven"] if predictor and trial.controlled < 1 else None
        summaries = {
            name: audits[name].summary(audits["sumo"], driven),
            "sumo": audits["sumo"].summary(),
        }
        metrics = {
            "command": "simulate",
            **vars(trial),
            "model": name,
            "run": summaries[name],
            "reference": summaries["sumo"],
        }
        title = f"Simulation with {name}"
        setting = _setting(trial, predictor)
        overview = side_by_side(summaries)
        report = write_traffic(out, title, setting, overview, summaries, audits, metrics)
    print(f"{setting}\n\n{text_table(*overview)}\n\nReport: {report}")


def _setting(trial: "Trial", predictor: "Predictor | None") -> str:
    """Says what was simulated, and who drove."""
    scenario = f"{trial.duration_s:g} s of simulated traffic in {trial.scenario}, seed {trial.seed}"
    if not predictor:
        return f"{scenario}. With SUMO's own drivers."
    share = f"{predictor.name} drives {trial.controlled:.0%} of the vehicles"
    return f"{scenario}. {share}, beside SUMO's own drivers."


if __name__ == "__main__":
    command.main()
