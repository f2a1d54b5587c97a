"""The workers that make blocks of batches: threads at first, and processes if those are too slow.

Threads wait for each other's Python, so two give less than twice as much as one. Processes do not,
but take seconds to start. A block is the same whoever makes it.
"""

import contextlib
import dataclasses
import io
import logging
import multiprocessing
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from multiprocessing.connection import Connection
from typing import IO

import numpy as np

from trajax.allocator import keep_freed_memory
from trajax.data.batching import Packs
from trajax.dataset.blocks import Blocks
from trajax.scene.batch import Batch

_log = logging.getLogger(__name__)
# Processes start once training has waited so many seconds, and this share of its time.
_PATIENCE_S = 3.0
_PATIENCE_SHARE = 0.05


class Workers:
    """A pool of threads, each of which may hand its work to a process of its own.

    Attributes:
        use_processes: Whether blocks that are begun from now on are made in processes.
    """

    def __init__(self, count: int) -> None:
        self.count = count
        self.use_processes = False
        self._threads = ThreadPoolExecutor(count, thread_name_prefix="input")
        self._processes: dict[int, _Process] = {}  # By thread.
        self._may_use_processes = count > 1 and os.name == "posix"
        self._waited_s = 0.0
        self._began = time.monotonic()

    def order(self, blocks: Blocks, number: int) -> Future[list[Batch]]:
        """Has a block made, after those that were ordered before."""
        return self._threads.submit(self._batches, blocks, number)

    def wait_for(self, ordered: Future[list[Batch]]) -> list[Batch]:
        """Gives a block that should be ready by now. Long waits bring in the processes."""
        start = time.monotonic()
        batches = ordered.result()
        now = time.monotonic()
        self._waited_s += now - start
        patience_s = max(_PATIENCE_S, _PATIENCE_SHARE * (now - self._began))
        if self._may_use_processes and self._waited_s > patience_s:
            self.use_processes = True
        return batches

    def close(self) -> None:
        self._may_use_processes = self.use_processes = False
        self._threads.shutdown(wait=False, cancel_futures=True)
        for process in list(self._processes.values()):
            process.end()

    def _batches(self, blocks: Blocks, number: int) -> list[Batch]:
        if self.use_processes:
            try:
                return self._own_process().packs(blocks, number).batches(blocks.maps)
            except (OSError, EOFError):
                if self.use_processes:
                    _log.warning("a process of the input has ended, so threads do its work")
                self._may_use_processes = self.use_processes = False
        return blocks.batches(number)

    def _own_process(self) -> "_Process":
        thread = threading.get_ident()
        if thread not in self._processes:
            self._processes[thread] = _Process()
        return self._processes[thread]


class _Process:
    """A process that makes blocks. It ends with this one, even if this one is killed.

    It is no fork, which JAX's threads do not survive. Nor does it import the user's script, as a
    process of `multiprocessing` would. Arrays come back through memory that both share, which is
    used again for each block: a pipe or fresh memory would take a tenth of the time.
    """

    def __init__(self) -> None:
        self._memory = _shared_memory()
        self._pipe, theirs = multiprocessing.Pipe()
        self._known: set[int] = set()  # The ids of the Blocks that it has been sent.
        with theirs:
            handles = theirs.fileno(), self._memory.fileno()
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, *map(str, handles)],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "JAX_PLATFORMS": "cpu"},
                stdin=subprocess.DEVNULL,
                pass_fds=handles,
                start_new_session=True,  # Ctrl-C is for the run, which then ends its workers.
            )

    def packs(self, blocks: Blocks, number: int) -> Packs:
        is_new = id(blocks) not in self._known
        self._known.add(id(blocks))
        # The copy is without the clips that `blocks` has kept.
        self._pipe.send((id(blocks), dataclasses.replace(blocks) if is_new else None, number))
        outline, sizes = self._pipe.recv()
        arrays = [np.empty(size, np.uint8) for size in sizes]
        self._memory.seek(0)
        for array in arrays:
            if self._memory.readinto(array.data) != len(array):
                raise EOFError
        return pickle.loads(outline, buffers=arrays)

    def end(self) -> None:
        self._process.kill()
        self._process.wait()


def _shared_memory() -> io.FileIO:
    """Opens a file without a name, so that none is left behind. On Linux it is in memory alone."""
    if hasattr(os, "memfd_create"):  # Unlike /dev/shm, a container does not limit it to 64 MB.
        return io.FileIO(os.memfd_create("trajax-input"), "r+")
    return tempfile.TemporaryFile(buffering=0)


def _serve(pipe: Connection, memory: IO[bytes]) -> None:
    """Makes the blocks that come through the pipe, until that closes."""
    keep_freed_memory()
    known: dict[int, Blocks] = {}
    while True:
        key, blocks, number = pipe.recv()
        packs = known.setdefault(key, blocks).packed(number)
        arrays: list[pickle.PickleBuffer] = []
        outline = pickle.dumps(packs, protocol=5, buffer_callback=arrays.append)
        memory.seek(0)
        sizes = [memory.write(array.raw()) for array in arrays]
        memory.flush()
        pipe.send((outline, sizes))


if __name__ == "__main__":
    # After any error here, a thread makes that block again and shows the error to the user.
    with contextlib.suppress(Exception), open(int(sys.argv[2]), "r+b") as shared:
        _serve(Connection(int(sys.argv[1])), shared)
