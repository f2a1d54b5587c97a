"""The distances between simulated driving and the recording that it is meant to be like."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from trajax.metrics.traffic.audit import wasserstein

# Each with its label and unit. docs/driver.md defines them.
QUANTITIES = {
    "speed": "Speed (m/s)",
    "acceleration": "Acceleration (m/s²)",
    "headway": "Time headway (s)",
    "accepted_gap": "Accepted gap (s)",
    "lane_offset": "Left of the lane's centre (m)",
    "start_up_delay": "Start-up delay at green (s)",
}
Values = Mapping[str, np.ndarray]  # By quantity.


class Sample(NamedTuple):
    """What was measured of the recording, or of one run.

    Attributes:
        travel_s: The time of each whole trip, by its recorded movement.
        distances_m: From each vehicle's recorded position, by the seconds since its entry.
    """

    values: Values
    travel_s: Mapping[str, Sequence[float]]
    distances_m: Mapping[int, np.ndarray]


@dataclasses.dataclass(frozen=True)
class Realism:
    """A recording beside its simulations.

    Attributes:
        halves: The values of the earlier and of the later half of its vehicles.
    """

    recording: Sample
    runs: Mapping[str, Sample]
    halves: Sequence[Values]

    def summary(self) -> dict[str, Any]:
        """Gives what metrics.json holds. The floor is the distance between the halves."""
        reference = self.recording.values
        runs = {
            name: {
                "wasserstein": distances(run.values, reference),
                "distance_m": {f"{s}s": _mean(values) for s, values in run.distances_m.items()},
                "travel_s": _travel(run),
            }
            for name, run in self.runs.items()
        }
        return {
            "samples": {name: len(values) for name, values in reference.items()},
            "floor": distances(*self.halves),
            "travel_s": _travel(self.recording),
            "runs": runs,
        }


def distances(values: Values, reference: Values) -> dict[str, float | None]:
    """Gives the Wasserstein distance of each quantity; None where a side has no value."""
    return {name: wasserstein(values[name], reference[name]) for name in values}


def _travel(sample: Sample) -> dict[str, dict[str, float | None]]:
    by_movement = sorted(sample.travel_s.items())
    return {name: {"trips": len(times), "mean": _mean(times)} for name, times in by_movement}


def _mean(values: Sequence[float] | np.ndarray) -> float | None:
    return float(np.mean(values)) if len(values) else None
