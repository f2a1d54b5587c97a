"""The order of batches in the first release. A run that began under it ends under it."""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from trajax.augment.geometry import random_rotations
from trajax.data.batching import make_batches, pack
from trajax.data.windows import Scene
from trajax.dataset.blocks import Blocks, Draw, is_in_phase
from trajax.dataset.scenes import POOL_WINDOWS, Pool
from trajax.scene.batch import Batch

_WIDEST_STRIDE = 10


class OldPosition(NamedTuple):
    clips: int = 0  # Read before the current pool.
    steps: int = 0  # Taken from the current pool.


def old_steps(
    blocks: Blocks, start: OldPosition, own: slice
) -> Iterator[tuple[list[Batch], OldPosition]]:
    """Yields this host's batches of each step, and where to resume after it.

    All packs draw on one pool of scenes, so every host reads all clips.
    """
    visits = _visits(blocks, start.clips)
    clips_read, first_step = start
    while True:
        pool = _next_pool(blocks, visits)
        random = blocks.random(Draw.SHUFFLE, clips_read)
        most_scenes = blocks.maps.scenes_per_batch
        packs = list(pack(pool.shuffled(random), blocks.slots, most_scenes=most_scenes))
        # The last step is filled up with the first packs again.
        steps = -(-len(packs) // blocks.packs)
        order = np.resize(random.permutation(len(packs)), (steps, blocks.packs))
        for step in range(first_step, steps):
            places = order[step, own]
            rotations = [
                random_rotations(blocks.random(Draw.ROTATION, clips_read, place), len(packs[place]))
                for place in places
            ]
            batches = make_batches(
                [packs[place] for place in places],
                blocks.spec,
                blocks.maps,
                slots=blocks.slots,
                rotations=rotations if blocks.rotate else None,
            )
            yield batches, OldPosition(clips_read, step + 1)
        clips_read += pool.clips
        first_step = 0


def _next_pool(blocks: Blocks, visits: Iterator[list[Scene]]) -> Pool:
    """Gathers the scenes of the next clips. Small data comes whole, once."""
    pool = Pool()
    while not pool.is_full and not (pool.scenes and pool.clips >= blocks.clips):
        if pool.clips > 2 * _WIDEST_STRIDE * blocks.clips:  # Every moment has been looked at.
            raise blocks.no_window()
        pool.add(next(visits))
    return pool


def _visits(blocks: Blocks, clips_read: int) -> Iterator[list[Scene]]:
    stride = int(np.clip(blocks.windows // POOL_WINDOWS, 1, _WIDEST_STRIDE))
    index = blocks.data.index("train")
    first_lap, skipped = divmod(clips_read, blocks.clips)
    for lap in itertools.count(first_lap):
        phase = blocks.random(Draw.PHASE, lap // stride).permutation(stride)[lap % stride]
        seed = int(blocks.random(Draw.CLIP_ORDER, lap).integers(2**30))
        for number in index.shuffled(seed)[skipped:]:
            yield blocks.scenes(number, functools.partial(is_in_phase, stride=stride, phase=phase))
        skipped = 0
