"""What is measured of driving, in the same way in recorded and in simulated tracks."""

import dataclasses
from collections.abc import Collection

import numpy as np
import polars as pl
from jaxtyping import Float
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import KDTree

from trajax.data.clips import map_key
from trajax.data.rows import rows_of
from trajax.driving.routing import Router
from trajax.lanes.conflict_points import meetings, priority_of
from trajax.lanes.graph import LaneGraph
from trajax.lanes.map_cache import MapCache
from trajax.lanes.polylines import as_complex
from trajax.metrics.traffic.approaches import approaches, headways
from trajax.scene.agent_types import AGENT_TYPES, MOTOR_VEHICLES
from trajax.scene.recording import TRACK_SCHEMA, Recording
from trajax.scene.signals import SIGNAL_STATES, Signals
from trajax.stop_lines.crossings import Crossings, crossings
from trajax.stop_lines.vehicles import RATE_HZ, STANDING_MPS, Vehicles

SMOOTHING_S = 0.4
_MOVING_MPS = 1.0
_SAMPLED_EVERY = 5  # Steps.
_AT_A_POINT_M = 2.0
_APPROACH_M = 8.0
_ALIGNED_COSINE = 0.8
_LONGEST_GAP_S = 12.0
_HEAD_OF_QUEUE_M = 7.0
_LONGEST_DELAY_S = 8.0
_GREENS = [SIGNAL_STATES.index(name) for name in ("green", "green_yield")]


