"""Lets the cores of one CPU act as devices, each with a runtime of its own.

JAX's own CPU devices share one pool of threads. These hand a step's small operations to each
other all the time, and two of them are then hardly faster than one.
"""

import contextlib
import functools
import operator
import os
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jaxlib.xla_client import make_cpu_client

from trajax.scene.batch import Batch
from trajax.scene.lane_index import LaneIndex
from trajax.training.compiling import Program, compiler_options, in_background
from trajax.training.devices import (
    THREADS_VARIABLE,
    Devices,
    cores_for,
    has_chosen_devices,
    spare_threads,
    stacked,
)
from trajax.training.process import core_count


def training_devices(packs: int) -> "Devices | Cores":
    """Gives the cores of a lone CPU host, unless its user has set JAX's devices. Else those."""
    if has_chosen_devices():
        spare_threads()
        return Devices()
    if jax.default_backend() != "cpu" or jax.process_count() > 1:
        return Devices()
    return Cores(cores_for(packs))


class Cores:
    """Does what `Devices` does. What would be replicated lives on the first core alone."""

    is_cpu = True

    def __init__(self, count: int) -> None:
        self.count = count
        threads = max(core_count() // count, 1)
        self._cores = [
            _core(number, threads, is_bound=count == core_count()) for number in range(count)
        ]
        # The lane index that was sent last, and its copy for each core.
        self._lanes: LaneIndex | None = None
        self._lanes_by_core: list[LaneIndex] = []

    def __str__(self) -> str:
        return f"{self.count} CPU {'devices' if self.count > 1 else 'device'}"

    def own(self, packs: int) -> slice:
        return slice(0, packs)

    def summed(self, function: Callable[..., Any]) -> Program:
        def build(shared: Any, packs: list[Batch]) -> Callable[[], Callable[..., Any]]:
            arguments = shared, packs[0], np.int32(0)
            lowered = _lowered(function, self._cores[0], arguments)
            first = in_background(functools.partial(lowered.compile, compiler_options()))
            others = [_lowered(function, core, arguments) for core in self._cores[1:]]

            def compile_all() -> Callable[..., Any]:
                # The others wait for the first, and then find its result in JAX's cache.
                compiled = [first.result(), *(one.compile(compiler_options()) for one in others)]
                return functools.partial(_sum_of, compiled)

            return compile_all

        return Program(build, eager=functools.partial(_sum_of, [function] * self.count))

    def replicated(self, function: Callable[..., Any]) -> Program:
        def build(*arguments: Any) -> Callable[[], Callable[..., Any]]:
            lowered = _lowered(function, self._cores[0], arguments)
            return functools.partial(lowered.compile, compiler_options())

        return Program(build, eager=function)

    def replicate(self, tree: Any) -> Any:
        return jax.device_put(tree, self._cores[0])

    @staticmethod
    def first(tree: Any) -> Any:
        return jax.tree.map(np.asarray, tree)

    def shard(self, batches: Sequence[Batch], *, shared_lanes: bool = True) -> list[Batch]:
        """Gives each core its packs. They stay NumPy arrays, which a core reads where they are."""
        each = len(batches) // self.count
        shares = [batches[start : start + each] for start in range(0, len(batches), each)]
        packs = [stacked(share, with_lanes=not shared_lanes) for share in shares]
        if not shared_lanes:
            return packs
        if self._lanes is not batches[0].lanes:
            self._lanes = batches[0].lanes
            self._lanes_by_core = [jax.device_put(self._lanes, core) for core in self._cores]
        pairs = zip(packs, self._lanes_by_core, strict=True)
        return [one._replace(lanes=lanes) for one, lanes in pairs]


def _lowered(function: Callable[..., Any], core: Any, arguments: Any) -> jax.stages.Lowered:
    on_core = jax.sharding.SingleDeviceSharding(core)

    def shape_of(leaf: Any) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=on_core)

    return jax.jit(function).lower(*jax.tree.map(shape_of, arguments))


def leave_a_core_spare() -> None:
    """Keeps JAX's default runtime off one core, for `spare_core`. JAX must not have started."""
    if not has_chosen_devices():
        os.environ.setdefault(THREADS_VARIABLE, str(max(core_count() - 1, 1)))


def spare_core() -> Any:
    """Gives a CPU device that works beside JAX's default one, or None beside an accelerator."""
    return _core(0, 1, is_bound=False) if jax.default_backend() == "cpu" else None


@functools.cache
def _core(number: int, threads: int, *, is_bound: bool) -> Any:
    """Starts the runtime of this number, and gives its one device.

    Args:
        is_bound: Keeps its threads on that core. The system would put two runtimes on one at times.
    """
    with contextlib.ExitStack() as undo:
        undo.callback(_set_threads, os.environ.get(THREADS_VARIABLE))
        _set_threads(str(threads))
        if is_bound and hasattr(os, "sched_setaffinity"):  # New threads take this one's cores.
            cores = os.sched_getaffinity(0)
            undo.callback(os.sched_setaffinity, 0, cores)
            os.sched_setaffinity(0, [sorted(cores)[number]])
        client: Any = make_cpu_client(num_devices=1)
        return client.devices()[0]


def _set_threads(threads: str | None) -> None:
    if threads is None:
        del os.environ[THREADS_VARIABLE]
    else:
        os.environ[THREADS_VARIABLE] = threads


def _sum_of(functions: Sequence[Callable[..., Any]], shared: Any, packs: list[Batch]) -> Any:
    """Starts every core, and then adds up their results in order."""
    shared = jax.tree.map(np.asarray, shared)
    shares = enumerate(zip(functions, packs, strict=True))
    results = [function(shared, own, np.int32(core)) for core, (function, own) in shares]

    def add(*parts: jax.Array) -> np.ndarray:
        return functools.reduce(operator.add, map(np.asarray, parts))

    return jax.tree.map(add, *results)
