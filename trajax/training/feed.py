"""Brings a run its training and validation batches, laid out for its devices."""

import functools
import logging
from collections.abc import Iterator

import numpy as np
from ml_collections import ConfigDict

from trajax.data.batching import make_batch, pack
from trajax.data.pipeline import Position, TrainingStream, ordered_scenes, sampled_scenes
from trajax.data.prepared import PreparedData
from trajax.data.windows import Needs, Scene, WindowSpec
from trajax.scene.batch import Batch
from trajax.training.devices import Devices

_log = logging.getLogger(__name__)


class Feed:
    """Every host plans the same steps from the records, and makes only its own packs of each."""

    def __init__(self, config: ConfigDict, data: PreparedData, devices: Devices) -> None:
        self.data, self.devices, self.spec, self._train = data, devices, WindowSpec.from_config(config), config.train
        data.check("train", self.spec, Needs.complete(self.spec))
        if data.greatest("val", "longest_s") >= self.spec.history_s + self.spec.horizon_s:
            data.check("val", self.spec, Needs.complete(self.spec))
        largest = int(max(data.greatest(split, "largest_scene") for split in ("train", "val")))
        self.packs, self.slots = layout(config.train.batch_size, config.train.packs, devices.count, largest)
        needs = Needs(1, 1) if config.train.partial_windows else Needs.complete(self.spec)
        self._stream = TrainingStream(
            data, self.spec, needs, self.slots, self.packs, config.seed, config.train.rotate, config.train.fraction
        )

    def training(self, start: Position) -> Iterator[tuple[Batch, Position, int]]:
        """Each step's packs on their devices, the position after it, and its number of road users."""
        for batches, position in self._stream.steps(start, self.devices.own(self.packs)):
            yield self._sharded(batches), position, sum(int(batch.valid.sum()) for batch in batches)

    def example(self) -> Batch:
        if scene := next(ordered_scenes(self.data.clips("train"), self.spec, Needs(1, 0)), None):
            return make_batch([scene], self.spec, self.data.atlas, slots=self.slots)
        raise self.data.no_window("train", self.spec)

    def steps_per_epoch(self) -> int:
        def every(tick: np.ndarray) -> np.ndarray:
            return np.ones(len(tick), bool)

        agents = sum(len(scene) for clip in self.data.clips("train") for scene in self._stream.scenes(clip, every))
        return max(-(-agents // (self.slots * self.packs)), 1)

    @functools.cached_property
    def validation(self) -> list[Batch]:
        """A fixed sample of complete validation windows, each in one pack of one host, kept on the devices."""
        spec, atlas = self.spec, self.data.atlas
        scenes = sampled_scenes(self.data, "val", spec, Needs.complete(spec), windows=self._train.validation_windows)
        groups = list(pack(scenes if self.data.shards("val") else (), self.slots, most_scenes=atlas.scenes_per_batch))
        if not groups:
            _log.warning("%s has no whole validation window, so the last checkpoint is the best", self.data.folder)

        def batch(group: list[Scene]) -> Batch:
            made = make_batch(group or groups[0], spec, atlas, slots=self.slots)
            return made._replace(target=made.target & bool(group))

        padded = groups + [[]] * (-len(groups) % self.packs)
        steps = (padded[start : start + self.packs] for start in range(0, len(padded), self.packs))
        return [self._sharded([batch(group) for group in step[self.devices.own(self.packs)]]) for step in steps]

    def _sharded(self, batches: list[Batch]) -> Batch:
        return self.devices.shard(batches, shared_lanes=self.data.atlas.is_shared)


def layout(batch_size: int, packs: int, devices: int, largest_scene: int) -> tuple[int, int]:
    """The packs of a step and the slots of each. A scene is never cut, so large scenes call for fewer, larger packs."""
    while packs % 4 == 0 and batch_size / packs < largest_scene:
        packs //= 2
    packs = -(-packs // devices) * devices
    return packs, max(-(-batch_size // packs), -(-largest_scene // 8) * 8)