class Measures:
    """Measures some vehicles of a recording, after smoothing all its vehicles' tracks.

    The smoothing takes out most of a sensor's noise, and as much of a simulation's abruptness.

    Args:
        recording: It needs a map. Its routes are not used, since only a simulation has true ones.
        counted: The ids of the vehicles to measure. The others are leaders and crossing traffic.
    """

    def __init__(self, recording: Recording, router: Router, counted: Collection[str]) -> None:
        tracks = _smoothed(Vehicles.of(rows_of(recording.tracks), (*MOTOR_VEHICLES, "bicycle")))
        self._recording = dataclasses.replace(recording, tracks=tracks, routes={})
        self._rows = rows_of(tracks)
        self._router = router
        self._counted = list(counted)
        self.vehicles = Vehicles.of(self._rows, AGENT_TYPES)
        self._counts = np.isin(self.vehicles.track_ids, self._counted)[self.vehicles.samples.track]
        self._sampled = self._counts & (self.vehicles.samples.tick % _SAMPLED_EVERY == 0)
        self._moving = self._sampled & (self.vehicles.speed > _MOVING_MPS)

    def speed(self) -> np.ndarray:
        speed = self.vehicles.speed[self._sampled]
        return speed * (speed > STANDING_MPS)

    def acceleration(self) -> np.ndarray:
        """Of those who move, since a standing track only drifts."""
        return self.vehicles.rate_of(self.vehicles.speed, reach=2)[self._moving]

    def headway(self) -> np.ndarray:
        assert self._recording.road_map
        maps = MapCache.of({map_key(self._recording): self._recording.road_map})
        ahead = approaches(self._recording, self._rows, maps)
        return headways(ahead.filter(pl.col("track_id").is_in(self._counted)))

    def lane_offset(self) -> np.ndarray:
        """Metres to the left of the lane's centre, outside junctions."""
        position = as_complex(self.vehicles.samples.true_xy[self._moving])
        left_m = self._router.left_of_lanes(position, self.vehicles.heading[self._moving])
        return left_m[np.isfinite(left_m)]

    def accepted_gap(self) -> np.ndarray:
        """Seconds between two vehicles with priority, where one crossed or merged between them."""
        graph = self._router.graph
        tree = KDTree(self.vehicles.samples.true_xy)
        shortest_s = np.full(len(self.vehicles.track_ids), np.inf)
        for lanes, along_m in zip(*meetings(graph), strict=True):
            if priority := priority_of(graph, *lanes):
                minor, major = (0, 1) if priority < 0 else (1, 0)
                giving_way = self._passings(tree, graph, lanes[minor], along_m[minor])
                giving_way = giving_way[self._counts[giving_way]]
                if len(giving_way):
                    going_first = self._passings(tree, graph, lanes[major], along_m[major])
                    gaps_s = self._gaps_around(giving_way, going_first)
                    np.minimum.at(shortest_s, self.vehicles.samples.track[giving_way], gaps_s)
        return shortest_s[shortest_s < _LONGEST_GAP_S]

    def start_up_delay(self) -> np.ndarray:
        """Seconds from green until the first vehicle of a standing queue has reached 1 m/s."""
        signals = self._recording.signals
        if not signals:
            return np.zeros(0)
        crossed = self.crossings()
        groups = self._router.graph.stops.columns(signals.groups)[crossed.stop]
        delays_s = [
            self._delay_s(signals, sample, group)
            for sample, group in zip(crossed.sample, groups, strict=True)
            if group >= 0 and self._counts[sample]
        ]
        return np.array([delay_s for delay_s in delays_s if delay_s < _LONGEST_DELAY_S])

    def crossings(self) -> Crossings:
        return crossings(self.vehicles, self._router.graph)

    def _delay_s(self, signals: Signals, crossing: int, group: int) -> float:
        vehicles = self.vehicles
        at_s = vehicles.time_s[crossing, None]
        green_s = float(at_s[0] - signals.elapsed_at(at_s)[0, group])
        at_green = crossing - round((at_s[0] - green_s) * RATE_HZ) if np.isfinite(green_s) else -1
        if signals.state_at(at_s)[0, group] not in _GREENS:
            return np.inf
        if at_green < crossing - vehicles.samples.earlier[crossing]:
            return np.inf
        is_first = vehicles.odometer[crossing] - vehicles.odometer[at_green] < _HEAD_OF_QUEUE_M
        if not is_first or vehicles.speed[at_green] > _MOVING_MPS:
            return np.inf
        onwards = vehicles.speed[at_green : crossing + vehicles.samples.later[crossing] + 1]
        moves = np.flatnonzero(onwards > _MOVING_MPS)
        return moves[0] / RATE_HZ if len(moves) else np.inf

    def _passings(self, tree: KDTree, graph: LaneGraph, lane: int, along_m: float) -> np.ndarray:
        """Finds the sample at which each track passes a point of a lane, having come along it."""
        samples = self.vehicles.samples

        def near(at_m: float) -> np.ndarray:
            where = np.array([lane]), np.array([at_m])
            point, direction = graph.centres.points(*where)[0], graph.centres.directions(*where)[0]
            found = np.array(tree.query_ball_point(point, _AT_A_POINT_M), int)
            turn = self.vehicles.heading[found] - np.arctan2(direction[1], direction[0])
            found = found[np.cos(turn) > _ALIGNED_COSINE]
            found = found[np.argsort(np.linalg.norm(samples.true_xy[found] - point, axis=1))]
            return found[np.unique(samples.track[found], return_index=True)[1]]

        passing = near(along_m)
        approaching = near(max(along_m - _APPROACH_M, 0.0))
        return passing[np.isin(samples.track[passing], samples.track[approaching])]

    def _gaps_around(self, giving_way: np.ndarray, going_first: np.ndarray) -> np.ndarray:
        track, time_s = self.vehicles.samples.track, self.vehicles.time_s
        others = going_first[~np.isin(track[going_first], track[giving_way])]
        passed_s = np.concatenate([[-np.inf], np.sort(time_s[others]), [np.inf]])
        return np.diff(passed_s)[np.searchsorted(passed_s, time_s[giving_way]) - 1]


def _smoothed(vehicles: Vehicles) -> pl.DataFrame:
    """Gives the tracks at 10 Hz through a Gaussian filter. Each goes on straight at its ends."""
    samples = vehicles.samples
    pieces = np.split(samples.true_xy, np.flatnonzero(samples.earlier == 0)[1:])
    xy = np.concatenate([_filtered(piece) for piece in pieces])
    columns = {
        "track_id": pl.Series(vehicles.track_ids.tolist()).gather(samples.track),
        "time_s": vehicles.time_s,
        "type": pl.Series(AGENT_TYPES).gather(samples.agent_type),
        **dict(zip(("x", "y", "length", "width"), np.hstack([xy, samples.size]).T, strict=True)),
        "heading": pl.Series(samples.heading).fill_nan(None),
    }
    table = pl.DataFrame(columns).with_columns(vx=None, vy=None)
    return table.select(TRACK_SCHEMA.names()).cast(TRACK_SCHEMA)


def _filtered(xy: Float[np.ndarray, "samples 2"]) -> Float[np.ndarray, "samples 2"]:
    margin = round(4 * SMOOTHING_S * RATE_HZ)
    padded = np.pad(xy, ((margin, margin), (0, 0)), "reflect", reflect_type="odd")
    return gaussian_filter1d(padded, SMOOTHING_S * RATE_HZ, axis=0)[margin:-margin]
