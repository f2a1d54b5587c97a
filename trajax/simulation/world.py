"""SUMO in this process: what is in it now, and the vehicles that we place."""

import contextlib
import dataclasses
import functools
import math
import os
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from trajax.errors import InputError
from trajax.formats.sumo import pose, program
from trajax.formats.sumo.demand import planned_lanes, read_demand
from trajax.formats.sumo.lights import STATES
from trajax.formats.sumo.network import read_network, signal_group
from trajax.formats.sumo.plans import read_plans
from trajax.formats.sumo.scenario import Scenario
from trajax.inference.live import Observations
from trajax.scene.agent_types import AGENT_TYPES
from trajax.scene.signals import SIGNAL_STATES

# SUMO must not tidy up after a bad driver, nor hide a jam.
_HANDS_OFF = {"collision.action": "none", "time-to-teleport": "-1"}
EXACTLY_THERE = 3  # The `keepRoute` of `moveToXY` that also keeps the route.
_CACHED_ROUTES = 4096


class SignalChange(NamedTuple):
    group: str
    state: int  # Into SIGNAL_STATES.


class _RoadUser(NamedTuple):
    """How to ask SUMO about a vehicle or a person."""

    domain: Any  # `libsumo.vehicle` or `libsumo.person`.
    name: str

    def sumo_pose(self) -> tuple[float, float, float]:
        """Gives the x and y of its front, and its angle."""
        x, y = self.domain.getPosition(self.name)
        return x, y, self.domain.getAngle(self.name)


class _Body(NamedTuple):
    agent_type: int
    length: float
    width: float


class Guest(NamedTuple):
    """A road user whom we add to SUMO, with what SUMO cannot keep of it."""

    track_id: str  # SUMO refuses some characters in its names.
    agent_type: int
    length: float
    width: float
    speed: float  # As it enters.
    route: tuple[str, ...]


class Outsider(NamedTuple):
    """A road user who is in the next step's frame, and whom SUMO does not know."""

    guest: Guest
    position: complex
    heading: float


@contextlib.contextmanager
def open_world(
    scenario: Scenario, duration_s: float, seed: int, *, where: object
) -> Iterator["World"]:
    """Starts SUMO in this process, and closes it afterwards.

    Args:
        where: What an InputError names if SUMO stops.
    """
    libsumo = _libsumo()
    scenario = dataclasses.replace(scenario, options={**scenario.options, **_HANDS_OFF})
    try:
        with _sumos_projections():
            libsumo.start(["sumo", *scenario.arguments(duration_s, seed)])
        yield World(libsumo, scenario)
    except (libsumo.TraCIException, libsumo.FatalTraCIError) as error:
        on_one_line = " ".join(str(error).split())
        remedy = "Mend the scenario until it runs in SUMO"
        raise InputError(where, f"SUMO stopped ({on_one_line})", remedy) from error
    finally:
        # libsumo keeps the poses that no step has taken, and would apply them in its next run.
        for end in (libsumo.simulationStep, libsumo.close):
            with contextlib.suppress(libsumo.TraCIException, libsumo.FatalTraCIError):
                end()


def _libsumo() -> Any:
    try:
        with _sumos_projections(), contextlib.redirect_stdout(None):
            import libsumo
    except ImportError as error:
        cause = f"libsumo cannot be loaded ({error})"
        raise InputError("SUMO", cause, "Run `pip install libsumo`") from error
    return libsumo


@contextlib.contextmanager
def _sumos_projections() -> Iterator[None]:
    """Points PROJ at SUMO's own data for a while. If that stayed, pyproj would use them too."""
    before = {name: os.environ.get(name) for name in ("PROJ_LIB", "PROJ_DATA")}
    os.environ.update(dict.fromkeys(before, str(program.home() / "data" / "proj")))
    try:
        yield
    finally:
        for name in before:
            del os.environ[name]
        os.environ.update({name: value for name, value in before.items() if value is not None})


