"""Timing, and the verdict on a target."""

import statistics
import sys
import time
from collections.abc import Callable
from typing import NamedTuple, NoReturn


class Result(NamedTuple):
    name: str
    value: float
    at_least: float | None = None
    at_most: float | None = None

    @property
    def missed(self) -> bool:
        too_low = self.at_least is not None and self.value < self.at_least
        return too_low or (self.at_most is not None and self.value > self.at_most)


def median_seconds(work: Callable[[], object], repeats: int = 7) -> float:
    """After one call that compiles and warms up."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def conclude(*results: Result) -> NoReturn:
    for result in results:
        bounds = {"at least": result.at_least, "at most": result.at_most}
        target = "".join(f"  (target: {word} {bound:,})" for word, bound in bounds.items() if bound is not None)
        print(
            f"{result.name}: {result.value:,.{0 if result.value >= 1000 else 3}f}{target}{'  MISSED' * result.missed}"
        )
    sys.exit(any(result.missed for result in results))
