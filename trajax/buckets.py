"""Google Cloud Storage, through gcsfs. Nothing here makes a request until it is given an address.

A bucket has no folders, locks or renames. An object appears in it whole or not at all.
"""

import contextlib
import mimetypes
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import fsspec

from trajax.errors import InputError

Address = str | os.PathLike[str]  # Such as gs://bucket/runs/data.
_SCHEME = "gs://"
_RESERVED = "*?[]#"  # The client takes them for patterns and versions.

# Otherwise `etils.epath` loads TensorFlow for an address, and makes that a second client.
os.environ.setdefault("EPATH_USE_TF", "false")
# Other hosts and jobs write to the same folders, so a listing must not be remembered.
fsspec.config.conf.setdefault("gcs", {}).setdefault("use_listings_cache", False)


def check(address: Address) -> None:
    """Refuses an address that is malformed or out of reach. It need not hold anything yet."""
    text = os.fspath(address)
    if not text.startswith(_SCHEME) or not text.removeprefix(_SCHEME).partition("/")[0]:
        remedy = f"Give a local path or {_SCHEME}BUCKET/FOLDER"
        raise InputError(address, "this is no address in Google Cloud Storage", remedy)
    if set(text) & set(_RESERVED):
        cause = f"an address cannot have any of {' '.join(_RESERVED)}"
        raise InputError(address, cause, "Choose another name")
    with _client(address) as client:
        client.exists(text)


def read_range(address: Address, start: int, end: int) -> bytes:
    """Fetches just these bytes, in one request. An open file would read megabytes ahead."""
    with _client(address) as client:
        return client.cat_file(os.fspath(address), start, end)


def write(address: Address, content: bytes) -> None:
    """Writes an object, with a content type by which a browser shows a report."""
    text = os.fspath(address)
    content_type = mimetypes.guess_type(text)[0] or "application/octet-stream"
    try:
        with _client(address) as client:
            client.pipe_file(text, content, content_type=content_type)
    except FileNotFoundError:
        raise InputError(address, "no such bucket", "Create it, or check its name") from None


def upload(folder: Path, address: Address, *, last: str | None = None) -> None:
    """Copies the files in and below a local folder.

    Args:
        last: The file that tells readers that all the others are there.
    """
    names = [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()]
    for name in sorted(names, key=lambda name: (name == last, name)):
        write(f"{address}/{name}", (folder / name).read_bytes())


def download(address: Address, folder: Path) -> None:
    """Copies the objects below an address into a local folder."""
    prefix = f"{os.fspath(address).removeprefix(_SCHEME)}/"
    with _client(address) as client:
        names = [name for name in client.find(os.fspath(address)) if not name.endswith("/")]
        contents = client.cat(names) if names else {}
    for name, content in contents.items():
        path = folder / name.removeprefix(prefix)
        if not path.resolve().is_relative_to(folder.resolve()):
            raise InputError(f"{_SCHEME}{name}", "this name leads out of its folder", "Delete it")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)


@contextlib.contextmanager
def _client(address: Address) -> Iterator[Any]:
    """Yields the file system, and turns its failures into InputErrors, but for a missing object."""
    try:
        yield fsspec.filesystem("gcs")
    except FileNotFoundError:
        raise
    except Exception as error:  # gcsfs, aiohttp and google-auth share no class of errors.
        cause = f"the request to the bucket failed ({' '.join(str(error).split())})"
        remedy = (
            "Check the network and your rights to the bucket."
            " `gcloud auth application-default login` gives credentials"
        )
        raise InputError(address, cause, remedy) from error
