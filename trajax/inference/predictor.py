"""A model with its parameters, ready to forecast."""

import dataclasses
import itertools
import logging
import math
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import polars as pl
from ml_collections import ConfigDict

from trajax.configs.loading import baseline_config
from trajax.data.batching import make_batches, pack
from trajax.data.clips import cut_clips, map_key
from trajax.data.rows import TOLERANCE_S, rows_of
from trajax.data.windows import Needs, Scene, WindowSpec, count_steps, is_whole_steps, scenes_at
from trajax.errors import InputError
from trajax.inference.adaptive_regions import AdaptiveRegions, radii_in_turn
from trajax.inference.forecast_table import forecast_table
from trajax.inference.given_ids import with_given_ids
from trajax.inference.moments import moments_in, nobody_present, seconds_to_learn_from
from trajax.lanes.map_cache import MapCache
from trajax.models.baselines import BASELINES
from trajax.models.contract import Model, Params
from trajax.models.registry import build_model
from trajax.scene.agent_types import AGENT_TYPES
from trajax.scene.batch import Batch, Forecast
from trajax.scene.lane_index import LaneIndex
from trajax.scene.recording import Recording
from trajax.stop_lines.signal_links import lacks_plan
from trajax.training import compiling

_log = logging.getLogger(__name__)
SLOTS = 256
_FEWEST_SLOTS = 128
_PACKS_AT_ONCE = 8
_LONGEST_HORIZON_S = 60


class PackForecast(NamedTuple):
    scenes: list[Scene]
    batch: Batch
    forecast: Forecast


