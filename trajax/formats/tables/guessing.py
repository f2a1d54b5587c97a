"""Guesses the roles of columns from their values. A guess is only ever shown, never acted on."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence

import polars as pl

from trajax.errors import InputError
from trajax.formats.tables import timestamps
from trajax.formats.tables.columns import missing_roles
from trajax.formats.tables.reading import Table, name_key

_MOST_COLUMNS = 12
_FEWEST_ROWS = 4
_USUAL_RATES_HZ = (1, 2, 2.5, 5, 10, 12.5, 15, 20, 24, 25, 30, 50, 60, 100)
_MOST_FRAMES_A_ROW = 15  # A count that rises faster is more likely milliseconds.
_LARGEST_STEP_DEGREES = 1e-3
_ONE_TRACK = ""  # In place of the id's column, where there is none.


def numbers_of(table: Table, names: Iterable[str]) -> pl.DataFrame:
    """Reads those of some columns that hold numbers."""
    columns = []
    for name in names:
        try:
            columns.append(table.number(name))
        except InputError:
            continue
    return pl.DataFrame(columns)


def median_step(rows: pl.DataFrame, track: str, clock: str, position: Sequence[str]) -> float:
    """Measures the usual distance between two rows of a track; infinite if none has two."""
    east, north = (pl.col(name).diff().over(track) for name in position)
    step = rows.sort(clock).select((east**2 + north**2).sqrt().median()).item()
    return math.inf if step is None else step


def guess_columns(table: Table, known: Mapping[str, str]) -> dict[str, str] | None:
    """Finds the columns that best make tracks of a table's `head`.

    Args:
        known: The columns whose roles are settled.

    Returns:
        A column for the clock, the position and the id, unless all rows seem to be of one track.
    """
    for pair in ({"x", "y"}, {"lat", "lon"}):
        if len(pair & set(known)) == 1:  # Half a position is guessed anew, with its other half.
            known = {role: name for role, name in known.items() if role not in pair}
    free = [name for name in table.names if name_key(name) and name not in known.values()]
    clock = known.get("time") or known.get("frame")
    track = known.get("track_id")
    rows = _values(table, [*free[:_MOST_COLUMNS], *known.values()])
    free = [name for name in free if name in rows.columns]
    clocks = [name for name in ([clock] if clock else free) if _is_numeric(rows, name)]
    tracks = [track] if track in rows.columns else [name for name in free if _is_id(rows[name])]
    rows = rows.with_columns(pl.lit(0).alias(_ONE_TRACK))

    if rows.height < _FEWEST_ROWS and not known:
        return None
    ranked = []
    for track, clock in itertools.product([*tracks, _ONE_TRACK], clocks):
        step = _clock_step(rows, track, clock) if track != clock else None
        others = [name for name in free if name not in (track, clock)]
        position = _position(rows, others, known) if step else None
        if not step or position is None:
            continue
        distance = median_step(rows, track, clock, position) if position else 0
        roles = {_clock_role(rows[clock], step): clock, "track_id": track}
        roles |= _position_roles(rows, position, distance)
        last_place = max(rows.get_column_index(name) for name in (track, clock) if name)
        ranked.append(((not _is_round(step), not track, last_place, distance), roles))
    if not ranked:
        return None
    _, roles = min(ranked, key=lambda candidate: candidate[0])
    return {role: name for role, name in roles.items() if name and name not in known.values()}


def _values(table: Table, names: Iterable[str]) -> pl.DataFrame:
    """Reads columns as numbers where it can, with clock times as seconds, and else as text."""
    columns = {}
    for name in names:
        if table.names.count(name) != 1:
            continue
        try:
            text = table.text(name)
        except InputError:
            continue
        if table.holds_clock_times(name):
            columns[name] = timestamps.seconds_or_null(text, "dmy") + 0.5  # So, no frame numbers.
        else:
            columns[name] = numbers_of(table, [name]).get_column(name, default=text)
    return pl.DataFrame({name: column for name, column in columns.items() if column.count()})


def _is_numeric(rows: pl.DataFrame, name: str) -> bool:
    return name in rows.columns and rows[name].dtype.is_numeric()


def _is_whole(column: pl.Series) -> bool:
    return (column % 1 == 0).all()


def _is_id(column: pl.Series) -> bool:
    repeats = column.n_unique() <= len(column) / 2
    return repeats and (column.dtype == pl.String or _is_whole(column))


def _clock_step(rows: pl.DataFrame, track: str, clock: str) -> float | None:
    """Finds the step of a column that rises evenly along each track, if this one does."""
    steps = rows.sort(clock).select(pl.col(clock).diff().over(track)).to_series().drop_nulls()
    step = steps.median()
    if (
        not isinstance(step, float)
        or not 0 < step < math.inf
        or (steps == 0).sum() > len(steps) / 10
    ):
        return None
    return step if steps.is_between(0.7 * step, 1.3 * step).sum() > 0.7 * len(steps) else None


def _is_round(step: float) -> bool:
    return step % 1 == 0 or any(abs(step * rate - 1) < 0.02 for rate in _USUAL_RATES_HZ)


def _clock_role(clock: pl.Series, step: float) -> str:
    counts_frames = _is_whole(clock) and step <= _MOST_FRAMES_A_ROW and (clock < 1e9).all()
    return "frame" if counts_frames else "time"


def _position(
    rows: pl.DataFrame, free: list[str], known: Mapping[str, str]
) -> Sequence[str] | None:
    """Picks the first two neighbouring columns that change, or none if the position is known."""
    if "x" not in missing_roles(known):
        return ()
    numeric = [name for name in free if _is_numeric(rows, name)]
    pairs = [pair for pair in itertools.pairwise(numeric) if not _is_steady(rows, pair)]

    def doubt(pair: tuple[str, str]) -> int:
        return sum(_is_whole(rows[name]) and rows[name].n_unique() < 10 for name in pair)

    # Two columns after one of class numbers beat the pair that starts with it.
    return min(pairs[:2], key=doubt, default=None)


def _is_steady(rows: pl.DataFrame, names: Iterable[str]) -> bool:
    return all(rows[name].n_unique() <= min(10, rows.height // 4) for name in names)


def _position_roles(rows: pl.DataFrame, position: Sequence[str], step: float) -> dict[str, str]:
    if not position:
        return {}
    first, second = position
    on_globe = (rows[first].abs() <= 90).all() and (rows[second].abs() <= 180).all()
    if on_globe and 0 < step < _LARGEST_STEP_DEGREES:
        return {"lat": first, "lon": second}
    return {"x": first, "y": second}
