"""The closed loop.

SUMO spawns vehicles and runs the signals, and a policy moves the vehicles that it has taken over.
"""

import dataclasses
import hashlib
import logging
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

from trajax import files
from trajax.console import progress_bar
from trajax.errors import InputError
from trajax.formats.sumo.driven import RunWriter
from trajax.formats.sumo.scenario import Scenario, check_run, load_scenario
from trajax.inference.live import Observations
from trajax.lanes.route_progress import RouteProgress
from trajax.scene.agent_types import AGENT_TYPES, MOTOR_VEHICLES, type_mask
from trajax.scene.geometry import unit_vector
from trajax.simulation.policy import Policy
from trajax.simulation.world import World, open_world

_log = logging.getLogger(__name__)
WARM_UP_S = 2.0  # SUMO drives each vehicle for this long, which gives the policy a history.
_LONGEST_STEP_S = 0.1
_IS_MOTOR_VEHICLE = type_mask(MOTOR_VEHICLES)
LOST_M = 20.0  # A vehicle that is further from its route is taken out.


class Director(Protocol):
    """Decides who is in the simulation, and whom the policy drives."""

    clock_s: float  # What is added to SUMO's time in the tracks.

    def direct(self, seen: Observations) -> list[int]:
        """Prepares the next step, and gives the places in `seen` of those whom the policy moves."""


class AnyTrial(Protocol):
    """A `Trial`, or a recording as one."""

    @property
    def duration_s(self) -> float: ...

    @property
    def seed(self) -> int: ...

    def about(self) -> dict[str, Any]:
        """Gives what the run's manifest says of it, with a `scenario` and a `seed`."""

    def build(self, scratch: Path) -> Scenario: ...

    def director(self, world: World, *, has_policy: bool) -> Director: ...


@dataclasses.dataclass(frozen=True)
class Trial:
    """What to simulate.

    Attributes:
        scenario: The name of a scenario, or a .sumocfg file.
        seed: That of the demand, of SUMO's drivers and of the choice of vehicles.
        controlled: The share of the vehicles that a policy takes over.
        motor_only: Whether SUMO keeps all cyclists and trams.
    """

    scenario: str
    duration_s: float
    seed: int = 0
    controlled: float = 1.0
    motor_only: bool = False

    def __post_init__(self) -> None:
        check_run(self.duration_s, self.seed)
        if not 0 <= self.controlled <= 1:
            cause = f"{self.controlled:g} is no share"
            raise InputError("--controlled", cause, "Give a number from 0 to 1")

    def takes_over(self, vehicle: str) -> bool:
        """Decides by name, so that the same vehicles are chosen whatever happens on the road."""
        digest = hashlib.sha256(f"{self.seed}:{vehicle}".encode()).digest()
        uniform_draw = int.from_bytes(digest[:4]) / 2**32
        return uniform_draw < self.controlled

    def about(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    def build(self, scratch: Path) -> Scenario:
        return load_scenario(self.scenario, scratch)

    def director(self, world: World, *, has_policy: bool) -> Director:
        return _Handover(self if has_policy else dataclasses.replace(self, controlled=0), world)


def drive(
    trial: AnyTrial, make_policy: Callable[[World], Policy] | None, out: Path, *, label: str
) -> None:
    """Runs a trial, and writes it to the folder `out` as a source.

    If it ends in an error or an interrupt, the part before that is written.

    Args:
        make_policy: Makes the policy once SUMO has started. Without it, SUMO drives all vehicles.
        label: The name of whoever drives, for the progress bar and the manifest.
    """
    with tempfile.TemporaryDirectory(prefix="trajax-") as scratch:
        scenario = trial.build(Path(scratch))
        scenario = dataclasses.replace(scenario, step_s=min(scenario.step_s, _LONGEST_STEP_S))
        about = {**trial.about(), "scenario": scenario.name, "model": label}
        where = trial.about()["scenario"]
        with open_world(scenario, trial.duration_s, trial.seed, where=where) as world:
            writer = RunWriter(files.make_folder(out), scenario.network, about)
            policy = make_policy(world) if make_policy else None
            try:
                _run(trial, world, policy, writer, label)
            except BaseException:
                if kept := writer.close(complete=False):
                    _log.warning("the run up to %g s is kept in %s", world.time_s, kept)
                raise
            if not writer.close(complete=True):
                cause = f"no road user appeared in {trial.duration_s:g} s"
                raise InputError(where, cause, "Give a longer --duration")


def _run(
    trial: AnyTrial, world: World, policy: Policy | None, writer: RunWriter, label: str
) -> None:
    director = trial.director(world, has_policy=policy is not None)
    steps = round(trial.duration_s / world.step_s)
    with progress_bar(f"driving with {label}", steps) as advance:
        for _ in range(steps):
            seen = world.step()
            changes = list(world.signal_changes())
            writer.add(director.clock_s + world.time_s, _columns(seen), changes, world.routes)
            driven = director.direct(seen)
            if policy:
                names = [seen.ids[index] for index in driven]
                xy, heading = policy(seen, changes, driven)
                world.place(names, xy, heading)
                writer.note_driven(names)
            advance()


class _Handover:
    """Decides when a vehicle passes from SUMO to the policy, and when its trip is over."""

    clock_s = 0.0

    def __init__(self, trial: Trial, world: World) -> None:
        self._steps = 0
        self._trial = trial
        self._world = world
        self._progress = RouteProgress(world.road_map)
        self._entered_s: dict[str, float] = {}  # For the chosen vehicles that are present.

    def direct(self, seen: Observations) -> list[int]:
        if not self._trial.controlled:
            return []
        look_for_lost = self._steps % round(1 / self._world.step_s) == 0
        self._steps += 1
        return self._remove_finished(seen, self._warmed_up(seen), look_for_lost=look_for_lost)

    def _warmed_up(self, seen: Observations) -> list[int]:
        """Finds the chosen vehicles whose warm-up ends with this step or has ended, in `seen`."""
        now_s = self._world.time_s
        self._entered_s = {
            name: self._entered_s.get(name, now_s)
            for name in self._world.routes
            if name in self._entered_s or self._trial.takes_over(name)
        }
        # The policy places a vehicle for the next step. A further half step allows for rounding.
        least_age_s = WARM_UP_S - 1.5 * self._world.step_s
        ready = {name for name, at_s in self._entered_s.items() if now_s - at_s > least_age_s}
        may_drive = _IS_MOTOR_VEHICLE[seen.agent_type] | (not self._trial.motor_only)
        return [index for index, name in enumerate(seen.ids) if name in ready and may_drive[index]]

    def _remove_finished(
        self, seen: Observations, indices: list[int], *, look_for_lost: bool
    ) -> list[int]:
        """Takes out those at the end of their route or too far from it, and gives the others."""
        fronts = seen.xy + seen.size[:, :1] / 2 * unit_vector(seen.heading)
        staying = []
        for index in indices:
            name = seen.ids[index]
            route = self._world.routes[name]
            is_finished = self._progress.at_end(route, fronts[index])
            if look_for_lost and not is_finished:
                is_finished = self._progress.distance(route, seen.xy[index]) > LOST_M
            if is_finished:
                self._world.remove(name)
            else:
                staying.append(index)
        return staying


def _columns(seen: Observations) -> dict[str, object]:
    return {
        "track_id": seen.ids,
        "type": [AGENT_TYPES[code] for code in seen.agent_type],
        "x": seen.xy[:, 0],
        "y": seen.xy[:, 1],
        "heading": seen.heading,
        "length": seen.size[:, 0],
        "width": seen.size[:, 1],
    }