class Predictor:
    """A model with its parameters. `trajax.load` and `trajax.train` make one.

    Args:
        name: What reports call it.
        step: The training step of `params`.
        run: The record of its training.
        model: Its functions, if they are not those that `config.model` names.
        regions: The radii that were fitted on validation data.
    """

    def __init__(
        self,
        config: ConfigDict,
        params: Params,
        *,
        name: str,
        step: int | None = None,
        run: Mapping[str, Any] | None = None,
        model: Model | None = None,
        regions: Mapping[str, Any] | None = None,
    ) -> None:
        self.config = config
        self.params = jax.device_put(params)
        self.name = name
        self.step = step
        self.run = run or {}
        self.model = model or build_model(config)
        self.regions = regions
        self.spec = WindowSpec.from_config(config)

        def forecast(params: Params, batch: Batch, samples: bool) -> Forecast:
            forecast = self.model.predict(params, jax.random.key(config.seed), batch)
            return forecast if samples else forecast._replace(samples=None)

        self._forecast = compiling.jit(forecast, static_argnums=2)
        self._draws_none = False  # Whether the model is known to draw no samples.
        # The latest lane index and map cache are kept, each with what it was made from.
        self._lanes: tuple[LaneIndex | None, Any] = None, None
        self._map_cache_origin: Any = None
        self._map_cache = MapCache.of({})

    def __repr__(self) -> str:
        step = "" if self.step is None else f" at step {self.step}"
        window = f"{self.history_s:g} s + {self.horizon_s:g} s at {self.rate_hz:g} Hz"
        return f"<Predictor {self.name}{step}: {window}>"

    @property
    def rate_hz(self) -> float:
        """The steps a second of its history and its forecasts."""
        return self.spec.rate_hz

    @property
    def history_s(self) -> float:
        """How far it looks back."""
        return self.spec.history_s

    @property
    def horizon_s(self) -> float:
        """How far it forecasts."""
        return self.spec.horizon_s

    def predict(
        self,
        recordings: Recording | Iterable[Recording],
        *,
        every: float = 1.0,
        at: float | Sequence[float] | None = None,
        horizon: float | None = None,
        samples: bool = False,
        region: float | None = None,
        adapt_regions: bool | None = None,
    ) -> pl.DataFrame:
        """Forecasts all road users that are present, as `trajax predict` does.

        Args:
            every: Forecasts from each multiple of this many seconds.
            at: Forecasts from these moments of the recording's clock instead.
            horizon: Seconds ahead, up to the model's own horizon.
            samples: Gives a model's random samples, if it draws any, as its modes.
            region: A share such as 0.9. Adds the ellipses that hold it of the true positions.
            adapt_regions: Sizes them by the errors that have been seen so far in the recording.
                By default only `pretrained` does.

        Returns:
            A row for each road user, moment, mode and step. Mode 0 is the most likely.
        """
        recordings = [recordings] if isinstance(recordings, Recording) else recordings
        tables = self.tables(
            recordings,
            every=every,
            at=at,
            horizon=horizon,
            samples=samples,
            region=region,
            adapt_regions=adapt_regions,
        )
        return pl.concat(tables)

    def tables(
        self,
        recordings: Iterable[Recording],
        *,
        every: float = 1.0,
        at: float | Sequence[float] | None = None,
        horizon: float | None = None,
        samples: bool = False,
        region: float | None = None,
        map_offset: tuple[float, float] | None = None,
        adapt_regions: bool | None = None,
    ) -> Iterator[pl.DataFrame]:
        """Yields the rows of `predict`, a clip at a time."""
        moments_of = moments_in(every, at)
        predictor = self.with_horizon(horizon)
        spec = dataclasses.replace(predictor.spec, targets=AGENT_TYPES)
        steps = spec.horizon_steps if horizon is None else count_steps(horizon, spec.rate_hz)
        if samples and region is not None:
            cause = "regions belong to modes, not to samples"
            raise InputError("--region", cause, "Drop --samples")
        radius = self.radius(region)
        ahead_s = spec.horizon_s if spec.future_signals else 0

        bounds_s: list[float] = []
        has_forecast = False
        for recording in recordings:
            map_cache = self.map_cache_for(recording, map_offset)
            rows = rows_of(recording.tracks)
            if len(rows):
                bounds_s += [rows.time_s.min(), rows.time_s.max()]
            adaptive = self.adaptive_regions(region, adapt_regions)
            for clip in cut_clips(recording, rows, history_s=spec.history_s, horizon_s=ahead_s):
                asked_s = moments_of(clip)
                learning_s = seconds_to_learn_from(clip, at) if adaptive else np.zeros(0)
                scenes = scenes_at(clip, spec, Needs(1, 0), np.append(asked_s, learning_s))
                scenes = with_given_ids(scenes, recording.given_ids)
                packs = predictor.forecasts(scenes, map_cache, samples=samples)
                if adaptive:
                    parts = _adapted_tables(list(packs), adaptive, asked_s, steps, spec.step_s)
                else:
                    parts = [forecast_table(*one, steps, spec.step_s, radius) for one in packs]
                if parts:
                    has_forecast = True
                    yield pl.concat(parts).sort("origin_s", "track_id", maintain_order=True)
        if not has_forecast:
            raise nobody_present("--every" if at is None else "--at", bounds_s)

    def forecasts(
        self,
        scenes: Iterable[Scene],
        map_cache: MapCache,
        *,
        samples: bool = False,
        slots: int = SLOTS,
    ) -> Generator[PackForecast]:
        """Forecasts scenes in packs. Slots double for a larger scene, so few shapes compile."""
        for packed, batch in _batches(scenes, self.spec, map_cache, slots):
            batch = batch._replace(lanes=self._on_device(batch.lanes))
            forecast = self.forecast(batch, samples=samples)
            if not all(np.isfinite(part[batch.valid]).all() for part in jax.tree.leaves(forecast)):
                place = f"{packed[0].clip.recording} near {packed[0].time_s:g} s"
                remedy = "Look at the source with `trajax show`, or try another checkpoint"
                raise InputError(self.name, f"the forecast for {place} is not finite", remedy)
            yield PackForecast(packed, batch, forecast)

    def forecast(self, batch: Batch, *, samples: bool = False) -> Forecast:
        """Forecasts one batch, as NumPy arrays."""
        forecast = jax.device_get(self._forecast(self.params, batch, samples or self._draws_none))
        if samples and forecast.samples is None:
            self._draws_none = True  # So one compilation serves both kinds of call.
        return forecast

    def radius(self, level: float | None) -> np.ndarray | None:
        """Gives the radii of the regions that held this share of the validation data."""
        if level is None:
            return None
        if not self.regions:
            remedy = (
                "Use a checkpoint that was validated, such as best, "
                "of a run on data with a val split"
            )
            raise InputError("--region", f"no regions were fitted for {self.name}", remedy)
        levels = self.regions["levels"]
        if level not in levels:
            remedy = f"Use one of {', '.join(map(str, levels))}"
            raise InputError("--region", f"{level:g} is no fitted level", remedy)
        return np.array(self.regions["radii"][levels.index(level)])

    def adaptive_regions(self, level: float | None, adapt: bool | None) -> AdaptiveRegions | None:
        """Starts regions that learn from a site's errors, if `adapt` or the model asks for that."""
        radius = self.radius(level)
        if level is None or radius is None:
            if adapt:
                raise InputError("--adapt_regions", "there is no region to adapt", "Give --region")
            return None
        if adapt is None:
            adapt = (self.regions or {}).get("adapt", False)
        return AdaptiveRegions(radius, level, self.spec) if adapt else None

    def with_horizon(self, horizon_s: float | None) -> "Predictor":
        """Gives a baseline for this horizon, or this model if it reaches that far."""
        if horizon_s is None:
            return self
        if not 0 < horizon_s <= _LONGEST_HORIZON_S or not is_whole_steps(horizon_s, self.rate_hz):
            remedy = f"Give a multiple of {self.spec.step_s:g} s, up to {_LONGEST_HORIZON_S}"
            raise InputError("--horizon", f"{horizon_s:g} s is no horizon", remedy)
        if self.config.model in BASELINES:
            return baseline(self.name, {"horizon_s": float(horizon_s)})
        if horizon_s > self.horizon_s + 1e-6:
            cause = (
                f"the model was trained for {self.horizon_s:g} s, "
                f"and cannot forecast {horizon_s:g} s"
            )
            remedy = f"Ask for less, or train with --config.horizon_s={horizon_s:g}"
            raise InputError("--horizon", cause, remedy)
        return self

    def map_offset(
        self, recording: Recording, given: tuple[float, float] | None = None
    ) -> tuple[float, float]:
        """Gives the shift of the recording's map: the one given, or else that of training."""
        return given or tuple(self.run.get("map_offsets", {}).get(map_key(recording), (0.0, 0.0)))

    def map_cache_for(
        self, recording: Recording, offset: tuple[float, float] | None = None
    ) -> MapCache:
        """Gives the recording's map, by default with the shift and signal links of training."""
        key = map_key(recording)
        if not key or recording.road_map is None:
            if self.run.get("mapped"):
                message = "%s has no map, and the model was trained with one; --map gives it"
                _log.warning(message, recording.name)
            return MapCache.of({})

        offset = self.map_offset(recording, offset)
        road_map = recording.road_map.linked(self.run.get("signal_links", {}).get(key, {}))
        uses_signals = self.spec.lights or self.spec.paths
        if uses_signals and lacks_plan(recording) and not road_map.signal_links:
            _log.warning(
                "%s: nothing says which stop lines its signals govern, so they are not used; "
                "see --signal_links",
                recording.name,
            )
        origin = (key, offset, road_map.signal_links)
        if origin != self._map_cache_origin:
            self._map_cache = MapCache.of({key: road_map.shifted(offset)})
            self._map_cache_origin = origin
        return self._map_cache

    def _on_device(self, lanes: LaneIndex) -> LaneIndex:
        on_host, on_device = self._lanes  # One pair, since threads may forecast at once.
        if lanes is not on_host:
            on_device = jax.device_put(lanes)
            self._lanes = lanes, on_device
        return on_device


