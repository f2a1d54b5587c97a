"""The bytes of a file, gzipped or not, within a limit on their number."""

import gzip
import zlib
from collections.abc import Iterator
from pathlib import Path

from trajax.errors import InputError
from trajax.formats import limits

BLOCK_BYTES = 16 * 2**20
GZIP_MARK = b"\x1f\x8b"


def byte_blocks(path: Path, limit: int, size: int = BLOCK_BYTES) -> Iterator[bytes]:
    """Yields a file's content in blocks of `size` bytes, unpacked if it is gzipped.

    Args:
        limit: The most bytes that the file may hold, on disk or unpacked.
    """
    try:
        limits.check_size(path, path.stat().st_size, limit)
        with path.open("rb") as file:
            is_gzipped = file.peek(2).startswith(GZIP_MARK)
            stream = gzip.GzipFile(fileobj=file) if is_gzipped else file
            while block := stream.read(size):
                limits.check_size(path, stream.tell(), limit)
                yield block
    except FileNotFoundError:
        raise InputError(path, "this file is missing", "Check the path") from None
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        cause = f"its compression is damaged ({error})"
        raise InputError(path, cause, "Copy or download it again") from error
    except OSError as error:
        cause = f"it cannot be read ({error.strerror})"
        raise InputError(path, cause, "Check the path and permissions") from error


def first_bytes(path: Path, size: int = 4096) -> bytes:
    """Reads the start of a file, unpacked if it is gzipped."""
    return next(byte_blocks(path, limits.TABLE_BYTES, size), b"")
