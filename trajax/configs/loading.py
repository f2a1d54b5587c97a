"""From `--config=NAME[:PRESET,VARIANT]|FILE.py` and its overrides to a checked, locked config."""

import copy
import importlib
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from ml_collections import ConfigDict

from trajax.configs.base import base_config
from trajax.configs.checks import check_config
from trajax.configs.old_names import with_old_keys
from trajax.configs.old_presets import as_released
from trajax.configs.overrides import current_values, override
from trajax.configs.protocols import PROTOCOLS
from trajax.errors import InputError
from trajax.models.baselines import BASELINES
from trajax.models.registry import MODELS, run_file

Overrides = Mapping[str, Any]


def load_config(
    config: str | ConfigDict,
    overrides: Overrides | None = None,
    *,
    old_presets: bool = False,
    from_pretrained: bool = False,
) -> ConfigDict:
    """Builds a checked config, to which no key can be added.

    Args:
        config: A model or a Python file, with any preset, variants and protocol after a colon.
            Its module has `get_config()`, and may have PRESETS and VARIANTS: overrides by name.
            A config that is already built is copied.
        overrides: Values by dotted keys. They come last.
        old_presets: Whether names mean what they did when released; see old_presets.py.
        from_pretrained: Gives the preset the network of `pretrained`, and settings to fine-tune it.
    """
    if isinstance(config, ConfigDict):
        built = copy.deepcopy(config)
    else:
        built = _named_config(str(config), old_presets, from_pretrained)
    with_old_keys(built).lock()
    if built.model.endswith(".py"):
        built.model = str(Path(built.model).resolve())
    override(built, overrides or {})
    check_config(current_values(built))
    return built


def baseline_config(name: str, overrides: Overrides) -> ConfigDict:
    return load_config(base_config(name), overrides)


def stored_config(stored: Mapping[str, Any]) -> ConfigDict:
    """Rebuilds a config from its flat JSON form.

    Keys that it predates take their defaults, which keep the old behaviour.
    """
    model = stored["model"]
    config = _config_module(model).get_config() if model in MODELS else base_config(model)
    for key, value in stored.items():
        *sections, name = key.split(".")
        section = config
        for part in sections:
            if part not in section:
                section[part] = ConfigDict()
            section = section[part]
        section[name] = tuple(value) if isinstance(value, list) else value
    return config.lock()


def _named_config(name: str, old_presets: bool, from_pretrained: bool) -> ConfigDict:
    source, options = name, ""
    if not name.endswith(".py"):
        source, _, options = name.partition(":")
    module = _config_module(source)
    config = with_old_keys(module.get_config()).lock()
    if config.model.endswith(".py"):
        config.model = str((Path(source).parent / config.model).resolve())
    chosen = [option for option in options.split(",") if option]
    preset, *variants = _chosen_changes(module, source, chosen, old_presets)
    fine_tuning = _fine_tuning(config) if from_pretrained else {}
    for changes in (preset, fine_tuning, *variants):
        override(config, changes)
    return config


def _fine_tuning(config: ConfigDict) -> Overrides:
    if config.model != "junction":
        cause = f"pretrained is a junction, and its weights do not fit {config.model}"
        raise InputError("--init_from", cause, "Give --config=junction")
    return _config_module("junction").FROM_PRETRAINED


def _config_module(source: str) -> ModuleType:
    if source.endswith(".py"):
        return run_file(Path(source), must_define="get_config")
    if source in MODELS:
        return importlib.import_module(f"trajax.configs.{source}")
    cause = f"there is no config {source!r}"
    if source in BASELINES:
        cause = "a baseline needs no training"
    remedy = f"Use one of {', '.join(MODELS)}, or the path of a Python file"
    raise InputError("--config", cause, remedy)


def _chosen_changes(
    module: ModuleType, source: str, chosen: list[str], old_presets: bool
) -> list[Overrides]:
    """Lists the overrides of the chosen preset, protocols and variants, in that order.

    So a variant's choice of targets outlasts a protocol's.
    """
    presets = getattr(module, "PRESETS", {})
    protocols = {name: protocol.overrides for name, protocol in PROTOCOLS.items()}
    variants = getattr(module, "VARIANTS", {}) | protocols
    if old_presets:
        presets = as_released(source, presets)
        variants = as_released(source, variants)
    for option in chosen:
        if option not in presets and option not in variants:
            remedy = (
                f"Presets: {', '.join(presets) or 'none'}. "
                f"Variants and protocols: {', '.join(variants)}"
            )
            raise InputError("--config", f"{source} has no preset or variant {option!r}", remedy)

    preset = _chosen_preset([option for option in chosen if option in presets])
    in_order = sorted(chosen, key=lambda option: option not in protocols)
    return [presets.get(preset, {}), *(variants[name] for name in in_order if name in variants)]


def _chosen_preset(named: list[str]) -> str:
    # A name that is both a preset and a protocol is only the protocol beside another preset.
    only_presets = [name for name in named if name not in PROTOCOLS]
    preset, *others = only_presets or named or ["small"]
    if others:
        raise InputError("--config", f"{preset} and {others[0]} are both presets", "Choose one")
    return preset
