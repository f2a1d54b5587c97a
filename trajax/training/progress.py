"""Where a run stands: its place in the data, its best checkpoint and its patience."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from ml_collections import ConfigDict


@dataclasses.dataclass
class Progress:
    """Each checkpoint stores this as JSON, under the names of the fields."""

    step: int = 0
    # For each set of data, the `pipeline.Position` of each pack.
    positions: list[list[Any]] | None = None
    # In their place, a run in the old order has each set's `OldPosition`, one after another.
    position: tuple[int, ...] = (0, 0)
    layout: list[int] | None = None  # The packs of a step and their slots, which positions count.
    best_step: int | None = None
    best_score: float | None = None
    stale: int = 0  # Validations since the best.
    rate_scale: float = 1.0  # What plateaus have left of the learning rate.
    finished: bool = False
    regions: dict[str, Any] | None = None  # The latest validation's radii, levels and step.

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Progress":
        names = {field.name for field in dataclasses.fields(cls)}
        return cls(**{name: value for name, value in stored.items() if name in names})

    def note_validation(self, score: float, train: ConfigDict) -> None:
        """Notes a score, where lower is better. A plateau lowers the rate or ends the run."""
        if self.best_score is None or score < self.best_score:
            self.best_step = self.step
            self.best_score = score
            self.stale = 0
            return
        self.stale += 1
        if train.schedule == "plateau" and self.stale % train.plateau_patience == 0:
            self.rate_scale *= train.plateau_factor
        self.finished |= self.stale >= train.patience
