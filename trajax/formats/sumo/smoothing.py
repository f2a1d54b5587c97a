"""Rids a scenario that was made for SUMO's viewer of the jumps that its tracks would show."""

import dataclasses
from pathlib import Path
from xml.etree import ElementTree

from trajax.formats import documents
from trajax.formats.sumo.lane_lengths import with_drawn_lengths
from trajax.formats.sumo.scenario import Scenario

_OPTIONS = {"lanechange.duration": "3"}  # By default a vehicle changes lanes in one step.
# A change that takes time can leave a vehicle askew in a queue, so it makes none that it need not.
_KEEPS_ITS_LANE = {"lcKeepRight": "0", "lcCooperative": "0", "lcSpeedGain": "0"}


def smoothed(scenario: Scenario, folder: Path) -> Scenario:
    """Gives the scenario with corrected copies of its files, which are written into `folder`."""
    stem = scenario.network.name.split(".net.")[0]
    return dataclasses.replace(
        scenario,
        network=with_drawn_lengths(scenario.network, folder / f"{stem}.net.xml"),
        routes=tuple(_with_smooth_types(path, folder) for path in scenario.routes),
        additional=tuple(_with_smooth_types(path, folder) for path in scenario.additional),
        options={**scenario.options, **_OPTIONS},
    )


def _with_smooth_types(path: Path, folder: Path) -> Path:
    root = documents.read_xml(path)
    types = list(root.iter("vType"))
    if not types:
        return path
    for vehicle_type in types:
        vehicle_type.attrib = _KEEPS_ITS_LANE | vehicle_type.attrib
        # SUMO gives a truck with a trailer the angle of its cab, but a track has one rigid box.
        if vehicle_type.get("guiShape", "").startswith("truck/"):
            vehicle_type.set("guiShape", "truck")
    root.attrib.clear()
    copy = folder / f"smooth.{path.name.removesuffix('.gz')}"
    ElementTree.ElementTree(root).write(copy, encoding="utf-8")
    return copy
