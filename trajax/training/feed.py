"""Brings a run its training and validation batches, laid out for its devices.

A step's batch comes in packs. A pack is a Batch of whole scenes, with a slot for each road user.
"""

import functools
import itertools
import logging
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ml_collections import ConfigDict

from trajax.configs.old_names import released_key
from trajax.data.batching import make_batch, pack
from trajax.data.windows import Needs, Scene, WindowSpec
from trajax.dataset.mixture import Mixture
from trajax.dataset.pipeline import Position, TrainingStream
from trajax.dataset.prepared import PreparedData
from trajax.dataset.scenes import every_tick, ordered_scenes, sampled_scenes
from trajax.scene.batch import Batch
from trajax.training.devices import Devices
from trajax.training.layout import layout

_log = logging.getLogger(__name__)


class TrainingStep(NamedTuple):
    packs: Batch  # On their devices.
    positions: tuple[Position, ...]  # Where each set's stream resumes after this step.
    agents: int  # The slots that are filled.


class Feed:
    """Every host plans the same steps from the records, and makes only its own packs of each.

    Several sets take turns step by step, so a small one counts as much as a large one.
    """

    def __init__(
        self, config: ConfigDict, data: PreparedData | Sequence[PreparedData], devices: Devices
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
        self._streams = [
            TrainingStream(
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

    def training(self, positions: Sequence[Position] = (), step: int = 0) -> Iterator[TrainingStep]:
        """Yields the steps that follow `step`, without end. Missing positions are the start."""
        positions = [*positions, *[Position()] * (len(self._streams) - len(positions))]
        own = self.devices.own(self.packs)
        streams = [
            stream.steps(start, own) for stream, start in zip(self._streams, positions, strict=True)
        ]
        for number in itertools.count(step):
            turn = number % len(streams)
            batches, positions[turn] = next(streams[turn])
            agents = sum(int(batch.valid.sum()) for batch in batches)
            yield TrainingStep(self._sharded(batches), tuple(positions), agents)

    def example(self) -> Batch:
        """Makes one pack of the right shapes, to initialise a model with."""
        first = self.data.sets[0]
        scene = next(ordered_scenes(first.clips("train"), self.spec, Needs(1, 0)), None)
        if scene is None:
            raise first.no_window("train", self.spec)
        return make_batch([scene], self.spec, self.data.map_cache, slots=self.slots)

    def steps_per_epoch(self) -> int:
        """Counts the steps that hold every training scene once, if their packs were full."""
        agents = 0
        for stream in self._streams:
            for clip in stream.data.clips("train"):
                agents += sum(map(len, stream.scenes(clip, every_tick)))
        return max(-(-agents // (self.slots * self.packs)), 1)

    @functools.cached_property
    def validation(self) -> list[Batch]:
        """A fixed sample of complete validation windows, kept on the devices.

        Each window is in one pack of one host.
        """
        groups = self._validation_groups()

        def batch_of(group: list[Scene]) -> Batch:
            # An empty group pads the last step, with a copy of another in which nothing counts.
            batch = make_batch(group or groups[0], self.spec, self.data.map_cache, slots=self.slots)
            return batch._replace(target=batch.target & bool(group))

        padded = groups + [[]] * (-len(groups) % self.packs)
        own = self.devices.own(self.packs)
        steps = [padded[start : start + self.packs] for start in range(0, len(padded), self.packs)]
        return [self._sharded([batch_of(group) for group in step[own]]) for step in steps]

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

    def _sharded(self, batches: list[Batch]) -> Batch:
        return self.devices.shard(batches, shared_lanes=self.data.map_cache.is_shared)
