"""The six models, their main ablations and `junction`'s parts, on the simulated `braunschweig`."""

from pathlib import Path

from benchmarks.results.runs import ADAPTED, BUDGET, comparison, prepared, publish, sweep

ABLATING = {"experiment": "junction_ablations", "split": "val"}
_BRIEF = ("--config.train.steps=400", "--config.train.validate_every=400")
_LOSSES = "full,lane_loss,collision_loss"
_PARTS = f"{_LOSSES},no_neighbours,no_lanes,no_signals,no_dynamics"


def publish_models(folder: Path) -> None:
    """Publishes the table of the papers' claims, and that of `junction`'s parts."""
    data = prepared(folder, "braunschweig")
    # Each model keeps the patience of its preset, and so may stop early.
    budget = [flag for flag in BUDGET if "patience" not in flag]
    claims = sweep(
        folder / "braunschweig", *budget, ADAPTED, experiment="claims", data=data, seeds=0
    )
    publish("braunschweig", comparison(claims, latency=True))

    sweep(folder / "parts", *_BRIEF, **ABLATING, arms=_PARTS, data=data, seeds=0)
    parts = sweep(folder / "parts", *_BRIEF, **ABLATING, arms=_LOSSES, data=data, seeds="1,2")
    publish("parts", comparison(parts))
