"""trajax train --config=i2xtraj:small --data=DIR --workdir=DIR

Variants follow the preset: `i2xtraj:small,no_signals`.
docs/models/i2xtraj.md has the scores to expect.
"""

from typing import Any

from ml_collections import ConfigDict

from trajax.configs.base import SMALL_TRAINING, paper_config
from trajax.configs.old_names import with_old_keys

VARIANTS: dict[str, dict[str, Any]] = {
    "no_signals": {"inputs.lights": 0},
    "no_map": {"net.lanes": False},
    "no_strategies": {"net.strategy_scores": False},
    "paper_loss": {"loss.likeliest": 0.0},
    "marginal": {"loss.joint": 0.0, "loss.marginal": 1.0},
    "future_signals": {"inputs.future_signals": True},
}

_SMALL_NETWORK = {
    "history_s": 2.0,
    "inputs.neighbours": 6,
    "inputs.road_pieces": 4,
    "inputs.lights": 2,
    "net.heads": 2,
    "net.layers": 1,
    "net.chunk": 5,
    "net.moments": 2,
    "net.reach_m": 80.0,
    "net.residual": True,
    "net.recompute": False,
}

PRESETS: dict[str, dict[str, Any]] = {
    "small": {
        **_SMALL_NETWORK,
        **SMALL_TRAINING,
        "net.width": 32,
        "loss.likeliest": 3.0,
        "augment.context_dropout": 0.5,
        "loss.off_map_every": 10,
        "loss.off_map_fills_in": True,
    },
    # Our own form for little data, with further inputs and other losses.
    "adapted": {
        **_SMALL_NETWORK,
        "inputs.paths": 3,
        "net.width": 48,
        "net.confidence": True,
        "loss.joint": 0.25,
        "loss.marginal": 1.5,
        "loss.likeliest": 0.5,
        "loss.strategy": 0.2,
        "loss.confidence": 0.1,
        "loss.huber_m": 0.1,
        "loss.off_map_every": 25,
        "augment.missed_detections": 0.7,
        "augment.drop_signal_timing": 0.15,
        "augment.drop_signals": 0.05,
        "train.steps": 1500,
        "train.learning_rate": 4e-3,
        "train.average": 0.99,
        "train.validate_every": 300,
    },
    "paper": {"train.epochs": 32, "train.batch_size": 128, "train.learning_rate": 5e-4},
}


def get_config() -> ConfigDict:
    config = paper_config("i2xtraj")
    config.history_s = 5.0
    config.horizon_s = 5.0
    config.inputs.update(neighbours=16, road_pieces=32, lights=8)

    net = config.net
    net.width = 128
    net.heads = 8
    net.layers = 4
    net.modes = 6
    net.chunk = 1
    net.moments = 50
    net.reach_m = 30.0
    net.cycle_s = 120.0
    net.lanes = True
    net.strategies = True
    net.strategy_scores = True
    net.residual = False
    net.confidence = False
    net.recompute = True

    loss = config.loss
    loss.joint = 1.0
    loss.marginal = 0.0
    loss.likeliest = 0.0
    loss.strategy = 1.0
    loss.confidence = 0.0
    loss.huber_m = 1.0
    loss.off_map = 1.0
    loss.off_map_every = 1
    loss.off_map_fills_in = False  # Each step that is looked at also counts for those skipped.
    loss.diameter_m = 50.0  # Of the junction, where the map gives none.

    config.augment.context_dropout = 0.0
    config.augment.missed_detections = 0.0
    config.augment.drop_signal_timing = 0.0
    config.augment.drop_signals = 0.0

    config.train.weight_decay = 0.01
    config.train.select_by = "both"
    return with_old_keys(config)
