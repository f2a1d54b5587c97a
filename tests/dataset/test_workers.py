import contextlib
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.dataset.test_pipeline import assert_equal, blocks_of
from trajax.dataset import workers as workers_module
from trajax.dataset.prepared import PreparedData
from trajax.dataset.workers import Workers


@pytest.fixture
def workers():
    with contextlib.closing(Workers(2)) as workers:
        yield workers


def test_processes_come_in_only_after_long_waits(workers, monkeypatch):
    with ThreadPoolExecutor(1) as thread:
        workers.wait_for(thread.submit(time.sleep, 0.01))
        assert not workers.use_processes
        monkeypatch.setattr(workers_module, "_PATIENCE_S", 0.01)
        monkeypatch.setattr(workers_module, "_PATIENCE_SHARE", 0.0)
        workers.wait_for(thread.submit(time.sleep, 0.05))
        assert workers.use_processes


@pytest.mark.slow
def test_a_process_makes_the_same_blocks_and_a_thread_stands_in_if_it_dies(data, caplog):
    # The shift is in no file, so the process has to be told of it.
    run = {"map_offsets": {key: [1.5, -2.0] for key in data.maps}}
    blocks = blocks_of(PreparedData(data.folder).calibrated(run))
    with contextlib.closing(Workers(1)) as workers:
        workers.use_processes = True
        made = [workers.order(blocks, number).result() for number in (0, 1)]
        assert workers.use_processes
        assert made[0][0].lanes is blocks.maps.shared_lanes

        (process,) = workers._processes.values()
        process.end()
        made.append(workers.order(blocks, 2).result())
    assert "threads do its work" in caplog.text
    assert_equal(made, [blocks.batches(number) for number in range(3)])
