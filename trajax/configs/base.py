"""The keys that every model's config has. docs/training.md explains each."""

import contextlib
from typing import Any

from ml_collections import ConfigDict

from trajax.configs.old_names import with_old_keys

# How every `small` preset of a paper's model is trained. None of it changes a network or a loss.
SMALL_TRAINING = {
    "augment.follows_strength": True,
    "augment.distortion": 0.3,
    "augment.sensor_noise": 0.6,
    "train.steps": 1000,
    "train.validate_every": 250,
    "train.optimiser": "muon",
    "train.learning_rate": 8e-3,
    "train.weight_decay": 0.1,
    "train.average": 0.99,
}


class _Config(ConfigDict):
    def __setitem__(self, key: str, value: Any) -> None:
        """Lets a config file replace a section with a plain one, and `augment` with anything."""
        is_own_key = key == "augment" and not self.is_locked
        is_replaced = is_own_key or isinstance(value, ConfigDict)
        with self.ignore_type() if is_replaced else contextlib.nullcontext():
            super().__setitem__(key, value)

    def __repr__(self) -> str:
        """Shows values, and not the references that link old keys to new ones."""
        return str(self)


def base_config(model: str) -> ConfigDict:
    """Makes a config with the shared keys at their defaults, and empty `net` and `loss` sections.

    Args:
        model: The name of one of our models, or the path of a Python file that has `build(config)`.
    """
    config = _Config()
    config.model = model
    config.seed = 0
    config.rate_hz = 10.0
    config.history_s = 2.0
    config.horizon_s = 3.0
    config.targets = ()  # The classes to forecast. Empty means all that can move.

    config.inputs = inputs = _Config()
    inputs.neighbours = 8
    inputs.radius_m = 30.0
    inputs.road_pieces = 0
    inputs.lights = 0
    inputs.paths = 0
    inputs.route = False
    inputs.future_signals = False

    config.net = _Config()
    config.loss = _Config()

    # A model adds those keys of trajax.augment.config.AugmentConfig that it uses.
    config.augment = augment = _Config()
    augment.strength = -1.0  # From 0 to 1. Below zero, the size of the data decides.
    augment.rotate = False

    config.train = train = _Config()
    train.steps = 2000
    train.epochs = 0  # If set, it replaces `steps`, and validation comes once an epoch.
    train.batch_size = 256  # Road users a step, over all devices.
    train.packs = 2  # Equal parts of a batch, which devices share out.
    train.accumulate = False  # Takes a device's packs one after another. A CPU always does.
    train.bfloat16 = False
    train.optimiser = "adamw"
    train.learning_rate = 3e-3
    train.schedule = "cosine"
    train.warmup_steps = 50
    train.plateau_patience = 5
    train.plateau_factor = 0.5
    train.weight_decay = 0.0
    train.clip_norm = 1.0
    train.average = 0.0  # Decay of an EMA of the weights, which then makes the forecasts.
    train.partial_windows = True
    train.fraction = 1.0  # The share of the training tracks to learn from. The rest are context.
    train.validate_every = 250
    train.validation_windows = 8192
    train.validate_on_first = False  # Of several sets, the first alone picks the checkpoint.
    train.select_by = "ade"
    train.patience = 10
    train.keep_checkpoints = 2
    return with_old_keys(config)


def paper_config(model: str) -> ConfigDict:
    """Makes the `base_config` of a paper's model, with the augmentations that all five have."""
    config = base_config(model)
    config.augment.follows_strength = False
    config.augment.distortion = 0.0
    config.augment.sensor_noise = 0.0
    return config
