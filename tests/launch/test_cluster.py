"""The flags and job files for clusters. Neither Slurm nor another host is involved."""

import os
import subprocess
from unittest import mock

import jax
import pytest

import trajax
from tests import runs
from trajax.errors import InputError
from trajax.training import devices, slurm


@pytest.fixture
def initialize(monkeypatch):
    """Stands in for `jax.distributed.initialize`, so that nothing listens or connects."""
    monkeypatch.setattr(
        jax.distributed, "initialize", mock.create_autospec(jax.distributed.initialize)
    )
    return jax.distributed.initialize


def task(tasks_per_node, local_id, gpus, node=0, **others):
    return {
        "SLURM_STEP_TASKS_PER_NODE": tasks_per_node,
        "SLURM_NODEID": str(node),
        "SLURM_LOCALID": str(local_id),
        "CUDA_VISIBLE_DEVICES": gpus,
        **others,
    }


@pytest.mark.parametrize(
    ("environment", "expected"),
    [
        (task("1(x2)", 0, "0,1,2,3"), [0, 1, 2, 3]),
        (task("4(x2)", 3, "0,1,2,3", node=1), [3]),
        (task("4(x2),2", 1, "4,5,6,7", node=2), [2, 3]),
        (task("4", 3, "3"), [0]),
        (task("2", 1, "2,3", SLURM_GPUS_PER_TASK="2"), [0, 1]),
        (task("2", 1, ""), None),
        (task("1", 0, "0,1", JAX_LOCAL_DEVICE_IDS="1"), None),
        ({"CUDA_VISIBLE_DEVICES": "0,1"}, None),
    ],
)
def test_the_tasks_of_a_node_share_out_its_gpus(environment, expected):
    assert slurm.own_gpus(environment) == expected


def test_the_only_task_of_a_node_asks_jax_for_all_its_gpus(initialize):
    with mock.patch.dict(os.environ, task("1(x2)", 0, "0,1")):
        devices.join_hosts("auto", None, None)
    assert initialize.call_args.kwargs["local_device_ids"] == [0, 1]


@pytest.mark.parametrize(
    ("flags", "expected"),
    [({}, "localhost:7000"), ({"bind_address": "[::1]"}, "[::1]:7000")],
)
def test_host_0_listens_where_it_is_told(flags, expected, initialize, cli):
    initialize.side_effect = RuntimeError
    job = dict(coordinator="localhost:7000", hosts=2, host=0)
    cli("evaluate", model="cv", data="data", out="out", **job, **flags)
    assert initialize.call_args.kwargs["coordinator_address"] == "localhost:7000"
    assert initialize.call_args.kwargs["coordinator_bind_address"] == expected


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({}, "it needs --coordinator"),
        ({"coordinator": "auto"}, "listens on all its addresses"),
        ({"coordinator": "localhost:7000", "hosts": 2, "host": 0}, "not just an address"),
    ],
)
def test_a_bind_address_that_cannot_apply_is_refused(flags, message, initialize, cli):
    outcome = cli("evaluate", model="cv", data="d", out="o", bind_address="127.0.0.1:1", **flags)
    assert outcome.status == 2
    assert message in outcome.err
    initialize.assert_not_called()


@pytest.mark.parametrize("wanted", [True, False])
def test_deterministic_operations_join_the_users_xla_flags(wanted, monkeypatch, tmp_path, cli):
    def report_flags(*_, **__):
        raise InputError("XLA_FLAGS", os.environ["XLA_FLAGS"], "Stop")

    own = os.environ["XLA_FLAGS"]
    monkeypatch.setenv("XLA_FLAGS", own)  # Restores it afterwards.
    monkeypatch.setattr(trajax, "train", report_flags)
    outcome = cli("train", config="twin", data="data", workdir=tmp_path, deterministic=wanted)
    assert own in outcome.err
    assert ("--xla_gpu_deterministic_ops=true" in outcome.err) == wanted


@pytest.mark.parametrize(("tasks", "joining"), [("1", ""), ("8", " --coordinator=auto")])
def test_the_job_file_passes_its_cpus_on_and_requeues_a_saved_run(tasks, joining, tmp_path):
    for name, status in (("srun", 143), ("scontrol", 0)):
        (tmp_path / name).write_text(f'#!/bin/sh\necho {name} "$@"\nexit {status}\n')
        (tmp_path / name).chmod(0o755)
    job = {"SLURM_NTASKS": tasks, "SLURM_CPUS_PER_TASK": "6", "SLURM_JOB_ID": "17"}
    environment = job | {"PATH": f"{tmp_path}:{os.defpath}"}
    command = ["bash", runs.ROOT / "launch/cluster/train.slurm", "--config=twin"]
    ended = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert ended.stdout.splitlines() == [
        f"srun --cpus-per-task=6 trajax train{joining} --config=twin",
        "scontrol requeue 17",
    ]
