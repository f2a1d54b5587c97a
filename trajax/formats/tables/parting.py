"""Columns that part a table into recordings although they are not called `recording`."""

import re
from collections.abc import Iterable, Sequence

import polars as pl

from trajax.formats.tables.reading import Table, name_key
from trajax.scene.recording import Finding

_ENDING = "(id|name|no|nr|num|number|idx|index|file|filename|path)?"
# Each value of these has a clock of its own.
_SURE = re.compile(f"(video|movie|clip|sequence|seq|run|session|episode|trial|experiment){_ENDING}")
# These may as well name the sensors of one scene.
_IF_IDS_CLASH = re.compile(f"(camera|cam|file|sourcefile|sourcevideo|take|drone|flight){_ENDING}")
_UNSURE = re.compile(
    "(vid|recording|scene|scenario|source|sensor|site|location|intersection|day|dataset|log|stream"
    f"|view|segment|simulation|sim|seed|replication){_ENDING}|.*video.*"
)
_CLASHING_SHARE = 0.3
_WATCHED = "\0parts:"  # Starts the name of a column that has a number for each value of such a one.


def may_part(name: str) -> bool:
    """Tells from its name whether a column may part a table into recordings."""
    return any(names.fullmatch(name_key(name)) for names in (_SURE, _IF_IDS_CLASH, _UNSURE))


def recording_column(table: Table, names: Sequence[str], track: str, clock: str) -> str | None:
    """Finds the first among `names` that parts a table, by its name and its values.

    Args:
        track: The column of ids.
        clock: The column of times or frames.
    """
    names = list(filter(may_part, names))
    sure = [name for name in names if _SURE.fullmatch(name_key(name)) or _has_videos(table, name)]
    unsure = [name for name in names if _IF_IDS_CLASH.fullmatch(name_key(name))]
    unsure = [name for name in unsure if name not in sure]
    if not sure and not unsure:
        return None
    if len(sure) == 1 and not unsure:  # With no choice to make, the first rows suffice.
        rows = table.head().select(text={name: name for name in (*sure, track)})
        return None if rows[sure[0]].has_nulls() or _is_counter(rows, sure[0], track) else sure[0]
    rows = table.select(text={name: name for name in (*sure, *unsure, track, clock)})
    several = [name for name in (*sure, *unsure) if _has_several(rows, name, track)]
    for name in several:
        if name in sure or _ends_clashes(rows, name, track, clock):
            return name
    return None


def column_against_clashes(
    table: Table, names: Iterable[str], track: str, clock: str
) -> str | None:
    """Finds a column of any name that tells apart the rows which share an id and a time."""
    names = [name for name in names if name_key(name) and table.names.count(name) == 1]
    rows = table.select(text={name: name for name in (*names, track, clock)})
    fitting = [
        name
        for name in names
        if _has_several(rows, name, track) and _ends_clashes(rows, name, track, clock)
    ]
    return min(fitting, key=lambda name: rows[name].n_unique(), default=None)


def watched(values: pl.Series, name: str) -> pl.Series:
    """Turns the text of a column that `may_part` into a column for `without_watched`."""
    return values.hash().alias(_WATCHED + name)


def without_watched(rows: pl.DataFrame, findings: list[Finding]) -> pl.DataFrame:
    """Names the columns that may part these rows further, in `findings`, and drops them."""
    columns = [column for column in rows.columns if column.startswith(_WATCHED)]
    for column in columns:
        if _has_several(rows, column, "track_id", allow_empty=True):
            name = column.removeprefix(_WATCHED)
            message = (
                f"The column {name!r} has {rows[column].n_unique():,} values, which are read as "
                f"one scene. If each is a recording, give --columns=recording={name}."
            )
            findings.append(Finding("may be several recordings", message))
    return rows.drop(columns)


def _has_videos(table: Table, name: str) -> bool:
    return table.head(1).text(name).str.contains(r"(?i)\.(mp4|avi|mov|mkv|mpe?g|webm)$").any()


def _has_several(rows: pl.DataFrame, name: str, track: str, *, allow_empty: bool = False) -> bool:
    """Tells whether a column has several values, and is no counter that changes with each row."""
    if rows[name].n_unique() < 2 or (rows[name].has_nulls() and not allow_empty):
        return False
    return not _is_counter(rows, name, track)


def _is_counter(rows: pl.DataFrame, name: str, track: str) -> bool:
    return rows.select(name, track).n_unique() > rows.height / 2


def _ends_clashes(rows: pl.DataFrame, name: str, track: str, clock: str) -> bool:
    resolved = rows.select(name, track, clock).n_unique() - rows.select(track, clock).n_unique()
    return resolved > _CLASHING_SHARE * rows.height
