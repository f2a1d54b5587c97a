"""Lets the learned driver move vehicles in SUMO. Its network alone decides."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from trajax.driving import stepping
from trajax.driving.driver import Driver
from trajax.driving.navigation import Member, Navigator, with_habit
from trajax.driving.paths import USUAL_LIMIT_MPS
from trajax.driving.perception import on_path
from trajax.driving.traffic import STANDING_MPS, WINDOW_POINTS, Cast, Lights, State
from trajax.inference.live import Observations
from trajax.lanes.graph import LaneGraph
from trajax.lanes.polylines import as_complex, as_pairs
from trajax.simulation.policy import Changes, Poses, slots_for
from trajax.simulation.world import World
from trajax.training import compiling

_ATTENTION = stepping.Attention(obstacles=5, crossings=8)
_LAID_OUT_FOR_S = 1.0
_DECIDES_EVERY_S = 0.1  # At most. Where SUMO's steps are shorter, the controls are held.
_STRIDE_S = 0.6  # Pedestrians sway, so their velocity is averaged over this long.


@dataclasses.dataclass
class _Seen:
    """What is remembered of those who are present, in the order of the frame."""

    ids: Sequence[str]
    is_vehicle: np.ndarray
    members: list[Member]
    position: np.ndarray  # As x + iy, like the velocity.
    velocity: np.ndarray
    stood_s: np.ndarray


class DriverPolicy:
    """Shows the driver all road users with their routes, and gives the poses that it drives to.

    Args:
        expected: The most road users at once in the reference run.
    """

    def __init__(self, driver: Driver, world: World, *, expected: int = 0) -> None:
        self._world = world
        self._navigator = Navigator(LaneGraph(world.road_map))
        self._slots = slots_for(expected)
        self._seen = _Seen((), np.zeros(0, bool), [], np.zeros(0), np.zeros(0), np.zeros(0))
        self._laid_out_s = -np.inf
        self._origin = 0j
        self._driven: set[str] = set()

        stops = self._navigator.graph.stops
        groups = tuple(dict.fromkeys(name for names in stops.signals for name in names))
        self._group_of_stop = stops.columns(groups)
        self._column = {group: column for column, group in enumerate(groups)}
        # The last column stays unknown, for lines without a signal.
        self._state = np.zeros(len(groups) + 1, np.int32)
        self._began_s, self._ends_s = np.full((2, len(groups) + 1), np.nan)

        self._held_steps = self._steps_done = max(int(_DECIDES_EVERY_S / world.step_s + 1e-6), 1)
        held_s = self._held_steps * world.step_s

        def drive(params: Any, cast: Cast, now: State, lights: Lights) -> State:
            now = now._replace(along_m=on_path(cast, now.xy, now.along_m)[0])
            return stepping.step(driver.net, params, cast, now, lights, held_s, _ATTENTION).after

        self._drive = compiling.jit(drive)
        self._params = jax.device_put(driver.params)

    def __call__(self, seen: Observations, changes: Changes, driven: Sequence[int]) -> Poses:
        time_s = self._world.time_s
        for group, state in changes:
            if (column := self._column.get(group)) is not None:
                self._state[column], self._began_s[column] = state, time_s
                self._ends_s[column] = self._world.signal_ends_s[group]
        has_changed = seen.ids != self._seen.ids
        if has_changed:
            self._seen = self._with_newcomers(seen)
        self._measure(seen)
        takes_over = any(seen.ids[index] not in self._driven for index in driven)
        is_due = has_changed or takes_over or self._steps_done == self._held_steps
        is_stale = is_due and time_s >= self._laid_out_s + _LAID_OUT_FOR_S
        if has_changed or takes_over or is_stale:
            self._lay_out(seen, set(driven))

        if is_due:
            self._decide(seen)
        self._steps_done += 1

        moved, share = list(driven), self._steps_done / self._held_steps
        before, after = self._decision
        speed, heading = (
            (start[moved] + share * (end[moved] - start[moved])).astype(float)
            for start, end in ((before.speed, after.speed), (before.heading, after.heading))
        )
        # From the speed, since positions in float32 would round a slow step.
        motion = speed * self._world.step_s * np.exp(1j * heading)
        return Poses(seen.xy[moved] + as_pairs(motion), heading)

    def _decide(self, seen: Observations) -> None:
        now = self._now(seen)
        after = jax.device_get(self._drive(self._params, self._cast, now, self._lights()))
        self._along_m, self._seen.stood_s = after.along_m, after.stood_s[: len(seen.ids)]
        self._decision, self._steps_done = (now, after), 0

    def _with_newcomers(self, seen: Observations) -> _Seen:
        """Reorders what is remembered, and gives each newcomer a path and SUMO's speed."""
        known = self._seen
        place_of = {name: place for place, name in enumerate(known.ids)}
        rows = []
        for index, (name, position) in enumerate(zip(seen.ids, as_complex(seen.xy), strict=True)):
            if (at := place_of.get(name)) is not None:
                rows.append(
                    (known.members[at], known.position[at], known.velocity[at], known.stood_s[at])
                )
                continue
            pose, speed = (position, seen.heading[index]), self._world.speed_of(name)
            member = Member(seen.agent_type[index], *seen.size[index])
            member = self._navigator.routed(member, *pose, self._world.routes.get(name, ()))
            velocity = speed * np.exp(1j * seen.heading[index])
            before = position - velocity * self._world.step_s
            rows.append((with_habit(member, *pose, speed), before, velocity, 0.0))
        members, *columns = zip(*rows, strict=True) if rows else ((),) * 4
        is_vehicle = np.array([name in self._world.routes for name in seen.ids], bool)
        return _Seen(seen.ids, is_vehicle, list(members), *map(np.array, columns))

    def _measure(self, seen: Observations) -> None:
        known, step_s = self._seen, self._world.step_s
        position = as_complex(seen.xy)
        share = np.where(known.is_vehicle, 1.0, step_s / _STRIDE_S)
        known.velocity = known.velocity + share * (
            (position - known.position) / step_s - known.velocity
        )
        known.position = position

    def _lay_out(self, seen: Observations, driven: set[int]) -> None:
        """Finds everybody on a path again, and cuts the windows and zones for the next second."""
        known = self._seen
        for index, name in enumerate(seen.ids):
            if route := self._world.routes.get(name):
                pose = known.position[index], seen.heading[index]
                member, is_on_path = self._navigator.followed(known.members[index], *pose)
                if index in driven and name not in self._driven:
                    others = known.members[:index] + known.members[index + 1 :]
                    member = self._navigator.routed(member, *pose, route, others)
                elif not is_on_path and not (member.path and index in driven):
                    member = self._navigator.routed(member, *pose, route)
                known.members[index] = member
        self._driven = {seen.ids[index] for index in driven}
        if len(seen.ids) > self._slots:
            self._slots = slots_for(len(seen.ids))
        self._origin = complex(known.position.mean()) if seen.ids else 0j
        cast, start_m, stops = self._navigator.lay_out(known.members, self._slots, self._origin)
        for index in driven:
            if not known.members[index].path:  # It has no lanes to follow, and goes straight on.
                ahead = np.arange(WINDOW_POINTS) * np.exp(1j * seen.heading[index])
                cast.window[index, :, :2] = as_pairs(known.position[index] - self._origin + ahead)
                cast.window[index, :, 2:] = USUAL_LIMIT_MPS
        self._cast = jax.device_put(cast)
        self._along_m = self._padded([member.along_m for member in known.members]) - start_m
        self._groups = self._group_of_stop[stops]
        self._laid_out_s = self._world.time_s

    def _now(self, seen: Observations) -> State:
        known = self._seen
        faces_motion = ~known.is_vehicle & (np.abs(known.velocity) > STANDING_MPS)
        heading = np.where(faces_motion, np.angle(known.velocity), seen.heading)
        return State(
            present=np.arange(self._slots) < len(seen.ids),
            xy=self._padded(as_pairs(known.position - self._origin)),
            heading=self._padded(heading),
            speed=self._padded((known.velocity * np.exp(-1j * heading)).real.clip(0)),
            along_m=self._along_m.astype(np.float32),
            stood_s=self._padded(known.stood_s),
        )

    def _lights(self) -> Lights:
        time_s = self._world.time_s
        spans_s = time_s - self._began_s, np.maximum(self._ends_s - time_s, 0)
        known_s = (np.nan_to_num(span_s, nan=-1).astype(np.float32) for span_s in spans_s)
        return Lights(*(values[self._groups] for values in (self._state, *known_s)))

    def _padded(self, values: Any) -> np.ndarray:
        values = np.asarray(values)
        array = np.zeros((self._slots, *values.shape[1:]), np.float32)
        array[: len(values)] = values
        return array
