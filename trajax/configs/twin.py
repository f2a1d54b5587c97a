"""trajax train --config=twin:small --data=DIR --workdir=DIR

Variants follow the preset: `twin:paper,map_loss`.
docs/models/twin.md has the scores to expect.
"""

from typing import Any

from ml_collections import ConfigDict

from trajax.configs.base import SMALL_TRAINING, paper_config
from trajax.configs.old_names import with_old_keys

_MAP_ONLY = {"loss.lane": 0.1, "loss.collision": 0.0}
_COLLISION_ONLY = {"loss.lane": 0.0, "loss.collision": 0.05}

VARIANTS: dict[str, dict[str, Any]] = {
    "baseline": {"loss.lane": 0.0, "loss.collision": 0.0},
    "map_loss": _MAP_ONLY,
    "collision_loss": _COLLISION_ONLY,
    "twin_all": {"loss.lane": 0.1, "loss.collision": 0.05},
    "diversity_loss": {"loss.lane": 0.0, "loss.collision": 0.0, "loss.diversity": 0.05},
    "uncorrected_frame": {**_MAP_ONLY, "loss.lane_adds_anchor": False},
    "batch_collision": {**_COLLISION_ONLY, "loss.collision_within_scene": False},
}

PRESETS: dict[str, dict[str, Any]] = {
    "small": {**SMALL_TRAINING, "net.width": 48, "net.agent_frame": True, "net.chunk": 5},
    # Our own form for little data, with further inputs and other losses.
    "adapted": {
        "net.width": 48,
        "net.residual": True,
        "loss.squared": False,
        "loss.lane_vehicles_only": True,
        "train.steps": 1500,
        "train.validate_every": 150,
        "loss.lane": 0.02,
        "train.weight_decay": 0.05,
        "train.average": 0.99,
    },
    "paper": {
        "seed": 42,
        "horizon_s": 5.0,
        "train.epochs": 40,
        "train.batch_size": 1024,
        "train.packs": 8,
        "train.learning_rate": 1e-3,
        "train.schedule": "plateau",
        "train.warmup_steps": 0,
        "train.clip_norm": 0.0,
        "train.partial_windows": False,
        "train.select_by": "mse",
    },
}


def get_config() -> ConfigDict:
    config = paper_config("twin")

    net = config.net
    net.width = 128
    net.layers = 2
    net.dropout = 0.2
    net.lane_slots = 11
    net.samples = 20  # Forecasts with dropout left on.
    net.agent_frame = False  # Otherwise the axes are the world's, as published.
    net.chunk = 1  # The time steps that the LSTMs take and give at once, in the agent frame.
    net.residual = False  # Our form for little data, which corrects a constant velocity.

    loss = config.loss
    loss.squared = True
    loss.lane = 0.1
    loss.collision = 0.05
    loss.diversity = 0.0
    loss.margin_m = 1.5  # How near two road users may come at no cost.
    loss.lane_adds_anchor = True
    loss.lane_vehicles_only = False
    loss.collision_within_scene = True

    # On the world's axes, the network heeds neither.
    config.augment.context_dropout = 0.5
    config.augment.distortion = 0.35
    return with_old_keys(config)
