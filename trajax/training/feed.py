"""Brings a run its training and validation batches, laid out for its devices.

A step's batch comes in packs. A pack is a Batch of whole scenes, with a slot for each road user.
"""

import functools
import itertools
import logging
import math
from collections.abc import Generator, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from ml_collections import ConfigDict

from trajax.configs.old_names import released_key
from trajax.data.batching import make_batch, make_batches, pack
from trajax.data.windows import Needs, Scene, WindowSpec
from trajax.dataset.blocks import Blocks
from trajax.dataset.mixture import Mixture
from trajax.dataset.old_order import OldPosition, old_steps
from trajax.dataset.pipeline import Position, training_steps
from trajax.dataset.prepared import PreparedData
from trajax.dataset.scenes import every_tick, ordered_scenes, sampled_scenes
from trajax.dataset.workers import Workers
from trajax.scene.batch import Batch
from trajax.training.cores import Cores
from trajax.training.devices import Devices, from_other_hosts
from trajax.training.layout import layout
from trajax.training.process import core_count
from trajax.training.progress import Progress

_log = logging.getLogger(__name__)
_MOST_WORKERS = 8  # Each holds a block, of 130 MB for `junction`.


class TrainingStep(NamedTuple):
    packs: Any  # On their devices.
    positions: list[Any]  # Where this host resumes in each set, as `note_positions` takes them.
    agents: int  # The slots that are filled.


