"""Trains and scores a named experiment over seeds, and gathers it into one table and plot.

usage: trajax sweep --experiment=NAME --data=DIR --out=DIR [--folds=N] [--config.KEY=VALUE ...]

MODEL_trial makes the table of a paper, and gives a verdict on its claims.
The other experiments are models, optimisers, claims, MODEL_ablations for each model,
twin_horizons, demo_fractions, closed_loop_ablations and finetuning.
The same command again does only what is unfinished.
"""

import functools
import signal
import sys
from typing import TYPE_CHECKING, Any

from absl import flags as absl_flags

from trajax.errors import InputError

from . import job_flags
from .command import Command

if TYPE_CHECKING:
    from trajax.experiments.planning import Run
    from trajax.experiments.trials.design import PaperTrial

command = Command("sweep", __doc__, overrides="config")
command.flag(absl_flags.DEFINE_string, "experiment", None, "Its name.", required=True)
command.flag(
    absl_flags.DEFINE_multi_string,
    "data",
    None,
    "A folder that `trajax prepare` wrote. Further ones are learned from and not scored.",
    required=True,
)
command.flag(absl_flags.DEFINE_string, "out", None, "The folder to write.", required=True)
command.flag(
    absl_flags.DEFINE_string,
    "preset",
    "small",
    "small, adapted or paper, with any protocol: paper,demo_highd.",
)
command.flag(absl_flags.DEFINE_string, "seeds", "0,1,2", "The seeds to run each arm with.")
command.flag(absl_flags.DEFINE_string, "arms", None, "Runs only these arms of the experiment.")
command.flag(absl_flags.DEFINE_enum, "split", "test", ["val", "test"], "The split to score.")
command.flag(
    absl_flags.DEFINE_string,
    "init_from",
    None,
    "A work directory whose best weights start every run, or pretrained.",
)
command.flag(
    absl_flags.DEFINE_integer,
    "folds",
    None,
    "Cross-validates: splits the first --data anew so many times, and scores each of its tracks.",
)
job_flags.add(command)


@command.runs
def run(flags: Any) -> None:
    from trajax import files
    from trajax.dataset.mixture import Mixture
    from trajax.dataset.prepared import PreparedData
    from trajax.experiments.catalogue import experiment
    from trajax.experiments.cross_validation import data_by_fold, on_folds
    from trajax.experiments.planning import plan, seeds_found
    from trajax.experiments.results import gather
    from trajax.experiments.scoring import score_run
    from trajax.experiments.sweep import train_and_score
    from trajax.experiments.trials.catalogue import TRIALS
    from trajax.experiments.trials.scoring import score_trial_run

    data = Mixture([PreparedData(folder) for folder in flags.data])
    out = files.located(flags.out)
    seeds = _seeds(flags.seeds)
    plan_runs = functools.partial(
        plan,
        out=out,
        options=flags.preset,
        split=flags.split,
        overrides=command.overrides,
        init_from=flags.init_from,
    )
    runs = plan_runs(experiment(flags.experiment, flags.arms), seeds=seeds)
    if flags.experiment == "finetuning" and not flags.init_from:
        cause = "finetuning needs weights to start from"
        raise InputError("--init_from", cause, "Give pretrained, or a work directory")
    trial = TRIALS.get(flags.experiment)
    if trial:
        runs = _trial_runs(flags, trial, runs, seeds[0])
    share = job_flags.share(flags)

    files.output_folder(out)
    folds = data_by_fold(data, flags.folds, out)
    runs = on_folds(runs, folds)
    score = functools.partial(score_trial_run, trial) if trial else score_run
    if not train_and_score(runs[share], folds, score):
        print("Stopped and saved. The same command goes on from there.", file=sys.stderr)
        sys.exit(128 + signal.SIGTERM)

    # The table also has the arms and seeds that other calls have finished.
    all_seeds = sorted({*seeds, *seeds_found(out)})
    all_runs = plan_runs(experiment(flags.experiment), seeds=all_seeds)
    results = gather(on_folds(all_runs, folds), folds)
    _report(flags, trial, runs, results, simulated=data.sets[0].simulated)


def _trial_runs(flags: Any, trial: "PaperTrial", runs: list["Run"], first_seed: int) -> list["Run"]:
    """Gives an arm just one seed, unless it decides the verdict or --arms names it."""
    if flags.folds:
        raise InputError("--folds", "a paper's trial is scored on one split", "Drop the flag")
    if flags.arms:
        return runs
    return [run for run in runs if run.arm in trial.main_arms or run.config.seed == first_seed]


def _report(
    flags: Any,
    trial: "PaperTrial | None",
    runs: list["Run"],
    results: list[dict[str, Any]],
    *,
    simulated: bool,
) -> None:
    """Says how many of this call's runs are finished, and writes and prints any results."""
    from trajax import files
    from trajax.console import text_table
    from trajax.experiments.trials.judging import judge
    from trajax.report.sweep_page import results_table, summary, write_sweep
    from trajax.report.trial_page import trial_text, write_trial

    finished = sum(run.metrics_path.exists() for run in runs)
    progress = f"{finished} of {len(runs)} runs are finished."
    if not results:
        print(progress)
        return
    origin = "simulated" if simulated else "recorded"
    pooling = f" pooled over {flags.folds} folds," if flags.folds else ""
    scored = f"{flags.split} split of {origin} data,{pooling} as means over seeds."
    setting = f"Scored on the {scored}" if trial else f"All road users of the {scored}"
    if trial and trial.drives:
        setting = "Driven in simulated traffic, with the events of all seeds added up."
    caption = setting if finished == len(runs) else f"{progress} {setting}"

    out = files.located(flags.out)
    if trial:
        judgement = judge(trial, results)
        report = write_trial(out, f"Trial of {trial.model}", caption, judgement, results)
        tables = trial_text(judgement)
    else:
        report = write_sweep(out, f"Sweep {flags.experiment}", caption, results)
        tables = text_table(*summary(results_table(results)))
    print(f"{progress} {setting}\n\n{tables}\n\nReport: {report}")


def _seeds(text: str) -> list[int]:
    """Parses --seeds. A seed that is repeated counts once."""
    parts = text.split(",")
    if not all(part.strip().isdecimal() for part in parts):
        raise InputError("--seeds", f"{text!r} is no list of seeds", "Write them like 0,1,2")
    return list(dict.fromkeys(map(int, parts)))


if __name__ == "__main__":
    command.main()
