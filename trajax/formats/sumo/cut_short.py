"""Saves the whole steps of an output whose run of SUMO was killed."""

import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from trajax.formats import limits
from trajax.formats.unpacking import BLOCK_BYTES, GZIP_MARK

_TAIL_BYTES = 2**16
_END_OF_XML = b"</fcd-export>"
_END_OF_STEP = re.compile(rb"</timestep>|<timestep[^<>]*/>")
_DECIMALS = re.compile(rb"(\.\d+)?\r?$")
_GZIP_WINDOW = 31


def readable_start(path: Path, size: int) -> bytes:
    """Reads the start of a file, unpacked as far as that goes. It is empty if nothing does."""
    try:
        return next(_blocks(path, size), b"")
    except (OSError, zlib.error):
        return b""


def ends_within_a_number(path: Path) -> bool:
    """Tells whether a table's last line stops early, though it may have all its fields.

    SUMO ends each line, and writes each number with as many decimals as the one above it.
    """
    with path.open("rb") as file:
        if file.peek(2).startswith((GZIP_MARK, b"PAR1")):
            return False
        file.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
        *lines, last = file.read().split(b"\n")
    return bool(lines and last) and b"\0" not in last and _decimals(last) < _decimals(lines[-1])


def save_whole_steps(path: Path, copy: Path, *, is_xml: bool) -> bool:
    """Copies an output, unpacked, up to the end of its last whole step.

    Returns:
        Whether it was cut off after one whole step or more. If not, the copy is of no use.
    """
    with copy.open("w+b") as file:
        try:
            for block in _blocks(path, BLOCK_BYTES):
                file.write(block)
                limits.check_size(path, file.tell(), limits.TABLE_BYTES)
            has_ended = True
        except EOFError:
            has_ended = False
        except (OSError, zlib.error):
            return False
        start = file.seek(max(file.tell() - BLOCK_BYTES, 0))
        tail = file.read().rstrip(b"\0")  # A machine that crashes may leave zeros.
        if is_xml:
            end = 0 if has_ended and _END_OF_XML in tail else _end_of_xml_steps(tail)
        else:
            end = 0 if has_ended and tail.endswith(b"\n") else _end_of_table_steps(tail)
        file.truncate(start + end)
        file.seek(start + end)
        file.write(_END_OF_XML if is_xml else b"")
    return end > 0


def _blocks(path: Path, size: int) -> Iterator[bytes]:
    """Yields the content. Of a gzipped file that stops early, all there is, before an EOFError."""
    with path.open("rb") as file:
        if not file.peek(2).startswith(GZIP_MARK):
            yield from iter(lambda: file.read(size), b"")
            return
        unpacker = zlib.decompressobj(_GZIP_WINDOW)
        while packed := unpacker.unconsumed_tail or unpacker.unused_data or file.read(size):
            if unpacker.eof:  # SUMO starts a new member of the archive whenever it flushes.
                unpacker = zlib.decompressobj(_GZIP_WINDOW)
            yield unpacker.decompress(packed, size)
        yield unpacker.flush()
        if not unpacker.eof:
            raise EOFError


def _decimals(line: bytes) -> int:
    match = _DECIMALS.search(line[-64:])
    return len(match[1] or b"") if match else 0


def _end_of_xml_steps(tail: bytes) -> int:
    return max((match.end() for match in _END_OF_STEP.finditer(tail)), default=0)


def _end_of_table_steps(tail: bytes) -> int:
    """Finds where the last step begins, which may lack rows. Each line starts with its time."""
    *lines, unfinished = tail.split(b"\n")

    def time_of(line: bytes) -> bytes | None:
        match = re.match(rb"[\d.:]+[^\d.:]", line)
        return match[0] if match else None

    if not lines:
        return 0
    last_time = time_of(unfinished) or time_of(lines[-1])
    while lines and time_of(lines[-1]) == last_time:
        lines.pop()
    return sum(len(line) + 1 for line in lines) if lines and time_of(lines[-1]) else 0
