"""One config file for each model, with its presets and ablations."""

from trajax.configs.base import base_config

__all__ = ["base_config"]
