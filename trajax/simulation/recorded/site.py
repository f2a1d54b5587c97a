"""Makes a recording ready to be simulated: its network, signal links, routes and arrivals."""

import dataclasses
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Complex, Float

from trajax.data.clips import cut_clips, map_key
from trajax.data.resampling import NEVER, resample
from trajax.data.rows import TOLERANCE_S, rows_of
from trajax.driving.matching import match_routes
from trajax.driving.routing import Place, Plan, Route, Router
from trajax.errors import InputError
from trajax.formats.entry import Entry
from trajax.formats.maps.any_map import bundled_map, map_file
from trajax.formats.sumo.network import read_network
from trajax.lanes.graph import KIND_OF_TYPE, LaneGraph
from trajax.lanes.polylines import as_complex
from trajax.scene.recording import Recording
from trajax.stop_lines.signal_links import infer_links, lacks_plan

RATE_HZ = 10
_LINK_HISTORY_S, _LINK_HORIZON_S = 2.0, 5.0
_SPEED_STEPS = 5
_FAR_OFF_RED = 0.5  # A doubtful link is still used unless this share of its traffic crosses on red.


class Track(NamedTuple):
    """A recorded road user, at each step from its first to its last."""

    id: str
    agent_type: int
    length: float
    width: float
    first_step: int
    position: Complex[np.ndarray, " steps"]
    heading: Float[np.ndarray, " steps"]
    route: Route  # Empty if it could not be matched to the map.

    @property
    def entry_speed(self) -> float:
        steps = min(_SPEED_STEPS, len(self.position) - 1)
        return abs(self.position[steps] - self.position[0]) * RATE_HZ / max(steps, 1)

    def start(self, router: Router, ahead_m: float = 0.0) -> tuple[Place, Plan] | None:
        """Finds its lane so far ahead of its first position, and the lanes from there on."""
        position = self.position[0] + ahead_m * np.exp(1j * self.heading[0])
        return router.start(position, self.heading[0], self.route, KIND_OF_TYPE[self.agent_type])


@dataclasses.dataclass(frozen=True)
class Site:
    """A stretch of a recording on its SUMO network.

    Attributes:
        recording: Cut to that stretch. Its map has the signal links.
        start_s: When the stretch begins, on the recording's clock.
    """

    recording: Recording
    network: Path
    router: Router
    start_s: float
    duration_s: float
    tracks: tuple[Track, ...]


def network_of(entry: Entry, recording: Recording, given_map: str | None) -> Path:
    """Finds the SUMO network that a recording's map was read from."""
    paths = [map_file(given_map)] if given_map else [*entry.files, bundled_map("braunschweig")]
    for path in paths:
        is_network = ".net.xml" in path.name and path.is_file()
        if is_network and read_network(path).fingerprint == map_key(recording):
            return path
    remedy = "Give one with --map=FILE.net.xml. SUMO's netconvert makes it from other maps"
    raise InputError(recording.name, "its map is no SUMO network", remedy)


def site_of(
    recording: Recording, network: Path, after_s: float = 0.0, duration_s: float | None = None
) -> Site:
    """Cuts out a stretch, which begins `after_s` into the recording and by default ends with it."""
    recording = _with_signal_links(recording)
    assert recording.road_map
    times_s = recording.tracks["time_s"].to_numpy()
    whole_s = float(np.ptp(times_s))
    if not 0 <= after_s < whole_s:
        cause = f"{after_s:g} s lies outside the recording, which lasts {whole_s:.1f} s"
        raise InputError("--start", cause, "Give the seconds from its first row")
    start_s = float(times_s[times_s >= times_s.min() + after_s - TOLERANCE_S].min())
    duration_s = min(duration_s or np.inf, times_s.max() - start_s + 1 / RATE_HZ)

    router = Router(LaneGraph(recording.road_map))
    rows = rows_of(recording.tracks)
    during = rows.between(start_s, start_s + duration_s - TOLERANCE_S)
    # Whole tracks are matched, since one that is cut off does not show its exit.
    takes_part = np.isin(rows.track_ids, during.track_ids)[rows.track]
    routes = match_routes(router, rows.take(np.flatnonzero(takes_part)))

    samples = resample(during, rate_hz=RATE_HZ, clock_s=start_s)
    known = np.flatnonzero(samples.wait != NEVER)
    tracks = []
    for own in np.split(known, np.flatnonzero(np.diff(samples.track[known])) + 1):
        name, ticks = during.track_ids[samples.track[own[0]]], samples.tick[own]
        steps = np.arange(ticks[0], ticks[-1] + 1)
        position = np.interp(steps, ticks, as_complex(samples.true_xy[own]))
        heading = _filled_heading(steps, ticks, samples.heading[own])
        agent_type = int(np.bincount(samples.agent_type[own]).argmax())
        length, width = np.median(samples.size[own], axis=0).tolist()
        route = routes.get(name, ())
        track = Track(name, agent_type, length, width, int(ticks[0]), position, heading, route)
        tracks.append(track if route and track.start(router) else track._replace(route=()))

    routes = {track.id: track.route for track in tracks if track.route}
    is_during = pl.col("time_s").is_between(start_s, start_s + duration_s, closed="left")
    cut = dataclasses.replace(recording, tracks=recording.tracks.filter(is_during), routes=routes)
    return Site(cut, network, router, start_s, duration_s, tuple(tracks))


def _filled_heading(steps: np.ndarray, ticks: np.ndarray, heading: np.ndarray) -> np.ndarray:
    known = np.isfinite(heading)
    if not known.any():
        return np.zeros(len(steps))
    return np.interp(steps, ticks[known], np.unwrap(heading[known]))


def _with_signal_links(recording: Recording) -> Recording:
    """Links each stop line to its likeliest signal. Here a guess does less harm than no signal."""
    road_map = recording.road_map
    if not road_map or not lacks_plan(recording):
        return recording
    rows = rows_of(recording.tracks)
    clips = cut_clips(recording, rows, history_s=_LINK_HISTORY_S, horizon_s=_LINK_HORIZON_S)
    links = {
        link.stop_line: link.signal
        for link in infer_links(clips, road_map)
        if link.signal and link.on_red <= _FAR_OFF_RED * link.crossings
    }
    # A movement that nobody made takes the signal of another from its lane.
    of_lane = {line.lane: links[line.name] for line in road_map.stop_lines if line.name in links}
    by_lane = {one.name: of_lane[one.lane] for one in road_map.stop_lines if one.lane in of_lane}
    return dataclasses.replace(recording, road_map=road_map.linked(by_lane | links))
