import pytest

from tests.formats import fuzzing, samples
from tests.formats.tables.samples import SAMPLES


@pytest.mark.parametrize("name", SAMPLES)
def test_any_damage_ends_in_a_result_or_an_input_error(tmp_path, monkeypatch, name):
    monkeypatch.setitem(samples.SAMPLES, name, SAMPLES[name])
    SAMPLES[name].write(tmp_path / name)
    results = [fuzzing.run_case(name, tmp_path / name, seed) for seed in range(5)]
    recordings = SAMPLES[name].read(tmp_path / name)
    assert sum(recording.tracks.height for recording in recordings) == 12
    assert not all(results)
