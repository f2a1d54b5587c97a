"""Forecast where cars, two-wheelers and pedestrians will move. The public names are listed in docs/api.md."""

import importlib
from typing import Any

__version__ = "0.1.0"

# Resolved on first use, so that `import trajax` does not wait for JAX or Polars.
_HOMES = {
    "InputError": "trajax.errors",
    "Recording": "trajax.scene.recording",
    "read": "trajax.formats.sources",
    "load": "trajax.inference.predictor",
    "Predictor": "trajax.inference.predictor",
}
_PACKAGES = ("configs", "dynamics", "losses", "models")

__all__ = ["InputError", "Predictor", "Recording", "load", "read"]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(_HOMES[name]), name)
    if name in _PACKAGES:
        return importlib.import_module(f"trajax.{name}")
    raise AttributeError(f"module 'trajax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_PACKAGES])
