"""trajax train --config=social_gat:small --data=DIR --workdir=DIR

Variants follow the preset: `social_gat:paper,no_gat`.
docs/models/social_gat.md has the scores to expect.
"""

from typing import Any

from ml_collections import ConfigDict

from trajax.configs.base import SMALL_TRAINING, paper_config
from trajax.configs.old_names import with_old_keys

# The six ablations of the paper's table 3, and its choice of targets.
VARIANTS: dict[str, dict[str, Any]] = {
    "no_temporal_attention": {"net.temporal_attention": False},
    "no_gat": {"net.graph_attention": False},
    "no_fusion": {"net.fusion": False},
    "no_correction": {"net.position_correction": False},
    "no_attention": {"net.temporal_attention": False, "net.graph_attention": False},
    "no_fusion_no_correction": {"net.fusion": False, "net.position_correction": False},
    "two_wheelers": {"targets": ("motorcycle",)},
}

PRESETS: dict[str, dict[str, Any]] = {
    "small": {
        **SMALL_TRAINING,
        "inputs.neighbours": 4,
        "inputs.radius_m": 5.0,
        "net.width": 48,
        "net.chunk_s": 0.4,
        "net.agent_frame": True,
    },
    # Our own form for little data, with further inputs.
    "adapted": {
        "inputs.neighbours": 6,
        "net.width": 48,
        "net.chunk_s": 0.4,
        "net.residual": True,
        "net.dropout": 0.1,
        "augment.distortion": 0.2,
        "augment.context_dropout": 0.3,
        "train.steps": 1200,
        "train.patience": 3,
        "train.validate_every": 150,
        "train.weight_decay": 0.05,
        "train.average": 0.99,
    },
    "paper": {
        "rate_hz": 25.0,
        "targets": ("motorcycle",),
        "inputs.radius_m": 5.0,
        "train.epochs": 100,
        "train.batch_size": 128,
        "train.learning_rate": 1e-3,
        "train.warmup_steps": 0,
        "train.clip_norm": 0.0,
        "train.partial_windows": False,
        "train.patience": 100,
    },
}


def get_config() -> ConfigDict:
    config = paper_config("social_gat")
    config.horizon_s = 2.0

    net = config.net
    net.width = 128
    net.layers = 2
    net.dropout = 0.2
    net.temporal_attention = True
    net.graph_attention = True
    net.fusion = True
    net.position_correction = True
    net.agent_frame = False  # Otherwise the axes are the world's, as published.
    net.residual = False  # Our form for little data, which corrects a constant velocity.
    net.chunk_s = 0.0  # The seconds that one LSTM step takes in. Zero means one time step.

    config.loss.ade = 1.0
    config.loss.start = 0.5
    config.loss.greatest = 0.2

    config.augment.context_dropout = 0.0
    return with_old_keys(config)
