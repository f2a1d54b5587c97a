"""Jobs of two real processes on loopback."""

import ipaddress
import json
import socket
import time
from typing import NamedTuple

import jax
import numpy as np
import pytest

import trajax
from tests import runs
from trajax.training.checkpoints import Checkpoints

pytestmark = pytest.mark.slow
CHANGES = {
    "train.steps": 200,
    "train.validate_every": 40,
    "train.validation_windows": 300,
    "train.batch_size": 64,
    "train.average": 0.9,
    "augment.rotate": True,
}
# It compiles at once. Its weights depend on each pack's random key, rotation and road users.
NOISY = """
import jax
import jax.numpy as jnp
from trajax.configs import base_config
from trajax.models import Forecast, Model, Term

def get_config():
    return base_config("noisy.py")

def build(config):
    def predict(params, key, batch):
        step = -batch.history[:, -2] @ params["matrix"] + params["drift"]
        xy = step[:, None, None] * jnp.arange(1, 31)[:, None]
        return Forecast(xy, jnp.ones(xy.shape[:2]))

    def loss(params, key, batch):
        truth = batch.future + jax.random.uniform(key, batch.future.shape)
        error = ((predict(params, key, batch).xy[:, 0] - truth) ** 2).sum(-1)
        return {"error": Term.mean(error, batch.scored)}

    def init(key, batch):
        return {"matrix": jax.random.uniform(key, (2, 2)), "drift": jnp.zeros(2)}

    return Model(init, loss, predict)
"""


class Ended(NamedTuple):
    out: str
    err: str
    status: int


@pytest.fixture(autouse=True)
def on_loopback():
    if not ipaddress.ip_address(socket.gethostbyname(socket.gethostname())).is_loopback:
        pytest.skip(
            "Gloo listens on the address of this machine's name, which is not loopback here"
        )


def job(name, *arguments):
    """Starts a command on two hosts with one device each."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    place = f"--coordinator=127.0.0.1:{port}", "--bind_address=127.0.0.1", "--hosts=2"
    return [
        runs.start(name, *arguments, *place, f"--host={host}", env={"JAX_NUM_CPU_DEVICES": "1"})
        for host in (0, 1)
    ]


def ended(processes):
    """Waits for the processes, and leaves none running."""
    try:
        return [
            Ended(*process.communicate(timeout=300), process.returncode) for process in processes
        ]
    finally:
        for process in processes:
            process.kill()


def wait_for_checkpoint(workdir, step, processes):
    while max(Checkpoints(workdir).steps(), default=0) < step:
        assert all(process.poll() is None for process in processes), ended(processes)
        time.sleep(0.02)


def test_two_processes_survive_a_kill_and_a_sigterm_and_end_as_one_process_with_two_devices(
    data, tmp_path, cli
):
    workdir = tmp_path / "two"
    model = tmp_path / "noisy.py"
    model.write_text(NOISY)
    flags = [f"--config={model}", f"--data={data.folder}", *runs.config_flags(CHANGES)]
    hosts = job("train", *flags, f"--workdir={workdir}")
    wait_for_checkpoint(workdir, 40, hosts)
    hosts[1].kill()
    assert ended(hosts)[0].status != 0

    hosts = job("train", *flags, f"--workdir={workdir}")
    wait_for_checkpoint(workdir, Checkpoints(workdir).steps()[-1] + 1, hosts)
    hosts[1].terminate()
    assert [host.status for host in ended(hosts)] == [143, 143]

    writer, other = ended(job("train", *flags, f"--workdir={workdir}"))
    assert (writer.status, other.status) == (0, 0), writer.err
    assert "Trained 200 steps" in writer.out
    assert "Trained" not in other.out
    assert "2 CPU devices of 2 hosts" in writer.err

    alone = tmp_path / "one"
    assert cli("train", *flags, workdir=alone).status == 0
    expected = trajax.load(alone, checkpoint="last").params
    found = trajax.load(workdir, checkpoint="last").params
    jax.tree.map(np.testing.assert_array_equal, found, expected)
    best_score = Checkpoints(alone).progress(200)["best_score"]
    assert Checkpoints(workdir).progress(200)["best_score"] == best_score


def test_two_hosts_score_each_window_once(data, tmp_path):
    flags = "--model=kalman", f"--data={data.folder}", "--split=all", "--robustness=0"
    hosts = job("evaluate", *flags, f"--out={tmp_path / 'two'}")
    assert [host.status for host in ended(hosts)] == [0, 0]

    one = trajax.evaluate("kalman", data, split="all", robustness=0)
    two = json.loads((tmp_path / "two" / "metrics.json").read_text())
    assert one["groups"]["all"]["windows"] == data.total("all", "windows")
    assert two["groups"]["all"]["windows"] == data.total("all", "windows")
    car_ade = one["groups"]["car"]["scores"]["model"]["ade"]
    assert two["groups"]["car"]["scores"]["model"]["ade"] == pytest.approx(car_ade)
    error_by_step = one["error_by_step"]["all"]["model"]
    assert two["error_by_step"]["all"]["model"] == pytest.approx(error_by_step)
