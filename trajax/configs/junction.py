"""trajax train --config=junction:small --data=DIR --workdir=DIR

Variants follow the preset: `junction:small,pretrain`.
docs/results.md has the scores to expect.
"""

from typing import Any

from ml_collections import ConfigDict

from trajax.configs import inttrajsim
from trajax.configs.base import base_config
from trajax.configs.old_names import with_old_keys

VARIANTS: dict[str, dict[str, Any]] = {
    "pretrain": {
        "augment.sensor_noise": 1.0,
        "augment.strength": 1.0,
        "augment.drop_signal_timing": 0.5,
        "augment.drop_signals": 0.2,
        "augment.drop_neighbours": 0.3,
        "net.dropout": 0.1,
        "train.weight_decay": 0.1,
        "train.steps": 3000,
        "train.validate_every": 1000,
    },
    "finetune": {
        "train.learning_rate": 3e-3,
        "train.steps": 1000,
        "train.validate_every": 250,
        "train.validate_on_first": True,
    },
    "no_neighbours": {"net.neighbours": False},
    "no_lanes": {"net.lanes": False},
    "no_signals": {"net.signals": False},
    "no_crossing_traffic": {"net.crossing_traffic": False},
    "no_dynamics": {"net.controls": False},
    "lane_loss": {"loss.lane": 0.02},
    "collision_loss": {"loss.collision": 0.05},
    "no_augmentation": {"augment.strength": 0.0},  # A little input dropout stays.
    "no_muon": {"train.optimiser": "adamw", "train.learning_rate": 4e-3},
}

# The network of `pretrained`, with the losses and augmentations that suit it.
_ANY_SITE_NETWORK = {
    "inputs.crossings": 3,
    "inputs.doubts_classes": True,
    "net.any_site": True,
    "net.width": 96,
    "net.decoder_width": 64,
    "loss.limits": 0.0,  # They are measured from the history, which may be mostly noise.
    "augment.sensor_noise": 0.0,
    "augment.distortion": 0.15,
    "augment.missed_detections": 0.15,
    "augment.drop_crossings": 0.1,
    "augment.drop_neighbours": 0.15,
}

# What `--init_from=pretrained` changes in a preset.
FROM_PRETRAINED = {
    **_ANY_SITE_NETWORK,
    "net.dropout": 0.1,
    "augment.simulated_sensors": 0.1,
    "train.steps": 600,
    "train.validate_every": 100,
    "train.learning_rate": 1.5e-3,
    "train.weight_decay": 0.0,
}

