"""Orbax checkpoints, one folder a step, each with a digest that shows damage."""

import contextlib
import hashlib
import logging
import sys
import textwrap
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import orbax.checkpoint as ocp
from etils import epath

from trajax.errors import InputError
from trajax.files import PathLike, is_remote

_COMPLETE = "commit_success.txt"
_DISCARDED = ".discarded"


class Checkpoints:
    """The checkpoints of a work directory.

    Each holds `params`, which make forecasts, `training`, which resumes a run, and its `progress`.
    """

    def __init__(self, workdir: PathLike) -> None:
        self.folder = epath.Path(workdir) / "checkpoints"
        self._checkpointer = ocp.Checkpointer(ocp.CompositeCheckpointHandler())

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
        # Leaves go by number, so that no name of an optimiser's classes is stored.
        numbered = {str(number): leaf for number, leaf in enumerate(jax.tree.leaves(training))}
        trees = {"params": params, "training": numbered}
        digests = {name: _digest(tree) for name, tree in trees.items()}
        items = ocp.args.Composite(
            **{name: ocp.args.PyTreeSave(tree) for name, tree in trees.items()},
            progress=ocp.args.JsonSave({**progress, "digests": digests}),
        )
        self._checkpointer.save(self._path(step), items)

    def prune(self, keep: set[int]) -> None:
        """Deletes all checkpoints but these."""
        for step in set(self.steps()) - keep:
            # Renamed first, so that a kill cannot leave half a checkpoint under a step's name.
            self._path(step).rename(self.folder / f"{step}{_DISCARDED}")
        for path in self._entries():
            if path.suffix == _DISCARDED:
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
        return (self.folder / str(step)).resolve()

    def _restore(self, step: int, name: str, args: Any) -> Any:
        items = ocp.args.Composite(**{name: args})
        return self._checkpointer.restore(self._path(step), items)[name]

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
    return path.name.isdigit() and (not is_remote(path) or (path / _COMPLETE).exists())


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
