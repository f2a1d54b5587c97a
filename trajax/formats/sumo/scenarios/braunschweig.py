"""DLR's research intersection in Braunschweig.

It has its real map, signal plan and mixed demand from 15:00 to 16:00.
"""

from pathlib import Path

from trajax.formats.sumo import program
from trajax.formats.sumo.scenario import Scenario
from trajax.formats.sumo.smoothing import smoothed


def build(folder: Path) -> Scenario:
    config = program.home() / "tools" / "game" / "fokr_bs_demo.sumocfg"
    return smoothed(Scenario.from_config(config, "braunschweig"), folder)
