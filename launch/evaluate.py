"""Scores a model beside both baselines, and writes metrics.json and report.html.

usage: trajax evaluate --model=MODEL --data=DIR --out=DIR

A baseline takes its window from --config.history_s, --config.horizon_s and --config.rate_hz.
"""

from typing import Any

from absl import flags as absl_flags

from trajax.errors import InputError

from . import model_flags
from .command import Command

command = Command("evaluate", __doc__, overrides="config")
model_flags.add(command)
command.flag(absl_flags.DEFINE_string, "data", None, "A folder that `trajax prepare` wrote.", required=True)
command.flag(absl_flags.DEFINE_string, "out", None, "The folder to write.", required=True)
command.flag(absl_flags.DEFINE_enum, "split", "test", ["train", "val", "test", "all"], "The split to score.")
command.flag(
    absl_flags.DEFINE_float, "every", None, "Seconds between scored moments. By default, up to 1 on large data."
)
command.flag(absl_flags.DEFINE_bool, "partial", False, "Also scores short histories and futures that end early.")
command.flag(
    absl_flags.DEFINE_integer, "robustness", 8, "Batches of 256 road users for the curves of loss and delay.", 0
)


@command.runs
def run(flags: Any) -> None:
    from trajax import files
    from trajax.data.prepared import PreparedData
    from trajax.inference.evaluation import evaluate
    from trajax.inference.predictor import baseline
    from trajax.report.evaluation_page import write_evaluation
    from trajax.report.scores import summary_text

    data, predictor = PreparedData(flags.data), model_flags.predictor(flags)
    if command.overrides:
        if predictor.step is not None:
            raise InputError(
                flags.model, "a trained model keeps the config it was trained with", "Drop the --config flags"
            )
        predictor = baseline(flags.model, command.overrides)
    files.make_folder(flags.out)
    evaluation = evaluate(
        predictor, data, split=flags.split, every=flags.every, partial=flags.partial, stressed=flags.robustness
    )
    report = write_evaluation(evaluation, predictor, data, flags.out)
    print(f"{summary_text(evaluation.metrics)}\n\nReport: {report}")


if __name__ == "__main__":
    command.main()
