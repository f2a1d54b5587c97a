"""The stream of training batches: endless, shuffled, made in parallel, and resumable at any step.

Each pack of a step has a series of blocks of its own: of two packs, one takes the even blocks and
one the odd. So a host reads only the clips of its packs, and the order does not depend on how many
hosts or workers there are.
"""

import collections
import itertools
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from typing import NamedTuple

from trajax.dataset.blocks import Blocks
from trajax.dataset.workers import Workers
from trajax.scene.batch import Batch

# If so many passes over the data give a pack nothing, the data hold nothing.
_PASSES_WITHOUT_WINDOW = 20


class Position(NamedTuple):
    """Where a pack's series stands."""

    block: int = 0  # Counted within the series.
    taken: int = 0  # The batches of that block that have been used.


class StreamStep(NamedTuple):
    batches: list[Batch]
    positions: list[Position]  # Where each of these packs resumes after this step.


def training_steps(
    blocks: Blocks, starts: Sequence[Position], own: slice, workers: Workers
) -> Iterator[StreamStep]:
    """Yields steps without end.

    Args:
        starts: For each pack of a step, over all hosts.
        own: The packs that this host makes.
    """
    packs = range(blocks.packs)[own]
    series = [_Series(blocks, pack, starts[pack], workers) for pack in packs]
    ahead = math.ceil(workers.count / len(packs))
    for _ in range(1 + ahead):  # Every pack's first block is begun before any second one.
        for one in series:
            one.order_block()
    for step in zip(*series, strict=False):
        batches, positions = zip(*step, strict=True)
        yield StreamStep(list(batches), list(positions))


class _Series:
    """The batches of one pack, each with the position after it."""

    def __init__(self, blocks: Blocks, pack: int, start: Position, workers: Workers) -> None:
        self._blocks = blocks
        self._start = start
        self._workers = workers
        self._numbers = itertools.count(start.block * blocks.packs + pack, blocks.packs)
        self._ordered: collections.deque[Future[list[Batch]]] = collections.deque()

    def order_block(self) -> None:
        self._ordered.append(self._workers.order(self._blocks, next(self._numbers)))

    def __iter__(self) -> Iterator[tuple[Batch, Position]]:
        blocks = self._blocks
        visits_in_vain = 0
        skipped = self._start.taken
        for block in itertools.count(self._start.block):
            ordered = self._ordered.popleft()
            # No number of workers would have had the first block ready.
            is_first = block == self._start.block
            batches = ordered.result() if is_first else self._workers.wait_for(ordered)
            for taken, batch in enumerate(batches[skipped:], start=skipped + 1):
                yield batch, Position(block, taken)
            skipped = 0
            self.order_block()

            visits_in_vain = 0 if batches else visits_in_vain + blocks.visits_per_block
            if visits_in_vain > _PASSES_WITHOUT_WINDOW * blocks.clips * blocks.stride:
                raise blocks.no_window()
