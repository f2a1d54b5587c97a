"""`twin:paper` against the same model in PyTorch.

Both take batches of 1,024 with 20 steps in and 50 out, on the Braunschweig map.
The sides take turns, and each speed-up is the median of the rounds.
PyTorch runs in two forms, and the target is set against the faster.
"""

import contextlib
import functools
import json
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks import material
from benchmarks.lane_loss import map_segments
from benchmarks.measuring import Result, alternating, conclude, median_seconds, speed_up
from trajax.allocator import keep_freed_memory
from trajax.configs.loading import load_config
from trajax.data.batching import make_batch
from trajax.data.windows import Needs, WindowSpec
from trajax.dataset.prepared import PreparedData
from trajax.dataset.scenes import ordered_scenes
from trajax.models.registry import build_model
from trajax.nets.kernels.lstm import is_available
from trajax.training import compiling, process

# Multiplications and additions in the four LSTM layers: once forward, twice backward.
_FLOPS = 3 * 2 * 1024 * 4 * 128 * (20 * (30 + 3 * 128) + 50 * (2 + 3 * 128))
_FORECAST_SLOTS = 32
_PEER_FORMS = ("fused", "cells")


class Case(NamedTuple):
    prepare: Callable[[PreparedData], Callable[[], object]]  # Makes our side's work.
    rounds: int
    repeats: int  # In each round.
    least_speed_up: float | None


class Peer:
    """The process that runs PyTorch.

    Attributes:
        left_out: The cases that it cannot run on this machine, each with its reason.
    """

    def __init__(self, child: subprocess.Popen) -> None:
        self._child = child
        self.left_out: dict[str, str] = self._answer()

    def seconds(self, form: str, case: str, repeats: int) -> float:
        print(json.dumps([form, case, repeats]), file=self._child.stdin, flush=True)
        return self._answer()

    def _answer(self) -> Any:
        assert self._child.stdout is not None
        line = self._child.stdout.readline()
        if not line:
            sys.exit("The PyTorch process has ended. `make benchmarks` installs what it needs.")
        return json.loads(line)


@contextlib.contextmanager
def started_peer() -> Iterator[Peer]:
    command = [sys.executable, "-m", "benchmarks.pytorch_twin", str(peer_inputs())]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as child:
        yield Peer(child)


def peer_inputs() -> Path:
    """Writes random inputs for the PyTorch model."""
    random = np.random.default_rng(0)
    lane_points = map_segments()[:, 0]
    arrays: dict[str, Any] = {
        "features": random.normal(size=(1024, 20, 30)).astype(np.float32),
        "future": random.normal(size=(1024, 50, 2)).astype(np.float32),
        "anchor": random.choice(lane_points, 1024).astype(np.float32),
        "lane_points": lane_points.astype(np.float32),
    }
    path = material.FOLDER / "pytorch_inputs.npz"
    np.savez(path, **arrays)
    return path


def forecast(data: PreparedData) -> Callable[[], object]:
    """Makes a function that takes one forecast.

    Ours also filters the tracks and looks up their lanes, while PyTorch is handed its features.
    """
    config = load_config("twin:paper", {"net.samples": 0})
    spec = WindowSpec.from_config(config)
    scenes = ordered_scenes(data.clips("all"), spec, Needs.complete(spec))
    scene = next(scene for scene in scenes if len(scene) <= _FORECAST_SLOTS)
    batch = jax.device_put(make_batch([scene], spec, data.map_cache, slots=_FORECAST_SLOTS))
    model = build_model(config)
    key = jax.random.key(0)
    params = jax.jit(model.init)(key, batch)
    predict = compiling.jit(model.predict)  # As a Predictor compiles it.
    return lambda: jax.block_until_ready(predict(params, key, batch))


def training(variant: str, data: PreparedData, *, bfloat16: bool = False) -> Callable[[], object]:
    """Makes a function that takes one training step of a variant of `twin:paper`."""
    overrides = {"train.bfloat16": True} if bfloat16 else {}
    return material.training_step(load_config(f"twin:paper,{variant}", overrides), data)


CASES = {
    "network": Case(functools.partial(training, "baseline"), 7, 1, 1.8),
    "with lanes": Case(functools.partial(training, "map_loss"), 3, 1, 3.0),
    "bfloat16": Case(functools.partial(training, "baseline", bfloat16=True), 5, 1, None),
    "forecast": Case(forecast, 7, 21, 2.0),
}


def limit_s() -> float:
    """Works out how long the step's arithmetic would take at the rate of a large matrix product."""
    matrix = jnp.ones((2048, 2048))
    square = jax.jit(lambda matrix: matrix @ matrix)
    product_s = median_seconds(lambda: square(matrix).block_until_ready())
    return _FLOPS / (2 * 2048**3) * product_s


def compare(name: str, data: PreparedData, peer: Peer) -> list[Result]:
    case = CASES[name]
    work = case.prepare(data)
    our_side = functools.partial(median_seconds, work, case.repeats, is_warm=True)
    peers = [functools.partial(peer.seconds, form, name, case.repeats) for form in _PEER_FORMS]
    alternating(our_side, *peers, rounds=1)  # This compiles and warms up.
    ours, *theirs = alternating(our_side, *peers, rounds=case.rounds)

    ours_s = statistics.median(ours)
    results = [Result(f"{name}, ms in trajax", 1e3 * ours_s)]
    fastest = min(theirs, key=statistics.median)
    for form, seconds in zip(_PEER_FORMS, theirs, strict=True):
        target = case.least_speed_up if seconds is fastest else None
        results.append(Result(f"{name}, ms in PyTorch ({form})", 1e3 * statistics.median(seconds)))
        results.append(speed_up(f"{name}, speed-up ({form})", ours, seconds, target))
    if name == "network":
        results.append(Result("network, share of the arithmetic limit", limit_s() / ours_s))
    return results


def main() -> None:
    keep_freed_memory()
    process.cache_compilations()
    # The recording ends before the queues grow, so that the batch is as configured.
    data = material.prepared("braunschweig", 100)
    print("LSTMs run", "in the native kernel." if is_available() else "in pure JAX.")
    results = []
    with started_peer() as peer:
        for name in CASES:
            if name in peer.left_out:
                print(f"{name} is left out, as PyTorch cannot run it here: {peer.left_out[name]}")
            else:
                results += compare(name, data, peer)
    conclude(*results)


if __name__ == "__main__":
    main()
