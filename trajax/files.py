"""Local files and those in buckets: writes that are whole or absent, and versioned JSON."""

import contextlib
import json
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

import filelock
from etils import epath

from trajax import buckets
from trajax.errors import InputError

PathLike = str | os.PathLike[str]
# `Path` alone would turn gs://bucket into the local gs:/bucket.
AnyPath: TypeAlias = Path | epath.Path


def located(path: PathLike) -> AnyPath:
    """Makes a path of what a user gave. An address that is out of reach is refused."""
    if not is_remote(path):
        return Path(path)
    buckets.check(path)
    return epath.Path(path)


def absolute(path: PathLike) -> epath.Path:
    """Gives a path that does not depend on the working directory."""
    return epath.Path(located(path)) if is_remote(path) else epath.Path(path).resolve()


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yields a scratch path beside `path`, which takes its place if the block succeeds."""
    if is_remote(path):
        address = located(path)
        with filling(address.parent) as folder:
            yield folder / address.name
        return
    path = Path(path)
    if path.is_dir():
        raise InputError(path, "this is a folder", "Give the name of a file to write")
    make_folder(path.parent)
    scratch = path.with_name(f".{os.getpid()}.partial.{path.name}")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


@contextlib.contextmanager
def filling(folder: PathLike, *, last: str | None = None) -> Iterator[Path]:
    """Yields a local folder to write to: `folder` itself, or one that then goes to its bucket.

    Args:
        last: The file to upload after all others.
    """
    if not is_remote(folder):
        yield Path(folder)
        return
    with tempfile.TemporaryDirectory(prefix="trajax-") as scratch:
        yield Path(scratch)
        buckets.upload(Path(scratch), folder, last=last)


def output_folder(path: PathLike) -> AnyPath:
    """Gives a folder for `write_text` and its like, which may be in a bucket."""
    return located(path) if is_remote(path) else make_folder(path)


def local_path(path: PathLike) -> Path:
    """Makes a path of an output that needs locks or renames, and so cannot be in a bucket."""
    if is_remote(path):
        remedy = f"Write it to a local DIR, and then run `gcloud storage rsync -r DIR {path}`"
        raise InputError(path, "this cannot be written to a bucket", remedy)
    return Path(path)


def make_folder(path: PathLike) -> Path:
    """Makes a local folder with its parents, unless it exists, and returns its path."""
    try:
        local_path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            path, f"cannot make this folder ({error.strerror})", "Choose another place"
        ) from error
    return Path(path)


def visible_names(folder: PathLike) -> list[str]:
    """Lists what a folder holds, if it exists, without hidden names such as those of locks."""
    place = epath.Path(folder)
    if not place.is_dir():
        return []
    return [path.name for path in place.iterdir() if not path.name.startswith(".")]


def refuse_foreign_folder(folder: PathLike, *ours: str) -> None:
    """Refuses to write to a folder that holds someone else's files.

    Args:
        ours: Names of files, any of which shows that trajax wrote the folder.
    """
    names = visible_names(folder)
    if not names or any((epath.Path(folder) / name).exists() for name in ours):
        return
    cause = f"this folder holds other files, such as {min(names)}"
    raise InputError(folder, cause, "Choose a new or empty folder")


def is_remote(path: PathLike) -> bool:
    """Tells an address, such as that of a bucket, from a local path."""
    return "://" in os.fspath(path)


@contextlib.contextmanager
def exclusive(folder: PathLike) -> Iterator[None]:
    """Locks `folder` for this process while the block runs.

    The system releases the lock if the process ends. A bucket has no locks.
    """
    if is_remote(folder):
        yield
        return
    lock = filelock.FileLock(make_folder(folder) / ".lock")
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(
            folder, "another command is writing here", "Wait for it, or choose another folder"
        ) from None
    try:
        yield
    finally:
        lock.release()


def size_of(path: PathLike) -> int | None:
    """Gives the bytes of a file, or None if there is no such file."""
    try:
        status = epath.Path(path).stat()
    except FileNotFoundError:
        return None
    return None if status.is_directory else status.length


def read_range(path: PathLike, start: int, end: int) -> bytes:
    """Reads the bytes from `start` up to `end`, or fewer if the file ends before."""
    if is_remote(path):
        return buckets.read_range(path, start, end)
    with open(path, "rb") as file:
        file.seek(start)
        return file.read(end - start)


def write_text(path: PathLike, text: str) -> None:
    """Writes a UTF-8 file, locally or to a bucket, whole or not at all."""
    if is_remote(path):
        buckets.write(path, text.encode())
        return
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_json(path: PathLike, document: Any, *, indent: int | None = 1) -> None:
    """Writes a JSON file, whole or not at all. NaN and infinity are refused."""
    write_text(path, json.dumps(document, indent=indent, allow_nan=False) + "\n")


def read_versioned(path: PathLike, *, newest: int, remedy: str) -> dict[str, Any]:
    """Reads a JSON document that trajax wrote.

    Args:
        newest: The highest `format_version` that the caller understands. A higher one is refused.
        remedy: What to tell the user if the file is missing or damaged.
    """
    try:
        document = json.loads(epath.Path(path).read_text(encoding="utf-8"))
        version = int(document["format_version"])
    except FileNotFoundError:
        raise InputError(path, "this file is missing", remedy) from None
    except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(path, f"this file is damaged ({error})", remedy) from error
    if version > newest:
        cause = f"it has format version {version}, and this trajax reads up to {newest}"
        raise InputError(path, cause, "Upgrade trajax")
    return document


def claim_results(folder: PathLike, command: str) -> AnyPath:
    """Makes the folder for a command's report, and returns its path.

    The folder may hold an earlier report of the same command, but not one of another.
    """
    place = output_folder(folder)
    with contextlib.suppress(OSError, ValueError):
        found = json.loads((place / "metrics.json").read_text(encoding="utf-8"))
        if not isinstance(found, dict) or found.get("command") != command:
            raise InputError(
                folder, "it holds the metrics.json of another command", "Choose another --out"
            )
    return place
