"""Lists the runs of a sweep: one for each arm and seed."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from ml_collections import ConfigDict

from trajax import files
from trajax.configs.loading import load_config
from trajax.errors import InputError
from trajax.experiments.catalogue import Arm
from trajax.training.workdir import RUN, inherited, start_of


@dataclasses.dataclass(frozen=True)
class Run:
    """One model to train and score."""

    arm: str
    config_name: str
    config: ConfigDict
    folder: files.AnyPath  # Its work directory.
    split: str  # The one to score.
    ablates: str | None = None
    init_from: str | None = None
    fold: int | None = None  # None in a sweep without cross-validation.

    @property
    def title(self) -> str:
        fold = "" if self.fold is None else f" on fold {self.fold}"
        return f"{self.config_name} with seed {self.config.seed}{fold}"

    @property
    def metrics_path(self) -> files.AnyPath:
        return self.folder / f"{self.split}_report" / "metrics.json"


def plan(
    arms: Sequence[Arm],
    out: files.AnyPath,
    *,
    options: str,
    seeds: Sequence[int],
    split: str,
    overrides: Mapping[str, Any],
    init_from: str | None = None,
) -> list[Run]:
    """Builds the config of every run, so that a mistake shows before any training.

    Args:
        out: The sweep's folder.
        options: What stands for PRESET in each arm's config, such as "paper,demo_highd".
        split: The split to score.
        overrides: Values by dotted key, for all runs. Keys that the sweep varies are refused.
        init_from: A work directory whose best weights start every run, or "pretrained".

    Returns:
        The runs of all arms with the first seed, then with the second, and so on.
    """
    init_from = start_of(init_from)
    records = [*out.glob(f"*/seed_*/{RUN}"), *out.glob(f"*/seed_*/fold_*/{RUN}")]
    origin = inherited(init_from, *(record.parent for record in records))
    runs = []
    for seed in seeds:
        for arm in arms:
            _refuse_varied_keys(arm, overrides)
            config_name = arm.config.replace("PRESET", options)
            changes = {**arm.overrides, **overrides, "seed": seed}
            run = Run(
                arm=arm.name,
                config_name=config_name,
                config=load_config(config_name, changes, **origin),
                folder=out / arm.name / f"seed_{seed}",
                split=split,
                ablates=arm.ablates,
                init_from=init_from,
            )
            runs.append(run)
    return runs


def seeds_found(out: files.AnyPath) -> set[int]:
    """Finds the seeds that earlier calls ran in this folder, whose results the table keeps."""
    suffixes = (path.name.removeprefix("seed_") for path in out.glob("*/seed_*"))
    return {int(suffix) for suffix in suffixes if suffix.isdecimal()}


def _refuse_varied_keys(arm: Arm, overrides: Mapping[str, Any]) -> None:
    varied = overrides.keys() & {"seed", *arm.overrides}
    if varied:
        remedy = "Use --arms or --seeds to choose"
        raise InputError(f"--config.{min(varied)}", "the sweep itself varies this", remedy)
