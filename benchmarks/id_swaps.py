"""How many swaps of ids are found in DLR Urban, and how many sound tracks are parted.

The recording is fetched into runs/results, or into the folder given as the argument.
"""

import dataclasses
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

import trajax
from benchmarks.measuring import Result, conclude
from benchmarks.results import runs
from trajax.formats.checks.plausibility import checked
from trajax.scene.recording import Recording

_APART_M = (2.0, 10.0)
_WITHIN_S = 0.5
_ROUNDS = 10  # Each swaps ids in a fresh copy, and no track twice.
_FIRST_PART_S = 300.0  # Tune thresholds on this part alone, and judge them on the rest.
_NOISE_M = 0.1


class Swap(NamedTuple):
    time_s: float
    one: str
    other: str


def near_pairs(tracks: pl.DataFrame) -> pl.DataFrame:
    """Lists the moments at which two road users are near, and both have been seen before."""
    rows = tracks.filter(pl.col("track_id") == pl.col("track_id").shift())
    rows = rows.select("time_s", "track_id", "x", "y")
    pairs = rows.join(rows, on="time_s").filter(pl.col("track_id") < pl.col("track_id_right"))
    squared_m = (pl.col("x") - pl.col("x_right")) ** 2 + (pl.col("y") - pl.col("y_right")) ** 2
    pairs = pairs.filter(squared_m.sqrt().is_between(*_APART_M))
    return pairs.select("time_s", one="track_id", other="track_id_right").sort(pl.all())


def draw_swaps(pairs: pl.DataFrame, seed: int) -> list[Swap]:
    """Draws one moment for each pair, so that those who queue side by side count only once."""
    shuffled = pairs.sample(fraction=1, shuffle=True, seed=seed)
    moments = shuffled.unique(["one", "other"], keep="first", maintain_order=True)
    swaps = []
    used: set[str] = set()
    for swap in map(Swap._make, moments.sample(fraction=1, shuffle=True, seed=seed).iter_rows()):
        if used.isdisjoint(swap[1:]):
            used.update(swap[1:])
            swaps.append(swap)
    return swaps


def with_swaps(tracks: pl.DataFrame, swaps: list[Swap]) -> pl.DataFrame:
    """Trades the two ids of each swap from its moment on."""
    trades = [(one, other, time_s) for time_s, one, other in swaps]
    trades += [(other, one, time_s) for time_s, one, other in swaps]
    table = pl.DataFrame(trades, ["track_id", "new_id", "from_s"], orient="row")
    new_id = pl.when(pl.col("time_s") >= pl.col("from_s")).then("new_id").otherwise("track_id")
    traded = tracks.join(table, on="track_id", how="left").with_columns(track_id=new_id)
    return traded.select(tracks.columns).sort("track_id", "time_s")


def breaks_of(recording: Recording, tracks: pl.DataFrame) -> dict[str, list[float]]:
    """Checks these tracks as a reader would, and gives the times at which each id is parted."""
    parted = checked(dataclasses.replace(recording, tracks=tracks), Path(recording.name))
    starts_s = dict(parted.tracks.group_by("track_id").agg(pl.col("time_s").min()).iter_rows())
    breaks: dict[str, list[float]] = {}
    for piece, given_id in parted.given_ids.items():
        breaks.setdefault(given_id, []).append(starts_s[piece])
    return breaks


def is_found(swap: Swap, breaks: dict[str, list[float]]) -> bool:
    """Tells whether both tracks are parted in time."""
    return all(
        any(0 <= time_s - swap.time_s <= _WITHIN_S for time_s in breaks.get(track_id, ()))
        for track_id in swap[1:]
    )


def measure(recording: Recording, tracks: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Gives whether each swap was found, and whether each untouched track was parted."""
    pairs = near_pairs(recording.tracks)
    found = []
    for seed in range(_ROUNDS):
        swaps = draw_swaps(pairs, seed)
        breaks = breaks_of(recording, with_swaps(tracks, swaps))
        found += [(swap.time_s, is_found(swap, breaks)) for swap in swaps]
    starts = tracks.group_by("track_id").agg(pl.col("time_s").min())
    parted = starts.select(
        "time_s", hit=pl.col("track_id").is_in(list(breaks_of(recording, tracks)))
    )
    return pl.DataFrame(found, ["time_s", "hit"], orient="row"), parted


def percent(cases: pl.DataFrame) -> float:
    return 100 * float(cases["hit"].to_numpy().mean())


def main() -> None:
    folder = Path(sys.argv[1] if sys.argv[1:] else "runs/results")
    (recording,) = trajax.read(runs.fetched(folder, "dlr-ut"), trust_motion=True)
    tracks = recording.tracks
    is_early = pl.col("time_s") < tracks["time_s"].to_numpy().min() + _FIRST_PART_S
    parts = {"first 5 minutes": is_early, "the rest": ~is_early, "whole": pl.lit(True)}

    results = []
    all_swaps, all_tracks = measure(recording, tracks)
    for name, is_in_part in parts.items():
        swaps, sound = all_swaps.filter(is_in_part), all_tracks.filter(is_in_part)
        results += [
            Result(f"{name}: % of {swaps.height:,} swaps found", percent(swaps), at_least=90),
            Result(f"{name}: % of {sound.height:,} tracks parted", percent(sound), at_most=1),
        ]

    # DLR has smoothed its tracks, and a tracker's own output is rougher.
    east_m, north_m = np.random.default_rng(0).normal(0, _NOISE_M, (2, tracks.height))
    noisy = tracks.with_columns(pl.col("x") + east_m, pl.col("y") + north_m)
    swaps, sound = measure(recording, noisy)
    conclude(
        *results,
        Result(f"with {_NOISE_M} m of noise: % of swaps found", percent(swaps)),
        Result(f"with {_NOISE_M} m of noise: % of tracks parted", percent(sound)),
    )


if __name__ == "__main__":
    main()
