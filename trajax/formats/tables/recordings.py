"""Tables that hold several recordings, told apart by one column."""

import collections
import dataclasses
import functools
import io
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable
from typing import NamedTuple

import polars as pl

from trajax.errors import InputError
from trajax.formats.tables.reading import Table

_LOCK = threading.Lock()


def recording_names(table: Table, column: str) -> list[str]:
    """Lists the values of `column`, in an order that does not depend on that of the rows."""
    path = table.path
    names: set[str] = set()
    rows_before = 0
    for batch in table.batches(text={"recording": column}):
        values = batch["recording"]
        if values.has_nulls():
            line = table.where(rows_before + values.is_null().arg_true()[0])
            cause = f"{line} has no value in column {column!r}"
            raise InputError(path, cause, "Say which recording it belongs to")
        names.update(values.unique())
        rows_before += batch.height
    if not names:
        raise InputError(path, "it has no rows of tracks", "Give a file that holds some")
    return sorted(names, key=natural_order)


def natural_order(name: str) -> tuple[int, str]:
    """Sorts numbers by their length first, so that 9 comes before 10."""
    is_number = name.replace(".", "").isdigit()
    return len(name) if is_number else 0, name


@dataclasses.dataclass(frozen=True, eq=False)
class SharedTable:
    """A table that `count` recordings share.

    It is parsed once, into a nameless scratch file, so that memory holds only the recording that is
    asked for.
    """

    batches: Callable[[], Iterable[pl.DataFrame]]  # Each with a column `recording`.
    count: int

    def rows(self, name: str) -> pl.DataFrame:
        """Returns the rows of one recording."""
        if self.count == 1:
            batches = [batch.drop("recording", strict=False) for batch in self.batches()]
            return pl.concat(batches, how="diagonal")
        with _LOCK:
            return _scratch_file(self).read(name)


class _Extent(NamedTuple):
    start: int
    size: int


class _ScratchFile:
    def __init__(self, batches: Iterable[pl.DataFrame]) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._extents: dict[str, list[_Extent]] = collections.defaultdict(list)
        for batch in batches:
            by_recording = batch.partition_by("recording", as_dict=True, include_key=False)
            for (name,), rows in by_recording.items():
                self._extents[name].append(self._append(rows))

    def read(self, name: str) -> pl.DataFrame:
        frames = []
        for start, size in self._extents[name]:
            self._file.seek(start)
            frames.append(pl.read_ipc(io.BytesIO(self._file.read(size))))
        return pl.concat(frames, how="diagonal")

    def _append(self, rows: pl.DataFrame) -> _Extent:
        buffer = io.BytesIO()
        rows.write_ipc(buffer, compression="lz4")
        start = self._file.tell()
        size = self._file.write(buffer.getvalue())
        return _Extent(start, size)


@functools.lru_cache(maxsize=8)
def _scratch_file(table: SharedTable) -> _ScratchFile:
    return _ScratchFile(table.batches())
