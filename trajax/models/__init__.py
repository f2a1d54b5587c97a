"""One file for each model. Each has `build(config) -> Model`."""

from trajax.models.contract import Model, Term
from trajax.scene.batch import Batch, Forecast

__all__ = ["Batch", "Forecast", "Model", "Term"]
