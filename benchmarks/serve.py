"""The latency of `trajax serve` for up to 256 road users, and its memory over a long feed.

usage: python -m benchmarks.serve [--model=WORKDIR] [--config=NAME] [--frames=N] [--memory_frames=N]

The server has a process of its own, and the road users drive along the lanes of `braunschweig`.
Without --model, --config runs with untrained weights, which take as long as trained ones. Latency
is what a client sees, from sending a line to having read its answer.
"""

import argparse
import contextlib
import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from benchmarks.measuring import Result, conclude
from trajax.configs.loading import load_config
from trajax.data.windows import WindowSpec
from trajax.formats.maps.any_map import read_map
from trajax.formats.sumo.scenario import load_scenario
from trajax.inference.exporting import example_batch, export
from trajax.inference.predictor import Predictor
from trajax.lanes.polylines import points_along, reach
from trajax.models.registry import build_model
from trajax.scene.road_map import RoadMap

_AGENTS = 256
_FEWER_AGENTS = (128, 129)
_RATE_HZ = 10
_STEP_M = 0.8
_PHASE_S = 30
_MEMORY_AGENTS = 16
_MEMORY_READINGS = 20


class Server(NamedTuple):
    time_answer: Callable[[bytes], float]  # Sends a frame, and gives the seconds to its answer.
    pid: int


def untrained(name: str, folder: Path) -> Path:
    """Exports a config's model with its first weights."""
    config = load_config(name)
    batch = example_batch(WindowSpec.from_config(config), 1)
    params = jax.jit(build_model(config).init)(jax.random.key(0), batch)
    predictor = Predictor(config, params, name=config.model)
    export(predictor, folder, max_agents=_AGENTS, saved_model=False)
    return folder


def feed(road_map: RoadMap, agents: int) -> Iterator[bytes]:
    """Yields frames without end. Each car drives along a lane, and a new id then takes another."""
    lines = [lane.centre for lane in road_map.lanes if lane.type == "driving"]
    paths = [points_along(line, np.arange(0, reach(line)[-1], _STEP_M)).tolist() for line in lines]
    groups = sorted({line.signal_group for line in road_map.stop_lines if line.signal_group})
    random = np.random.default_rng(0)
    ids = itertools.count()

    def one_car_after_another() -> Iterator[dict[str, object]]:
        for track_id in ids:
            for x, y in paths[random.integers(len(paths))]:
                yield {"id": track_id, "type": "car", "x": x, "y": y}

    streams = [one_car_after_another() for _ in range(agents)]
    for step in itertools.count():
        phase, steps_into_phase = divmod(step, _PHASE_S * _RATE_HZ)
        state = "green" if phase % 2 else "red"
        remaining_s = _PHASE_S - steps_into_phase / _RATE_HZ
        signals = [{"id": group, "state": state, "remaining_s": remaining_s} for group in groups]
        cars = [next(stream) for stream in streams]
        frame = {"time_s": step / _RATE_HZ, "agents": cars, "signals": signals}
        yield json.dumps(frame).encode() + b"\n"


@contextlib.contextmanager
def serving(model: object, network: Path) -> Iterator[Server]:
    """Starts `trajax serve` on pipes, and waits until it is ready."""
    flags = f"--model={model}", f"--map={network}", f"--max_agents={_AGENTS}", "--health_every=1e9"
    command = [sys.executable, "-m", "launch.serve", *flags]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, bufsize=2**20, stdin=pipe, stdout=pipe, stderr=pipe) as server:
        frames = server.stdin
        answers = server.stdout
        assert frames and answers and server.stderr
        assert any(b'"ready"' in line for line in server.stderr), "it did not start"

        def time_answer(frame: bytes) -> float:
            start = time.perf_counter()
            frames.write(frame)
            frames.flush()
            answer = answers.readline()
            assert b'"forecasts"' in answer[:100], answer
            return time.perf_counter() - start

        yield Server(time_answer, server.pid)
        server.communicate()


def resident_mb(pid: int) -> float:
    resident_pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return resident_pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def latency(model: object, network: Path, frames: int) -> list[Result]:
    """Times a server for each number of road users. They take turns, frame by frame."""
    counts = (*_FEWER_AGENTS, _AGENTS)
    feeds = [feed(read_map(network), agents) for agents in counts]
    with contextlib.ExitStack() as stack:
        servers = [stack.enter_context(serving(model, network)) for _ in counts]
        turns = list(zip(servers, feeds, strict=True))
        seconds = [[one.time_answer(next(lines)) for one, lines in turns] for _ in range(frames)]
    medians, tails = (1000 * np.percentile(seconds, [50, 99], axis=0)).tolist()
    results = []
    for agents, median, tail in zip(counts, medians, tails, strict=True):
        results.append(Result(f"{agents} road users: median latency (ms)", median))
        results.append(Result(f"{agents} road users: 99th percentile (ms)", tail, at_most=100))
    return [*results, Result("median for 129 over that for 128", medians[1] / medians[0])]


def memory(model: object, network: Path, frames: int) -> list[Result]:
    """Reads the server's memory at intervals. The frames up to the first one fill its buffers."""
    lines = feed(read_map(network), _MEMORY_AGENTS)
    readings_mb = []
    with serving(model, network) as server:
        for _ in range(_MEMORY_READINGS):
            for frame in itertools.islice(lines, frames // _MEMORY_READINGS):
                server.time_answer(frame)
            readings_mb.append(resident_mb(server.pid))
    growth_mb = max(readings_mb) - readings_mb[0]
    return [
        Result("resident memory (MB)", readings_mb[0]),
        Result(f"growth over {frames:,} frames (MB)", growth_mb, at_most=10),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model")
    parser.add_argument("--config", default="junction")
    parser.add_argument("--frames", type=int, default=1000)
    parser.add_argument("--memory_model", default="cv")
    parser.add_argument("--memory_frames", type=int, default=100_000)
    flags = parser.parse_args()
    results = []
    with tempfile.TemporaryDirectory() as scratch:
        network = load_scenario("braunschweig", Path(scratch)).network
        if flags.frames:
            model = flags.model or untrained(flags.config, Path(scratch, "model"))
            results += latency(model, network, flags.frames)
        if flags.memory_frames:
            results += memory(flags.memory_model, network, flags.memory_frames)
    conclude(*results)


if __name__ == "__main__":
    main()
