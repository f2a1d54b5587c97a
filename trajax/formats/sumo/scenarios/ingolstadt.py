"""A signalised intersection in Ingolstadt, with steady flows of cars, buses, trucks and bicycles."""

from pathlib import Path

from trajax.formats.sumo import program
from trajax.formats.sumo.scenario import Scenario


def build(folder: Path) -> Scenario:
    # The configuration beside these files is a game's, whose lights wait for the player. The network has real plans.
    site = program.home() / "tools" / "game" / "fkk_in"
    return Scenario("ingolstadt", site / "ingolstadt.net.xml.gz", routes=(site / "fkk_in.rou.xml",))
