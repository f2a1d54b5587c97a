"""Answers frames with forecasts, whatever carries them."""

import collections
import dataclasses
import itertools
import logging
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from trajax.data.batching import anchors_of
from trajax.data.clips import map_key
from trajax.data.windows import Scene
from trajax.errors import InputError
from trajax.inference.live import LiveTracks, Observations, Parting
from trajax.inference.predictor import Predictor, slot_sizes
from trajax.metrics.regions import ellipses
from trajax.scene.agent_types import AGENT_TYPES
from trajax.scene.recording import Recording
from trajax.scene.road_map import RoadMap
from trajax.serving import messages
from trajax.serving.clock import Clock
from trajax.serving.findings import FeedFindings
from trajax.serving.messages import Frame, WorldForecast
from trajax.warning.alarms import Alarms, Alert, renamed
from trajax.warning.watching import Watcher

_log = logging.getLogger(__name__)
_TIMED_FRAMES = 1000
_WARM_UP_TYPES = [AGENT_TYPES.index(name) for name in ("car", "bicycle", "pedestrian")]
_NOBODY = WorldForecast(xy=np.zeros((0, 1, 1, 2)), probability=np.zeros((0, 1)))


class Accepted(NamedTuple):
    """A frame that has joined the tracks, and its scene if anybody is present."""

    frame: Frame
    scene: Scene | None
    names: list[str | None]  # As `LiveTracks` has them.


