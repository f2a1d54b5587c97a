"""Runs a model over scenes, and gives the chances of each. Files and feeds share it."""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import polars as pl

from trajax.data.batching import anchors_of
from trajax.data.clips import Clip, cut_clips
from trajax.data.rows import TOLERANCE_S, rows_of
from trajax.data.windows import Needs, Scene, scenes_on_clock
from trajax.inference.given_ids import with_given_ids
from trajax.inference.predictor import PackForecast, Predictor
from trajax.lanes.map_cache import MapCache
from trajax.scene.agent_types import AGENT_TYPES
from trajax.scene.recording import Recording
from trajax.warning.alarms import Alarms, Alert
from trajax.warning.chances import REGION, ChanceFinder

_SCHEMA = pl.Schema(
    {
        "recording": pl.String(),
        "origin_s": pl.Float64(),
        **dict.fromkeys(("first_id", "second_id"), pl.String()),
        **dict.fromkeys(("in_s", "probability", "x", "y"), pl.Float64()),
    }
)


class Moment(NamedTuple):
    """One frame's chances, before any threshold."""

    time_s: float
    alerts: list[Alert]


class Watcher:
    """Finds the chances in one model's forecasts."""

    def __init__(self, predictor: Predictor) -> None:
        self._predictor = predictor
        radius = predictor.radius(REGION) if predictor.regions else None
        is_joint = bool(predictor.config.get("loss", {}).get("joint"))
        self._finder = ChanceFinder(predictor.spec.step_s, radius, is_joint=is_joint)

    def moments(self, pack: PackForecast) -> list[Moment]:
        """Gives a Moment for each scene of a pack."""
        scenes, batch, forecast = pack
        anchors = anchors_of(scenes)
        ids = [name for scene in scenes for name in scene.track_ids]
        moments = [Moment(scene.time_s, []) for scene in scenes]
        chances = self._finder(batch, forecast, anchors)
        places = anchors[chances.pairs[:, 0]] + chances.offset
        columns = chances.pairs, chances.in_s, chances.probability, places
        for (one, other), in_s, probability, (x, y) in zip(
            *(c.tolist() for c in columns), strict=True
        ):
            first, second = sorted((ids[one], ids[other]))
            if first != second:
                moments[batch.scene[one]].alerts.append(
                    Alert((first, second), in_s, probability, (x, y))
                )
        return moments

    def through(self, scenes: Iterable[Scene], map_cache: MapCache) -> list[Moment]:
        """Forecasts these scenes of one recording, and gives their moments in order of time."""
        packs = self._predictor.forecasts(scenes, map_cache)
        moments = [moment for pack in packs for moment in self.moments(pack)]
        return sorted(moments, key=lambda moment: moment.time_s)

    def scenes(self, clip: Clip, stride: int = 1) -> list[Scene]:
        """Lists every so many moments of a clip, with all who are present."""
        spec = dataclasses.replace(self._predictor.spec, targets=AGENT_TYPES)
        everybody = dataclasses.replace(clip, targets=None)
        return list(scenes_on_clock(everybody, spec, Needs(1, 0), lambda tick: tick % stride == 0))


def warning_tables(
    predictor: Predictor,
    recordings: Iterable[Recording],
    threshold: float,
    *,
    at_s: float | None = None,
    map_offset: tuple[float, float] | None = None,
) -> Iterator[pl.DataFrame]:
    """Yields a row for each warning at each of the model's steps, as a server would give them.

    Args:
        at_s: Keeps only the step at this moment.
    """
    watcher, spec = Watcher(predictor), predictor.spec
    yield pl.DataFrame(schema=_SCHEMA)
    for recording in recordings:
        map_cache = predictor.map_cache_for(recording, map_offset)
        alarms = Alarms(threshold)
        ahead_s = spec.horizon_s if spec.future_signals else 0
        rows = rows_of(recording.tracks)
        for clip in cut_clips(recording, rows, history_s=spec.history_s, horizon_s=ahead_s):
            if at_s is not None and clip.start_s > at_s + TOLERANCE_S:
                break
            scenes = with_given_ids(watcher.scenes(clip), recording.given_ids)
            found = [
                (
                    recording.name,
                    moment.time_s,
                    *alert.ids,
                    alert.in_s,
                    alert.probability,
                    *alert.xy,
                )
                for moment in watcher.through(scenes, map_cache)
                for alert in alarms.update(*moment)
                if at_s is None or -TOLERANCE_S <= at_s - moment.time_s < spec.step_s - TOLERANCE_S
            ]
            yield pl.DataFrame(found, _SCHEMA, orient="row").with_columns(
                pl.col(pl.Float64).round(3)
            )
