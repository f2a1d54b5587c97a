"""Brings a run its training and validation batches, laid out for its devices."""

import functools
import logging
from collections.abc import Iterator

import numpy as np
from ml_collections import ConfigDict

from trajax.data.batching import make_batch, pack
from trajax.data.pipeline import Position, TrainingStream, sampled_scenes
from trajax.data.prepared import PreparedData
from trajax.data.windows import Needs, WindowSpec
from trajax.scene.batch import Batch
from trajax.training.devices import Devices

_log = logging.getLogger(__name__)


class Feed:
    def __init__(self, config: ConfigDict, data: PreparedData, devices: Devices) -> None:
        self.data, self.devices, self.spec, self._train = data, devices, WindowSpec.from_config(config), config.train
        data.check("train", self.spec, Needs.complete(self.spec))
        if data.greatest("val", "longest_s") >= self.spec.history_s + self.spec.horizon_s:
            data.check("val", self.spec, Needs.complete(self.spec))
        # A scene is never cut, so a pack holds the largest one at least.
        largest = max(data.greatest(split, "largest_scene") for split in ("train", "val"))
        self.slots = max(-(-config.train.batch_size // devices.packs), -(-int(largest) // 8) * 8)
        needs = Needs(1, 1) if config.train.partial_windows else Needs.complete(self.spec)
        self._stream = TrainingStream(
            data, self.spec, needs, self.slots, devices.packs, config.seed, config.train.rotate, config.train.fraction
        )

    def training(self, start: Position) -> Iterator[tuple[Batch, Position]]:
        for batches, position in self._stream.steps(start):
            yield self.devices.shard(batches), position

    def example(self) -> Batch:
        return next(self._stream.steps(Position()))[0][0]

    def steps_per_epoch(self) -> int:
        def every(tick: np.ndarray) -> np.ndarray:
            return np.ones(len(tick), bool)

        clips = self.data.clips("train")
        agents = sum(len(scene) for clip in clips for scene in self._stream.scenes(clip, every))
        return max(-(-agents // (self.slots * self.devices.packs)), 1)

    @functools.cached_property
    def validation(self) -> list[Batch]:
        """A fixed sample of complete validation windows, kept on the devices."""
        spec, atlas, packs = self.spec, self.data.atlas, self.devices.packs
        scenes = sampled_scenes(self.data, "val", spec, Needs.complete(spec), windows=self._train.validation_windows)
        groups = pack(scenes if self.data.shards("val") else (), self.slots, most_scenes=atlas.scenes_per_batch)
        batches = [make_batch(group, spec, atlas, slots=self.slots) for group in groups]
        if not batches:
            _log.warning(
                "%s has no whole validation window, so the last checkpoint counts as the best", self.data.folder
            )
            return []
        batches += [batches[0]._replace(target=np.zeros_like(batches[0].target))] * (-len(batches) % packs)
        return [self.devices.shard(batches[start : start + packs]) for start in range(0, len(batches), packs)]
