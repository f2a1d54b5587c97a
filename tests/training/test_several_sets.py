import itertools
import json

import jax
import numpy as np
import pytest

from tests import runs, signalled, traffic
from trajax.configs.loading import load_config
from trajax.dataset.mixture import Mixture
from trajax.dataset.prepared import PreparedData
from trajax.errors import InputError
from trajax.training.devices import Devices
from trajax.training.feed import Feed
from trajax.training.progress import Progress


@pytest.fixture(scope="module")
def other(tmp_path_factory):
    site = traffic.traffic(seed=5, duration_s=70, road_map=signalled.road_map(), name="other")
    return runs.prepared(tmp_path_factory.mktemp("other"), site)


def test_sets_take_turns_with_their_own_maps_and_resume_anywhere(data, other):
    feed = Feed(load_config("twin", runs.TINY), [data, other], Devices())
    steps = list(itertools.islice(feed.training(), 6))
    keys = sorted([*data.maps, *other.maps])

    def maps_in(packs):
        map_ids = np.asarray(packs.map_id)[np.asarray(packs.valid)]
        return {keys[map_id] for map_id in map_ids}

    assert [maps_in(step.packs) for step in steps] == [set(data.maps), set(other.maps)] * 3
    progress = Progress(step=3)
    feed.note_positions(steps[2].positions, progress)
    resumed = feed.training(progress)
    for step, again in zip(steps[3:], resumed, strict=False):
        assert step.positions == again.positions
        assert jax.tree.all(jax.tree.map(np.array_equal, step.packs, again.packs))


@pytest.mark.slow
def test_a_run_knows_all_that_it_learned_from_and_refuses_another_choice(
    data, other, tmp_path, cli
):
    flags = [
        *runs.config_flags(runs.TINY),
        "--config=twin",
        f"--workdir={tmp_path}",
        f"--data={data.folder}",
    ]
    assert cli("train", *flags, data=other.folder).status == 0
    trained_on = json.loads((tmp_path / "run.json").read_text())["trained_on"]
    assert {name for name, *_ in trained_on} == {"made_up", "other"}
    assert "other data" in cli("train", *flags).err


def test_a_recording_in_two_sets_is_refused(data):
    with pytest.raises(InputError, match=r"made_up is in .* too"):
        Mixture([data, PreparedData(data.folder)])


def test_one_map_with_two_offsets_is_refused(data, tmp_path):
    recording = traffic.traffic(seed=6, road_map=traffic.crossroads(), name="same site")
    same_site = runs.prepared(tmp_path, recording)
    assert len(Mixture([data, same_site]).recordings) == 2
    shifted = same_site.calibrated({"map_offsets": dict.fromkeys(same_site.maps, (1.0, 0.0))})
    with pytest.raises(InputError, match="another offset"):
        Mixture([data, shifted])
