"""Watches a run: TensorBoard, the throughput, time lost to input, and the profiler."""

import contextlib
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
from etils import epath
from tensorboardX import SummaryWriter

from trajax import buckets, files

_WARM_STEPS = 3  # The first steps of a process compile, and are left out of the throughput.
_PROFILED_STEPS = range(10, 15)


class Monitor:
    """Only a monitor that `writes` logs and profiles. Every host's monitor times its steps."""

    def __init__(
        self, workdir: epath.Path, first_step: int, *, writes: bool, profile: bool
    ) -> None:
        self.writes = writes
        self._first_step = first_step
        self._logs = workdir / "tensorboard"
        # An object in a bucket cannot be appended to, so logs are written here and then copied.
        is_copied = writes and files.is_remote(workdir)
        self._scratch = tempfile.TemporaryDirectory(prefix="trajax-") if is_copied else None
        self._folder = self._scratch.name if self._scratch else str(self._logs)
        self._writer = SummaryWriter(self._folder, purge_step=first_step + 1) if writes else None
        self._profiles = profile and writes
        self._profiling = contextlib.ExitStack()
        self._steps = self._agents = self._slots = 0
        self._seconds = self._stalled_s = 0.0

    @contextlib.contextmanager
    def step(self, step: int, *, busy: Any) -> Iterator[Callable[[int, int], None]]:
        """Times a step.

        Args:
            busy: Results of the step before. Waiting for input is a stall if they were ready first.

        Yields:
            A function to call with the road users and slots of the batch, as soon as it is there.
        """
        taken = step - self._first_step
        is_timed = taken >= _WARM_STEPS
        start = time.perf_counter()
        if self._profiles and taken == _PROFILED_STEPS.start:
            self._profiling.enter_context(jax.profiler.trace(self._folder))
        elif taken == _PROFILED_STEPS.stop:
            self._profiling.close()

        def note_batch(agents: int, slots: int) -> None:
            if not is_timed:
                return
            arrays: list[Any] = [
                leaf for leaf in jax.tree.leaves(busy) if isinstance(leaf, jax.Array)
            ]
            if all(array.is_ready() for array in arrays):
                self._stalled_s += time.perf_counter() - start
            self._steps += 1
            self._agents += agents
            self._slots += slots

        yield note_batch
        # One step runs while the next is set up. More would only fill the memory with batches.
        jax.block_until_ready(busy)
        if is_timed:
            self._seconds += time.perf_counter() - start

    @contextlib.contextmanager
    def computing(self) -> Iterator[None]:
        """Counts a wait for the devices outside a step as training time."""
        start = time.perf_counter()
        yield
        if self._steps:
            self._seconds += time.perf_counter() - start

    def write(self, section: str, values: Mapping[str, float], step: int) -> None:
        if self._writer:
            for name, value in values.items():
                self._writer.add_scalar(f"{section}/{name}", value, step)

    def publish(self) -> None:
        """Copies the logs to the work directory, if that is in a bucket."""
        if self._writer and self._scratch:
            self._writer.flush()
            buckets.upload(Path(self._folder), self._logs)

    def throughput(self) -> str:
        """Says in one line how fast the run went."""
        if not self._steps:
            return "too few steps to tell the speed"
        return (
            f"{1e3 * self._seconds / self._steps:.1f} ms a step, "
            f"{self._agents / self._seconds:.0f} road users a second on this host; "
            f"batches {self._agents / self._slots:.1%} full; "
            f"{self._stalled_s / self._seconds:.1%} of the time spent waiting for input"
        )

    def close(self) -> None:
        self._profiling.close()
        if self._writer:
            self._writer.close()
        if self._scratch:
            with self._scratch:
                buckets.upload(Path(self._folder), self._logs)
