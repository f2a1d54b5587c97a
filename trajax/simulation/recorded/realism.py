"""How like a recording the simulations of it are."""

from collections.abc import Collection, Mapping

import numpy as np
import polars as pl

from trajax.lanes.polylines import as_complex
from trajax.metrics.traffic.junction import first_movements
from trajax.metrics.traffic.realism import QUANTITIES, Realism, Sample
from trajax.scene.recording import Recording
from trajax.simulation.recorded.measures import Measures
from trajax.simulation.recorded.site import RATE_HZ, Site

_AFTER_S = (5, 10)


def realism(site: Site, runs: Mapping[str, Recording], counted: Collection[str]) -> Realism:
    """Measures the vehicles with these ids, in the recording and in each run."""
    measures = Measures(site.recording, site.router, counted)
    by_track = first_movements(measures.vehicles, site.router.graph, measures.crossings())
    movements = dict(zip(measures.vehicles.track_ids, by_track, strict=True))
    whole = _whole_trips(site, site.recording, counted)

    def sample(recording: Recording) -> Sample:
        measures = Measures(recording, site.router, counted)
        trips = _whole_trips(site, recording, counted)
        travel_s: dict[str, list[float]] = {}
        for name in trips.keys() & whole.keys() & movements.keys():
            # From the recorded entry, so that waiting for room to enter counts too.
            travel_s.setdefault(movements[name], []).append(trips[name][1] - whole[name][0])
        values = {name: getattr(measures, name)() for name in QUANTITIES}
        return Sample(values, travel_s, _distances(site, recording, counted))

    ordered = [track.id for track in sorted(site.tracks, key=lambda track: track.first_step)]
    ordered = [name for name in ordered if name in counted]
    parts = ordered[: len(ordered) // 2], ordered[len(ordered) // 2 :]
    halves = [Measures(site.recording, site.router, part) for part in parts]
    return Realism(
        recording=sample(site.recording),
        runs={name: sample(run) for name, run in runs.items()},
        halves=[{name: getattr(half, name)() for name in QUANTITIES} for half in halves],
    )


def _whole_trips(
    site: Site, recording: Recording, counted: Collection[str]
) -> dict[str, tuple[float, float]]:
    """Gives the first and the last time of each track that ends before the stretch does."""
    time_s = pl.col("time_s")
    spans = recording.tracks.group_by("track_id").agg(first=time_s.min(), last=time_s.max())
    end_s = site.start_s + site.duration_s - 3 / RATE_HZ
    return {
        name: (first, last)
        for name, first, last in spans.rows()
        if name in counted and last < end_s
    }


def _distances(site: Site, run: Recording, counted: Collection[str]) -> dict[int, np.ndarray]:
    """Measures how far each vehicle is from its recorded position, some seconds after its entry.

    One that has not entered yet is at its entry, and one that has left is at its exit.
    """
    simulated = run.tracks.partition_by("track_id", as_dict=True)
    distances_m: dict[int, list[float]] = {after_s: [] for after_s in _AFTER_S}
    for track in site.tracks:
        rows = simulated.get((track.id,))
        for after_s in _AFTER_S if track.id in counted else ():
            step = after_s * RATE_HZ
            if step < len(track.position):
                position = track.position[0]
                if rows is not None:
                    at_s = site.start_s + (track.first_step + step) / RATE_HZ
                    path = as_complex(rows.select("x", "y").to_numpy())
                    position = np.interp(at_s, rows["time_s"].to_numpy(), path)
                distances_m[after_s].append(abs(position - track.position[step]))
    return {after_s: np.array(values) for after_s, values in distances_m.items()}
