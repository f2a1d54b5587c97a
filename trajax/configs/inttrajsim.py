"""trajax train --config=inttrajsim:closed_loop --data=DIR --workdir=DIR

docs/models/inttrajsim.md has the scores to expect.
"""

from typing import Any

from ml_collections import ConfigDict

from trajax.configs.base import SMALL_TRAINING, paper_config
from trajax.configs.old_names import with_old_keys
from trajax.scene.agent_types import MOTOR_VEHICLES

# The loss of a driver in closed loop, which `junction` shares.
DRIVING_LOSS = {
    "rollout_s": 4.0,
    "across": 2.0,
    "stop_line": 10.0,
    "tailgating": 2.0,
    "braking": 2.0,
    "speeding": 3.0,
}

# What the paper's network needs in closed loop.
_DRIVING = {
    "horizon_s": 2.0,
    "inputs.route": True,
    "net.mixed_traffic": False,
    "loss.beta": 20.0,
    "augment.recovery": 1.0,
    "augment.strength": 0.0,
    "train.select_by": "last",
}

VARIANTS: dict[str, dict[str, Any]] = {
    "earlier": {"net.attention": False},
    "no_route": {"inputs.route": False},
    "with_route": {"inputs.route": True},
    "driving": _DRIVING,
    "no_recovery": {"augment.recovery": 0.0},
    # Of `closed_loop`:
    "no_perturbation": {"augment.perturbation": 0.0},
    "no_rollout": {"loss.rollout_s": 0.2},
    "no_stop_line": {"loss.stop_line": 0.0},
}

PRESETS: dict[str, dict[str, Any]] = {
    "small": {
        **SMALL_TRAINING,
        "net.width": 48,
        "net.agent_frame": True,
        "net.chunk": 5,
        "net.mixed_traffic": True,
        "net.place_in_lane": True,
        "loss.draws_latent": True,
        "train.steps": 1500,
        "train.select_by": "both",
    },
    # Our first form for little data. It knows no classes, and draws no latent value.
    "adapted": {
        "net.width": 48,
        "net.agent_frame": True,
        "net.chunk": 5,
        "train.average": 0.99,
        "train.select_by": "both",
    },
    "paper": {
        **_DRIVING,
        "net.place_in_lane": True,
        "loss.draws_latent": True,
        "train.epochs": 20,
        "train.learning_rate": 1e-3,
        "train.partial_windows": False,
    },
    "closed_loop": {
        "history_s": 0.3,
        "horizon_s": 4.0,
        "targets": (*MOTOR_VEHICLES, "bicycle", "scooter", "tram"),
        "inputs.route": True,
        "net.drives": True,
        "net.width": 96,
        "train.steps": 5000,
        "train.batch_size": 192,
        "train.learning_rate": 2e-3,
        "train.average": 0.995,
        "train.validate_every": 1000,
        "train.select_by": "last",
    },
}


def get_config() -> ConfigDict:
    config = paper_config("inttrajsim")
    config.inputs.paths = 1

    net = config.net
    net.width = 128
    net.heads = 4
    net.latents = 25  # The values that the discrete latent variable can take.
    net.polylines = 2
    net.agent_frame = False
    net.attention = True
    net.place_in_lane = False  # Without it, the earlier model cannot keep to a lane.
    net.chunk = 1
    net.mixed_traffic = False  # Adds the class as an input, and allows for a tracker's noise.
    net.drives = False  # Our own driver for the closed loop, in place of the paper's network.

    config.loss.beta = 1.0
    config.loss.decoded_latents = 3  # The posterior's likeliest values.
    config.loss.draws_latent = False  # The last of them is drawn from all the others instead.
    config.loss.update(DRIVING_LOSS)

    config.augment.recovery = 0.0
    config.augment.perturbation = 1.0  # Only for the driver.
    return with_old_keys(config)
