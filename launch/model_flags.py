"""The flags with which every command names a trained model."""

from typing import TYPE_CHECKING, Any

from absl import flags as absl_flags

from trajax.errors import InputError

from .command import Command

if TYPE_CHECKING:
    from trajax.inference.predictor import Predictor

_USUAL_THRESHOLD = 0.3


def add(command: Command, *others: str) -> None:
    """Adds --model and --checkpoint. `others` are further names that --model takes."""
    names = ", ".join(("pretrained", *others, "cv"))
    command.flag(
        absl_flags.DEFINE_string,
        "model",
        None,
        f"A work directory, an export, {names} or kalman.",
        required=True,
    )
    command.flag(absl_flags.DEFINE_string, "checkpoint", "best", "best, last or a step.")


def add_region(command: Command) -> None:
    """Adds --region and --adapt_regions."""
    purpose = "Adds the ellipses that hold this share of true positions, such as 0.9."
    command.flag(absl_flags.DEFINE_float, "region", None, purpose)
    purpose = "Sizes them by the errors seen so far at this site. By default only pretrained does."
    command.flag(absl_flags.DEFINE_bool, "adapt_regions", None, purpose)


def add_warnings(command: Command, purpose: str) -> None:
    """Adds --warnings and --warn_at."""
    command.flag(absl_flags.DEFINE_bool, "warnings", False, purpose)
    purpose = "The probability from which it warns. `trajax evaluate --warnings` chooses one."
    command.flag(absl_flags.DEFINE_float, "warn_at", _USUAL_THRESHOLD, purpose)


def warn_at(flags: Any) -> float | None:
    """Gives the threshold of the warnings, or None if none are wanted."""
    if flags["warn_at"].present and not flags.warnings:
        raise InputError("--warn_at", "there are no warnings to give", "Add --warnings")
    if not flags.warnings:
        return None
    from trajax.warning.alarms import check_threshold

    check_threshold(flags.warn_at)
    return flags.warn_at


def predictor(flags: Any) -> "Predictor":
    """Loads the model that the flags name, and turns on the cache of compilations."""
    from trajax.inference.loading import load
    from trajax.training.process import cache_compilations

    cache_compilations()
    return load(flags.model, checkpoint=flags.checkpoint)
