"""`trajax.train`."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from ml_collections import ConfigDict

from trajax.configs.loading import load_config
from trajax.dataset.prepared import PreparedData, opened
from trajax.files import PathLike
from trajax.inference.loading import load
from trajax.inference.predictor import Predictor
from trajax.training import loop
from trajax.training.workdir import inherited


def train(
    config: str | ConfigDict,
    data: PreparedData | PathLike | Sequence[PreparedData | PathLike],
    workdir: PathLike,
    *,
    overrides: Mapping[str, Any] | None = None,
    init_from: PathLike | None = None,
    profile: bool = False,
) -> Predictor:
    """Trains a model, as `trajax train` does.

    Calling it again resumes a stopped run exactly, and only opens a finished one.

    Args:
        config: A name such as "junction" or "twin:paper,map_loss", the path of a Python file,
            or a config itself.
        data: Prepared data or their folder. Several sets take turns.
        workdir: The folder for checkpoints and logs.
        overrides: Config values by dotted keys, such as `{"train.steps": 500}`.
        init_from: A work directory whose best weights start this run, or "pretrained".
            That also brings its network, and settings to fine-tune it.
        profile: Writes a trace of five steps, for TensorBoard or Perfetto.

    Returns:
        The model at its best checkpoint.

    Raises:
        InterruptedError: If the process got SIGTERM. The run is saved first.
    """
    config = load_config(config, overrides, **inherited(init_from, workdir))
    sets = [data] if isinstance(data, PreparedData | str | os.PathLike) else data
    workdir = os.path.expanduser(workdir)
    progress = loop.train(
        config,
        [opened(one) for one in sets],
        workdir,
        init_from=init_from,
        profile=profile,
    )
    if not progress.finished:
        raise InterruptedError(f"Stopped and saved at step {progress.step}.")
    return load(workdir, checkpoint=progress.best_step or progress.step)
