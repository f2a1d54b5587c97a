"""Cuts the endless order of training into blocks, which can be made apart from each other.

A visit takes every so-many-th moment of one clip. A lap visits each clip once, in a random order.
A block is a run of visits. Its scenes are shuffled and packed, and it reads no other clips.
"""

import dataclasses
import enum
import functools
import hashlib
import math
from collections.abc import Callable

import numpy as np

from trajax.augment.geometry import random_rotations
from trajax.data.batching import Packs, make_packs, pack
from trajax.data.clips import Clip
from trajax.data.windows import Moments, Needs, Scene, WindowSpec
from trajax.dataset.prepared import PreparedData
from trajax.dataset.scenes import POOL_WINDOWS
from trajax.errors import InputError
from trajax.lanes.map_cache import MapCache
from trajax.scene.batch import Batch

# A smaller visit would not repay reading its clip and its map. A larger one mixes fewer clips.
_VISIT_WINDOWS = 1024
_VISIT_WINDOWS_WITH_MAP = 2048
_WIDEST_STRIDE = 20
_FEWEST_PACKS = 64  # Of a block, whose last few packs are not full.
_KEPT_ROWS = 2**20  # Data up to this size are read once and kept, in about 200 MB.


class Draw(enum.IntEnum):
    """What a random generator is for. Each purpose has draws of its own."""

    SHUFFLE = 1
    ROTATION = 2
    PHASE = 3
    CLIP_ORDER = 4


@dataclasses.dataclass(frozen=True)
class Blocks:
    """The blocks of one set of data. The seed and a block's number decide its batches."""

    data: PreparedData
    spec: WindowSpec
    needs: Needs
    slots: int
    packs: int  # Of a step. That many blocks are in use at once.
    seed: int
    rotate: bool
    fraction: float = 1.0  # The share of the tracks that are targets.
    map_cache: MapCache | None = None  # If it is not that of `data`.

    def batches(self, number: int) -> list[Batch]:
        """Makes a block's packs. There may be none. Threads may do this at once."""
        return self.packed(number).batches(self.maps)

    def packed(self, number: int) -> Packs:
        """Makes a block's packs, and leaves them joined."""
        first = number * self.visits_per_block
        visits = range(first, first + self.visits_per_block)
        scenes = [scene for visit in visits for scene in self._visit(visit)]
        random = self.random(Draw.SHUFFLE, number)
        shuffled = [scenes[place] for place in random.permutation(len(scenes))]
        packs = list(pack(shuffled, self.slots, most_scenes=self.maps.scenes_per_batch))
        packs = [packs[place] for place in random.permutation(len(packs))]

        rotations = None
        if self.rotate:
            random = self.random(Draw.ROTATION, number)
            rotations = [random_rotations(random, len(scenes)) for scenes in packs]
        maps = self.maps.for_one_task()
        return make_packs(packs, self.spec, maps, slots=self.slots, rotations=rotations)

    def scenes(self, clip: int, choose: Callable[[np.ndarray], np.ndarray]) -> list[Scene]:
        """Gives the scenes to learn from at the chosen ticks of the clip with this number."""
        moments = self._moments(clip)
        scenes = moments.scenes(choose)
        if self.fraction >= 1:
            return scenes
        is_kept = self._is_in_fraction(moments.clip)
        fewer = [
            dataclasses.replace(one, target=one.target & is_kept[one.samples.track[one.rows]])
            for one in scenes
        ]
        return [scene for scene in fewer if scene.target.any()]

    def random(self, purpose: Draw, *counters: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, int(purpose), *counters])

    def no_window(self) -> InputError:
        if self.fraction >= 1:
            return self.data.no_window("train", self.spec)
        cause = f"no track with a usable window is among {self.fraction:g} of the training tracks"
        return InputError("config.train.fraction", cause, "Give a larger fraction")

    @property
    def maps(self) -> MapCache:
        return self.map_cache or self.data.map_cache

    @property
    def clips(self) -> int:
        return int(self.data.total("train", "clips"))

    @property
    def windows(self) -> float:
        """About how many windows the data hold."""
        return self.data.total("train", "track_seconds") * self.spec.rate_hz

    @property
    def stride(self) -> int:
        """The ticks between the moments of a visit. So many laps take each moment once."""
        return int(np.clip(self.windows / self.clips // self._visit_windows, 1, _WIDEST_STRIDE))

    @functools.cached_property
    def visits_per_block(self) -> int:
        """Enough for the blocks in use to hold a pool of windows, and all the data at most."""
        visits_in_all = self.clips * self.stride
        pool_windows = POOL_WINDOWS * self._visit_windows / _VISIT_WINDOWS  # As many clips.
        wanted_windows = max(pool_windows / self.packs, _FEWEST_PACKS * self.slots)
        visits = math.ceil(wanted_windows / max(self.windows, 1) * visits_in_all)
        return min(visits, visits_in_all, self.maps.maps_per_task or visits)

    @property
    def _visit_windows(self) -> int:
        return _VISIT_WINDOWS if self.maps.is_shared else _VISIT_WINDOWS_WITH_MAP

    @functools.cached_property
    def _moments(self) -> Callable[[int], Moments]:
        def read(clip: int) -> Moments:
            return Moments(self.data.clip("train", clip), self.spec, self.needs)

        rows = max(self.windows, self.data.total("train", "rows"))
        return functools.cache(read) if rows <= _KEPT_ROWS else read

    def _visit(self, number: int) -> list[Scene]:
        lap, place = divmod(number, self.clips)
        clip = int(_clip_order(self.seed, lap, self.clips)[place])
        stride = self.stride
        phase = self.random(Draw.PHASE, lap // stride, clip).permutation(stride)[lap % stride]
        return self.scenes(clip, functools.partial(is_in_phase, stride=stride, phase=phase))

    def _is_in_fraction(self, clip: Clip) -> np.ndarray:
        """Draws tracks by a hash of their names. A larger fraction includes a smaller one."""
        names = [f"{self.seed} {clip.recording} {track}" for track in clip.rows.track_ids]
        draws = [int.from_bytes(hashlib.sha256(name.encode()).digest()[:4]) for name in names]
        return np.array(draws) < self.fraction * 2**32


def is_in_phase(tick: np.ndarray, *, stride: int, phase: int) -> np.ndarray:
    return tick % stride == phase


@functools.lru_cache(16)
def _clip_order(seed: int, lap: int, clips: int) -> np.ndarray:
    return np.random.default_rng([seed, int(Draw.CLIP_ORDER), lap]).permutation(clips)
