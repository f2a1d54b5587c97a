"""The runs on DLR's data.

At the intersection: the six models, and `junction` without its map or signals.
On the highway: `junction`.
"""

import functools
import statistics
from pathlib import Path

import numpy as np
from jaxtyping import Float

from benchmarks.results import runs
from trajax.metrics.bootstrap import paired_ratio
from trajax.models.baselines import BASELINES
from trajax.models.registry import MODELS
from trajax.report.comparison import markdown_table
from trajax.report.scores import cell

_OPTIMISERS = ("adamw", "muon")
_HIGHWAY_SECONDS = range(1, 6)


def publish_urban(folder: Path) -> None:
    """Compares the models under their better optimisers, and then ablates `junction`'s context."""
    data = runs.dlr_urban(folder)
    sweep = functools.partial(
        runs.sweep,
        folder / "dlr_urban",
        *runs.BUDGET,
        runs.ADAPTED,
        experiment="optimisers",
        data=data,
    )
    chosen = _choose_optimisers(sweep(seeds=0, split="val"))
    results = sweep(seeds=0, arms=",".join(chosen))
    in_order = sorted(results, key=lambda result: chosen.index(result["arm"]))
    runs.publish("dlr_urban", runs.comparison(in_order))

    bare = runs.dlr_urban_bare(folder)
    ablate = functools.partial(runs.sweep, experiment="junction_ablations", seeds=0)
    by_context = {
        "Map and signals": [result for result in results if result["arm"].startswith("junction")],
        "Map alone": ablate(folder / "dlr_no_signals", arms="no_signals", data=data),
        "Neither": ablate(folder / "dlr_no_map", arms="full", data=bare),
    }
    runs.publish("dlr_context", _context_table(by_context))


def publish_highway(folder: Path) -> None:
    """Sets `junction`'s RMSE at each second beside that of the baselines."""
    data = runs.dlr_highway(folder)
    flags = {"experiment": "models", "arms": "junction", "preset": "small,demo_highd"}
    results = runs.sweep(folder / "dlr_highway", **flags, data=data, seeds=0)

    rows = []
    for who in ("model", *BASELINES):
        name = "junction" if who == "model" else who
        errors = [_mean_cell(results, who, f"rmse_{second}s") for second in _HIGHWAY_SECONDS]
        rows.append([f"`{name}`", *errors])
    header = ["RMSE (m)", *(f"{second} s" for second in _HIGHWAY_SECONDS)]
    runs.publish("dlr_highway", markdown_table(header, rows))


def _choose_optimisers(results: list[runs.Result]) -> list[str]:
    """Publishes the validation ADEs of seed 0, and gives each model's arm with the lower one."""
    first_seed = [result for result in results if result["seed"] == 0]
    ade = {result["arm"]: runs.value(_groups(result), "ade") for result in first_seed}
    rows = []
    for optimiser in _OPTIMISERS:
        errors = [ade[f"{model}_{optimiser}"] for model in MODELS]
        rows.append([optimiser, *(f"{error:.3f}" for error in errors)])
    runs.publish("dlr_optimisers", markdown_table(["Validation ADE (m)", *MODELS], rows))

    chosen = []
    for model in MODELS:
        arms = [f"{model}_{optimiser}" for optimiser in _OPTIMISERS]
        chosen.append(min(arms, key=ade.__getitem__))
    return chosen


def _context_table(by_context: dict[str, list[runs.Result]]) -> str:
    """Writes a row for each group of road users, and a column for each context.

    Args:
        by_context: The results of all seeds, by the column's title. The full model comes first.
    """
    full, *ablated = by_context.values()
    reference = _groups(full[0])
    rows = []
    for group, about in reference.items():
        cv_ade = runs.value(reference, "ade", group, "cv")
        kalman_ratio = runs.value(reference, "ade_over_cv", group, "kalman")
        row = [group, f"{about['tracks']:,}", f"{cv_ade:.3f}", f"{kalman_ratio:.3f}"]
        for results in by_context.values():
            seeds = [_groups(result) for result in results]
            row.append(runs.figure(seeds, "ade_over_cv", group, ".3f"))
        rows.append(row)

    ratios = [paired_ratio(_ade_sums(results), _ade_sums(full)) for results in ablated]
    rows.append(["all, over the full model's", "", "", "", "", *map(cell, ratios)])
    header = ["Road users", "Tracks", "`cv`'s ADE (m)", "`kalman`", *by_context]
    return markdown_table(header, rows)


def _groups(result: runs.Result) -> runs.Groups:
    return result["metrics"]["groups"]


def _ade_sums(results: list[runs.Result]) -> Float[np.ndarray, "seeds tracks"]:
    sums_and_counts = np.array([result["tracks"]["ade"] for result in results])
    return sums_and_counts[..., 0]


def _mean_cell(results: list[runs.Result], who: str, score: str) -> str:
    """Writes a score of all road users, with its value and its bounds averaged over seeds."""
    by_seed = [_groups(result)["all"]["scores"][who][score] for result in results]
    keys = ("value", "low", "high")
    return cell({key: statistics.mean(seed[key] for seed in by_seed) for key in keys})
