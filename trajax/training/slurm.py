"""Which of a node's GPUs belong to a task of a Slurm job.

JAX by itself gives task N of a node its GPU N. A node's only task would leave the other GPUs idle,
and a task that sees only its own GPU would find none.
"""

import re
from collections.abc import Mapping

_VISIBLE_GPUS = ("CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES")
_TASKS_OF_NODES = re.compile(r"(\d+)(?:\(x(\d+)\))?")  # "4(x2),1" stands for 4, 4 and 1.


def own_gpus(environment: Mapping[str, str]) -> list[int] | None:
    """Gives this task's share of the GPUs that it sees, by their places among those.

    Returns:
        None if JAX should decide: outside Slurm, without GPUs, or if the user has chosen.
    """
    visible = next((environment[name] for name in _VISIBLE_GPUS if environment.get(name)), None)
    is_task = "SLURM_STEP_TASKS_PER_NODE" in environment
    if not is_task or not visible or environment.get("JAX_LOCAL_DEVICE_IDS"):
        return None
    gpus = len(visible.split(","))
    tasks = _tasks_on_node(environment)
    sees_only_its_own = "SLURM_GPUS_PER_TASK" in environment or gpus < tasks
    if sees_only_its_own:
        return list(range(gpus))
    each = gpus // tasks
    first = int(environment["SLURM_LOCALID"]) * each
    return list(range(first, first + each))


def _tasks_on_node(environment: Mapping[str, str]) -> int:
    by_node = []
    for tasks, nodes in _TASKS_OF_NODES.findall(environment["SLURM_STEP_TASKS_PER_NODE"]):
        by_node += [int(tasks)] * int(nodes or 1)
    return by_node[int(environment["SLURM_NODEID"])]