class Feed:
    """Each host reads and makes only its own packs of each step.

    Several sets take turns step by step, so a small one counts as much as a large one.
    """

    def __init__(
        self,
        config: ConfigDict,
        data: PreparedData | Sequence[PreparedData],
        devices: Devices | Cores,
    ) -> None:
        self.data = Mixture(data)
        self.devices = devices
        self.spec = WindowSpec.from_config(config)
        self._train = train = config.train
        self._check_sets()

        largest_scene = max(
            one.greatest(split, "largest_scene")
            for one in self.data.sets
            for split in ("train", "val")
        )
        self.packs, self.slots = layout(
            train.batch_size, train.packs, devices.count, int(largest_scene)
        )
        self._blocks = [
            Blocks(
                one,
                self.spec,
                needs=Needs(1, 1) if train.partial_windows else Needs.complete(self.spec),
                slots=self.slots,
                packs=self.packs,
                seed=config.seed,
                rotate=config[released_key("augment.rotate")],
                fraction=train.fraction,
                map_cache=self.data.map_cache,
            )
            for one in self.data.sets
        ]

    def training(self, progress: Progress | None = None) -> Generator[TrainingStep]:
        """Yields the steps that follow a run's progress, without end."""
        progress = progress or Progress()
        workers = Workers(min(core_count(), _MOST_WORKERS))
        streams, positions = self._streams(progress, workers)
        try:
            for number in itertools.count(progress.step):
                turn = number % len(streams)
                batches, positions[turn] = next(streams[turn])
                agents = sum(int(np.count_nonzero(batch.valid)) for batch in batches)
                yield TrainingStep(self._sharded(batches), list(positions), agents)
        finally:
            workers.close()

    def note_positions(self, positions: list[Any], progress: Progress) -> None:
        """Writes the positions of a step into a run's progress. All hosts must call this."""
        if isinstance(positions[0], OldPosition):
            progress.position = tuple(itertools.chain.from_iterable(positions))
            return
        own = [self.devices.own(self.packs).start, positions]
        by_host = [theirs for _, theirs in sorted([own, *from_other_hosts(own)])]
        progress.positions = [
            list(itertools.chain(*of_set)) for of_set in zip(*by_host, strict=True)
        ]

    def _streams(
        self, progress: Progress, workers: Workers
    ) -> tuple[list[Iterator[Any]], list[Any]]:
        """Opens each set's stream, and says where this host stands in each."""
        own = self.devices.own(self.packs)
        if progress.step and progress.positions is None:
            stored = [*progress.position, *[0, 0] * len(self._blocks)]
            old = [OldPosition(*stored[2 * n : 2 * n + 2]) for n in range(len(self._blocks))]
            return [old_steps(*pair, own) for pair in zip(self._blocks, old, strict=True)], old

        starts = [self._starts(stored) for stored in progress.positions or [[]] * len(self._blocks)]
        streams: list[Iterator[Any]] = [
            training_steps(blocks, start, own, workers)
            for blocks, start in zip(self._blocks, starts, strict=True)
        ]
        return streams, [start[own] for start in starts]

    def _starts(self, stored: list[Any]) -> list[Position]:
        """Reads one set's positions. If the packs have changed, they go on with unused blocks."""
        if len(stored) == self.packs:
            return [Position(*one) for one in stored]
        used = max((block + 1 for block, _ in stored), default=0) * len(stored)
        return [Position(math.ceil(used / self.packs))] * self.packs

    def example(self) -> Batch:
        """Makes one pack of the right shapes, to initialise a model with."""
        first = self.data.sets[0]
        scene = next(ordered_scenes(first.clips("train"), self.spec, Needs(1, 0)), None)
        if scene is None:
            raise first.no_window("train", self.spec)
        return make_batch([scene], self.spec, self.data.map_cache, slots=self.slots)

    def repeated(self, batch: Batch) -> Any:
        """Lays out a step that has this batch in each pack."""
        return self._sharded([batch] * (self.own_slots // self.slots))

    @property
    def own_slots(self) -> int:
        """The slots of a step that this host fills."""
        own = self.devices.own(self.packs)
        return (own.stop - own.start) * self.slots

    def steps_per_epoch(self) -> int:
        """Counts the steps that hold every training scene once, if their packs were full."""
        agents = 0
        for blocks in self._blocks:
            for clip in range(blocks.clips):
                agents += sum(map(len, blocks.scenes(clip, every_tick)))
        return max(-(-agents // (self.slots * self.packs)), 1)

    @functools.cached_property
    def validation(self) -> list[Any]:
        """A fixed sample of complete validation windows, kept on the devices.

        Each window is in one pack of one host.
        """
        groups = self._validation_groups()
        padded = groups + [[]] * (-len(groups) % self.packs)
        own = self.devices.own(self.packs)
        steps = [padded[start : start + self.packs] for start in range(0, len(padded), self.packs)]
        own_groups = [group for step in steps for group in step[own]]

        # An empty group pads the last step, with a copy of another in which nothing counts.
        filled = [group or groups[0] for group in own_groups]
        batches = make_batches(filled, self.spec, self.data.map_cache, slots=self.slots)
        counted = [
            batch._replace(target=batch.target & bool(group))
            for batch, group in zip(batches, own_groups, strict=True)
        ]
        each = own.stop - own.start
        return [
            self._sharded(counted[start : start + each]) for start in range(0, len(counted), each)
        ]

    def _validation_groups(self) -> list[list[Scene]]:
        """Samples each validating set equally, and groups the scenes into packs."""
        validating = self.data.sets[:1] if self._train.validate_on_first else self.data.sets
        sets = [one for one in validating if one.shards("val")]
        windows = max(self._train.validation_windows // max(len(sets), 1), 1)
        needs = Needs.complete(self.spec)
        scenes = itertools.chain.from_iterable(
            sampled_scenes(one, "val", self.spec, needs, windows=windows) for one in sets
        )
        groups = list(pack(scenes, self.slots, most_scenes=self.data.map_cache.scenes_per_batch))
        if not groups:
            message = "%s has no whole validation window, so the last checkpoint is the best"
            _log.warning(message, " and ".join(str(one.folder) for one in validating))
        return groups

    def _check_sets(self) -> None:
        needs = Needs.complete(self.spec)
        for one in self.data.sets:
            one.check("train", self.spec, needs)
            if one.greatest("val", "longest_s") >= self.spec.history_s + self.spec.horizon_s:
                one.check("val", self.spec, needs)

    def _sharded(self, batches: list[Batch]) -> Any:
        return self.devices.shard(batches, shared_lanes=self.data.map_cache.is_shared)
