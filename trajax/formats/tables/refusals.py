"""Adds to the refusal of a table its first rows, and options that have been tried on it."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from trajax.errors import InputError, TableError
from trajax.formats.search import Search
from trajax.formats.tables import layout, loading
from trajax.formats.tables.columns import common_role, given_roles
from trajax.formats.tables.plan import Incomplete, Plan, Sheet, is_headerless, make_plan, open_sheet

_MOST_TRIES = 6
_TRIED_ROWS = 200_000
_SHOWN_ROWS = 3
_SHOWN_COLUMNS = 12
_CELL_WIDTH = 26
_LINE_WIDTH = 96


@contextlib.contextmanager
def explaining(search: Search, sheets: Sequence[Sheet]) -> Iterator[None]:
    """Explains the faults that a block finds in one of these tables."""
    try:
        yield
    except InputError as fault:
        at_fault = [sheet for sheet in sheets if str(sheet.path) == fault.where]
        if not at_fault:
            raise
        raise explained(search, at_fault[0], fault) from None


def explained(search: Search, sheet: Sheet, fault: InputError) -> InputError:
    """Gives a table's fault its first rows, and the options that read it if there are any."""
    if fault.where != str(sheet.path):
        return fault
    options, plan = _working_options(search, sheet, fault)
    where = f"{sheet.path}, sheet {sheet.name!r}" if sheet.name else sheet.path
    notes = [_first_rows(sheet, plan, is_guess=isinstance(fault, Incomplete))]
    if "frame_rate" in options:
        notes.append(
            f"The rate of {options['frame_rate']} below is an example. Put in the true one."
        )
    if "homography" in options and not Path(options["homography"]).exists():
        notes.append(f"Write {options['homography']} first.")
    return TableError(where, fault.cause, fault.remedy, options, "\n".join(filter(None, notes)))


def _working_options(
    search: Search, sheet: Sheet, fault: InputError
) -> tuple[dict[str, Any], Plan | None]:
    """Takes up what each refusal proposes, until the start of the table is read or nothing helps.

    Returns:
        The options that have changed, and the plan that they lead to.
    """
    options: dict[str, Any] = {}
    for _ in range(_MOST_TRIES):
        plan = None
        try:
            proposed = (
                fault.guess() if isinstance(fault, Incomplete) else getattr(fault, "options", {})
            )
            options |= _merged(search, proposed)
            search = dataclasses.replace(search, **options)
            plan = make_plan(search, sheet)
            if proposed:
                _try(plan)
            return (options if proposed else {}), plan
        except InputError as next_fault:
            if not isinstance(next_fault, Incomplete | TableError):
                break
            fault = next_fault
    return {}, None


def _merged(search: Search, proposed: Mapping[str, Any]) -> dict[str, Any]:
    """Keeps the columns and units that were given before, beside those that are proposed."""
    before = {"columns": given_roles(search.columns), "units": dict(search.units)}
    return {
        name: before[name] | value if name in before else value for name, value in proposed.items()
    }


def _try(plan: Plan) -> None:
    rows = pl.concat(loading.batches(plan, plan.open().head(_TRIED_ROWS)))
    if "track_id" not in rows:
        rows = rows.with_columns(track_id=pl.lit("one"))
    loading.converted([plan], rows)


def _first_rows(sheet: Sheet, plan: Plan | None, *, is_guess: bool) -> str:
    """Sets the first rows under their columns' names and roles, or else as they stand."""
    try:
        table = open_sheet(sheet)
        cells = table.head(_SHOWN_ROWS).cells()
    except InputError:
        return _first_lines(sheet)
    if plan:
        role_of = {column.name: role for role, column in plan.columns.items()}
        roles = [role_of.get(name, "-") for name in table.names]
    else:
        roles = [common_role(name) or "-" for name in table.names]
    rows: list[Sequence[str | None]] = [("column", *table.names)]
    if plan or not is_headerless(table):
        rows.append(("guess" if is_guess and plan else "role", *roles))
    if table.units:
        rows.append(("unit", *table.units, *[""] * len(table.names))[: len(rows[0])])
    rows += [("", *row) for row in cells]
    return "\n".join([f"It was understood as {_printable(table.description)}:", *_aligned(rows)])


def _first_lines(sheet: Sheet) -> str:
    try:
        lines = [line for line in layout.sample_lines(*sheet) if line.strip()]
    except InputError:
        return ""
    shown = [
        f"  {_printable(line[:_LINE_WIDTH].expandtabs(4))}" for line in lines[: _SHOWN_ROWS + 1]
    ]
    return "\n".join(["It begins:", *shown])


def _aligned(rows: list[Sequence[str | None]]) -> list[str]:
    texts = [[_printable((cell or "")[:_CELL_WIDTH]) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)][: _SHOWN_COLUMNS + 1]
    more = "  ..." if len(texts[0]) > len(widths) else ""
    return [("  " + "  ".join(map(str.ljust, row, widths)) + more).rstrip() for row in texts]


def _printable(text: str) -> str:
    """Keeps a file's text from steering the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)
