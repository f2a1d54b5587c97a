"""All traffic metrics of one recording, vehicle by vehicle and in sum."""

import dataclasses
from collections.abc import Collection
from typing import Any

import numpy as np
import polars as pl
import scipy.stats

from trajax.data.clips import map_key
from trajax.data.rows import rows_of
from trajax.errors import InputError
from trajax.lanes.map_cache import MapCache
from trajax.metrics.traffic.approaches import approaches, headways, stopped_short
from trajax.metrics.traffic.conflicts import conflicts
from trajax.metrics.traffic.junction import (
    NO_MOVEMENT,
    first_movements,
    ran_red,
    stopped_in_junction,
)
from trajax.metrics.traffic.motion import braking, reversing
from trajax.metrics.traffic.trips import trip_outcomes
from trajax.scene.recording import Recording
from trajax.stop_lines.crossings import Crossings, crossings
from trajax.stop_lines.vehicles import RATE_HZ, STANDING_MPS, Vehicles

EVENTS = (
    "red_light",
    "stopped_in_junction",
    "stopped_short",
    "ttc_events",
    "unsafe_braking",
    "braking_mild",
    "braking_hard",
    "braking_extreme",
    "reversing",
    "collisions",
    "left_road",
    "completed",
)


@dataclasses.dataclass(frozen=True)
class Audit:
    """The traffic metrics of a recording's motor vehicles.

    Attributes:
        tracks: Each vehicle's id, movement and EVENTS. Those that the data cannot show are absent.
        ahead: What `approaches` gives.
    """

    recording: Recording
    vehicles: Vehicles
    crossings: Crossings
    tracks: pl.DataFrame
    ahead: pl.DataFrame

    @property
    def speeds(self) -> np.ndarray:
        """Each vehicle's speed in m/s, once a second."""
        return self.ahead["speed"].to_numpy()

    @property
    def headways(self) -> np.ndarray:
        """Seconds from front to front, of vehicles that are following another."""
        return headways(self.ahead)

    def summary(
        self, reference: "Audit | None" = None, driven: Collection[str] | None = None
    ) -> dict[str, Any]:
        """Adds up the events in total and by movement, and measures the flow.

        Args:
            reference: A run with whose speeds and headways these are compared.
            driven: The ids of vehicles whose events are also added up on their own.

        Returns:
            What metrics.json holds of this recording. What the data cannot show is None.
        """
        duration_s = float(np.ptp(self.recording.tracks["time_s"].to_numpy())) + 1 / RATE_HZ
        by_movement = sorted(self.tracks.partition_by("movement", as_dict=True).items())
        summary = {
            "duration_s": duration_s,
            "total": _counts(self.tracks),
            "movements": {name: _counts(tracks) for (name,), tracks in by_movement},
            **self._flow_at_stop_lines(duration_s),
            "mean_speed": float(self.speeds.mean()) if len(self.speeds) else None,
        }
        if driven is not None:
            summary["driven"] = _counts(self.tracks.filter(pl.col("track_id").is_in(list(driven))))
        if reference:
            summary["speed_distance"] = wasserstein(self.speeds, reference.speeds)
            summary["headway_distance"] = wasserstein(self.headways, reference.headways)
        return summary

    def _flow_at_stop_lines(self, duration_s: float) -> dict[str, Any]:
        queueing = self.ahead.filter(pl.col("speed") < STANDING_MPS, pl.col("line_m").is_not_null())
        flow = {
            "throughput_per_hour": len(self.crossings.stop) * 3600 / duration_s,
            "mean_queue": len(queueing) / duration_s,
            "longest_queue": queueing.group_by("time_s").len()["len"].max() or 0,
        }
        has_stop_lines = "stopped_in_junction" in self.tracks.columns
        return flow if has_stop_lines else dict.fromkeys(flow)


def audit(recording: Recording, *, right_on_red: bool = False) -> Audit:
    """Finds all events that a recording's tracks, map and signals can show.

    Args:
        right_on_red: Whether turning right on red is permitted at this site.

    Raises:
        InputError: If the recording has no motor vehicle.
    """
    rows = rows_of(recording.tracks)
    vehicles = Vehicles.of(rows)
    if not len(vehicles.samples.tick):
        remedy = "Check its classes with `trajax show`"
        raise InputError(recording.name, "it has no motor vehicle", remedy)
    key = map_key(recording)
    road_map = recording.road_map if key else None
    map_cache = MapCache.of({key: road_map} if road_map else {})
    ahead = approaches(recording, rows, map_cache)

    columns: dict[str, Any] = {"track_id": vehicles.track_ids.tolist(), "movement": NO_MOVEMENT}
    if recording.tracks["heading"].is_not_null().any():
        columns["reversing"] = reversing(vehicles)
    columns |= braking(vehicles)
    columns |= conflicts(vehicles)
    if road_map:
        columns |= trip_outcomes(recording, vehicles, road_map)

    crossed = Crossings(sample=np.zeros(0, int), time_s=np.zeros(0), stop=np.zeros(0, int))
    if road_map and road_map.stop_lines:
        graph = map_cache.graph(key)
        crossed = crossings(vehicles, graph)
        columns["movement"] = first_movements(vehicles, graph, crossed)
        columns["stopped_in_junction"] = stopped_in_junction(vehicles, graph, crossed)
        signals = recording.signals
        if signals and (graph.stops.columns(signals.groups) >= 0).any():
            red_light = ran_red(vehicles, graph, crossed, signals, right_on_red=right_on_red)
            columns["red_light"] = red_light
            columns["stopped_short"] = np.isin(vehicles.track_ids, stopped_short(ahead))
    return Audit(recording, vehicles, crossed, pl.DataFrame(columns), ahead)


def _counts(tracks: pl.DataFrame) -> dict[str, int | None]:
    counts: dict[str, int | None] = {"vehicles": len(tracks)}
    for event in EVENTS:
        counts[event] = int(tracks[event].sum()) if event in tracks.columns else None
    return counts


def wasserstein(values: np.ndarray, reference: np.ndarray) -> float | None:
    """Gives the distance between two distributions, or None if either has no value."""
    if not len(values) or not len(reference):
        return None
    return float(scipy.stats.wasserstein_distance(values, reference))
