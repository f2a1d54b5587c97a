"""A signalised intersection in Ingolstadt, with steady flows of cars, buses, trucks and bikes."""

from pathlib import Path

from trajax.formats.maps.any_map import bundled_map
from trajax.formats.sumo.scenario import Scenario
from trajax.formats.sumo.smoothing import smoothed


def build(folder: Path) -> Scenario:
    # The configuration beside these files is a game's, whose lights wait for the player. The
    # network has real plans.
    network = bundled_map("ingolstadt")
    routes = (network.with_name("fkk_in.rou.xml"),)
    return smoothed(Scenario("ingolstadt", network, routes), folder)
