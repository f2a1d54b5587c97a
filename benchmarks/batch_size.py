"""Whether a run on 1, 8 and 32 host devices uses the batch asked for, or says which and why.

One batch is too small to give each device the largest scene. The other is large enough.
"""

import math
import re
import tempfile
from pathlib import Path

from benchmarks import material, release
from benchmarks.measuring import Result, conclude
from trajax.dataset.prepared import PreparedData
from trajax.training.checkpoints import Checkpoints

_DEVICES = (1, 8, 32)
_SMALL_BATCH = 256
_LARGE_BATCH = 4096
_STEPS = 2
_STATED = re.compile(r"steps of ([\d,]+) road users .*, on (\d+) CPU")
_WARNING = re.compile(r"warning: the batch is ([\d,]+) road users, not .* asked for: .+")


def train(data: PreparedData, batch_size: int, devices: int) -> tuple[str, int]:
    """Trains in a process of its own. Gives its log, and the batch that its checkpoint notes."""
    with tempfile.TemporaryDirectory() as workdir:
        flags = [
            *material.TINY_MODEL,
            f"--data={data.folder}",
            f"--workdir={workdir}",
            f"--config.train.steps={_STEPS}",
            f"--config.train.batch_size={batch_size}",
        ]
        # Each device holds one of XLA's threads while it waits for the others.
        threads = 2 * max(devices, 2)
        host = {"JAX_NUM_CPU_DEVICES": str(devices), "PJRT_NPROC": str(threads)}
        log = release.python(Path.cwd(), "-m", "launch.train", *flags, **host)
        return log, math.prod(Checkpoints(workdir).progress(_STEPS)["layout"])


def measure(data: PreparedData, asked: int, devices: int) -> list[Result]:
    log, used = train(data, asked, devices)
    warning = _WARNING.search(log)
    if warning:
        print(warning[0])
    states_it = _STATED.findall(log) == [(f"{used:,}", str(devices))]
    expected_warnings = [] if used == asked else [f"{used:,}"]
    explains_it = _WARNING.findall(log) == expected_warnings
    name = f"{asked:,} road users on {devices} device(s)"
    return [
        Result(f"{name}: batch used", used, at_most=asked if asked == _LARGE_BATCH else None),
        Result(f"{name}: stated, and any change explained", states_it and explains_it, at_least=1),
    ]


def main() -> None:
    data = material.prepared("braunschweig", 300)
    cases = [(asked, devices) for asked in (_SMALL_BATCH, _LARGE_BATCH) for devices in _DEVICES]
    conclude(*(result for case in cases for result in measure(data, *case)))


if __name__ == "__main__":
    main()