class World:
    """A running simulation, made by `open_world`.

    Attributes:
        step_s: Seconds between steps.
        time_s: The time of the latest step.
        routes: The planned lanes of each vehicle that is now present.
        signal_ends_s: When each group's state will end, or NaN if no fixed plan says.
        guests: By their names in SUMO.
        sumo: The module `libsumo`.
    """

    def __init__(self, libsumo: Any, scenario: Scenario) -> None:
        self.step_s = scenario.step_s
        self.time_s = scenario.begin_s
        self.road_map = read_network(scenario.network)
        self.routes: dict[str, tuple[str, ...]] = {}
        self.signal_ends_s: dict[str, float] = {}
        self.guests: dict[str, Guest] = {}
        self.outsiders: list[Outsider] = []
        self.sumo = libsumo
        self._plans = read_plans((scenario.network, *scenario.additional))
        self._types = read_demand((*scenario.additional, *scenario.routes)).types
        self._light_states: dict[str, str] = {}  # A letter for each link of each traffic light.
        self._present: dict[str, _RoadUser] = {}
        self._outside: dict[str, Guest] = {}
        self._bodies: dict[str, _Body] = {}
        self._cached_lanes = functools.lru_cache(_CACHED_ROUTES)(self._planned_lanes)

    def step(self) -> Observations:
        """Runs a step. Its state bears the time at which it began, as in SUMO's own output."""
        self.time_s = round(self.sumo.simulation.getTime(), 6)
        self.sumo.simulationStep()
        vehicles = self.sumo.vehicle.getIDList()
        present = self._present = self._road_users(vehicles)
        self._bodies = {
            track_id: self._bodies.get(track_id) or self._body(road_user)
            for track_id, road_user in present.items()
        }
        self.routes = {
            track_id: self._route(track_id, name)
            for track_id, (domain, name) in present.items()
            if domain is self.sumo.vehicle
        }

        bodies = np.array(list(self._bodies.values())).reshape(-1, 3)
        agent_type = bodies[:, 0].astype(int)
        size = bodies[:, 1:]
        sumo_poses = [road_user.sumo_pose() for road_user in present.values()]
        front_x, front_y, angle = np.array(sumo_poses).reshape(-1, 3).T
        x, y, heading = pose.from_sumo(front_x, front_y, angle, size[:, 0])
        seen = Observations(list(present), np.column_stack([x, y]), heading, agent_type, size)
        self._outside = {one.guest.track_id: one.guest for one in self.outsiders}
        return _with_outsiders(seen, self.outsiders) if self.outsiders else seen

    def signal_changes(self) -> Iterator[SignalChange]:
        """Yields the groups whose state has changed since the last call, with their states."""
        for light in self.sumo.trafficlight.getIDList():
            before = self._light_states.get(light, "")
            now = self.sumo.trafficlight.getRedYellowGreenState(light)
            if now == before:
                continue
            self._light_states[light] = now
            plan = self._plans.get((light, self.sumo.trafficlight.getProgram(light)))
            ends_s = plan.ends(self.time_s, now, STATES) if plan else [math.nan] * len(now)
            for link, letter in enumerate(now):
                if letter != before[link : link + 1]:
                    self.signal_ends_s[signal_group(light, link)] = ends_s[link]
                    state = SIGNAL_STATES.index(STATES.get(letter, "unknown"))
                    yield SignalChange(signal_group(light, link), state)

    def place(self, names: Sequence[str], xy: np.ndarray, heading: np.ndarray) -> None:
        """Puts vehicles' centres exactly there in the next step, whatever SUMO's drivers want."""
        length = np.array([self._bodies[name].length for name in names])
        sumo_poses = pose.to_sumo(xy[:, 0], xy[:, 1], heading, length)
        for track_id, x, y, angle in zip(names, *sumo_poses, strict=True):
            name = self._present[track_id].name
            self.sumo.vehicle.moveToXY(name, "", -1, x, y, angle, EXACTLY_THERE)

    def speed_of(self, track_id: str) -> float:
        """Gives the speed of a road user that has just entered."""
        if track_id in self._outside:
            return self._outside[track_id].speed
        domain, name = self._present[track_id]
        return self.guests[name].speed if name in self.guests else domain.getSpeed(name)

    def remove(self, track_id: str) -> None:
        """Takes a road user that is present out of the simulation."""
        domain, name = self._present[track_id]
        domain.remove(name)

    def _road_users(self, vehicles: Sequence[str]) -> dict[str, _RoadUser]:
        """Keys these vehicles and all persons on foot by track id."""
        present = {name: _RoadUser(self.sumo.vehicle, name) for name in vehicles}
        vehicle_names = set(vehicles)
        person = self.sumo.person
        for name in person.getIDList():
            if not person.getVehicle(name):
                track_id = f"person:{name}" if name in vehicle_names else name
                present[track_id] = _RoadUser(person, name)
        guests = self.guests
        return {guests[key].track_id if key in guests else key: one for key, one in present.items()}

    def _body(self, road_user: _RoadUser) -> _Body:
        domain, name = road_user
        if guest := self.guests.get(name):
            return _Body(guest.agent_type, guest.length, guest.width)
        type_id, _, _ = domain.getTypeID(name).partition("@")
        declared = self._types.get(type_id)
        fallback = "pedestrian" if domain is self.sumo.person else "unknown"
        agent_type = AGENT_TYPES.index(declared.type if declared else fallback)
        return _Body(agent_type, domain.getLength(name), domain.getWidth(name))

    def _route(self, track_id: str, name: str) -> tuple[str, ...]:
        """Gives a vehicle's planned lanes, as they were when it entered."""
        if track_id in self.routes:
            return self.routes[track_id]
        if guest := self.guests.get(name):
            return guest.route
        agent_type = AGENT_TYPES[self._bodies[track_id].agent_type]
        return self._cached_lanes(self.sumo.vehicle.getRoute(name), agent_type)

    def _planned_lanes(self, edges: tuple[str, ...], agent_type: str) -> tuple[str, ...]:
        by_track = planned_lanes(self.road_map, {"any": edges}, {"any": agent_type})
        return by_track.get("any", ())


def _with_outsiders(seen: Observations, outsiders: list[Outsider]) -> Observations:
    guests = [one.guest for one in outsiders]
    return Observations(
        ids=[*seen.ids, *(guest.track_id for guest in guests)],
        xy=np.vstack([seen.xy, [(one.position.real, one.position.imag) for one in outsiders]]),
        heading=np.append(seen.heading, [one.heading for one in outsiders]),
        agent_type=np.append(seen.agent_type, [guest.agent_type for guest in guests]),
        size=np.vstack([seen.size, [(guest.length, guest.width) for guest in guests]]),
    )
