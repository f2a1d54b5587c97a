"""Turns each frame's chances into warnings that do not flicker."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from trajax.errors import InputError
from trajax.warning.chances import LEAST_CHANCE

HELD_S = 1.0
_KEEPS_AT = 0.5  # Times the threshold.
_FORGOTTEN_S = 4.0  # A slow feed's next frame comes sooner than this.


class Alert(NamedTuple):
    """Two road users who may meet. The ids stand in the order of the alphabet."""

    ids: tuple[str, str]
    in_s: float
    probability: float
    xy: tuple[float, float]


def renamed(alerts: Iterable[Alert], given: Mapping[Any, str]) -> Iterator[Alert]:
    """Gives alerts the ids that a feed sent. Those of anybody who is not in `given` are dropped."""
    for alert in alerts:
        if all(name in given for name in alert.ids):
            first, second = sorted(given[name] for name in alert.ids)
            yield alert._replace(ids=(first, second))


def check_threshold(threshold: float) -> None:
    if not 2 * LEAST_CHANCE <= threshold <= 1:
        remedy = f"Give a probability from {2 * LEAST_CHANCE:g} to 1"
        raise InputError("--warn_at", f"{threshold:g} is no threshold", remedy)


class Alarms:
    """A warning begins at the threshold. It ends when it has been under half of that for 1 s.

    Until then it keeps the last figures that were high enough, and its time counts down.
    So it also outlasts a missed detection.
    """

    def __init__(self, threshold: float) -> None:
        check_threshold(threshold)
        self._threshold = threshold
        self._held: dict[tuple[str, str], tuple[float, Alert]] = {}

    def update(self, time_s: float, alerts: Iterable[Alert]) -> list[Alert]:
        """Takes a frame's chances, and gives its warnings, the soonest first."""
        self._drop_older(time_s, _FORGOTTEN_S)
        for alert in alerts:
            least = self._threshold * (_KEEPS_AT if alert.ids in self._held else 1)
            if alert.probability >= least:
                self._held[alert.ids] = time_s, alert
        self._drop_older(time_s, HELD_S)
        current = [
            alert._replace(in_s=max(alert.in_s - (time_s - since_s), 0.0))
            for since_s, alert in self._held.values()
        ]
        return sorted(current, key=lambda alert: (alert.in_s, alert.ids))

    def _drop_older(self, time_s: float, age_s: float) -> None:
        self._held = {
            ids: (since_s, alert)
            for ids, (since_s, alert) in self._held.items()
            if 0 <= time_s - since_s <= age_s + 1e-6
        }
