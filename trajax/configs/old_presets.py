"""The presets and variants that were released with other values.

A run that began under those values goes on under them, so the same command still finishes it.
A run that starts from its weights has them too.
"""

from collections.abc import Mapping
from typing import Any

# By model. A text names the preset that has those values today.
_RELEASED: dict[str, dict[str, str | dict[str, Any]]] = {
    "twin": {"small": "adapted"},
    "demo": {"small": "adapted"},
    "social_gat": {"small": "adapted"},
    "inttrajsim": {
        "small": "adapted",
        "paper": {
            "horizon_s": 2.0,
            "inputs.route": True,
            "train.epochs": 20,
            "train.learning_rate": 1e-3,
            "train.partial_windows": False,
        },
    },
    "i2xtraj": {
        "small": "adapted",
        "no_map": {"inputs.road_pieces": 0, "inputs.paths": 0, "loss.off_map": 0.0},
        "no_strategies": {"net.strategies": False, "loss.strategy": 0.0},
    },
}
_KEY_OF_NEW_RUNS = "augment.follows_strength"


def has_old_presets(stored: Mapping[str, Any]) -> bool:
    """Says whether a run's stored, flat config was made under the old values."""
    return stored.get("model") in _RELEASED and _KEY_OF_NEW_RUNS not in stored


def as_released(model: str, choices: Mapping[str, Any]) -> dict[str, Any]:
    """Gives a model's presets, or its variants, with the values that they were released with."""
    released = dict(choices)
    for name, old in _RELEASED.get(model, {}).items():
        if name in choices:
            released[name] = choices[old] if isinstance(old, str) else old
    return released