def baseline(name: str, overrides: Mapping[str, Any]) -> Predictor:
    """Makes "cv" or "kalman". The overrides set its window."""
    return Predictor(baseline_config(name, overrides), {}, name=name)


def forecast_shapes(predictor: Predictor, batch: Batch) -> Forecast:
    """Traces and lowers a forecast with samples. The first true one then has only to compile."""
    batch = batch._replace(lanes=predictor._on_device(batch.lanes))
    return predictor._forecast.lower(predictor.params, batch, True).out_info


def slot_sizes(agents: int) -> list[int]:
    """Lists the sizes of batch that a server or an export needs for so many road users at once.

    They are the powers of two and a size between each two, so that the latency grows evenly.
    """
    powers = [_FEWEST_SLOTS << times for times in range(_doublings(_FEWEST_SLOTS, agents) + 1)]
    return sorted([*powers, *(power * 3 // 2 for power in powers[:-1])])


def _batches(
    scenes: Iterable[Scene], spec: WindowSpec, map_cache: MapCache, slots: int
) -> Iterator[tuple[list[Scene], Batch]]:
    """Yields each pack with its batch. A few are made at once, which is faster."""

    def enough_slots(packed: list[Scene]) -> int:
        return slots << _doublings(slots, sum(map(len, packed)))

    all_packs = pack(scenes, slots, most_scenes=map_cache.scenes_per_batch)
    for size, alike in itertools.groupby(all_packs, key=enough_slots):
        while packs := list(itertools.islice(alike, _PACKS_AT_ONCE)):
            yield from zip(packs, make_batches(packs, spec, map_cache, slots=size), strict=True)


def _doublings(slots: int, agents: int) -> int:
    """Counts how often `slots` must double to hold `agents`."""
    return max(math.ceil(math.log2(agents / slots)), 0)


def _adapted_tables(
    packs: list[PackForecast],
    adaptive: AdaptiveRegions,
    asked_s: np.ndarray,
    steps: int,
    step_s: float,
) -> list[pl.DataFrame]:
    """Gives each scene the regions of its own moment, and keeps the moments that were asked for."""
    radii = radii_in_turn(adaptive, packs)
    tables = []
    for scenes, batch, forecast in packs:
        times_s = np.array([scene.time_s for scene in scenes])
        is_asked = (np.abs(times_s[:, None] - asked_s) < 2 * TOLERANCE_S).any(axis=1)
        if is_asked.any():
            radius = np.array([radii[time_s] for time_s in times_s])
            table = forecast_table(scenes, batch, forecast, steps, step_s, radius)
            tables.append(table.filter(pl.col("origin_s").is_in(times_s[is_asked].round(6))))
    return tables
