import itertools

import pytest
import sumolib

from trajax.formats.maps.any_map import read_map
from trajax.formats.sumo.scenario import load_scenario


@pytest.mark.parametrize("scenario", ["generated-1", "generated-2", "four_way"])
def test_who_gives_way_is_what_sumos_own_library_says(scenario, tmp_path):
    path = load_scenario(scenario, tmp_path).network
    gives_way = read_map(path).gives_way
    said = []
    for node in sumolib.net.readNet(str(path)).getNodes():
        links = [link for link in node.getConnections() if link.getViaLaneID()]
        for link, other in itertools.permutations(links, 2):
            said.append(node.forbids(other, link))
            assert (other.getViaLaneID() in gives_way.get(link.getViaLaneID(), ())) == said[-1]
    assert 0 < sum(said) < len(said)
