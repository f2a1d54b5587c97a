"""Scores a trial's run in closed loop, beside SUMO's own drivers."""

import tempfile
from pathlib import Path
from typing import Any

from trajax import files
from trajax.inference.predictor import Predictor
from trajax.metrics.traffic.audit import EVENTS
from trajax.simulation.comparison import beside_sumo
from trajax.simulation.loop import Trial

SCENARIO = "four_way"
DURATION_S = 800.0  # Ten cycles of its signals.
# Each run meets traffic of its own, so the intervals over seeds allow for the traffic too.
_FIRST_SEED = {"val": 100, "test": 200}


def driving_scores(predictor: Predictor, split: str, out: files.AnyPath) -> dict[str, Any]:
    """Lets the model drive all vehicles, and keeps that simulation in `out`.

    Returns:
        For "all" and each movement, an event's count and the number of vehicles under
        `scores[who][event]`. That is the form of one track's sums in `forecast_scores`.
    """
    simulation = Trial(SCENARIO, DURATION_S, _FIRST_SEED[split] + predictor.config.seed)
    with tempfile.TemporaryDirectory(prefix="trajax-") as scratch, files.filling(out) as kept:
        audits = beside_sumo(simulation, predictor, kept, Path(scratch))

    groups: dict[str, Any] = {}
    for who, audit in (("model", audits[predictor.name]), ("sumo", audits["sumo"])):
        summary = audit.summary()
        for group, counts in {"all": summary["total"], **summary["movements"]}.items():
            sums = {event: [[counts[event], counts["vehicles"]]] for event in EVENTS}
            groups.setdefault(group, {"scores": {}})["scores"][who] = sums
    return groups
