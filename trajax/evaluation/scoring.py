"""Scores a model and both baselines on the same windows of prepared data."""

import contextlib
import functools
import hashlib
import itertools
import json
import logging
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future
from typing import Any

import jax
import numpy as np

from trajax.console import progress_bar
from trajax.data.batching import make_batch
from trajax.data.clips import Clip
from trajax.data.windows import Needs, Scene, WindowSpec
from trajax.dataset.prefetching import prefetched
from trajax.dataset.prepared import PreparedData
from trajax.dataset.scenes import ordered_scenes
from trajax.errors import InputError
from trajax.evaluation.batch_scores import score_batch, track_keys
from trajax.evaluation.benchmark_scores import benchmark_scores
from trajax.evaluation.benchmarks import ETH_UCY, benchmark_of
from trajax.evaluation.error_curves import ErrorCurves
from trajax.evaluation.examples import ExamplePicker
from trajax.evaluation.nuscenes_targets import scored_clips
from trajax.evaluation.playback import playback_around
from trajax.evaluation.results import Evaluation
from trajax.evaluation.robustness import Robustness
from trajax.inference.predictor import SLOTS, Predictor, forecast_shapes
from trajax.metrics.accuracy import candidates
from trajax.metrics.bootstrap import TrackScores
from trajax.metrics.regions import LEVELS
from trajax.scene.batch import Batch, Forecast
from trajax.training import compiling
from trajax.training.cores import spare_core
from trajax.training.devices import from_other_hosts, host_place

_log = logging.getLogger(__name__)
FORMAT_VERSION = 1
_ENOUGH_WINDOWS = 30_000
_AHEAD = 64  # Batches that the model forecasts in advance, as it can while the scores compile.


def evaluate(
    predictor: Predictor,
    data: PreparedData,
    *,
    split: str = "test",
    every: float | None = None,
    partial: bool = False,
    robustness_batches: int = 8,
    playback: bool = False,
) -> Evaluation:
    """Scores the windows of a split. On a benchmark's data and windows, it adds that one's scores.

    Hosts share out the clips, and all get the merged scores.
    The examples and the robustness sample are each host's own.

    Args:
        every: Seconds between scored moments. By default `window_stride` decides.
        partial: Also scores windows whose history or future is cut short.
        robustness_batches: So many are scored again with observations lost and with delay.
        playback: Also forecasts the busiest stretch, for a report.
    """
    spec = predictor.spec
    needs = Needs(1, 1) if partial else Needs.complete(spec)
    data.check(split, spec, needs)
    _warn_of_missing_maps(predictor, data)
    benchmark = benchmark_of(data, split, spec)
    stride = window_stride(data, split, spec, every)
    if benchmark is ETH_UCY and every is None:
        stride = 1
    if partial or (every and stride > 1):
        benchmark = None  # These are not its windows.

    scorer = _Scorer(predictor, robustness_batches)
    host, hosts = host_place()
    with progress_bar("evaluating", data.total(split, "clips"), shown=host == 0) as advance:
        clips = itertools.islice(_counted(scored_clips(data, split), advance), host, None, hosts)
        scenes = ordered_scenes(clips, spec, needs, stride=stride)
        first = list(itertools.islice(scenes, 1))
        scenes = itertools.chain(first, scenes)
        if first and len(first[0]) <= SLOTS:
            scorer.compile_for(make_batch(first, spec, data.map_cache, slots=SLOTS))
        forecasts = prefetched(predictor.forecasts(scenes, data.map_cache, samples=True), _AHEAD)
        with contextlib.closing(forecasts):
            for packed, batch, forecast in forecasts:
                scorer.add(packed, batch, forecast)
    if hosts > 1:
        scorer.merge_hosts()
    if not scorer.track_scores:
        raise data.no_window(split, spec)

    stretch = None
    if playback and (busiest := scorer.examples.busiest) is not None:
        stretch = compiling.in_background(
            lambda: playback_around(busiest, predictor, data.map_cache.for_one_task())
        )

    metrics = {
        "format_version": FORMAT_VERSION,
        "command": "evaluate",
        "model": predictor.name,
        "run": run_identity(predictor.run),
        "step": predictor.step,
        "data": data.fingerprint,
        "simulated": data.simulated,
        "split": split,
        "seen_in_training": _seen_in_training(predictor, data, split),
        "rate_hz": spec.rate_hz,
        "history_s": spec.history_s,
        "horizon_s": spec.horizon_s,
        "every_s": stride * spec.step_s,
        "partial": partial,
        "k": scorer.candidates,
        "future_signals": spec.future_signals,
        "benchmark": benchmark and benchmark_scores(benchmark, predictor, data, split),
        "groups": scorer.track_scores.summary(reference="cv"),
        "error_by_step": scorer.curves.means(),
        "robustness": scorer.robustness.curves(),
    }
    return Evaluation(
        metrics, scorer.examples, scorer.track_scores, stretch.result() if stretch else None
    )


