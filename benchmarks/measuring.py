"""Timing, and the verdict on a target."""

import re
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple, NoReturn

_PRINT_PEAK_KIB = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=sys.stderr)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Result(NamedTuple):
    """A measured value, with the bounds of its target if it has one."""

    name: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    extremes: tuple[float, float] | None = None  # Of the rounds whose median is `value`.

    @property
    def missed(self) -> bool:
        """A value that is not a number misses every target."""
        high_enough = self.at_least is None or self.value >= self.at_least
        low_enough = self.at_most is None or self.value <= self.at_most
        return not (high_enough and low_enough)


def alternating(*sides: Callable[[], float], rounds: int = 5) -> list[list[float]]:
    """Times several sides in turn, so that a drift in the machine's speed meets all alike.

    Args:
        sides: Each does its work, and gives the seconds that it took.

    Returns:
        For each side, its seconds in each round.
    """
    seconds: list[list[float]] = [[] for _ in sides]
    turns = list(zip(sides, seconds, strict=True))
    for _ in range(rounds):
        for side, own_seconds in turns:
            own_seconds.append(side())
        turns.reverse()
    return seconds


def speed_up(
    name: str,
    ours: Sequence[float],
    theirs: Sequence[float],
    at_least: float | None = None,
    at_most: float | None = None,
) -> Result:
    """Gives the median of the ratios in the rounds of `alternating`, with their range."""
    ratios = [their_s / our_s for our_s, their_s in zip(ours, theirs, strict=True)]
    extremes = (min(ratios), max(ratios))
    median = statistics.median(ratios)
    return Result(name, median, at_least=at_least, at_most=at_most, extremes=extremes)


def median_seconds(work: Callable[[], object], repeats: int = 7, *, is_warm: bool = False) -> float:
    """Times the work. Unless it `is_warm`, one call before that compiles and warms up."""
    if not is_warm:
        work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def peak_gb(*arguments: str) -> float:
    """Measures the peak memory of Python with these arguments.

    It is started from a small process, so as to inherit none of this one's.
    """
    command = [sys.executable, "-c", _PRINT_PEAK_KIB, sys.executable, *arguments]
    return int(subprocess.check_output(command)) * 1024 / 1e9


def conclude(*results: Result) -> NoReturn:
    """Prints the results, and exits with status 1 if any missed its target."""
    for result in results:
        print(_line(result))
    sys.exit(any(result.missed for result in results))


def _line(result: Result) -> str:
    digits = 0 if result.value >= 1000 else 3
    parts = [f"{result.name}: {result.value:,.{digits}f}"]
    if result.extremes is not None:
        lowest, highest = result.extremes
        parts.append(f"(from {lowest:,.{digits}f} to {highest:,.{digits}f})")
    if result.at_least is not None:
        parts.append(f"(target: at least {result.at_least:,})")
    if result.at_most is not None:
        parts.append(f"(target: at most {result.at_most:,})")
    if result.missed:
        parts.append("MISSED")
    return "  ".join(parts)


def throughput(log: str) -> tuple[float, ...]:
    """Reads a training log's ms a step, road users a second, % full and % stalled."""
    line = r"([\d.]+) ms a step, (\d+) road users a second.*batches ([\d.]+)% full; ([\d.]+)%"
    return tuple(map(float, re.findall(line, log)[0]))
