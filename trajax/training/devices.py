"""The devices and hosts of a job."""

import contextlib
import functools
import json
import operator
import os
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.flatten_util import ravel_pytree

from trajax.errors import InputError
from trajax.scene.batch import Batch
from trajax.scene.lane_index import LaneIndex
from trajax.training import slurm
from trajax.training.compiling import Program, compiler_options
from trajax.training.process import core_count

THREADS_VARIABLE = "PJRT_NPROC"  # A CPU runtime reads it as it starts.
_AXIS = "devices"
_JOIN_WITHIN_S = 300
_HEARTBEAT_S = 60


class HostPlace(NamedTuple):
    host: int  # This process's number, from 0.
    hosts: int


def use_cores_as_devices(packs: int) -> None:
    """Makes a CPU device of JAX for each pack, unless the user has chosen or JAX has started.

    A host among several needs that. A lone one does better with `cores.Cores`.
    """
    spare_threads()
    if has_chosen_devices():
        return
    with contextlib.suppress(RuntimeError):  # JAX has started, and its devices are fixed.
        jax.config.update("jax_num_cpu_devices", cores_for(packs))


def cores_for(packs: int) -> int:
    """Counts the most cores among which these packs divide evenly."""
    return max(count for count in range(1, core_count() + 1) if packs % count == 0)


def spare_threads() -> None:
    """Gives JAX's CPU devices spare threads, if JAX has not started.

    A device holds one of XLA's threads while it waits for the others.
    With none to spare, they can wait for ever.
    """
    os.environ.setdefault(THREADS_VARIABLE, str(2 * max(core_count(), 2)))


def has_chosen_devices() -> bool:
    """Says whether the user has set the number of JAX's CPU devices."""
    xla_flags = os.environ.get("XLA_FLAGS", "")
    return "JAX_NUM_CPU_DEVICES" in os.environ or "host_platform_device_count" in xla_flags


def use_deterministic_operations() -> None:
    """Makes XLA give equal results for equal inputs on a GPU. JAX must not have started yet."""
    xla_flags = os.environ.get("XLA_FLAGS", "")
    os.environ["XLA_FLAGS"] = f"{xla_flags} --xla_gpu_deterministic_ops=true".strip()


def join_hosts(
    coordinator: str, hosts: int | None, host: int | None, bind_address: str | None = None
) -> None:
    """Joins the other processes of a job. Only "auto" lets JAX ask Slurm or the cloud for them.

    Args:
        bind_address: Where host 0 listens, if not at the address in `coordinator`.
    """
    jax.config.update("jax_enable_preemption_service", False)  # It would take SIGTERM for itself.
    if coordinator != "auto":
        options = _described_job(coordinator, hosts, host, bind_address)
    elif bind_address:
        cause = "with --coordinator=auto, host 0 listens on all its addresses"
        raise InputError("--bind_address", cause, "Drop it, or give --coordinator=ADDRESS:PORT")
    else:
        options = {"local_device_ids": slurm.own_gpus(os.environ)}
    try:
        jax.distributed.initialize(
            **options, initialization_timeout=_JOIN_WITHIN_S, heartbeat_timeout_seconds=_HEARTBEAT_S
        )
    except (ValueError, RuntimeError) as error:
        cause = f"the hosts could not be joined ({error})"
        remedy = "Outside Slurm and Cloud TPU, give --coordinator=ADDRESS:PORT, --hosts and --host"
        raise InputError("--coordinator", cause, remedy) from error


def _described_job(
    coordinator: str, hosts: int | None, host: int | None, bind_address: str | None
) -> dict[str, Any]:
    address, _, port = coordinator.rpartition(":")
    if hosts is None or host is None or not 0 <= host < hosts or not (address and port.isdigit()):
        remedy = (
            "Give each process --coordinator=ADDRESS:PORT of host 0, "
            "--hosts=N and its own --host from 0 to N-1"
        )
        raise InputError("--coordinator", "the job is not fully described", remedy)
    if bind_address and ":" in bind_address and not bind_address.endswith("]"):
        remedy = "Write it like 0.0.0.0 or [::]. The port is that of --coordinator"
        raise InputError("--bind_address", f"{bind_address!r} is not just an address", remedy)
    return {
        "coordinator_address": coordinator,
        "coordinator_bind_address": f"{bind_address or address}:{port}",
        "num_processes": hosts,
        "process_id": host,
        "cluster_detection_method": "deactivate",
    }


def host_place() -> HostPlace:
    return HostPlace(jax.process_index(), jax.process_count())


def is_writer() -> bool:
    """Says whether this is the one host that writes logs, reports and the run's record."""
    return jax.process_index() == 0


def on_any_host(*flags: bool) -> tuple[bool, ...]:
    """Says of each flag whether it is set on some host. All hosts must call this at one point."""
    if jax.process_count() == 1:
        return flags
    return tuple(multihost_utils.process_allgather(np.array(flags)).any(axis=0).tolist())


