"""The one module that knows about devices."""

import contextlib
import ctypes
import os
import platform
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from trajax.scene.batch import Batch
from trajax.scene.lane_index import LaneIndex

AXIS = "devices"
PACKS = "packs"


def keep_freed_memory() -> None:
    """Stops glibc from handing each step's scratch memory back, to fetch it page by page in the next step."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_max, arena_max = -1, -4, -8
        for option, value in ((trim_threshold, 2**30), (mmap_max, 0), (arena_max, 1)):
            ctypes.CDLL(None).mallopt(option, value)


def cache_compilations() -> None:
    """Keeps compiled steps between commands, unless the user has set JAX's cache up or turned it off."""
    if jax.config.jax_compilation_cache_dir is None:  # type: ignore[attr-defined]
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "trajax", "compiled")
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            jax.config.update("jax_compilation_cache_dir", str(folder))


def use_cores_as_devices(packs: int) -> None:
    """On a CPU, a device for each pack is much faster than one device that spreads small matrices over the cores."""
    if "JAX_NUM_CPU_DEVICES" in os.environ or "host_platform_device_count" in os.environ.get("XLA_FLAGS", ""):
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with contextlib.suppress(RuntimeError):  # JAX has started, and its devices are fixed.
        jax.config.update("jax_num_cpu_devices", max(n for n in range(1, cores + 1) if packs % n == 0))


class Devices:
    """Spreads the packs of a step over devices. With fewer packs than devices, each device gets a smaller one."""

    def __init__(self, packs: int, devices: Sequence[Any] | None = None) -> None:
        self._devices = list(devices or jax.local_devices())
        self.count = len(self._devices)
        self.packs = -(-packs // self.count) * self.count
        self._lanes: tuple[LaneIndex | None, Any] = (None, None)

    def __str__(self) -> str:
        return f"{self.count} {self._devices[0].platform.upper()} device{'s' * (self.count > 1)}"

    def pmap(self, function: Callable[..., Any], *, donate_first: bool = False) -> Callable[..., Any]:
        return jax.pmap(function, AXIS, devices=self._devices, donate_argnums=(0,) if donate_first else ())

    def replicate(self, tree: Any) -> Any:
        return self._put(jax.tree.map(lambda leaf: np.broadcast_to(leaf, (self.count, *np.shape(leaf))), tree))

    @staticmethod
    def first(tree: Any) -> Any:
        """One device's copy of a replicated tree, on the host."""
        return jax.tree.map(lambda leaf: np.array(leaf.addressable_shards[0].data).reshape(leaf.shape[1:]), tree)

    def shard(self, batches: Sequence[Batch]) -> Batch:
        """Leading axes of device and pack. A lane index that all share has only the first, and is sent only once."""

        def stack(*leaves: np.ndarray) -> np.ndarray:
            return np.stack(leaves).reshape(self.count, -1, *leaves[0].shape)

        lanes = batches[0].lanes
        if len(batches) > 1 and batches[1].lanes is not lanes:
            return self._put(jax.tree.map(stack, *batches))
        if self._lanes[0] is not lanes:
            self._lanes = lanes, self.replicate(lanes)
        stacked = jax.tree.map(stack, *(batch._replace(lanes=None) for batch in batches))  # type: ignore[arg-type]
        return self._put(stacked)._replace(lanes=self._lanes[1])

    def _put(self, tree: Any) -> Any:
        mesh = jax.sharding.Mesh(np.array(self._devices), (AXIS,))
        return jax.device_put(tree, jax.sharding.NamedSharding(mesh, jax.sharding.PartitionSpec(AXIS)))


def over_packs(function: Callable[[Batch], Any], packs: Batch) -> Any:
    """Applies a function of one batch to each of a device's packs."""
    axes = jax.tree.map(lambda _: 0, packs)
    if packs.lanes.side.ndim == 1:
        axes = axes._replace(lanes=None)
    return jax.vmap(function, in_axes=(axes,), axis_name=PACKS)(packs)


def pack_number() -> jax.Array:
    """Inside `over_packs`, a pack's place in the whole step, which is the same on any number of devices."""
    return jax.lax.axis_index(AXIS) * jax.lax.axis_size(PACKS) + jax.lax.axis_index(PACKS)
