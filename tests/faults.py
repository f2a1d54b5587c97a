"""Made-up tracker output with faults, as rows that can be a file or a live feed."""

import json

import numpy as np
import polars as pl

import trajax
from tests.traffic import clock, track
from trajax.serving.service import Service

COLUMNS = ["track_id", "time_s", "type", "x", "y"]


def mover(track_id, time_s, start, velocity, type="car"):
    """Makes a road user that is at `start` at 0 s. Places and velocities are x + iy."""
    place = start + velocity * np.asarray(time_s, float)
    return track(track_id, time_s, place.real, place.imag, type)


def swapped(one, other, at_s):
    """Joins two tracks, which trade their ids from a moment on."""
    first, second = one["track_id"][0], other["track_id"][0]
    traded = pl.col("track_id").replace({first: second, second: first})
    is_after = pl.col("time_s") >= at_s - 1e-9
    rows = pl.concat([one, other])
    return rows.with_columns(track_id=pl.when(is_after).then(traded).otherwise("track_id"))


def scattered(time_s, seed, each=1):
    """Makes detections without a track, anywhere in a square of 60 m."""
    time_s = np.repeat(time_s, each)
    return track("-1", time_s, *np.random.default_rng(seed).uniform(0, 60, (2, len(time_s))))


def write(folder, *tracks):
    """Writes the rows in order of time, as a tracker does."""
    path = folder / "tracks.csv"
    pl.concat(tracks).sort("time_s", maintain_order=True).select(COLUMNS).write_csv(path)
    return path


def read(folder, *tracks, **options):
    (recording,) = trajax.read(write(folder, *tracks), **options)
    return recording


def counts(recording):
    return {finding.kind: finding.count for finding in recording.findings}


def ends(model, recording, at):
    """Forecasts a recording, and gives the last positions by moment and id, as x + iy."""
    forecasts = model.predict(recording, at=at)
    last = forecasts.filter(pl.col("time_s") > pl.col("origin_s") + model.horizon_s - 0.01)
    found = {}
    for origin_s, track_id, x, y in last.select("origin_s", "track_id", "x", "y").iter_rows():
        assert (origin_s, track_id) not in found
        found[origin_s, track_id] = complex(x, y)
    return found


def frames(*tracks):
    """Turns rows into the frames of a feed."""
    rows = pl.concat(tracks).sort("time_s", maintain_order=True)
    for (time_s,), of_frame in rows.group_by("time_s", maintain_order=True):
        agents = of_frame.select("type", "x", "y", id="track_id").to_dicts()
        yield {"time_s": time_s, "agents": agents}


def served(model, feed, road_map=None):
    """Gives a server's answers to a feed, and then its health."""
    service = Service(model, road_map, max_agents=128)
    answers = [json.loads(service.answer(json.dumps(frame).encode())) for frame in feed]
    return answers, json.loads(service.health("ready"))


def passing(rate_hz=10):
    """Makes two cars that trade ids as they pass."""
    time_s = clock(0, 4, rate_hz)
    return swapped(mover("a", time_s, 0, 14), mover("b", time_s, 60 + 3j, -12), at_s=2.2)
