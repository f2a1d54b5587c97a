"""The time that warnings add to a frame, and that finding near misses takes.

usage: python -m benchmarks.safety [DLR_URBAN]

The warnings are timed on 128 road users at the busiest time of `braunschweig`. They are timed
again where four moments are laid over each other, so that many run into each other.
With a folder of DLR Urban, finding its near misses is timed too.
"""

import itertools
import json
import sys
import time
from collections.abc import Callable, Iterator

import numpy as np
import polars as pl

import trajax
from benchmarks import material
from benchmarks.measuring import Result, alternating, conclude, median_seconds, speed_up
from trajax.data.rows import rows_of
from trajax.metrics.safety.near_misses import near_misses
from trajax.scene.recording import Recording
from trajax.serving.service import Service

_AGENTS = 128
_FRAMES = 200
_BUSIEST_S, _OVERLAID_S = (860,), (100, 150, 200, 250)
_APART_M = 1000.0


def crowded_frames(recording: Recording, shifts_s: tuple[int, ...]) -> Iterator[bytes]:
    step = ((pl.col("time_s") - pl.col("time_s").min()) * 10).round().cast(int)
    tracks = recording.tracks.with_columns(step=step)
    layers = [
        tracks.with_columns(pl.col("step") - 10 * shift_s, id=pl.col("track_id") + f"/{shift_s}")
        for shift_s in shifts_s
    ]
    by_step = pl.concat(layers).partition_by("step", as_dict=True)
    for number in itertools.count():
        agents = by_step[number,].select("id", "type", "x", "y", "heading", "length", "width")
        assert len(agents) >= _AGENTS
        frame = {"time_s": number / 10, "agents": agents.head(_AGENTS).to_dicts()}
        yield json.dumps(frame).encode()


def added_ms(recording: Recording, shifts_s: tuple[int, ...]) -> float:
    """Gives two servers the same frames in turn, one of them with warnings."""

    def side(warn_at: float | None) -> Callable[[], float]:
        model = trajax.load("pretrained")
        service = Service(model, recording.road_map, max_agents=_AGENTS, warn_at=warn_at)
        list(service.warm_up())
        frames = crowded_frames(recording, shifts_s)

        def answer() -> float:
            frame, start = next(frames), time.perf_counter()
            service.answer(frame)
            return time.perf_counter() - start

        return answer

    plain, warning = map(np.array, alternating(side(None), side(0.3), rounds=_FRAMES))
    return 1000 * np.median(warning - plain)


def finding_time(recording: Recording) -> Result:
    """Sets ten copies of a site side by side, so that the density stays."""
    early = recording.tracks.filter(pl.col("time_s") < pl.col("time_s").min() + 300)
    copies = [
        early.with_columns(pl.col("x") + n * _APART_M, pl.col("track_id") + f"/{n}")
        for n in range(10)
    ]

    one, ten = alternating(_finding(copies[0]), _finding(pl.concat(copies)), rounds=3)
    return speed_up("near misses: ten times the road users", one, ten, at_most=12)


def _finding(tracks: pl.DataFrame) -> Callable[[], float]:
    return lambda: median_seconds(lambda: near_misses(rows_of(tracks)), 1, is_warm=True)


def main() -> None:
    (recording,) = trajax.read(material.recorded("braunschweig", 900))
    results = [
        Result("what warnings add (ms)", added_ms(recording, _BUSIEST_S), at_most=10),
        Result("with four moments at once (ms)", added_ms(recording, _OVERLAID_S)),
        finding_time(recording),
    ]
    for source in sys.argv[1:]:
        seconds = _finding(trajax.read(source)[0].tracks)()
        results.append(Result("near misses of DLR Urban (s)", seconds, at_most=30))
    conclude(*results)


if __name__ == "__main__":
    main()
