"""Orbax checkpoints, one folder a step, each with a digest that shows damage.

Orbax only ever sees local folders. For a bucket, they are copied there and back.
"""

import contextlib
import functools
import hashlib
import logging
import sys
import tempfile
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
import orbax.checkpoint as ocp
from etils import epath

from trajax import buckets, files
from trajax.errors import InputError
from trajax.training import devices

_COMPLETE = "commit_success.txt"
_DISCARDED = ".discarded"


class Checkpoints:
    """The checkpoints of a work directory.

    Each holds `params`, which make forecasts, `training`, which resumes a run, and its `progress`.
    """

    def __init__(self, workdir: files.PathLike) -> None:
        self.folder = epath.Path(workdir) / "checkpoints"
        self._in_bucket = files.is_remote(workdir)

    def steps(self) -> list[int]:
        """Lists the complete checkpoints, in order."""
        return sorted(int(path.name) for path in self._entries() if _is_complete(path))

    def choose(self, which: str | int) -> int:
        """Gives the step that "best", "last" or a number stands for."""
        steps = self.steps()
        if not steps:
            remedy = "Run `trajax train` until it has saved one"
            raise InputError(self.folder, "there is no checkpoint yet", remedy)
        if which == "last":
            return steps[-1]
        if which == "best":
            which = self.progress(steps[-1])["best_step"] or steps[-1]
        if not str(which).isdigit() or int(which) not in steps:
            remedy = f"Use best, last or one of the steps {', '.join(map(str, steps))}"
            raise InputError(self.folder, f"there is no checkpoint {which!r}", remedy)
        return int(which)

    def save(self, step: int, params: Any, training: Any, progress: dict[str, Any]) -> None:
        """Saves on the host that writes. All hosts must call this, and wait until it is done."""
        if devices.is_writer():
            self._write(step, params, training, progress)
        devices.wait_for_all_hosts()

    def prune(self, keep: set[int]) -> None:
        """Deletes all checkpoints but these, and in a bucket also saves that were cut off."""
        # Each first stops being complete, so that a kill cannot leave half of one in use.
        for step in set(self.steps()) - keep:
            if self._in_bucket:
                (self._path(step) / _COMPLETE).unlink()
            else:
                self._path(step).rename(self.folder / f"{step}{_DISCARDED}")
        for path in self._entries():
            if path.suffix == _DISCARDED or (path.name.isdigit() and not _is_complete(path)):
                path.rmtree()

    def progress(self, step: int) -> dict[str, Any]:
        with self._reading(step):
            progress = self._restore(step, "progress", ocp.args.JsonRestore())
            if not {"digests", "best_step"} <= progress.keys():
                raise ValueError("its progress is incomplete")
            return progress

    def params(self, step: int) -> Any:
        return self._tree(step, "params")

    def training(self, step: int) -> list[Any]:
        """Restores the leaves of the state that resumes a run."""
        numbered = self._tree(step, "training")
        return [numbered[str(number)] for number in range(len(numbered))]

    def _entries(self) -> list[epath.Path]:
        # Not `glob`, which would take brackets in the folder's own path for a pattern.
        return list(self.folder.iterdir()) if self.folder.is_dir() else []

    def _path(self, step: int) -> epath.Path:
        path = self.folder / str(step)
        return path if self._in_bucket else path.resolve()

    @functools.cached_property
    def _checkpointer(self) -> ocp.Checkpointer:
        """One that involves no other host, since each holds the whole state.

        It is made late, since asking for the host's number starts JAX.
        """
        host = devices.host_place().host
        alone = ocp.options.MultiprocessingOptions(primary_host=host, active_processes={host})
        handlers = ocp.handlers.DefaultCheckpointHandlerRegistry()
        trees = ocp.PyTreeCheckpointHandler(multiprocessing_options=alone)
        documents = ocp.JsonCheckpointHandler(multiprocessing_options=alone)
        handlers.add(None, ocp.args.PyTreeSave, trees)
        handlers.add(None, ocp.args.PyTreeRestore, trees)
        handlers.add(None, ocp.args.JsonSave, documents)
        handlers.add(None, ocp.args.JsonRestore, documents)
        options = ocp.CompositeOptions(multiprocessing_options=alone)
        handler = ocp.CompositeCheckpointHandler(
            composite_options=options, handler_registry=handlers
        )
        return ocp.Checkpointer(handler, multiprocessing_options=alone)

    def _write(self, step: int, params: Any, training: Any, progress: dict[str, Any]) -> None:
        # Leaves go by number, so that no name of an optimiser's classes is stored.
        numbered = {str(number): leaf for number, leaf in enumerate(jax.tree.leaves(training))}
        trees = {"params": params, "training": numbered}
        digests = {name: _digest(tree) for name, tree in trees.items()}
        items = ocp.args.Composite(
            **{name: ocp.args.PyTreeSave(tree) for name, tree in trees.items()},
            progress=ocp.args.JsonSave({**progress, "digests": digests}),
        )
        path = self._path(step)
        if not self._in_bucket:
            self._checkpointer.save(path, items)
            return
        if _is_complete(path):
            raise InputError(path, "another job has saved this step", "Run one job at a time here")
        if path.exists():
            path.rmtree()
        with tempfile.TemporaryDirectory(prefix="trajax-") as scratch:
            local = Path(scratch, path.name)
            self._checkpointer.save(local, items)
            (local / _COMPLETE).touch()
            buckets.upload(local, path, last=_COMPLETE)

    def _restore(self, step: int, name: str, args: Any) -> Any:
        items = ocp.args.Composite(**{name: args})
        if not self._in_bucket:
            return self._checkpointer.restore(self._path(step), items)[name]
        with tempfile.TemporaryDirectory(prefix="trajax-") as scratch:
            buckets.download(self._path(step) / name, Path(scratch, name))
            Path(scratch, _COMPLETE).touch()
            return self._checkpointer.restore(scratch, items)[name]

    def _tree(self, step: int, name: str) -> Any:
        expected = self.progress(step)["digests"][name]
        with self._reading(step):
            tree = self._restore(step, name, ocp.args.PyTreeRestore())
            if _digest(tree) != expected:
                raise ValueError("its values differ from those that were saved")
            return tree

    @contextlib.contextmanager
    def _reading(self, step: int) -> Iterator[None]:
        """Turns any failure within the block into an InputError that names the checkpoint."""
        try:
            with _muted("absl"), _muted("asyncio"):
                yield
        except InputError:  # The bucket is out of reach, which says nothing of the checkpoint.
            raise
        except Exception as error:  # Orbax and TensorStore raise all kinds, plain ones among them.
            _mute_abandoned_reads()
            reason = textwrap.shorten(str(error), 100) or type(error).__name__
            remedy = "Move it away and train again"
            if others := [str(other) for other in self.steps() if other != step]:
                remedy = f"Move it away, and one of the steps {', '.join(others)} can serve"
            cause = f"this checkpoint is damaged ({reason})"
            raise InputError(self.folder / str(step), cause, remedy) from error


def _is_complete(path: epath.Path) -> bool:
    """Orbax renames a complete checkpoint to its number. In a bucket, it marks it with a file."""
    return path.name.isdigit() and (not files.is_remote(path) or (path / _COMPLETE).exists())


@contextlib.contextmanager
def _muted(logger_name: str) -> Iterator[None]:
    logger = logging.getLogger(logger_name)
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def _mute_abandoned_reads() -> None:
    """Keeps a failed restore's other reads from each printing a traceback as they end."""
    report = sys.unraisablehook

    def report_others(fault: "sys.UnraisableHookArgs") -> None:
        if str(fault.exc_value) != "Event loop is closed":
            report(fault)

    sys.unraisablehook = report_others


def _digest(tree: Any) -> str:
    digest = hashlib.sha256()
    for path, leaf in jax.tree.leaves_with_path(tree):
        digest.update(f"{jax.tree_util.keystr(path)}{np.shape(leaf)}".encode())
        digest.update(np.asarray(leaf).tobytes())
    return digest.hexdigest()[:16]
