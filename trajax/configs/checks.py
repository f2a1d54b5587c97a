"""Refuses config values that cannot work, before any work is done."""

import math
from collections.abc import Mapping
from typing import Any

from trajax.data.windows import count_steps, is_whole_steps
from trajax.errors import InputError
from trajax.scene.agent_types import AGENT_TYPES

_GREATEST_INT32 = 2**31 - 1
_SHARE = (0, 1)
_RANGES = {
    "seed": (0, _GREATEST_INT32),
    "rate_hz": (1, 100),
    "history_s": (0, 60),
    "horizon_s": (0, 60),
    "inputs.neighbours": (1, 256),
    "inputs.radius_m": (0.1, 1e4),
    "inputs.road_pieces": (0, 256),
    "inputs.lights": (0, 256),
    "inputs.paths": (0, 256),
    "inputs.crossings": (0, 256),
    "net.width": (2, 2**14),
    "net.layers": (1, 64),
    "net.decoder_width": (2, 2**14),
    "net.decoder_layers": (1, 64),
    "net.dropout": (0, 0.99),
    "net.samples": (0, 1000),
    "net.heads": (1, 256),
    "net.modes": (1, 256),
    "net.chunk": (1, 1000),
    "net.chunk_s": (0, 60),
    "net.short_term_s": (0, 60),
    "net.moments": (1, 6000),
    "net.cycle_s": (1, 1e4),
    "net.reach_m": (0.1, 1e4),
    "net.latent": (1, 1024),
    "net.scan_states": (1, 1024),
    "net.expansion": (1, 1024),
    "net.lane_slots": (1, 2**14),
    "loss.huber_m": (0.001, 1000.0),
    "loss.off_map_every": (1, 6000),
    "loss.diameter_m": (1, 1e4),
    "augment.strength": (-1, 1),
    "augment.distortion": (0, 2),
    "augment.context_dropout": _SHARE,
    "augment.sensor_noise": _SHARE,
    "augment.simulated_sensors": _SHARE,
    "augment.drop_crossings": _SHARE,
    "augment.missed_detections": _SHARE,
    "augment.drop_signal_timing": _SHARE,
    "augment.drop_signals": _SHARE,
    "augment.drop_lanes": _SHARE,
    "augment.drop_neighbours": _SHARE,
    "augment.recovery": _SHARE,
    "augment.reverse": _SHARE,
    "augment.jitter": _SHARE,
    "train.steps": (1, _GREATEST_INT32),
    "train.epochs": (0, 1e6),
    "train.batch_size": (1, 2**20),
    "train.packs": (1, 2**16),
    "train.learning_rate": (0, math.inf),
    "train.warmup_steps": (0, _GREATEST_INT32),
    "train.plateau_patience": (1, 1e9),
    "train.plateau_factor": _SHARE,
    "train.weight_decay": (0, 1e3),
    "train.clip_norm": (0, math.inf),
    "train.average": (0, 0.99999),
    "train.fraction": (1e-6, 1),
    "train.validate_every": (1, _GREATEST_INT32),
    "train.validation_windows": (1, 1e9),
    "train.patience": (1, 1e9),
    "train.keep_checkpoints": (1, 1e9),
}
_CHOICES = {
    "net.dynamics": ("bicycle", "kinematic", "none"),
    "loss.setup": ("highway", "nuscenes"),
    "train.optimiser": ("adamw", "muon"),
    "train.schedule": ("cosine", "plateau", "constant"),
    "train.select_by": ("ade", "mse", "min_ade", "both", "last"),
}
_FEWEST_STEPS = {"history_s": 2, "horizon_s": 1}


def check_config(values: Mapping[str, Any]) -> None:
    """Raises an InputError for the first value that cannot work. `values` go by dotted keys."""
    _check_ranges(values)
    _check_choices(values)
    _check_heads(values)
    _check_window(values)


def _check_ranges(values: Mapping[str, Any]) -> None:
    for key, (low, high) in _RANGES.items():
        value = values.get(key)
        if value is not None and not low <= value <= high:
            remedy = f"Give a value from {low:g} to {high:g}"
            raise InputError(f"config.{key}", f"{value} is out of range", remedy)


def _check_choices(values: Mapping[str, Any]) -> None:
    for key, choices in _CHOICES.items():
        if key in values and values[key] not in choices:
            remedy = f"Use one of {', '.join(choices)}"
            raise InputError(f"config.{key}", f"{values[key]!r} is unknown", remedy)
    for name in values["targets"]:
        if name not in AGENT_TYPES:
            remedy = f"Choose among {', '.join(AGENT_TYPES)}"
            raise InputError("config.targets", f"{name!r} is no class", remedy)


def _check_heads(values: Mapping[str, Any]) -> None:
    has_attention = "net.heads" in values and not values.get("net.drives")
    if has_attention and values.get("net.width", 0) % values["net.heads"]:
        cause = f"{values['net.heads']} heads cannot share a width of {values['net.width']}"
        remedy = "Give a config.net.width that is a multiple of the heads"
        raise InputError("config.net.heads", cause, remedy)


def _check_window(values: Mapping[str, Any]) -> None:
    rate_hz = values["rate_hz"]
    for key, fewest in _FEWEST_STEPS.items():
        seconds = values[key]
        if not is_whole_steps(seconds, rate_hz) or count_steps(seconds, rate_hz) < fewest:
            cause = f"{seconds:g} s is {seconds * rate_hz:g} steps at {rate_hz:g} Hz"
            remedy = f"Give a multiple of {1 / rate_hz:g} s, of {fewest} or more steps"
            raise InputError(f"config.{key}", cause, remedy)
