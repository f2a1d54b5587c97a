"""Sizes regions by the errors of earlier forecasts, once their outcome has been seen.

A file and a live feed take the same steps: once a second, the forecasts of the last seconds are
set beside the tracks' histories, and the present ones are kept for later.
"""

import math
import operator
from collections.abc import Iterable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from trajax.data.batching import anchors_of
from trajax.data.rows import TOLERANCE_S
from trajax.data.windows import Scene, WindowSpec
from trajax.metrics import regions
from trajax.scene.batch import Batch, Forecast

_MEMORY_S = 240.0  # An error counts less by a factor of e after so long.
_FIRST_GUESS_WINDOWS = 30  # The radius of training counts as so many errors.
_SETTLING_S = 0.5  # The latest positions of a slow source are still extrapolated.


class _Tracks(NamedTuple):
    """The road users of one moment, in world coordinates."""

    time_s: float
    ids: list[str]
    history: Float[np.ndarray, "agents past 2"]
    history_valid: Bool[np.ndarray, "agents past"]


class _Pending(NamedTuple):
    """Forecasts whose outcome is still to come, in world coordinates."""

    time_s: float
    ids: list[str]
    group: Int[np.ndarray, " agents"]
    forecast: Forecast

    def take(self, agents: np.ndarray) -> "_Pending":
        forecast = jax.tree.map(operator.itemgetter(agents), self.forecast)
        return _Pending(self.time_s, [self.ids[n] for n in agents], self.group[agents], forecast)


class AdaptiveRegions:
    """Keeps the radii that would have held one share of a site's recent true positions.

    Args:
        radius: Those that were fitted in training, for that `level`.

    Attributes:
        radius: The present ones.
    """

    def __init__(
        self, radius: Float[np.ndarray, "groups steps"], level: float, spec: WindowSpec
    ) -> None:
        self.radius = radius
        self._level = level
        self._spec = spec
        self._first_guess = _FIRST_GUESS_WINDOWS * regions.assumed_histogram(radius, level)
        self._counts = np.zeros_like(self._first_guess)
        self._pending: list[_Pending] = []
        self._last_s = -math.inf

    def learn(self, scene: Scene, batch: Batch, forecast: Forecast, *, first_slot: int = 0) -> None:
        """Takes a scene's forecast, if it is the first of its second. Give scenes in order of time.

        Args:
            first_slot: Where the scene begins in the batch.
        """
        if whole_second(scene.time_s) == whole_second(self._last_s):
            return
        slots = slice(first_slot, first_slot + len(scene))
        anchors = anchors_of([scene])[:, None]
        history = batch.history[slots] + anchors
        now = _Tracks(scene.time_s, scene.track_ids.tolist(), history, batch.history_valid[slots])

        if scene.time_s < self._last_s:  # A feed's clock was set back.
            self._pending = []
        self._counts *= math.exp(-min(abs(scene.time_s - self._last_s), 1.0) / _MEMORY_S)
        outcomes = [self._settle(pending, now) for pending in self._pending]
        self._pending = [pending for pending in outcomes if pending]
        self.radius = regions.radii_holding(self._counts + self._first_guess, [self._level])[0]

        covariance = None if forecast.covariance is None else forecast.covariance[slots]
        own = Forecast(
            forecast.xy[slots] + anchors[:, None], forecast.probability[slots], covariance
        )
        group = regions.group_of(batch)[slots]
        self._pending.append(_Pending(scene.time_s, now.ids, group, own))
        self._last_s = scene.time_s

    def _settle(self, pending: _Pending, now: _Tracks) -> _Pending | None:
        """Counts the errors that have come to be known, and gives what is still open."""
        spec = self._spec
        past = spec.history_steps
        since_last = past - 1 - (now.time_s - self._last_s) * spec.rate_hz
        # A track that has broken since then may be another road user.
        is_unbroken = now.history_valid[:, max(math.ceil(since_last - 1e-3), 0)]
        place_of = {name: place for place, name in enumerate(now.ids) if is_unbroken[place]}
        places = np.array([place_of.get(name, -1) for name in pending.ids])
        pending, places = pending.take(np.flatnonzero(places >= 0)), places[places >= 0]

        settling_s = min(_SETTLING_S, spec.history_s / 4) - TOLERANCE_S
        due_s = pending.time_s + np.arange(1, spec.horizon_steps + 1) * spec.step_s
        at = np.round(past - 1 - (now.time_s - due_s) * spec.rate_hz, 3)
        is_new = (due_s > self._last_s - settling_s) & (due_s <= now.time_s - settling_s)
        steps = np.flatnonzero(is_new & (at >= 0))
        if len(steps) and len(places):
            self._count(pending, steps, *_history_at(now, places, at[steps]))
        return pending if len(places) and due_s[-1] > now.time_s - settling_s else None

    def _count(
        self, pending: _Pending, steps: np.ndarray, truth: np.ndarray, is_known: np.ndarray
    ) -> None:
        xy, probability, covariance = pending.forecast[:3]
        covariance = None if covariance is None else covariance[:, :, steps]
        forecast = Forecast(xy[:, :, steps], probability, covariance)
        needed = regions.radius_reaching(truth[:, None] - forecast.xy, forecast, np)
        cells = pending.group[:, None], steps, np.searchsorted(regions.BIN_EDGES, needed)
        np.add.at(self._counts, cells, is_known)


def whole_second(time_s: float) -> float:
    """Gives the second of the clock in which a moment lies."""
    return float(np.floor(time_s + TOLERANCE_S))


def radii_in_turn(
    adaptive: AdaptiveRegions, packs: Iterable[tuple[list[Scene], Batch, Forecast]]
) -> dict[float, Float[np.ndarray, "groups steps"]]:
    """Learns from a file's scenes at whole seconds, and gives the radii at each scene's time."""
    seated = []
    for scenes, batch, forecast in packs:
        first_slots = np.cumsum([0, *map(len, scenes)])
        seated += [(*seat, batch, forecast) for seat in zip(scenes, first_slots, strict=False)]
    radii = {}
    for scene, first_slot, batch, forecast in sorted(seated, key=lambda seat: seat[0].time_s):
        if scene.time_s - whole_second(scene.time_s) < TOLERANCE_S:
            adaptive.learn(scene, batch, forecast, first_slot=first_slot)
        radii[scene.time_s] = adaptive.radius
    return radii


def _history_at(
    now: _Tracks, places: np.ndarray, at: np.ndarray
) -> tuple[Float[np.ndarray, "agents steps 2"], Bool[np.ndarray, "agents steps"]]:
    """Interpolates these road users' histories at steps that need not be whole."""
    before, after = np.floor(at).astype(int), np.ceil(at).astype(int)
    history, valid = now.history[places], now.history_valid[places]
    share = (at - before)[:, None]
    xy = history[:, before] * (1 - share) + history[:, after] * share
    return xy, valid[:, before] & valid[:, after]
