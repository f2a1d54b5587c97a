"""The trial of each of the five papers, whose tables go onto its model's page."""

import functools
from collections.abc import Callable
from pathlib import Path

from benchmarks.results import runs

_DEMO_BUDGET = "--config.train.steps=800"  # Its steps cost most. The others have their presets'.


def _publish(
    folder: Path, model: str, data: Path, *words: str, place: str = "", **flags: object
) -> None:
    """Runs a model's trial, and copies its tables to the `place` of that name on its page."""
    place = place or f"{model}_trial"
    runs.trajax(
        "sweep", *words, experiment=f"{model}_trial", data=data, out=folder / place, **flags
    )
    tables = (folder / place / "results.md").read_text()
    if place != f"{model}_trial":  # A page has one verdict, which is that of its main trial.
        tables = tables.partition("\n\n")[2]
    runs.publish(place, tables, page=Path("docs", "models", f"{model}.md"))


def _on_dlr_urban(model: str, folder: Path) -> None:
    _publish(folder, model, runs.dlr_urban(folder))


def _demo(folder: Path) -> None:
    _publish(folder, "demo", runs.dlr_highway(folder), _DEMO_BUDGET)


def _inttrajsim(folder: Path) -> None:
    recording = runs.recorded(folder, "four_way", duration_s=1800)
    _publish(folder, "inttrajsim", runs.prepared(folder, "four_way", recording))


def _social_gat(folder: Path) -> None:
    recording = runs.recorded(folder, "dense_roundabout", duration_s=1800)
    _publish(folder, "social_gat", runs.prepared(folder, "dense_roundabout", recording))
    real = runs.dlr_urban(folder)
    _publish(folder, "social_gat", real, place="social_gat_dlr", arms="full,no_gat")


PARTS: dict[str, Callable[[Path], None]] = {
    "twin_trial": functools.partial(_on_dlr_urban, "twin"),
    "inttrajsim_trial": _inttrajsim,
    "demo_trial": _demo,
    "i2xtraj_trial": functools.partial(_on_dlr_urban, "i2xtraj"),
    "social_gat_trial": _social_gat,
}
