"""How long `trajax.read` takes with all its checks: beside the release, and for more rows."""

import functools
import tempfile
from pathlib import Path

from benchmarks import material, release
from benchmarks.measuring import Result, alternating, conclude, speed_up
from benchmarks.prepare import write_table

# The first read takes the imports.
_READ = """
import sys, time, trajax
trajax.read(sys.argv[1])
start = time.perf_counter()
trajax.read(sys.argv[2])
print(time.perf_counter() - start)
"""


def seconds(code: Path, first: Path, source: Path) -> float:
    return float(release.python(code, "-c", _READ, str(first), str(source)).split()[0])


def main() -> None:
    here, old = Path.cwd(), release.checkout()
    results: list[Result] = []
    with tempfile.TemporaryDirectory() as scratch:
        tiny, million, more = (Path(scratch, f"{rows}.csv") for rows in (3000, 10**6, 10**7))
        for path in (tiny, million, more):
            write_table(path, int(path.stem))
        short, long = (material.recorded("braunschweig", span).absolute() for span in (20, 900))
        sources = {"a CSV of a million rows": (tiny, million), "900 s of SUMO": (short, long)}
        for name, paths in sources.items():
            timers = [functools.partial(seconds, code, *paths) for code in (here, old)]
            now_s, then_s = alternating(*timers, rounds=7)
            results.append(Result(f"{name}: seconds", min(now_s)))
            results.append(speed_up(f"{name}: time over the release's", then_s, now_s, at_most=1.2))
        timers = [functools.partial(seconds, here, tiny, path) for path in (million, more)]
        few_s, many_s = alternating(*timers, rounds=3)
    conclude(*results, speed_up("time for 10 times the rows", few_s, many_s, at_most=12))


if __name__ == "__main__":
    main()
