"""An emulator of Google Cloud Storage on loopback, for benchmarks and tests."""

import contextlib
import os
import socket
import subprocess
from collections.abc import Iterator, Sequence
from http.server import BaseHTTPRequestHandler
from typing import Any
from unittest import mock

import fsspec
from etils.epath import gpath
from gcp_storage_emulator.server import RequestHandler, create_server
from gcp_storage_emulator.storage import Storage

_NAME = "trajax"


@contextlib.contextmanager
def emulated_bucket() -> Iterator[str]:
    """Serves an empty bucket from memory, and yields its address.

    Meanwhile this process and its children talk to the emulator alone, and seek no credentials.
    """
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    environment = {
        "STORAGE_EMULATOR_HOST": f"http://127.0.0.1:{port}",
        "FSSPEC_GCS_TOKEN": "anon",
        "EPATH_USE_TF": "false",
        # Otherwise gcsfs asks for the kind of bucket over gRPC, which the emulator lacks.
        "GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT": "false",
    }
    with (
        mock.patch.dict(os.environ, environment),
        mock.patch.dict(fsspec.config.conf.setdefault("gcs", {}), token="anon"),
        mock.patch.object(RequestHandler, "handle", _handle_quietly),
        create_server("127.0.0.1", port, in_memory=True, default_bucket=_NAME),
    ):
        if gpath._is_tf_installed():
            raise RuntimeError("etils.epath has chosen TensorFlow, which would look for a cloud")
        yield f"gs://{_NAME}"


@contextlib.contextmanager
def killing_on_write(folder: str, processes: Sequence[subprocess.Popen[Any]]) -> Iterator[None]:
    """Sends the processes SIGKILL when an object arrives below `folder`, before any answer."""
    prefix = folder.removeprefix(f"gs://{_NAME}/") + "/"
    create_file = Storage.create_file

    def create_and_kill(storage: Storage, bucket: str, name: str, *rest: Any, **named: Any) -> Any:
        created = create_file(storage, bucket, name, *rest, **named)
        if name.startswith(prefix):
            for process in processes:
                process.kill()
        return created

    with mock.patch.object(Storage, "create_file", create_and_kill):
        yield


def _handle_quietly(handler: RequestHandler) -> None:
    """Prints no traceback when a client hangs up, as gcsfs does on requests that it has raced."""
    with contextlib.suppress(ConnectionError):
        BaseHTTPRequestHandler.handle(handler)
