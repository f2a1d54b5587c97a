import time

import pytest

from tests.formats import fuzzing
from tests.formats.fuzzing import SAMPLES


@pytest.mark.parametrize("name", SAMPLES)
def test_any_damage_ends_in_a_result_or_an_input_error(tmp_path, name):
    SAMPLES[name].write(tmp_path / name)
    SAMPLES[name].read(tmp_path / name)  # Undamaged, it is not refused.
    for seed in range(15):
        fuzzing.run_case(name, tmp_path / name, seed)


def test_a_case_that_hangs_fails(monkeypatch):
    monkeypatch.setattr(fuzzing, "SECONDS", 1)
    with pytest.raises(TimeoutError), fuzzing.capped():
        time.sleep(5)
