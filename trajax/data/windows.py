"""Chooses the moments of a clip that become scenes, and the road users that are their targets."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from trajax.data.clips import Clip
from trajax.data.resampling import Samples, resample
from trajax.data.rows import TOLERANCE_S
from trajax.scene.agent_types import AGENT_TYPES, type_mask

SCORED_TYPES = tuple(name for name in AGENT_TYPES if name != "static")


def count_steps(seconds: float, rate_hz: float) -> int:
    """Counts the steps of a history or a horizon."""
    return round(seconds * rate_hz)


def is_whole_steps(seconds: float, rate_hz: float) -> bool:
    """Tells whether a history or a horizon is a whole number of steps."""
    return abs(seconds * rate_hz - count_steps(seconds, rate_hz)) <= 1e-6


@dataclasses.dataclass(frozen=True)
class WindowSpec:
    """What a model wants to see of each road user.

    Attributes:
        history_steps: The last of them is the moment of the forecast.
        neighbours: How many others to give, from within `radius_m`.
        targets: The classes that count in losses and scores.
        road_pieces, lights, paths: How many of each to give; see `trajax.scene.context`.
        route: Whether a planned route, where there is one, decides a road user's path.
        future_signals: Whether a signal's change within the horizon is given even if nobody
            announced it.
        crossings: How much crossing traffic to give for each path.
        doubts_classes: Whether one who moves like a vehicle gets lanes, whatever its class.
    """

    rate_hz: float
    history_steps: int
    horizon_steps: int
    neighbours: int = 8
    radius_m: float = 30.0
    targets: tuple[str, ...] = SCORED_TYPES
    road_pieces: int = 0
    lights: int = 0
    paths: int = 0
    route: bool = False
    future_signals: bool = False
    crossings: int = 0
    doubts_classes: bool = False

    @classmethod
    def from_config(cls, config: Any) -> "WindowSpec":
        """Takes the rate, the lengths, the targets and the inputs from a model's config."""
        history_steps = count_steps(config.history_s, config.rate_hz)
        horizon_steps = count_steps(config.horizon_s, config.rate_hz)
        inputs: dict[str, Any] = {**config.inputs, "targets": tuple(config.targets) or SCORED_TYPES}
        return cls(config.rate_hz, history_steps, horizon_steps, **inputs)

    @property
    def step_s(self) -> float:
        return 1 / self.rate_hz

    @property
    def history_s(self) -> float:
        return self.history_steps / self.rate_hz

    @property
    def horizon_s(self) -> float:
        return self.horizon_steps / self.rate_hz


@dataclasses.dataclass(frozen=True)
class Scene:
    """All road users present at one moment of a clip."""

    clip: Clip
    samples: Samples
    time_s: float
    rows: Int[np.ndarray, " agents"]  # Into `samples`.
    target: Bool[np.ndarray, " agents"]

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def track_ids(self) -> np.ndarray:
        return self.clip.rows.track_ids[self.samples.track[self.rows]]


@dataclasses.dataclass(frozen=True)
class Needs:
    """The steps of history and of future that a road user needs to be a target."""

    history: int
    future: int

    @classmethod
    def complete(cls, spec: WindowSpec) -> "Needs":
        """Asks for the whole history and the whole future."""
        return cls(spec.history_steps, spec.horizon_steps)


def scenes_on_clock(
    clip: Clip,
    spec: WindowSpec,
    needs: Needs,
    choose: Callable[[np.ndarray], np.ndarray],
    *,
    clock_s: float | None = None,
) -> list[Scene]:
    """Cuts the scenes that have a target, at some ticks of a clip.

    Args:
        choose: Takes an array of ticks, and says for each whether it is wanted.
        clock_s: The time of tick 0, in place of the clip's own.
    """
    return Moments(clip, spec, needs, clock_s=clock_s).scenes(choose)


class Moments:
    """A clip on a clock, from which scenes can be cut again and again. See `scenes_on_clock`."""

    def __init__(
        self, clip: Clip, spec: WindowSpec, needs: Needs, *, clock_s: float | None = None
    ) -> None:
        self.clip = clip
        self._spec = spec
        self._needs = needs
        self._clock_s = clock_s = clip.clock_s if clock_s is None else clock_s
        self._samples = samples = resample(clip.rows, rate_hz=spec.rate_hz, clock_s=clock_s)
        time_s = clock_s + samples.tick / spec.rate_hz + TOLERANCE_S
        is_served = (time_s >= clip.start_s) & (time_s < clip.end_s)
        self._rows = np.flatnonzero(samples.present & is_served)

    def scenes(self, choose: Callable[[np.ndarray], np.ndarray]) -> list[Scene]:
        samples = self._samples
        rows = self._rows[choose(samples.tick[self._rows])]
        rows = rows[np.argsort(samples.tick[rows], kind="stable")]

        target = type_mask(self._spec.targets)[samples.agent_type[rows]]
        target &= samples.earlier[rows] >= self._needs.history - 1
        target &= samples.later[rows] >= self._needs.future

        scenes = []
        ticks, starts, counts = np.unique(samples.tick[rows], return_index=True, return_counts=True)
        for tick, start, count in zip(ticks.tolist(), starts, counts, strict=True):
            part = slice(start, start + count)
            if target[part].any():
                moment_s = self._clock_s + tick / self._spec.rate_hz
                scenes.append(Scene(self.clip, samples, moment_s, rows[part], target[part]))
        return scenes


def scenes_at(
    clip: Clip, spec: WindowSpec, needs: Needs, times_s: Float[np.ndarray, " times"]
) -> list[Scene]:
    """Cuts the scenes that have a target at any given moments, in order of time.

    Each scene is resampled on a clock that has a tick at its moment.
    """
    scenes: list[Scene] = []
    pending_s = np.unique(times_s)
    while len(pending_s):
        ticks = (pending_s - pending_s[0]) * spec.rate_hz
        is_on_clock = np.abs(ticks - np.round(ticks)) < TOLERANCE_S * spec.rate_hz
        is_wanted = functools.partial(np.isin, test_elements=np.round(ticks[is_on_clock]))
        scenes += scenes_on_clock(clip, spec, needs, is_wanted, clock_s=float(pending_s[0]))
        pending_s = pending_s[~is_on_clock]
    return sorted(scenes, key=lambda scene: scene.time_s)


def benchmark_scenes(
    clip: Clip, spec: WindowSpec, needs: Needs, targets: Sequence[tuple[str, float]]
) -> Iterator[Scene]:
    """Cuts the scenes that a dataset's own benchmark scores, with only its targets.

    Args:
        targets: Track ids and forecast times.
    """
    times_s = np.array([time_s for _, time_s in targets])
    for scene in scenes_at(clip, spec, needs, times_s):
        named = [track for track, time_s in targets if abs(time_s - scene.time_s) < 2 * TOLERANCE_S]
        target = scene.target & np.isin(scene.track_ids, named)
        if target.any():
            yield dataclasses.replace(scene, target=target)
