"""Prints the road users a second that an input gives when nothing trains on them.

usage: python benchmarks/input_rate.py CONFIG DATA CORES STEPS

It also runs on the first release, and in a process of its own, which it keeps to CORES, as "0,1".
"""

import itertools
import os
import sys
import time
from typing import Any

_SETTLING_S = 12


def training_input(name: str, folder: str) -> Any:
    """Opens the input as `trajax train` does."""
    from trajax.configs.loading import load_config
    from trajax.training import feed

    config = load_config(name)
    try:
        from trajax.training.cores import training_devices
    except ImportError:  # The first release.
        from trajax.training import devices, process

        process.keep_freed_memory()  # type: ignore[attr-defined]
        devices.use_cores_as_devices(config.train.packs)
        return feed.Feed(config, feed.PreparedData(folder), devices.Devices())
    from launch.command import collect_garbage_less_often
    from trajax.allocator import keep_freed_memory

    keep_freed_memory()
    collect_garbage_less_often()
    return feed.Feed(config, feed.PreparedData(folder), training_devices(config.train.packs))


def main() -> None:
    name, folder, cores, count = sys.argv[1:]
    os.sched_setaffinity(
        0, [sorted(os.sched_getaffinity(0))[int(core)] for core in cores.split(",")]
    )
    steps = training_input(name, folder).training()
    next(steps)  # It has waited for the index of the map.
    # The first seconds are not counted. In them, worker processes start and fill their caches.
    start = time.perf_counter()
    for _ in itertools.islice(steps, int(count) // 3):
        pass
    while "," in cores and time.perf_counter() - start < _SETTLING_S:
        for _ in itertools.islice(steps, int(count) // 3):
            pass
    start = time.perf_counter()
    road_users = sum(agents for _, _, agents in itertools.islice(steps, int(count)))
    print(road_users / (time.perf_counter() - start), flush=True)
    os._exit(0)  # Without waiting for the threads that work ahead.


if __name__ == "__main__":
    main()
