"""`roundabout` near its capacity and full of two-wheelers, who often ride close to others."""

from pathlib import Path

from trajax.formats.sumo.scenario import Scenario
from trajax.formats.sumo.scenarios import roundabout

_PER_HOUR_AND_ARM = 560
_SHARES = {
    "car": 0.25,
    "van": 0.03,
    "truck": 0.01,
    "motorcycle": 0.38,
    "moped": 0.28,
    "bicycle": 0.05,
}


def build(folder: Path) -> Scenario:
    return roundabout.with_demand(folder, "dense_roundabout", _PER_HOUR_AND_ARM, _SHARES)
