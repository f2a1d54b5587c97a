"""A recording as a trial: who moves each class, and with what parameters SUMO drives."""

import dataclasses
import difflib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from trajax.errors import InputError
from trajax.formats import documents
from trajax.formats.sumo import program
from trajax.formats.sumo.plain import write_elements
from trajax.formats.sumo.scenario import Scenario, check_run
from trajax.formats.sumo.smoothing import smoothed
from trajax.scene.agent_types import AGENT_TYPES, MOTOR_VEHICLES
from trajax.simulation.recorded.director import ANYWHERE, MODEL, RECORDING, SUMO, RecordedDirector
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
        warm_up_s: For how long SUMO drives each of the model's vehicles, to give it a history.
    """

    site: Site
    seed: int = 0
    movers: Mapping[str, str] = dataclasses.field(default_factory=dict)
    sumo_drivers: Mapping[str, str] = dataclasses.field(default_factory=dict)
    warm_up_s: float = 0.0

    def __post_init__(self) -> None:
        check_run(self.duration_s, self.seed)
        _check_drivers(self.sumo_drivers)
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
            types.append({**drivers, "id": name + ANYWHERE, "vClass": "ignoring"})
        elements = [("vType", attributes) for attributes in types]
        definitions = write_elements(scratch / "types.add.xml", "additional", elements)
        name = self.site.recording.name.replace("/", "_")
        scenario = smoothed(Scenario(name, self.site.network, step_s=1 / RATE_HZ), scratch)
        # These types change lanes as SUMO's do by default, which is nearer to real traffic.
        return dataclasses.replace(scenario, additional=(definitions,))

    def director(self, world: World, *, has_policy: bool) -> RecordedDirector:
        """Without a policy, SUMO's drivers take the model's part."""
        movers = [self.mover_of(code) for code in range(len(AGENT_TYPES))]
        if not has_policy:
            movers = [SUMO if mover == MODEL else mover for mover in movers]
        return RecordedDirector(self.site, world, movers, self.warm_up_s)


def _check_drivers(drivers: Mapping[str, str]) -> None:
    """Holds the attributes against SUMO's schema, since SUMO passes over one that is misspelt."""
    if not drivers:
        return
    schema = documents.read_xml(program.home() / "data" / "xsd" / "types" / "route.xsd")
    attributes = schema.findall("*[@name='vTypeBaseType']/{*}attribute")
    kinds = {one.attrib["name"]: one.get("type", "") for one in attributes}
    for name, value in drivers.items():
        if name not in kinds:
            alike = " or ".join(difflib.get_close_matches(name, kinds)) or "accel or tau"
            raise InputError("--sumo_drivers", f"a vType has no {name!r}", f"Try {alike}")
        if "float" in kinds[name].lower() and not re.fullmatch(r"-?\d*\.?\d+", value):
            raise InputError("--sumo_drivers", f"{value!r} is no value of {name}", "Give a number")
