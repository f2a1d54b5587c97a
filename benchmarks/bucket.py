"""Whether a run in a bucket that is killed during a save ends as one that was left alone.

Data and work directory are in an emulated bucket. The job has one process, and then two.
"""

import contextlib
import ipaddress
import os
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np

from benchmarks import material
from benchmarks.emulator import emulated_bucket, killing_on_write
from benchmarks.measuring import Result, conclude
from trajax import buckets, files
from trajax.training.checkpoints import Checkpoints

_SAVE_EVERY = 20
_KILLED_AT = 40
_STEPS = 60
_FLAGS = (
    *material.TINY_MODEL,
    f"--config.train.steps={_STEPS}",
    f"--config.train.validate_every={_SAVE_EVERY}",
    "--deterministic",
)


@contextlib.contextmanager
def job(data: str, workdir: str, hosts: int) -> Iterator[list[subprocess.Popen[bytes]]]:
    """Starts `trajax train` in so many processes with one device each, and leaves none running."""
    command = [sys.executable, "-m", "launch.train", *_FLAGS]
    command += [f"--data={data}", f"--workdir={workdir}"]
    commands = [command]
    if hosts > 1:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            command += [f"--coordinator=127.0.0.1:{probe.getsockname()[1]}", f"--hosts={hosts}"]
        commands = [[*command, f"--host={host}"] for host in range(hosts)]
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "1"}
    processes = [subprocess.Popen(one, env=environment, stdout=sys.stderr) for one in commands]
    try:
        yield processes
    finally:
        for process in processes:
            process.kill()


def train(data: str, workdir: str, hosts: int) -> None:
    with job(data, workdir, hosts) as processes:
        if any(process.wait() for process in processes):
            sys.exit(f"Training in {workdir} failed.")


def train_until_killed(data: str, workdir: str, hosts: int) -> None:
    """Kills all processes when the first file of a save's parameters reaches the bucket."""
    parameters = f"{workdir}/checkpoints/{_KILLED_AT}/params"
    with job(data, workdir, hosts) as processes, killing_on_write(parameters, processes):
        for process in processes:
            process.wait()


def last_parameters(workdir: str) -> np.ndarray:
    leaves = jax.tree.leaves(Checkpoints(workdir).params(_STEPS))
    return np.concatenate([np.ravel(leaf) for leaf in leaves])


def measure(bucket: str, data: str, hosts: int) -> list[Result]:
    workdir = f"{bucket}/run-{hosts}"
    train_until_killed(data, workdir, hosts)
    checkpoints = Checkpoints(workdir)
    complete = checkpoints.steps()
    cut_off = len(files.visible_names(checkpoints.folder)) - len(complete)
    train(data, workdir, hosts)

    with tempfile.TemporaryDirectory() as unbroken:
        train(data, unbroken, hosts)
        differs = last_parameters(workdir) != last_parameters(unbroken)
    name = f"{hosts} processes" if hosts > 1 else "1 process"
    return [
        Result(f"{name}: saves that the kill cut off", cut_off, at_least=1),
        Result(f"{name}: step resumed from", complete[-1], at_least=_KILLED_AT - _SAVE_EVERY),
        Result(f"{name}: parameters compared", differs.size),
        Result(f"{name}: parameters unlike an unbroken run's", int(differs.sum()), at_most=0),
    ]


def main() -> None:
    jobs = [1, 2]
    if not ipaddress.ip_address(socket.gethostbyname(socket.gethostname())).is_loopback:
        print("Two processes are left out: they would listen on an address that is not loopback.")
        jobs = [1]
    local = material.prepared("braunschweig", 300)
    with emulated_bucket() as bucket:
        data = f"{bucket}/data"
        buckets.upload(Path(local.folder), data)
        results = [result for hosts in jobs for result in measure(bucket, data, hosts)]
    conclude(*results)


if __name__ == "__main__":
    main()
