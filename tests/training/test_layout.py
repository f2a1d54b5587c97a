import itertools
import re

import pytest

from tests import runs
from trajax.training.layout import batch_warning, layout


def warning_for(batch_size, packs, devices, largest_scene):
    used = layout(batch_size, packs, devices, largest_scene)
    return batch_warning(used, batch_size, packs, devices)


@pytest.mark.parametrize("devices", [1, 8, 32])
def test_small_scenes_leave_the_batch_as_it_was_asked_for(devices):
    assert layout(1024, 2, devices, 30).batch_size == 1024
    assert warning_for(1024, 2, devices, 30) is None


@pytest.mark.parametrize(("devices", "used"), [(8, "832"), (32, "3,328")])
def test_more_devices_than_the_scenes_allow_give_a_warning(devices, used):
    warning = warning_for(256, 2, devices, 100)
    assert f"the batch is {used} road users, not the 256 asked for" in warning
    assert f"a pack of 104, of which each of the {devices} devices takes one" in warning
    assert warning.endswith("keep yours with 2 devices")


def test_a_batch_that_the_devices_do_not_divide_gives_a_warning():
    assert "is 102 road users, not the 100 asked for: its 3 packs" in warning_for(100, 2, 3, 10)


def test_each_remedy_of_a_warning_ends_it():
    cases = itertools.product([100, 256, 1024], [1, 2, 8], [1, 2, 3, 8, 32], [20, 100, 181, 700])
    kept = 0
    for batch_size, packs, devices, largest in cases:
        warning = warning_for(batch_size, packs, devices, largest)
        if not warning:
            continue
        accepted = int(re.search(r"batch_size=(\d+)", warning)[1])
        assert layout(accepted, packs, devices, largest).batch_size == accepted
        if remedy := warning.partition("keep yours with")[2].replace("one device", "1 devices"):
            (devices,) = map(int, re.findall(r"(\d+) devices", remedy) or [devices])
            (packs,) = map(int, re.findall(r"packs=(\d+)", remedy) or [packs])
            assert layout(batch_size, packs, devices, largest).batch_size == batch_size
            kept += 1
    assert kept > 30


@pytest.mark.slow
def test_a_run_states_its_batch_and_warns_if_it_is_another(data, linear, tmp_path, cli):
    def log(batch_size):
        flags = runs.config_flags(runs.BRIEF | {"train.batch_size": batch_size})
        workdir = tmp_path / str(batch_size)
        return cli("train", *flags, config=linear, data=data.folder, workdir=workdir).err

    assert "steps of 64 road users (2 packs of 32), on 2 CPU devices\nstep" in log(64)
    assert "warning: the batch is 64 road users, not the 63 asked for" in log(63)
