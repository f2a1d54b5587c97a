"""trajax train --config=demo:small --data=DIR --workdir=DIR

Variants follow the preset: `demo:paper,nuscenes`.
docs/models/demo.md has the scores to expect.
"""

from typing import Any

from ml_collections import ConfigDict

from trajax.configs.base import SMALL_TRAINING, paper_config
from trajax.configs.old_names import with_old_keys

VARIANTS: dict[str, dict[str, Any]] = {
    "nuscenes": {
        "loss.setup": "nuscenes",
        "net.modes": 10,
        "inputs.road_pieces": 32,
        "train.select_by": "both",
    },
    "paper_loss": {"loss.likeliest": 0.0},
    "half_data": {"train.fraction": 0.5},
    # The methods of the paper's table 5.
    "ablation_a": {"net.dynamics": "kinematic"},
    "ablation_b": {"net.dynamics": "none"},
    "ablation_c": {"net.temporal_encoder": False},
    "ablation_d": {"net.fusion": False},
    "ablation_e": {"net.spatial_temporal": False},
    "ablation_f": {"net.modes": 1},
}

_SMALL_NETWORK = {
    "net.width": 32,
    "net.heads": 2,
    "net.layers": 1,
    "net.latent": 4,
    "net.scan_states": 4,
    "net.expansion": 1,
    "net.chunk_s": 0.5,
    "net.residual": True,
}

PRESETS: dict[str, dict[str, Any]] = {
    "small": {
        **_SMALL_NETWORK,
        **SMALL_TRAINING,
        "net.lanes_ahead": False,
        "net.constant_velocity": False,
        "loss.likeliest": 30.0,
        "augment.context_dropout": 0.5,
        "train.validation_windows": 4096,
    },
    # Our own form for little data, with further inputs and other losses.
    "adapted": {
        **_SMALL_NETWORK,
        "augment.distortion": 0.2,
        "augment.context_dropout": 0.2,
        "loss.squared": False,
        "loss.accuracy": 0.5,
        "loss.nll": 0.05,
        "loss.manoeuvre": 0.2,
        "loss.likeliest": 1.0,
        "train.steps": 1000,
        "train.validate_every": 125,
        "train.patience": 3,
        "train.validation_windows": 4096,
        "train.weight_decay": 0.05,
        "train.average": 0.99,
    },
    "paper": {
        "rate_hz": 5.0,
        "inputs.neighbours": 16,
        "train.epochs": 20,
        "train.learning_rate": 1e-3,
        "train.warmup_steps": 0,
        "train.weight_decay": 0.01,
        "train.partial_windows": False,
        "train.select_by": "mse",
    },
}


def get_config() -> ConfigDict:
    config = paper_config("demo")
    config.history_s = 3.0
    config.horizon_s = 5.0
    config.inputs.radius_m = 100.0

    net = config.net
    net.width = 64
    net.heads = 4
    net.layers = 2
    net.dropout = 0.1
    net.latent = 16
    net.scan_states = 16  # The size of Mamba's state.
    net.expansion = 2  # Mamba's inner width, in widths.
    net.modes = 9
    net.short_term_s = 2.0  # The horizon of the dynamics stage.
    net.dynamics = "bicycle"
    net.temporal_encoder = True
    net.fusion = True
    net.spatial_temporal = True
    net.residual = False  # The decoder corrects the dynamics stage's path, and gives no new one.
    # Only the residual form heeds these two.
    net.lanes_ahead = True  # It sees the centre lines ahead.
    net.constant_velocity = True  # Without a dynamics stage, it corrects a constant velocity.
    net.chunk_s = 0.0  # The seconds in one input token and one control. Zero means one time step.

    loss = config.loss
    loss.setup = "highway"
    loss.squared = True
    loss.accuracy = 1.0
    loss.nll = 1.0
    loss.final = 0.5
    loss.manoeuvre = 1.0
    loss.likeliest = 0.0
    loss.kl = 0.05
    loss.dynamics = 1.0
    loss.controls = 0.1

    config.augment.context_dropout = 0.0
    return with_old_keys(config)