PRESETS: dict[str, dict[str, Any]] = {
    "small": {},
    "adapted": {},  # So that a sweep can set it beside the others' presets of this name.
    # No paper defines this model. This size and length match the others' `paper` presets.
    "paper": {
        "net.width": 128,
        "net.heads": 4,
        "net.decoder_width": 128,
        "inputs.neighbours": 16,
        "inputs.paths": 6,
        "train.epochs": 20,
        "train.weight_decay": 0.05,
        "train.learning_rate": 1e-3,
    },
    # How `trajax pretrain` trains the model `pretrained`.
    "any_site": {
        **_ANY_SITE_NETWORK,
        "horizon_s": 5.0,
        "loss.giving_way": 0.2,
        "net.dropout": 0.0,
        "augment.strength": 1.0,
        "augment.simulated_sensors": 0.92,
        "augment.drop_lanes": 0.3,
        "augment.drop_signal_timing": 0.6,
        "augment.drop_signals": 0.2,
        "train.steps": 12000,
        "train.batch_size": 1024,
        "train.packs": 4,
        "train.learning_rate": 6e-3,
        "train.warmup_steps": 100,
        "train.weight_decay": 0.03,
        "train.average": 0.995,
        "train.validate_every": 3000,
        "train.select_by": "last",
    },
    # For pedestrians without a map. The protocol of the same name comes with it.
    "eth_ucy": {
        "inputs.neighbours": 12,
        "inputs.paths": 0,
        "inputs.lights": 0,
        "inputs.road_pieces": 0,
        "net.crowd": True,
        "net.modes": 20,
        "net.width": 128,
        "net.heads": 4,
        "net.decoder_layers": 2,
        "net.dropout": 0.0,
        "augment.distortion": 0.3,
        "loss.likeliest": 0.1,
        "loss.final": 0.6,
        "loss.limits": 0.0,
        "augment.sensor_noise": 0.0,
        "augment.missed_detections": 0.0,
        "augment.drop_neighbours": 0.0,
        "augment.reverse": 0.3,
        "augment.jitter": 0.3,
        "augment.strength": 1.0,
        "train.steps": 2500,
        "train.batch_size": 512,
        "train.learning_rate": 4e-3,
        "train.weight_decay": 0.05,
        "train.average": 0.995,
        "train.validate_every": 500,
        "train.select_by": "min_ade",
    },
    "closed_loop": {
        **{
            key: value
            for key, value in inttrajsim.PRESETS["closed_loop"].items()
            if key != "net.width"
        },
        "inputs.paths": 1,
        "inputs.lights": 0,
        "inputs.road_pieces": 0,
        "net.decoder_width": 96,
        "net.decoder_layers": 2,
        "train.weight_decay": 0.0,
        "train.learning_rate": 4e-3,
        "train.steps": 4000,
        "loss.across": 4.0,
        "loss.braking": 3.0,
    },
}


def get_config() -> ConfigDict:
    config = base_config("junction")
    config.inputs.update(neighbours=8, paths=4, lights=2, road_pieces=4)
    config.inputs.crossings = 0  # Others who are heading for each path.
    config.inputs.doubts_classes = False

    net = config.net
    net.width = 64
    net.heads = 2
    net.modes = 6
    net.decoder_width = 48
    net.decoder_layers = 1
    net.chunk_s = 0.5  # How long the decoder holds a control.
    net.dropout = 0.3  # Scaled by augment.strength.
    net.controls = True  # Without, the decoder gives velocities and no motion model binds them.
    net.neighbours = True
    net.lanes = True
    net.signals = True
    net.crossing_traffic = True  # If `inputs.crossings` gives any.
    net.any_site = False  # Weighs each track's noise, doubts classes, and takes any window.
    net.drives = False  # The decoder alone, as a driver in closed loop.
    net.crowd = False  # The network for pedestrians in open space.

    loss = config.loss
    loss.likeliest = 1.0  # ADE of the first mode.
    loss.best = 1.0  # ADE of the best mode.
    loss.final = 0.0  # The least FDE of any mode.
    loss.giving_way = 0.0  # ADE of the first mode again, for the few who may have to wait.
    loss.confidence = 0.03
    loss.nll = 0.02
    loss.path_choice = 0.1
    loss.limits = 0.1
    loss.lane = 0.0
    loss.lane_free_m = 1.5  # How far from a lane's centre costs nothing.
    loss.collision = 0.0
    loss.margin_m = 1.5  # How near two road users may come at no cost.
    loss.update(inttrajsim.DRIVING_LOSS)

    augment = config.augment
    augment.distortion = 0.3
    augment.sensor_noise = 0.6
    augment.simulated_sensors = 0.0
    augment.missed_detections = 0.6
    augment.drop_signal_timing = 0.1
    augment.drop_signals = 0.05
    augment.drop_lanes = 0.2
    augment.drop_neighbours = 0.5
    augment.drop_crossings = 0.0
    augment.reverse = 0.0
    augment.jitter = 0.0
    augment.perturbation = 1.0  # Only for the driver.

    train = config.train
    train.steps = 1500
    train.validate_every = 150
    train.optimiser = "muon"
    train.learning_rate = 8e-3
    train.weight_decay = 0.3
    train.average = 0.99
    train.select_by = "both"
    return with_old_keys(config)