class Service:
    """Keeps the tracks of one feed, and answers its frames.

    A fault in a frame or its forecast gives an error message, and raises nothing.

    Args:
        road_map: The site's map, if it has one.
        max_agents: The most road users in one frame.
        region: A level such as 0.9, which adds that region's ellipses to the answers.
        adapt_regions: Sizes them by the errors seen so far. By default only `pretrained` does.
        warn_at: A probability, from which the answers warn of conflicts.

    Attributes:
        latest_warnings: The last answer's warnings as a message of their own, if it has the field.
        counts: The frames that were `answered`, that gave `errors`, and that were `skipped`.
    """

    def __init__(
        self,
        predictor: Predictor,
        road_map: RoadMap | None,
        *,
        max_agents: int,
        region: float | None = None,
        adapt_regions: bool | None = None,
        warn_at: float | None = None,
    ) -> None:
        self._alarms = None if warn_at is None else Alarms(warn_at)
        self._watcher = None if warn_at is None else Watcher(predictor)
        self.latest_warnings: bytes | None = None
        self._predictor = predictor
        self._radius = predictor.radius(region)
        self._adaptive = predictor.adaptive_regions(region, adapt_regions)
        self._max_agents = max_agents
        self._slot_sizes = slot_sizes(max_agents)

        site = Recording("the feed", pl.DataFrame(), road_map)
        self._map_cache = predictor.map_cache_for(site)
        self._map_key = map_key(site)
        self._lanes = {lane.id: lane for lane in road_map.lanes} if road_map else {}
        self._signal_groups: set[str] = set()
        if self._map_key:
            self._signal_groups.update(*self._map_cache.graph(self._map_key).stops.signals)
        self._warns_of_signals = bool(predictor.spec.lights or predictor.spec.paths)

        self._clock = Clock(self._new_tracks)
        self._findings = FeedFindings(road_map and road_map.shifted(predictor.map_offset(site)))
        self._latencies_s: collections.deque[float] = collections.deque(maxlen=_TIMED_FRAMES)
        self.counts = dict.fromkeys(("answered", "errors", "skipped"), 0)

    def warm_up(self) -> Iterator[int]:
        """Compiles each size of batch in turn, and yields the size.

        The road users for that stand all over the map, which also prepares its lanes.
        """
        first_segments = [lane.centre[:2] for lane in self._lanes.values()] or [np.eye(2)]
        placements = itertools.cycle(itertools.product(_WARM_UP_TYPES, first_segments))
        for slots in self._slot_sizes:
            agent_types, segments = zip(*itertools.islice(placements, slots), strict=True)
            seen = _standing_on(np.array(segments), np.array(agent_types))
            if scene := self._new_tracks().push(0.0, seen):
                self._predict(scene, is_real=False)
            yield slots

    def answer(self, message: bytes) -> bytes:
        """Takes a frame into the tracks, and gives its forecasts or its error."""
        outcome = self.accept(message)
        return outcome if isinstance(outcome, bytes) else self.forecast(outcome)

    def accept(self, message: bytes) -> Accepted | bytes:
        """Takes a frame into the tracks. A faulty one changes nothing, and gives its error."""
        document: dict[str, Any] = {}
        try:
            document = messages.decode(message)
            frame = messages.frame_of(document, self._max_agents)
            self._clock.advance(frame.time_s)
        except InputError as error:
            return self._refuse(error, document)
        self._note_signals(frame)
        routes = {track_id: self._on_map(route) for track_id, route in frame.routes.items()}
        tracks = self._clock.tracks
        parting: Parting = "never" if frame.trust_motion else "breaks"
        scene = tracks.push(frame.time_s, frame.seen, routes, parting=parting)
        self._findings.note(frame, tracks)
        return Accepted(frame, scene, tracks.names)

    def forecast(self, accepted: Accepted) -> bytes:
        """Writes the forecasts for the frame's road users, in its order, or else an error."""
        frame, scene, names = accepted
        ids = list(itertools.compress(frame.seen.ids, names))
        forecast = _NOBODY
        alerts: list[Alert] = []
        if scene and ids:
            try:
                forecast, alerts = self._predict_for([name for name in names if name], scene)
            except InputError as error:
                return self._refuse(error, {"time_s": frame.time_s})
        self.counts["answered"] += 1
        step_s = self._predictor.spec.step_s
        warnings = None
        if self._alarms:
            given = dict(zip(names, frame.seen.ids, strict=True))
            warnings = self._alarms.update(frame.time_s, renamed(alerts, given))
            self.latest_warnings = messages.warnings_message(frame.time_s, warnings)
        return messages.forecast_message(frame.time_s, step_s, ids, forecast, warnings)

    def note_latency(self, received_s: float) -> None:
        """Records that an answer has left, for a frame that came at this `time.monotonic()`."""
        self._latencies_s.append(time.monotonic() - received_s)

    def health(self, status: str) -> bytes:
        """Writes a health message, with the counts so far and the latest latencies."""
        health = {
            "status": status,
            "model": self._predictor.name,
            "max_agents": self._max_agents,
            **self.counts,
            "clock_jumps": self._clock.jumps,
            "tracks": len(self._clock.tracks),
            **self._findings.counts,
            "findings": self._findings.messages(),
            "latency_ms": self._latency_ms(),
        }
        return messages.encode(health)

    def _latency_ms(self) -> dict[str, float] | None:
        if not self._latencies_s:
            return None
        percentiles_ms = np.percentile(self._latencies_s, [50, 99, 100]) * 1000
        median, tail, longest = percentiles_ms.round(1).tolist()
        return {"p50": median, "p99": tail, "max": longest}

    def _new_tracks(self) -> LiveTracks:
        return LiveTracks(self._predictor.spec, self._map_key)

    def _on_map(self, route: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(lane for lane in route if lane in self._lanes)

    def _predict_for(self, names: list[str], scene: Scene) -> tuple[WorldForecast, list[Alert]]:
        """Forecasts those seen. Others who are just overdue stay as context, if there is room."""
        if len(scene) > self._slot_sizes[-1]:
            kept = sorted(set(_indices_in(scene, names)))
            scene = dataclasses.replace(scene, rows=scene.rows[kept], target=scene.target[kept])
        forecast, alerts = self._predict(scene)
        return forecast.take(_indices_in(scene, names)), alerts

    def _predict(self, scene: Scene, *, is_real: bool = True) -> tuple[WorldForecast, list[Alert]]:
        slots = min(size for size in self._slot_sizes if size >= len(scene))
        (pack,) = self._predictor.forecasts([scene], self._map_cache, slots=slots)
        _, batch, forecast = pack
        alerts = self._watcher.moments(pack)[0].alerts if self._watcher else []
        xy = forecast.xy[: len(scene)] + anchors_of([scene])[:, None, None]
        if self._radius is None:
            return WorldForecast(xy, forecast.probability), alerts
        if self._adaptive and is_real:
            self._adaptive.learn(scene, batch, forecast)
            self._radius = self._adaptive.radius
        region = np.stack(ellipses(batch, forecast, self._radius), axis=-1)
        return WorldForecast(xy, forecast.probability, region), alerts

    def _note_signals(self, frame: Frame) -> None:
        """Keeps only the map's own groups, so that a feed cannot fill the memory with names."""
        known = [signal for signal in frame.signals if signal.group in self._signal_groups]
        for group, state, remaining_s in known:
            self._clock.tracks.note_signal(frame.time_s, group, state, frame.time_s + remaining_s)
        if frame.signals and not known and self._warns_of_signals:
            warning = "the map has no signal group such as %r, so signals are ignored"
            _log.warning(warning, frame.signals[0].group)
            self._warns_of_signals = False

    def _refuse(self, error: InputError, document: dict[str, Any]) -> bytes:
        self.counts["errors"] += 1
        return messages.error_message(error, document)


def _standing_on(segments: np.ndarray, agent_type: np.ndarray) -> Observations:
    """Makes up a road user in the middle of each segment, facing along it."""
    dx, dy = (segments[:, 1] - segments[:, 0]).T
    return Observations(
        ids=[str(number) for number in range(len(segments))],
        xy=segments.mean(axis=1),
        heading=np.arctan2(dy, dx),
        agent_type=agent_type,
        size=np.ones((len(segments), 2)),
    )


def _indices_in(scene: Scene, names: list[str]) -> list[int]:
    """Finds where each of those seen stands in the scene."""
    index_of = {track_id: index for index, track_id in enumerate(scene.track_ids)}
    return [index_of[name] for name in names]
