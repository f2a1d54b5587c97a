"""Spreads a sweep over the folds of a cross-validation."""

import dataclasses
from collections.abc import Sequence

from trajax import files
from trajax.dataset.folds import make_folds
from trajax.dataset.mixture import Mixture
from trajax.errors import InputError
from trajax.experiments.planning import Run
from trajax.training import workdir
from trajax.training.strength import for_data

_FOLDS = "folds"


def data_by_fold(data: Mixture, folds: int | None, out: files.AnyPath) -> list[Mixture]:
    """Splits the first set anew for each fold. The other sets are the same in all folds.

    Args:
        folds: How many to make, or None for a sweep without cross-validation.
        out: The sweep's folder, which keeps the folds.

    Returns:
        Each fold's data. Without folds, a list of just the data as given.
    """
    if folds is None:
        if (out / _FOLDS).exists():
            remedy = "Give the same --folds, or another --out"
            raise InputError(out, "it holds a sweep with folds", remedy)
        return [data]
    if folds < 2:
        raise InputError("--folds", f"{folds} is too few", "Give 2 or more, or drop the flag")
    if any(out.glob(f"*/seed_*/{workdir.RUN}")):
        raise InputError(out, "it holds a sweep without folds", "Drop --folds, or change --out")
    scored, *others = data.sets
    return [Mixture([fold, *others]) for fold in make_folds(scored, folds, out / _FOLDS)]


def on_folds(runs: Sequence[Run], folds: Sequence[Mixture]) -> list[Run]:
    """Repeats each run for each fold. Without cross-validation, the runs stay as they are."""
    if len(folds) == 1:
        return list(runs)
    repeated = []
    for run in runs:
        for fold in range(len(folds)):
            # The size of the data decides on augmentation. The first fold decides for all,
            # so that they share a compiled step.
            config = for_data(run.config, folds[0])
            folder = run.folder / f"fold_{fold}"
            repeated.append(dataclasses.replace(run, config=config, folder=folder, fold=fold))
    return repeated


def data_of(run: Run, folds: Sequence[Mixture]) -> Mixture:
    """Picks a run's data from the result of `data_by_fold`."""
    return folds[run.fold or 0]
