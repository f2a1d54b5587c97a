"""Finds and reads single clips among the shards of prepared data."""

import bisect
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from etils import epath

from trajax import files
from trajax.data.clips import Clip
from trajax.dataset import records, tfrecord
from trajax.dataset.manifest import PREPARE_AGAIN, ShardInfo
from trajax.errors import InputError

_INTERLEAVED_SHARDS = 8
_SHUFFLED_CLIPS = 32


class ClipIndex:
    """Numbers the clips of some shards from 0. Several threads may read at once."""

    def __init__(self, folder: files.PathLike, shards: Sequence[ShardInfo]) -> None:
        self._folder = epath.Path(folder)
        self._shards = shards
        self._first_clips = [0, *itertools.accumulate(shard["clips"] for shard in shards)]
        # By a shard's place: where each of its records starts, and where the last one ends.
        self._bounds: dict[int, list[int]] = {}

    def __len__(self) -> int:
        return self._first_clips[-1]

    def clip(self, number: int) -> Clip:
        """Reads and verifies one record, and no other."""
        if not 0 <= number < len(self):
            raise IndexError(f"there is no clip {number} among {len(self)}")
        place = bisect.bisect_right(self._first_clips, number) - 1
        within = number - self._first_clips[place]
        path = self._folder / self._shards[place]["file"]
        try:
            if place not in self._bounds:
                self._bounds[place] = record_bounds(path, self._shards[place])
            start, end = self._bounds[place][within : within + 2]
            return records.decode_clip(files.read_range(path, start, end))
        except FileNotFoundError:
            raise lost_file(path) from None
        except tfrecord.DamagedRecordError as error:
            raise damaged_record(path) from error

    def clips(self, *, seed: int | None = None) -> Iterator[Clip]:
        """Reads the clips: in order, or shuffled in a fixed way by a `seed`."""
        return map(self.clip, range(len(self)) if seed is None else self.shuffled(seed))

    def shuffled(self, seed: int) -> list[int]:
        """Shuffles the clips' numbers with tf.data.

        Stored map offsets and signal links were fitted in this order, and old runs go on in it.
        """
        if not len(self):
            return []
        shards = np.random.default_rng(seed).permutation(len(self._shards))
        first_clips = np.array(self._first_clips)
        tf = records.tensorflow()
        dataset = tf.data.Dataset.from_tensor_slices((first_clips[shards], first_clips[shards + 1]))
        numbers_of = tf.autograph.experimental.do_not_convert(tf.data.Dataset.range)
        dataset = dataset.interleave(numbers_of, cycle_length=_INTERLEAVED_SHARDS)
        dataset = dataset.shuffle(_SHUFFLED_CLIPS, seed=seed + 1, reshuffle_each_iteration=False)
        return next(dataset.batch(len(self)).as_numpy_iterator()).tolist()


def lost_file(path: files.PathLike) -> InputError:
    """Makes the error for a file of records that is gone, or has another size than it had."""
    return InputError(path, "this file of records is missing or damaged", PREPARE_AGAIN)


def damaged_record(path: files.PathLike) -> InputError:
    """Makes the error for a file of records whose content has changed."""
    remedy = "Delete this file and run `trajax prepare` again, which redoes only its recordings"
    return InputError(path, "a record is damaged", remedy)


def record_bounds(path: files.PathLike, shard: ShardInfo) -> list[int]:
    """Gives where each record of a shard starts in its file, and where the last one ends.

    If the manifest does not say so, it walks from header to header.
    """
    start = shard.get("offset", 0)
    if "clip_bytes" in shard:
        return list(itertools.accumulate(shard["clip_bytes"], initial=start))
    bounds = [start]
    try:
        for _ in range(shard["clips"] - 1):
            header = files.read_range(path, bounds[-1], bounds[-1] + tfrecord.HEADER_BYTES)
            bounds.append(bounds[-1] + tfrecord.record_size(header))
    except tfrecord.DamagedRecordError as error:
        raise damaged_record(path) from error
    return [*bounds, start + shard["bytes"]]
