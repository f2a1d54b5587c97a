"""What a part of a model is worth, with an interval, and whether that bears a paper out."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.stats
from jaxtyping import Float

HOLDS = "holds"
DOES_NOT_HOLD = "does not hold"
NOT_SETTLED = "not settled"
FEWEST_SEEDS = 3  # For an interval.


class Effect(NamedTuple):
    """A ratio or a difference of two scores, with its 95% interval if there is one."""

    value: float
    low: float | None = None
    high: float | None = None

    def root(self) -> "Effect":
        """Turns a ratio of mean squares into that of their roots."""
        return Effect(*(part**0.5 for part in self if part is not None))


def ratio(
    runs: Float[np.ndarray, "seeds tracks"], others: Float[np.ndarray, "other_seeds tracks"]
) -> Effect:
    """Divides one arm's mean by another's. Both are given as totals over the same windows.

    The interval allows for the choice of tracks, on which the arms are paired, and of seeds.
    It is Welch's, on the logarithm. A bootstrap over three seeds would be too narrow.
    """
    value = runs.mean() / others.mean()
    # To first order, each track moves the logarithm by its share of one total less the other's.
    by_track = runs.mean(axis=0) / runs.mean() - others.mean(axis=0) / others.mean()
    by_seed = [arm.mean(axis=1) / arm.mean() for arm in (runs, others)]
    if min(map(len, by_seed)) < FEWEST_SEEDS or len(by_track) < 2:
        return Effect(float(value))
    margin = _margin([by_track, *by_seed])
    return Effect(float(value), float(value * np.exp(-margin)), float(value * np.exp(margin)))


def difference(runs: Float[np.ndarray, " seeds"], others: Float[np.ndarray, " more"]) -> Effect:
    """Subtracts one arm's mean from another's, with Welch's interval over the seeds."""
    value = float(runs.mean() - others.mean())
    if min(len(runs), len(others)) < FEWEST_SEEDS:
        return Effect(value)
    margin = _margin([runs, others])
    return Effect(value, value - margin, value + margin)


def verdict(effect: Effect, published: float, *, no_effect: float, at_most: bool = False) -> str:
    """Judges a paper's claim that taking a part away costs as much as `published`.

    It holds if the interval shows a cost, and reaches the published one.
    It does not hold if the whole interval is below the published cost.

    Args:
        no_effect: One for a ratio, and zero for a difference.
        at_most: The paper claims instead that the cost is no more than `published`.
    """
    if effect.low is None or effect.high is None:
        return NOT_SETTLED
    if at_most:
        if effect.low > published:
            return DOES_NOT_HOLD
        return HOLDS if effect.high <= published else NOT_SETTLED
    if effect.high < published:
        return DOES_NOT_HOLD
    return HOLDS if effect.low > no_effect else NOT_SETTLED


def joint_verdict(verdicts: Iterable[str]) -> str:
    """Judges a paper that makes all of these claims."""
    found = set(verdicts)
    if DOES_NOT_HOLD in found:
        return DOES_NOT_HOLD
    return HOLDS if found == {HOLDS} else NOT_SETTLED


def _margin(samples: list[np.ndarray]) -> float:
    """Gives half the width of the 95% interval of a sum of independent samples' means."""
    sizes = np.array([len(sample) for sample in samples])
    variances = np.array([sample.var(ddof=1) for sample in samples]) / sizes
    if not variances.any():
        return 0.0
    degrees_of_freedom = variances.sum() ** 2 / (variances**2 / (sizes - 1)).sum()
    return float(scipy.stats.t.ppf(0.975, degrees_of_freedom) * np.sqrt(variances.sum()))
