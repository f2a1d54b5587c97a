"""Lets a model drive the traffic in SUMO, and sets it beside SUMO's own drivers.

usage: trajax simulate --model=MODEL|sumo --scenario=NAME|FILE.sumocfg
                       --duration=S --seed=N --out=DIR
       trajax simulate --model=MODEL|sumo|recording --source=PATH --out=DIR

With --source, a recording on a SUMO network is the scenario and the reference.
It writes metrics.json, report.html and the driven tracks.
The folder is a source for the other commands.
"""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from absl import flags as absl_flags

from trajax.errors import InputError

from . import model_flags, source_flags
from .command import Command

if TYPE_CHECKING:
    from trajax.driving.driver import Driver
    from trajax.inference.predictor import Predictor
    from trajax.simulation.loop import Trial
    from trajax.simulation.recorded.trial import RecordedTrial

command = Command("simulate", __doc__)
model_flags.add(command, "pretrained_driver", "sumo", "recording")
command.flag(
    absl_flags.DEFINE_string,
    "scenario",
    "four_way",
    "A scenario of `trajax record`, or a .sumocfg file.",
)
command.flag(
    absl_flags.DEFINE_float,
    "duration",
    600.0,
    "Seconds of traffic to simulate. With --source, the default is all of it.",
)
command.flag(absl_flags.DEFINE_integer, "seed", 0, "The seed of the demand and of SUMO's drivers.")
command.flag(
    absl_flags.DEFINE_float,
    "controlled",
    1.0,
    "The share of the vehicles that the model drives, from 0 to 1.",
)
command.flag(absl_flags.DEFINE_string, "out", None, "The folder to write.", required=True)
source_flags.add(command, required=False)
command.flag(absl_flags.DEFINE_float, "start", 0.0, "Seconds into the recording at which to begin.")
command.flag(
    absl_flags.DEFINE_string,
    "move",
    None,
    "Who moves a class of the recording, such as bicycle=model,truck=sumo,van=recording."
    " By default the model moves motor vehicles, and the recording all others.",
)
command.flag(
    absl_flags.DEFINE_string,
    "sumo_drivers",
    None,
    "SUMO's parameters for the recording's motor vehicles, such as carFollowModel=IDM,tau=1.2.",
)


@command.runs
def run(flags: Any) -> None:
    from trajax import files
    from trajax.formats.sumo.driven import MANIFEST

    of_a_source = ("start", "move", "sumo_drivers", *source_flags.reading_options(flags))
    for name in ("scenario", "controlled") if flags.source else of_a_source:
        if flags[name].present:
            cause = f"it {'cannot go with' if flags.source else 'needs'} --source"
            raise InputError(f"--{name}", cause, "See `trajax simulate --help`")
    out = files.local_path(flags.out)
    files.refuse_foreign_folder(out, MANIFEST)
    (_simulate_recording if flags.source else _simulate_scenario)(flags, out)


def _model(flags: Any) -> "Predictor | Driver":
    from trajax.driving.driver import load_driver, names_driver
    from trajax.training.process import cache_compilations

    cache_compilations()
    if not names_driver(flags.model):
        return model_flags.predictor(flags)
    if flags.checkpoint != "best":
        raise InputError(flags.model, "a driver has only one checkpoint", "Drop --checkpoint")
    return load_driver(flags.model)


def _simulate_scenario(flags: Any, out: Path) -> None:
    from trajax import files
    from trajax.console import text_table
    from trajax.formats.sumo.driven import read_manifest
    from trajax.report.traffic_page import write_traffic
    from trajax.report.traffic_tables import side_by_side
    from trajax.simulation.comparison import beside_sumo
    from trajax.simulation.loop import Trial

    trial = Trial(flags.scenario, flags.duration, flags.seed, flags.controlled)
    predictor = None if flags.model == "sumo" else _model(flags)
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
            **{key: value for key, value in vars(trial).items() if key != "motor_only"},
            "model": name,
            "run": summaries[name],
            "reference": summaries["sumo"],
        }
        title = f"Simulation with {name}"
        setting = _setting(trial, predictor)
        overview = side_by_side(summaries)
        report = write_traffic(out, title, setting, overview, summaries, audits, metrics)
    print(f"{setting}\n\n{text_table(*overview)}\n\nReport: {report}")


def _setting(trial: "Trial", predictor: "Predictor | Driver | None") -> str:
    """Says what was simulated, and who drove."""
    scenario = f"{trial.duration_s:g} s of simulated traffic in {trial.scenario}, seed {trial.seed}"
    if not predictor:
        return f"{scenario}. With SUMO's own drivers."
    share = f"{predictor.name} drives {trial.controlled:.0%} of the vehicles"
    return f"{scenario}. {share}, beside SUMO's own drivers."


def _simulate_recording(flags: Any, out: Path) -> None:
    from trajax import files
    from trajax.console import text_table
    from trajax.report.realism import distance_table, realism_parts
    from trajax.report.traffic_page import write_traffic
    from trajax.report.traffic_tables import side_by_side
    from trajax.simulation.recorded.comparison import REFERENCE, beside_recording

    model = flags.model if flags.model in ("sumo", "recording") else _model(flags)
    if model == "recording" and flags.move:
        raise InputError("--move", "--model=recording replays everybody", "Give --model=sumo")
    trial = _recorded_trial(flags)
    with files.exclusive(out), tempfile.TemporaryDirectory(prefix="trajax-") as scratch:
        audits, realism, unmatched = beside_recording(trial, model, out, Path(scratch))
        name = next(iter(audits))
        summaries = {key: audit.summary() for key, audit in audits.items()}
        scores = realism.summary()
        about = (trial.replayed() if model == "recording" else trial).about()
        metrics = {"command": "simulate", **about, "model": name, "unmatched": unmatched}
        metrics |= {"run": summaries[name], "reference": summaries[REFERENCE], "realism": scores}
        setting = (
            f"{trial.duration_s:.0f} s of {trial.site.recording.name}, simulated with {name}."
            f" {len(unmatched)} of its {summaries[REFERENCE]['total']['vehicles']} motor vehicles"
            " could not be matched to the map, and are replayed."
        )
        overview = side_by_side(summaries)
        parts = realism_parts(realism, scores)
        title = f"Simulation with {name}"
        report = write_traffic(out, title, setting, overview, summaries, audits, metrics, parts)
    tables = [text_table(*table) for table in (overview, distance_table(scores))]
    print(setting, *tables, f"Report: {report}", sep="\n\n")


def _recorded_trial(flags: Any) -> "RecordedTrial":
    from trajax.formats.sources import log_findings
    from trajax.formats.sumo.scenario import check_run
    from trajax.simulation.recorded.site import network_of, site_of
    from trajax.simulation.recorded.trial import RecordedTrial

    check_run(flags.duration, flags.seed)
    movers = source_flags.pairs("--move", flags.move)
    drivers = source_flags.pairs("--sumo_drivers", flags.sumo_drivers)
    entry, *others = source_flags.entries(flags)
    if others:
        cause = f"it holds {len(others) + 1} recordings"
        raise InputError(flags.source, cause, "Give the file or the folder of one")
    if Path(flags.out).resolve() in [path.resolve().parent for path in entry.files]:
        raise InputError(flags.out, "this folder is the source", "Write the run somewhere else")
    recording = log_findings(entry.load())
    duration_s = flags.duration if flags["duration"].present else None
    site = site_of(recording, network_of(entry, recording, flags.map), flags.start, duration_s)
    return RecordedTrial(site, flags.seed, movers, drivers)


if __name__ == "__main__":
    command.main()
