"""The flags with which every command names a trained model."""

from typing import TYPE_CHECKING, Any

from absl import flags as absl_flags

from .command import Command

if TYPE_CHECKING:
    from trajax.inference.predictor import Predictor


def add(command: Command) -> None:
    """Adds --model and --checkpoint."""
    command.flag(
        absl_flags.DEFINE_string,
        "model",
        None,
        "A work directory, an export, pretrained, cv or kalman.",
        required=True,
    )
    command.flag(absl_flags.DEFINE_string, "checkpoint", "best", "best, last or a step.")


def add_region(command: Command) -> None:
    """Adds --region and --adapt_regions."""
    purpose = "Adds the ellipses that hold this share of true positions, such as 0.9."
    command.flag(absl_flags.DEFINE_float, "region", None, purpose)
    purpose = "Sizes them by the errors seen so far at this site. By default only pretrained does."
    command.flag(absl_flags.DEFINE_bool, "adapt_regions", None, purpose)


def predictor(flags: Any) -> "Predictor":
    """Loads the model that the flags name, and turns on the cache of compilations."""
    from trajax.inference.loading import load
    from trajax.training.process import cache_compilations

    cache_compilations()
    return load(flags.model, checkpoint=flags.checkpoint)