def wait_for_all_hosts() -> None:
    on_any_host(True)


def from_other_hosts(document: Any) -> list[Any]:
    """Sends a JSON document to all hosts, and gives those of the others. All must call this."""
    if jax.process_count() == 1:
        return []
    message = json.dumps(document).encode()
    sizes = multihost_utils.process_allgather(np.int32(len(message)))
    padded = np.frombuffer(message.ljust(sizes.max() + 1), np.uint8)
    rows = multihost_utils.process_allgather(padded)
    others = [host for host in range(jax.process_count()) if host != jax.process_index()]
    return [json.loads(rows[host][: sizes[host]].tobytes()) for host in others]


def stacked(batches: Sequence[Batch], *, with_lanes: bool) -> Batch:
    """Stacks packs on a leading axis. Without their lane index, that field is None."""
    if not with_lanes:
        batches = [batch._replace(lanes=None) for batch in batches]  # type: ignore[arg-type]
    if len(batches) == 1:
        return jax.tree.map(operator.itemgetter(None), batches[0])
    return jax.tree.map(lambda *leaves: np.stack(leaves), *batches)


class Devices:
    """Spreads the packs of a step over the devices of all hosts. Arrays hold this host's part."""

    def __init__(self, devices: Sequence[Any] | None = None) -> None:
        self._chosen = devices
        self._local = list(devices or jax.local_devices())
        self.count = len(devices or jax.devices())
        self.is_cpu = self._local[0].platform == "cpu"
        # The lane index that was sent last, and its copies on the devices.
        self._lanes: LaneIndex | None = None
        self._replicated_lanes: Any = None

    def __str__(self) -> str:
        noun = "devices" if self.count > 1 else "device"
        hosts = f" of {jax.process_count()} hosts" if jax.process_count() > 1 else ""
        return f"{self.count} {self._local[0].platform.upper()} {noun}{hosts}"

    def own(self, packs: int) -> slice:
        """Says which of a step's packs this host has to make."""
        each = packs // self.count * len(self._local)
        return slice(jax.process_index() * each, (jax.process_index() + 1) * each)

    def summed(self, function: Callable[..., Any]) -> Program:
        """Makes a program that sums a function over the devices of all hosts.

        Args:
            function: Takes what all devices share, one device's packs, and that device's number.

        Returns:
            A program that takes what `replicate` and `shard` give. Its result is replicated.
        """

        def on_device(shared: Any, packs: Batch) -> Any:
            # One exchange serves the whole tree. Two can starve each other of CPU threads.
            flat, restore = ravel_pytree(function(shared, packs, jax.lax.axis_index(_AXIS)))
            return restore(jax.lax.psum(flat, _AXIS))

        return self.replicated(on_device)

    def replicated(self, function: Callable[..., Any]) -> Program:
        """Makes a program that runs a function on each device's copy of its arguments."""
        mapped: Any = jax.pmap(function, _AXIS, devices=self._chosen)

        def build(*arguments: Any) -> Callable[[], Callable[..., Any]]:
            if jax.process_count() > 1:  # Compiled ahead, it would want the arrays of all hosts.
                return lambda: mapped
            return functools.partial(mapped.lower(*arguments).compile, compiler_options())

        return Program(build, eager=mapped)

    def replicate(self, tree: Any) -> Any:
        """Puts a copy of a tree on each device."""

        def copies(leaf: Any) -> np.ndarray:
            return np.broadcast_to(leaf, (len(self._local), *np.shape(leaf)))

        return self._put(jax.tree.map(copies, tree))

    @staticmethod
    def first(tree: Any) -> Any:
        """Brings one device's copy of a replicated tree to the host."""

        def first_copy(leaf: jax.Array) -> np.ndarray:
            return np.array(leaf.addressable_shards[0].data).reshape(leaf.shape[1:])

        return jax.tree.map(first_copy, tree)

    def shard(self, batches: Sequence[Batch], *, shared_lanes: bool = True) -> Batch:
        """Stacks packs on leading axes of device and pack, and sends them to their devices.

        A lane index that all packs share has only the axis of devices, and is sent only once.
        """
        packs = stacked(batches, with_lanes=not shared_lanes)
        local = len(self._local)
        packs = self._put(
            jax.tree.map(
                lambda leaf: leaf.reshape(local, len(leaf) // local, *leaf.shape[1:]), packs
            )
        )
        if not shared_lanes:
            return packs
        if self._lanes is not batches[0].lanes:
            self._lanes = batches[0].lanes
            self._replicated_lanes = self.replicate(self._lanes)
        return packs._replace(lanes=self._replicated_lanes)

    def _put(self, tree: Any) -> Any:
        mesh = jax.sharding.Mesh(np.array(self._local), (_AXIS,))
        sharding = jax.sharding.NamedSharding(mesh, jax.sharding.PartitionSpec(_AXIS))
        return jax.device_put(tree, sharding)
