import numpy as np
import pytest

from trajax.data.leaders import find_leaders
from trajax.scene.context import LEADERS, ON_THE_PATH_M


def leaders_by_hand(position, scene, owner, points):
    met = []
    for point in points:
        distance = np.where(scene == scene[owner], np.abs(position - point), np.inf)
        nearest = distance.argmin()
        if distance[nearest] < ON_THE_PATH_M and nearest != owner and nearest not in met:
            met.append(nearest)
    return met[:LEADERS]


@pytest.mark.parametrize("middle", [0j, 604_000 + 5_792_000j])
@pytest.mark.parametrize("spread_m", [5, 40])
def test_the_leaders_are_the_first_others_that_a_walk_along_the_path_meets(middle, spread_m):
    random = np.random.default_rng(0)
    position = middle + spread_m * (random.normal(size=150) + 1j * random.normal(size=150))
    scene = np.sort(random.integers(0, 3, 150))
    owner = np.sort(random.integers(0, 150, 300))
    turns = random.uniform(0, 7, (300, 1)) + random.normal(0, 0.1, (300, 42)).cumsum(axis=1)
    ahead = position[owner, None] + 2 * np.exp(1j * turns).cumsum(axis=1)

    found = find_leaders(np.column_stack([position.real, position.imag]), scene, owner, ahead)
    expected = [leaders_by_hand(position, scene, *path) for path in zip(owner, ahead, strict=True)]
    assert {len(met) for met in expected} == {0, 1, 2}
    assert [agent[valid].tolist() for agent, valid in zip(*found, strict=True)] == expected
