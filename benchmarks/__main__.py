"""Runs the named benchmarks, or all, each in a process of its own.

The status is 1 if a target is missed.
"""

import subprocess
import sys

BENCHMARKS = (
    "lane_loss",
    "prepare",
    "reading",
    "id_swaps",
    "serve",
    "first_forecast",
    "against_pytorch",
    "waiting",
    "input_speed",
    "feeding",
    "scaling",
    "simulate",
    "safety",
    "bucket",
    "batch_size",
)

if __name__ == "__main__":
    names = sys.argv[1:] or BENCHMARKS
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"There is no benchmark {min(unknown)}. Choose among {', '.join(BENCHMARKS)}.")
    runs = [subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]) for name in names]
    sys.exit(any(run.returncode for run in runs))