def run_identity(run: Mapping[str, Any]) -> str | None:
    """Gives a digest that tells one training run from another. A baseline has none."""
    if not run:
        return None
    return hashlib.sha256(json.dumps(run, sort_keys=True).encode()).hexdigest()[:16]


def window_stride(data: PreparedData, split: str, spec: WindowSpec, every: float | None) -> int:
    """Gives the steps between scored moments.

    By default that is one, or up to a second on large data. The model has no say in it.
    """
    if every is None:
        windows = data.total(split, "track_seconds") * spec.rate_hz
        return int(np.clip(np.ceil(windows / _ENOUGH_WINDOWS), 1, max(round(spec.rate_hz), 1)))
    steps = every * spec.rate_hz
    if not 0.5 < steps < 1e9 or abs(steps - round(steps)) > 1e-6:
        cause = f"{every:g} s is no whole number of steps"
        raise InputError("--every", cause, f"Give a multiple of {spec.step_s:g} s")
    return round(steps)


class _Scorer:
    """Gathers all that an evaluation keeps, batch by batch."""

    def __init__(self, predictor: Predictor, robustness_batches: int) -> None:
        self.track_scores = TrackScores()
        self.examples = ExamplePicker()
        self.curves = ErrorCurves()
        self.robustness = Robustness(predictor, robustness_batches)
        self.candidates = 0  # The K of best-of-K.
        self._score = compiling.jit(functools.partial(score_batch, dt=predictor.spec.step_s))
        self._device = spare_core()  # It scores one batch while the model forecasts the next.
        self._predictor = predictor
        self._compiling: Future[Any] | None = None
        self._radii = None
        if predictor.regions:
            self._radii = np.array([predictor.radius(level) for level in LEVELS], np.float32)

    def compile_for(self, batch: Batch) -> None:
        """Starts to compile the scores of such batches, so that it runs beside the model's own."""
        if self._device is None or jax.config.jax_disable_jit:  # type: ignore[attr-defined]
            return
        shapes = forecast_shapes(self._predictor, batch)
        forecast = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)
        self._compiling = compiling.in_background(lambda: self._scores(batch, forecast))

    def _scores(self, batch: Batch, forecast: Forecast) -> Any:
        with jax.default_device(self._device):
            inputs = (
                (batch, forecast) if self._device is None else jax.device_get((batch, forecast))
            )
            return jax.device_get(self._score(*inputs, radii=self._radii))

    def add(self, scenes: list[Scene], batch: Batch, forecast: Forecast) -> None:
        if self._compiling:
            self._compiling.result()
        scores = self._scores(batch, forecast)
        targets = np.flatnonzero(batch.target)
        keys = track_keys(scenes, batch, scores.moving, targets)
        self.track_scores.add(keys, jax.tree.map(operator.itemgetter(targets), scores.sums))
        self.robustness.offer(batch)
        self.curves.add(scores.errors, batch.scored, scores.moving)
        self.candidates = candidates(forecast).shape[1]

        total, count = scores.sums["model"]["ade"]
        ade = total / np.maximum(count, 1)
        moving = scores.moving & batch.target
        self.examples.add(scenes, batch, forecast, scores.constant_velocity, ade, moving)

    def merge_hosts(self) -> None:
        """Adds the sums of all other hosts. Every host must call this."""
        own = {
            "tracks": self.track_scores.to_json(),
            "curves": self.curves.to_json(),
            "candidates": self.candidates,
        }
        for theirs in from_other_hosts(own):
            self.track_scores.add_json(theirs["tracks"])
            self.curves.add_json(theirs["curves"])
            self.candidates = max(self.candidates, theirs["candidates"])


def _counted(clips: Iterable[Clip], advance: Callable[[], None]) -> Iterator[Clip]:
    for clip in clips:
        yield clip
        advance()


def _warn_of_missing_maps(predictor: Predictor, data: PreparedData) -> None:
    all_have_maps = all(recording["map"] for recording in data.manifest["recordings"])
    if predictor.run.get("mapped") and not all_have_maps:
        _log.warning("some of these recordings have no map, and the model was trained with one")


def _seen_in_training(predictor: Predictor, data: PreparedData, split: str) -> list[str]:
    """Names the recordings with moments that are scored here and that the model was trained on.

    They are known by their digests, since they may have had another name in training.
    """
    trained_spans: dict[str, list[tuple[float, float]]] = {}
    for _, start_s, end_s, digest in predictor.run.get("trained_on", []):
        trained_spans.setdefault(digest, []).append((start_s, end_s))

    seen = set()
    for recording in data.manifest["recordings"]:
        shards = [shard for shard in recording["shards"] if split in (shard["split"], "all")]
        for start_s, end_s in trained_spans.get(recording["digest"], []):
            if any(shard["start_s"] <= end_s and start_s <= shard["end_s"] for shard in shards):
                seen.add(recording["name"])
    if seen:
        fact = f"the model was trained on {len(seen)} of these recordings, such as {min(seen)}"
        _log.warning("%s: its scores flatter it", fact)
    return sorted(seen)
