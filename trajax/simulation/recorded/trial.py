"""A recording as a trial: who moves each class, and with what parameters SUMO drives."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from trajax.errors import InputError
from trajax.formats.sumo.plain import write_elements
from trajax.formats.sumo.scenario import Scenario, check_run
from trajax.formats.sumo.smoothing import smoothed
from trajax.scene.agent_types import AGENT_TYPES, MOTOR_VEHICLES
from trajax.simulation.recorded.director import MODEL, RECORDING, SUMO, RecordedDirector
from trajax.simulation.recorded.site import RATE_HZ, Site
from trajax.simulation.world import World

# The classes that follow lanes, with SUMO's class for each.
_VEHICLE_CLASSES = {
    "car": "passenger",
    "van": "delivery",
    "truck": "truck",
    "trailer": "truck",
    "bus": "bus",
    "tram": "tram",
    "motorcycle": "motorcycle",
    "tricycle": "motorcycle",
    "bicycle": "bicycle",
    "scooter": "bicycle",
}


@dataclasses.dataclass(frozen=True)
class RecordedTrial:
    """Road users enter when and where they did, bound for the exits that they took.

    Attributes:
        movers: Who moves a class: "model", "sumo" or "recording". By default the model moves
            the motor vehicles, and the recording all others.
        sumo_drivers: Attributes of a vType, for the motor vehicles that SUMO drives.
    """

    site: Site
    seed: int = 0
    movers: Mapping[str, str] = dataclasses.field(default_factory=dict)
    sumo_drivers: Mapping[str, str] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        check_run(self.duration_s, self.seed)
        for name, mover in self.movers.items():
            if name not in AGENT_TYPES:
                raise InputError("--move", f"{name!r} is no class", f"Use {', '.join(AGENT_TYPES)}")
            able = [MODEL, SUMO] if name in _VEHICLE_CLASSES else [SUMO] * (name == "pedestrian")
            if mover not in (*able, RECORDING):
                remedy = f"Use {' or '.join([*able, RECORDING])}"
                raise InputError("--move", f"{mover!r} cannot move the class {name}", remedy)

    @property
    def duration_s(self) -> float:
        return self.site.duration_s

    def mover_of(self, agent_type: int) -> str:
        name = AGENT_TYPES[agent_type]
        return self.movers.get(name, MODEL if name in MOTOR_VEHICLES else RECORDING)

    def replayed(self) -> "RecordedTrial":
        """Gives the trial in which the recording moves everybody."""
        return dataclasses.replace(self, movers=dict.fromkeys(AGENT_TYPES, RECORDING))

    def about(self) -> dict[str, Any]:
        return {
            "scenario": self.site.recording.name,
            "start_s": self.site.start_s,
            "duration_s": self.duration_s,
            "seed": self.seed,
            "movers": {name: self.mover_of(code) for code, name in enumerate(AGENT_TYPES)},
            "sumo_drivers": dict(self.sumo_drivers),
        }

    def build(self, scratch: Path) -> Scenario:
        types = []
        for name, vehicle_class in _VEHICLE_CLASSES.items():
            drivers = self.sumo_drivers if name in MOTOR_VEHICLES else {}
            types.append({**drivers, "id": name, "vClass": vehicle_class})
        elements = [("vType", attributes) for attributes in types]
        definitions = write_elements(scratch / "types.add.xml", "additional", elements)
        name = self.site.recording.name.replace("/", "_")
        scenario = smoothed(Scenario(name, self.site.network, step_s=1 / RATE_HZ), scratch)
        return dataclasses.replace(scenario, additional=(definitions,))

    def director(self, world: World, *, has_policy: bool) -> RecordedDirector:
        """Without a policy, SUMO's drivers take the model's part."""
        movers = [self.mover_of(code) for code in range(len(AGENT_TYPES))]
        if not has_policy:
            movers = [SUMO if mover == MODEL else mover for mover in movers]
        return RecordedDirector(self.site, world, movers)
