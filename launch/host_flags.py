"""The flags with which the processes of one job find each other."""

import contextlib
import logging
import os
import sys
import traceback
from collections.abc import Iterator
from typing import Any, NoReturn

from absl import flags as absl_flags

from trajax.errors import InputError

from .command import Command


def add(command: Command) -> None:
    """Adds --coordinator, --hosts, --host and --bind_address."""
    purpose = (
        "For a job of several processes:"
        " ADDRESS:PORT of host 0, or auto under Slurm and on Cloud TPU."
    )
    command.flag(absl_flags.DEFINE_string, "coordinator", None, purpose)
    command.flag(absl_flags.DEFINE_integer, "hosts", None, "How many processes the job has.")
    command.flag(absl_flags.DEFINE_integer, "host", None, "This process's number, from 0.")
    purpose = (
        "The address on which host 0 listens, such as 0.0.0.0 for all."
        " By default that of --coordinator."
    )
    command.flag(absl_flags.DEFINE_string, "bind_address", None, purpose)


@contextlib.contextmanager
def joined(flags: Any, *, packs: int = 1, deterministic: bool = False) -> Iterator[bool]:
    """Joins the job, if there is one, and says whether this process is the one that reports.

    Args:
        packs: The packs of a training step. On CPUs, each of this host's gets a device.
        deterministic: Turns on XLA's deterministic operations.
    """
    from trajax.training import devices

    if deterministic:
        devices.use_deterministic_operations()
    if not flags.coordinator:
        _refuse_job_flags(flags)
        yield True
        return
    own_packs = packs // flags.hosts if flags.hosts else 1
    devices.use_cores_as_devices(max(own_packs, 1))
    devices.join_hosts(flags.coordinator, flags.hosts, flags.host, flags.bind_address)
    if not devices.is_writer():
        logging.getLogger("trajax").setLevel(logging.ERROR)
    try:
        yield devices.is_writer()
    except InterruptedError:
        raise  # All hosts have stopped together.
    except Exception as error:
        _exit_at_once(error)


def _refuse_job_flags(flags: Any) -> None:
    for name in ("hosts", "host", "bind_address"):
        if flags[name].value is not None:
            raise InputError(
                f"--{name}", "it needs --coordinator", "Give the ADDRESS:PORT of host 0"
            )


def _exit_at_once(error: Exception) -> NoReturn:
    """Reports an error and ends. An orderly exit would wait minutes for the other hosts."""
    if isinstance(error, InputError):
        print(f"error: {error}", file=sys.stderr)
        status = 2
    else:
        traceback.print_exception(error)
        message = "error: this host or another has failed. Start all of them again to go on."
        print(message, file=sys.stderr)
        status = 1
    sys.stderr.flush()
    os._exit(status)
