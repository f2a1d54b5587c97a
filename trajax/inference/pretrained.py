"""The model `pretrained`, for its own window or any other."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from trajax.configs.loading import load_config, stored_config
from trajax.data.windows import WindowSpec
from trajax.errors import InputError
from trajax.inference.predictor import Predictor
from trajax.pretrained import stored

_log = logging.getLogger(__name__)
_WINDOW_KEYS = ("rate_hz", "history_s", "horizon_s")


class Pretrained(Predictor):
    """The package's own weights.

    Args:
        window: Values for `rate_hz`, `history_s`, `horizon_s` or `targets`, in place of its own.
    """

    def __init__(self, window: Mapping[str, Any] | None = None) -> None:
        about = stored.FORECASTER.read_about()
        trained = stored_config(about["config"])
        self._window = dict(window or {})
        if others := self._window.keys() - {*_WINDOW_KEYS, "targets"}:
            remedy = f"It takes only {', '.join(_WINDOW_KEYS)} and targets"
            raise InputError(f"--config.{min(others)}", "pretrained keeps its network", remedy)
        config = load_config(trained, self._window)
        if config.horizon_s > trained.horizon_s:
            message = "pretrained has learned %g s, and carries on untrained up to %g s"
            _log.warning(message, trained.horizon_s, config.horizon_s)
        own, wanted = map(WindowSpec.from_config, (trained, config))
        super().__init__(
            config,
            stored.FORECASTER.read_params(),
            name=stored.PRETRAINED,
            step=about["step"],
            run=about["run"],
            regions=_retimed_regions(about["regions"], own, wanted),
        )

    def for_data(self, settings: Mapping[str, Any]) -> "Pretrained":
        """Gives it the window that data were prepared for, but for what was asked of it already."""
        window = {key: float(settings[key]) for key in _WINDOW_KEYS if key in settings}
        return Pretrained(window | self._window)


def _retimed_regions(
    regions: Mapping[str, Any], own: WindowSpec, wanted: WindowSpec
) -> dict[str, Any]:
    own_s, wanted_s = (np.arange(1, one.horizon_steps + 1) * one.step_s for one in (own, wanted))
    radii = np.apply_along_axis(lambda row: np.interp(wanted_s, own_s, row), -1, regions["radii"])
    return {**regions, "radii": radii.tolist()}
