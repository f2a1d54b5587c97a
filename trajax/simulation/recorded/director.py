"""Lets a recording's road users enter SUMO, moves those who are replayed, and takes them out."""

import collections
import math
from collections.abc import Sequence

import numpy as np

from trajax.formats.sumo import pose
from trajax.formats.sumo.demand import edge_of
from trajax.inference.live import Observations
from trajax.lanes.polylines import as_complex
from trajax.lanes.route_progress import RouteProgress
from trajax.scene.agent_types import AGENT_TYPES
from trajax.simulation.loop import LOST_M
from trajax.simulation.recorded.entering import Others
from trajax.simulation.recorded.lights import RecordedLights
from trajax.simulation.recorded.site import RATE_HZ, Site, Track
from trajax.simulation.world import EXACTLY_THERE, Guest, Outsider, World

MODEL, SUMO, RECORDING = "model", "sumo", "recording"
ANYWHERE = "_anywhere"  # Ends the name of a vType that may use any lane.
_EXIT_WIDTH_M = 12.0


class RecordedDirector:
    """A simulated vehicle waits to enter while its place is taken, and leaves where its track ends.

    Args:
        movers: Who moves each class, by its code. A track without a route is always replayed.
        warm_up_s: For how long SUMO drives each of the model's vehicles first.
    """

    def __init__(self, site: Site, world: World, movers: Sequence[str], warm_up_s: float) -> None:
        self.clock_s = site.start_s
        self._site, self._world, self._movers = site, world, movers
        self._lights = RecordedLights(site, world)
        self._progress = RouteProgress(world.road_map)
        self._names = {track.id: f"track{number}" for number, track in enumerate(site.tracks)}
        self._coming = collections.deque(sorted(site.tracks, key=lambda track: track.first_step))
        self._waiting: list[Track] = []
        self._replayed: dict[str, Track] = {}
        # Replayed beside SUMO, which can hold nobody off its lanes.
        self._outside: list[Track] = []
        # Each with the step from which the model drives it.
        self._simulated: dict[str, tuple[Track, float]] = {}
        self._warm_up_steps = round(warm_up_s * RATE_HZ)
        self._before: dict[str, complex] = {}
        lanes = enumerate(world.road_map.lanes)
        self._sidewalks = [
            n for n, lane in lanes if lane.type == "sidewalk" and not lane.in_junction
        ]
        self._step = 0
        self._prepare(Others(*np.zeros((5, 0))))

    def direct(self, seen: Observations) -> list[int]:
        position = as_complex(seen.xy)
        before = np.array([self._before.get(*one) for one in zip(seen.ids, position, strict=True)])
        self._before = dict(zip(seen.ids, position, strict=True))
        staying, driven = [], []
        for index, name in enumerate(seen.ids):
            if self._has_finished(name, position[index], seen.heading[index]):
                self._world.remove(name)
            elif name in self._simulated:
                staying.append(index)
                driven += [index] * (self._step >= self._simulated[name][1])
        self._step += 1
        speed = np.abs(position - before) * RATE_HZ
        columns = position, seen.heading, speed, *seen.size.T
        self._prepare(Others(*(column[staying] for column in columns)))
        return driven

    def _prepare(self, others: Others) -> None:
        """Sets the lights, the entries and the replayed poses of the coming step."""
        self._lights.show(self._step)
        while self._coming and self._coming[0].first_step <= self._step:
            self._waiting.append(self._coming.popleft())
        waiting, self._waiting = self._waiting, []
        for track in waiting:
            mover = self._movers[track.agent_type]
            if not track.route:
                walks = mover == SUMO and AGENT_TYPES[track.agent_type] == "pedestrian"
                if not (walks and self._add_walker(track)):
                    self._outside.append(track)
            elif mover == RECORDING:
                self._add_vehicle(track, mover, track.entry_speed)
            elif (speed := others.safe_speed(track)) is None:
                self._waiting.append(track)
            else:
                self._add_vehicle(track, mover, speed)
                others = others.joined_by(track, speed)

        for track in self._replayed.values():
            self._put(track, self._step - track.first_step)
        self._outside = [
            one for one in self._outside if self._step < one.first_step + len(one.position)
        ]
        self._world.outsiders = [
            _as_outsider(one, self._step - one.first_step) for one in self._outside
        ]

    def _has_finished(self, name: str, position: complex, heading: float) -> bool:
        if track := self._replayed.get(name):
            is_over = self._step - track.first_step >= len(track.position) - 1
            return is_over and bool(self._replayed.pop(name))
        if name not in self._simulated:
            return False
        track, _ = self._simulated[name]
        # A track that the stretch cuts off goes on in the recording, and so does its vehicle.
        is_cut_off = (track.first_step + len(track.position) + 1) / RATE_HZ >= self._site.duration_s
        beyond = (position - track.position[-1]) * np.exp(-1j * track.heading[-1])
        has_left = not is_cut_off and beyond.real > 0 and abs(beyond) < _EXIT_WIDTH_M
        has_left &= bool(np.cos(heading - track.heading[-1]) > 0)  # A U-turn passes its exit twice.
        if not has_left and self._step % RATE_HZ == 0:
            xy = np.array([position.real, position.imag])
            has_left = self._progress.distance(track.route, xy) > LOST_M
        return has_left and bool(self._simulated.pop(name))

    def _welcome(self, track: Track, speed: float) -> str:
        name = self._names[track.id]
        body = track.agent_type, track.length, track.width
        self._world.guests[name] = Guest(track.id, *body, speed, track.route)
        return name

    def _put(self, track: Track, row: int) -> None:
        centre = track.position[row]
        x, y, angle = pose.to_sumo(centre.real, centre.imag, track.heading[row], track.length)
        self._world.sumo.vehicle.moveToXY(self._names[track.id], "", -1, x, y, angle, EXACTLY_THERE)

    def _add_vehicle(self, track: Track, mover: str, speed: float) -> None:
        """Puts a vehicle on its lane, one step before its first position."""
        graph, sumo = self._site.router.graph, self._world.sumo
        ahead_m = track.length / 2 - speed / RATE_HZ
        start = track.start(self._site.router, ahead_m) or track.start(self._site.router)
        assert start, "a track keeps its route only if it can start"
        place, plan = start
        lanes = list(plan.lanes)
        while graph.lanes[lanes[0]].in_junction:  # A route begins on a road.
            lanes.insert(
                0, next(n for n, later in enumerate(graph.successors) if lanes[0] in later)
            )
        roads = [edge_of(graph.lanes[n].id) for n in lanes if not graph.lanes[n].in_junction]

        name, lane = self._welcome(track, speed), graph.lanes[place.lane].id
        sumo.route.add(name, list(dict.fromkeys(roads)))
        sumo.vehicle.add(name, name, self._vehicle_type(track, lanes))
        sumo.vehicle.setLength(name, track.length)
        sumo.vehicle.setWidth(name, track.width)
        sumo.vehicle.moveTo(name, lane, min(place.along_m, sumo.lane.getLength(lane)))
        sumo.vehicle.setPreviousSpeed(name, speed, 0.0)
        if mover == MODEL and not self._warm_up_steps:
            self._put(track, 0)
        if mover == RECORDING:
            self._replayed[track.id] = track
        else:
            driven_from = self._step + self._warm_up_steps if mover == MODEL else math.inf
            self._simulated[track.id] = track, driven_from

    def _vehicle_type(self, track: Track, lanes: list[int]) -> str:
        """Lets one who took a lane that is closed to its class do so again."""
        graph, sumo = self._site.router.graph, self._world.sumo
        own = AGENT_TYPES[track.agent_type]
        banned = {name for n in lanes for name in sumo.lane.getDisallowed(graph.lanes[n].id)}
        return own + ANYWHERE * (sumo.vehicletype.getVehicleClass(own) in banned)

    def _add_walker(self, track: Track) -> bool:
        """Lets SUMO walk a pedestrian between the sidewalks that lie nearest to its two ends."""
        graph, sumo = self._site.router.graph, self._world.sumo
        if not self._sidewalks:
            return False
        sidewalks = np.array(self._sidewalks)
        ends = []
        for point in track.position[[0, -1]]:
            along_m = graph.centres.nearest_along(
                sidewalks, np.tile([point.real, point.imag], (len(sidewalks), 1))
            )
            nearest = np.abs(as_complex(graph.centres.points(sidewalks, along_m)) - point).argmin()
            lane = graph.lanes[sidewalks[nearest]].id
            ends.append((edge_of(lane), min(along_m[nearest], sumo.lane.getLength(lane))))
        (first, first_m), (last, last_m) = ends
        stages = sumo.simulation.findIntermodalRoute(
            first, last, departPos=first_m, arrivalPos=last_m
        )
        if not stages:
            return False
        name = self._welcome(track, track.entry_speed)
        sumo.person.add(name, first, first_m)
        sumo.person.appendWalkingStage(name, stages[0].edges, last_m)
        return True


def _as_outsider(track: Track, row: int) -> Outsider:
    guest = Guest(track.id, track.agent_type, track.length, track.width, track.entry_speed, ())
    return Outsider(guest, track.position[row], track.heading[row])
