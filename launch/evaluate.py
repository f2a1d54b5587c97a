"""Scores a model beside both baselines, and writes metrics.json and report.html.

usage: trajax evaluate --model=MODEL --data=DIR --out=DIR

A baseline takes its window from --config.history_s, --config.horizon_s and --config.rate_hz.
So does pretrained, which otherwise takes the window that the data were prepared for.
"""

import functools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from absl import flags as absl_flags

import trajax
from trajax.errors import InputError

from . import host_flags, model_flags
from .command import Command

if TYPE_CHECKING:
    from trajax.dataset.prepared import PreparedData
    from trajax.inference.predictor import Predictor

command = Command("evaluate", __doc__, overrides="config")
model_flags.add(command)
command.flag(
    absl_flags.DEFINE_string, "data", None, "A folder that `trajax prepare` wrote.", required=True
)
command.flag(absl_flags.DEFINE_string, "out", None, "The folder to write.", required=True)
command.flag(
    absl_flags.DEFINE_enum, "split", "test", ["train", "val", "test", "all"], "The split to score."
)
command.flag(
    absl_flags.DEFINE_float,
    "every",
    None,
    "Seconds between scored moments. By default, up to 1 on large data.",
)
command.flag(
    absl_flags.DEFINE_bool,
    "partial",
    False,
    "Also scores short histories and futures that end early.",
)
command.flag(
    absl_flags.DEFINE_integer,
    "robustness",
    8,
    "Batches of 256 road users for the curves of loss and delay.",
    lower_bound=0,
)
command.flag(
    absl_flags.DEFINE_bool,
    "follow",
    False,
    "Scores each checkpoint as training writes it, into OUT/STEP.",
)
command.flag(
    absl_flags.DEFINE_float,
    "patience",
    7200.0,
    "With --follow, the seconds to wait for a checkpoint.",
)
command.flag(
    absl_flags.DEFINE_bool, "warnings", False, "Also scores warnings against the near misses."
)
command.flag(
    absl_flags.DEFINE_float,
    "false_alarms",
    60.0,
    "How many an hour may be false. The threshold is chosen for it on the val split."
    " It implies --warnings.",
)
host_flags.add(command)


@command.runs
def run(flags: Any) -> None:
    from trajax import files
    from trajax.allocator import keep_freed_memory
    from trajax.dataset.prepared import PreparedData
    from trajax.pretrained.stored import names_pretrained
    from trajax.report.scores import summary_text
    from trajax.report.warning_scores import warnings_text
    from trajax.training.cores import leave_a_core_spare

    keep_freed_memory()
    if not flags.coordinator:
        leave_a_core_spare()
    is_built_in = flags.model in ("cv", "kalman") or names_pretrained(flags.model)
    if flags.follow and (flags.coordinator or command.overrides or is_built_in):
        cause = "it follows a work directory, on one host"
        raise InputError("--follow", cause, "Give only that as --model")
    warns = flags.warnings or flags["false_alarms"].present
    with host_flags.joined(flags) as is_writer:
        data = PreparedData(flags.data)
        folder = files.located(flags.out)
        predictors = _followed(flags, data) if flags.follow else [_predictor(flags)]
        for predictor in predictors:
            out = folder / str(predictor.step) if flags.follow else folder
            metrics = trajax.evaluate(
                predictor,
                data,
                out,
                split=flags.split,
                every=flags.every,
                partial=flags.partial,
                robustness=flags.robustness,
                false_alarms=flags.false_alarms if warns else None,
            )
            if is_writer:
                texts = summary_text(metrics), *warnings_text(metrics)
                print(*texts, f"Report: {out / 'report.html'}", sep="\n\n", flush=True)


def _predictor(flags: Any) -> "Predictor":
    """Loads --model. Only a baseline and `pretrained` take overrides."""
    from trajax.inference.predictor import baseline
    from trajax.inference.pretrained import Pretrained

    predictor = model_flags.predictor(flags)
    if not command.overrides:
        return predictor
    if isinstance(predictor, Pretrained):
        return Pretrained(command.overrides)
    if predictor.step is not None:
        cause = "a trained model keeps the config it was trained with"
        raise InputError(flags.model, cause, "Drop the --config flags")
    return baseline(flags.model, command.overrides)


def _followed(flags: Any, data: "PreparedData") -> Iterator["Predictor"]:
    """Yields each checkpoint that has no scores yet, as training writes it."""
    from trajax.evaluation.watching import follow
    from trajax.training.process import cache_compilations

    cache_compilations()
    is_done = functools.partial(_is_scored, flags, data)
    return follow(flags.model, is_done=is_done, patience_s=flags.patience)


def _is_scored(flags: Any, data: "PreparedData", step: int) -> bool:
    """Says whether --out has this checkpoint's scores. Scores of anything else are refused."""
    from etils import epath

    from trajax import files
    from trajax.evaluation.scoring import FORMAT_VERSION, run_identity
    from trajax.training.workdir import read_run

    path = files.located(flags.out) / str(step) / "metrics.json"
    if not path.exists():
        return False
    found = files.read_versioned(path, newest=FORMAT_VERSION, remedy="Delete it")
    run = read_run(epath.Path(flags.model))
    remedy = "Choose another --out"
    if found.get("run") != run_identity(run) or found.get("split") != flags.split:
        raise InputError(path, "it holds the scores of another run or split", remedy)
    has_other_stride = flags.every and not math.isclose(found["every_s"], flags.every)
    if found["partial"] != flags.partial or has_other_stride:
        raise InputError(path, "it holds scores on other windows", remedy)
    if found["data"] != data.calibrated(run).fingerprint:
        raise InputError(path, "it holds scores on other data", remedy)
    return True


if __name__ == "__main__":
    command.main()
