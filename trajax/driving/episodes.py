"""Cuts recorded traffic into episodes, from whose first moment the driver takes over."""

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from trajax.data.clips import Clip, joined
from trajax.data.resampling import NEVER, Samples, resample
from trajax.dataset.prepared import PreparedData
from trajax.driving.matching import match_routes
from trajax.driving.navigation import Member, Navigator, with_habit
from trajax.driving.routing import Route
from trajax.driving.traffic import STANDING_MPS, Cast, Lights, State
from trajax.lanes.graph import LaneGraph
from trajax.lanes.polylines import as_complex, as_pairs
from trajax.scene.signals import Signals

STEP_S = 0.2
STEPS = 25
SLOTS = 32
_LOOK_BACK_STEPS = 15


class Episode(NamedTuple):
    """Some seconds of a recording. The first axis of all but the cast is time."""

    cast: Cast
    truth: State  # At the start, and after each step.
    left_m: Float[np.ndarray, "moments agents"]  # Of the path.
    lights: Lights  # As each step begins.


def episodes_of(data: PreparedData, split: str, count: int, seed: int) -> Iterator[Episode]:
    """Yields up to about so many episodes, spread evenly over the recordings that have a map."""
    draw = np.random.default_rng(seed)
    recordings = len(data.shards(split))  # Each has one shard in a split.
    for _, clips in itertools.groupby(data.clips(split), lambda clip: clip.recording):
        clip = joined(list(clips))
        if clip.map_key:
            navigator = Navigator(LaneGraph(data.road_map(clip.map_key)))
            yield from _Cutter(clip, navigator).episodes(-(-count // recordings), draw)


def lights_at(
    signals: Signals | None, groups: Int[np.ndarray, "agents lines"], times_s: np.ndarray
) -> Lights:
    """Looks up these groups of a log at each time. The group -1 has no signal."""
    if signals is None:
        shape = (len(times_s), *groups.shape)
        return Lights(np.zeros(shape, np.int32), *np.full((2, *shape), -1, np.float32))

    def of_groups(values: np.ndarray, blank: float) -> np.ndarray:
        return np.where(groups >= 0, np.nan_to_num(values, nan=blank)[:, groups], blank)

    return Lights(
        state=of_groups(signals.state_at(times_s), 0).astype(np.int32),
        elapsed_s=of_groups(signals.elapsed_at(times_s), -1).astype(np.float32),
        remaining_s=of_groups(signals.remaining_at(times_s), -1).astype(np.float32),
    )


class _Cutter:
    """Cuts the episodes of one recording."""

    def __init__(self, clip: Clip, navigator: Navigator) -> None:
        self._clip = clip
        self._navigator = navigator
        self._routes: Mapping[str, Route] = clip.routes or match_routes(navigator.router, clip.rows)
        samples = resample(clip.rows, rate_hz=1 / STEP_S, clock_s=clip.clock_s)
        samples = Samples(*(column[samples.wait != NEVER] for column in samples))
        self._samples = samples
        self._position = as_complex(samples.true_xy)
        here = np.arange(len(samples.tick))
        before, after = here - (samples.earlier > 0), here + (samples.later > 0)
        span_s = np.maximum(after - before, 1) * STEP_S
        velocity = (self._position[after] - self._position[before]) / span_s
        has_route = np.isin(clip.rows.track_ids, list(self._routes))[samples.track]
        faces_motion = np.isnan(samples.heading) | (~has_route & (np.abs(velocity) > STANDING_MPS))
        self._heading = np.where(faces_motion, np.angle(velocity), samples.heading)
        self._speed = np.maximum((velocity * np.exp(-1j * self._heading)).real, 0)
        self._can_drive = has_route & (samples.later >= STEPS // 2)
        self._has_route = has_route
        self._members: dict[int, Member] = {}

    def episodes(self, count: int, draw: np.random.Generator) -> Iterator[Episode]:
        """Draws moments. Each is about one vehicle, and one who moves is likelier to be drawn."""
        weight = self._can_drive * (0.2 + (self._speed > STANDING_MPS))
        count = min(count, int(np.count_nonzero(weight)))
        if count:
            chosen = draw.choice(len(weight), count, replace=False, p=weight / weight.sum())
            yield from map(self._episode, chosen[np.argsort(self._samples.tick[chosen])])

    def _episode(self, focus: int) -> Episode:
        samples = self._samples
        origin = self._position[focus]
        now = np.flatnonzero(samples.tick == samples.tick[focus])
        distance_m = np.abs(self._position[now] - origin)
        rank = np.where(self._has_route[now], distance_m, 3 * distance_m + 20)
        now = now[np.argsort(rank)[:SLOTS]]
        members = [self._member(sample) for sample in now.tolist()]
        layout = self._navigator.lay_out(members, SLOTS, origin)

        steps = np.arange(STEPS + 1)[:, None]
        rows = now + np.minimum(steps, samples.later[now])
        place = np.zeros(rows.shape, complex)
        for slot, member in enumerate(members):
            if member.path:
                own = rows[:, slot]
                place[:, slot] = member.path.locate(self._position[own], self._heading[own])
        earlier = now - np.minimum(np.arange(_LOOK_BACK_STEPS)[:, None], samples.earlier[now])
        stood_s = STEP_S * np.cumprod(self._speed[earlier] < STANDING_MPS, axis=0).sum(axis=0)

        def padded(values: np.ndarray) -> np.ndarray:
            array = np.zeros((STEPS + 1, SLOTS, *values.shape[2:]), np.float32)
            array[:, : len(now)] = values
            return array

        truth = State(
            present=padded(steps <= samples.later[now]) > 0,
            xy=padded(as_pairs(self._position[rows] - origin)),
            heading=padded(self._heading[rows]),
            speed=padded(self._speed[rows]),
            along_m=padded(place.real - layout.start_m[: len(now)]),
            stood_s=padded(stood_s[None]),
        )
        signals = self._clip.signals
        groups = self._navigator.graph.stops.columns(signals.groups if signals else ())
        times_s = self._clip.clock_s + (samples.tick[focus] + np.arange(STEPS)) * STEP_S
        lights = lights_at(signals, groups[layout.stops], times_s)
        return Episode(layout.cast, truth, padded(place.imag), lights)

    def _member(self, sample: int) -> Member:
        """Places a road user, on the path that it had earlier if it is still on that."""
        samples = self._samples
        track = int(samples.track[sample])
        route = self._routes.get(self._clip.rows.track_ids[track], ())
        if track not in self._members:
            first = sample - samples.earlier[sample]
            pose = self._position[first], self._heading[first]
            member = Member(int(samples.agent_type[sample]), *samples.size[sample].tolist())
            member = self._navigator.routed(member, *pose, route)
            self._members[track] = with_habit(member, *pose, self._speed[first])
        pose = self._position[sample], self._heading[sample]
        member, is_on_path = self._navigator.followed(self._members[track], *pose)
        self._members[track] = (
            member if is_on_path else self._navigator.routed(member, *pose, route)
        )
        return self._members[track]
