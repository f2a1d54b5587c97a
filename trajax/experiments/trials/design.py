"""What a paper's trial is made of."""

from collections.abc import Mapping
from typing import NamedTuple


class Claim(NamedTuple):
    """A paper's figure for how much worse one arm is than another."""

    text: str
    worse: str  # The arm that lacks something.
    better: str
    score: str
    published: float  # A ratio. In closed loop, a difference for each 100 vehicles.
    group: str = "all"
    at_most: bool = False  # The paper says that the cost is small, and not that it is large.


class Layout(NamedTuple):
    """One table, with a row for each arm."""

    title: str
    columns: Mapping[str, str]  # The label of each score.
    group: str = "all"  # The windows that count; see `forecasting.GROUPS`.


class PaperTrial(NamedTuple):
    """The tables of a paper, and the claims that they test."""

    model: str
    tables: tuple[Layout, ...]
    claims: tuple[Claim, ...]
    drives: bool = False  # The arms are scored in closed loop, and not on prepared data.

    @property
    def main_arms(self) -> set[str]:
        """The arms on which the verdict rests."""
        return {arm for claim in self.claims for arm in (claim.worse, claim.better)}

    def scores(self) -> dict[str, set[str]]:
        """Lists the scores that the tables and the claims need, by group."""
        needed: dict[str, set[str]] = {}
        for table in self.tables:
            needed.setdefault(table.group, set()).update(table.columns)
        for claim in self.claims:
            needed.setdefault(claim.group, set()).add(claim.score)
        return needed
