"""Columns that mark rows as invalid."""

import re
from collections.abc import Iterable, Mapping, Sequence

import polars as pl

from trajax.errors import InputError, TableError
from trajax.formats.tables.reading import Table, name_key
from trajax.scene.recording import Finding

_YES = ("true", "t", "yes", "y", "wahr", "ja", "vrai", "oui")
_NO = ("false", "f", "no", "n", "falsch", "nein", "faux", "non")
_GOOD = ("ok", "good", "valid", "tracked", "tracking", "confirmed", "detected", "measured")
_BAD = ("invalid", "bad", "lost", "missing", "error", "nofix", "padding", "untracked", "occluded")
# The names of columns that surely mark rows, by what a true value says.
_WHOLE_ROW = "(is)?(position|pos|gps|gnss|track|row|data|measurement|detection|object)?"
_SURE = {
    "invalid": f"{_WHOLE_ROW}(invalid(flag)?|ignored?|lost|outside|missing|padd(ing|ed)|filler)",
    "valid": f"{_WHOLE_ROW}valid(ity|flag|mask|position|pos|row|data|track|measurement)?",
}
# These may mark rows that are real all the same.
_UNSURE = {
    "invalid": (
        "(is)?(.*invalid.*|occluded|hidden|interpolated|extrapolated|generated|predicted|outlier"
        "|dummy|bad)"
    ),
    "valid": (
        "(is|has)?(.*valid.*|visible|visibility|observed|detected|tracked|measured|present|active"
        "|alive|available|exists|inview|inframe|ok|good|usable|use|keep|mask|flag|quality|fix"
        "|(track|tracking)?(status|state))|has(position|pos|data|detection|measurement)"
    ),
}
_CONFIDENCES = ("conf", "confidence", "score")  # These mark a row only by being 0.
_ZEROS = ("0", "0.0", "0.00", "0.000", "0.0000", "0.000000", "0,0", "0,00")
_FILLERS = (0.0, -1.0, -99.0, -999.0, -9999.0, 999.0, 9999.0, 99999.0)
_MARKED = "\0marked:"  # Starts the name of a column that is true for the rows that one marks.
_INVALID = "\0invalid:"  # Likewise, for a column that has the role `valid` or `invalid`.


def sure_flags(table: Table, names: Iterable[str]) -> dict[str, str]:
    """Finds the columns among `names` that surely say which rows are valid, or invalid, by role."""
    found = {}
    for name in names:
        role = _role(name, _SURE)
        if role and role not in found:
            values = table.head().text(name)
            if _says_invalid(values, role).null_count() == values.null_count():
                found[role] = name
    return found


def unsure_flags(names: Sequence[str], *, with_confidences: bool) -> dict[str, str]:
    """Gives each of `names` that may mark rows as invalid the role that it would have."""
    roles = {name: _role(name, _SURE) or _role(name, _UNSURE) for name in names}
    if with_confidences:
        roles |= {name: "valid" for name in names if name_key(name) in _CONFIDENCES}
    return {name: role for name, role in roles.items() if role}


def marked_rows(table: Table, values: pl.Series, name: str, role: str, *, sure: bool) -> pl.Series:
    """Turns a flag's text into a column for `without_invalid`.

    Args:
        name: The flag's column.
        role: "valid" or "invalid": what a true value says.
        sure: Whether the rows that it marks are to be left out.
    """
    if not sure and name_key(name) in _CONFIDENCES:
        return values.is_in(_ZEROS).fill_null(False).alias(_MARKED + name)
    is_marked = _says_invalid(values, role)
    is_unclear = is_marked.is_null() & values.is_not_null()
    if not sure:
        is_marked = is_marked.fill_null(is_unclear if _role(name, _SURE) else False)
        return is_marked.alias(_MARKED + name)
    if is_unclear.any():
        cause = f"column {name!r} has {values.filter(is_unclear)[0][:40]!r}, neither true nor false"
        remedy = f"Write 1 and 0, or read all rows with --columns={role}="
        raise TableError(table.path, cause, remedy, options={"columns": {role: ""}})
    return is_marked.alias(_INVALID + name)


def without_invalid(
    rows: pl.DataFrame, unsure: Mapping[str, str], findings: list[Finding], *, where: object
) -> pl.DataFrame:
    """Leaves out the rows that are marked as invalid, and names the marks that are not heeded.

    An unsure or empty mark counts where the position is a filler, such as -1, -1.

    Args:
        unsure: From `unsure_flags`.
        findings: Gets what was left out, and what was not.
    """
    marks = [mark for mark in rows.columns if mark.startswith((_INVALID, _MARKED))]
    if not marks:
        return rows
    first, second = next(pair for pair in ("uv", "xy", ("lat", "lon")) if pair[0] in rows)
    is_filler = (pl.col(first).eq(pl.col(second)) & pl.col(first).is_in(_FILLERS)).fill_null(False)
    for mark in sorted(marks):
        name = mark.partition(":")[2]
        is_sure = mark.startswith(_INVALID)
        is_invalid = pl.col(mark).fill_null(is_filler) if is_sure else pl.col(mark) & is_filler
        kept = rows.filter(~is_invalid.fill_null(False))
        if rows.height and not kept.height:
            remedy = "Correct it, or read all rows with --columns=valid=,invalid="
            raise InputError(where, f"column {name!r} marks all rows as invalid", remedy)
        if count := rows.height - kept.height:
            message = f"Rows that the column {name!r} marks as invalid are left out."
            findings.append(Finding("invalid rows", message, count, dropped=True))
        if count := int(kept[mark].sum()):
            message = (
                f"The column {name!r} may mark these rows as invalid, and they are kept. "
                f"--columns={unsure[name]}={name} leaves them out."
            )
            findings.append(Finding("rows may be invalid", message, count))
        rows = kept
    return rows.drop(marks)


def refuse_only_fillers(rows: pl.DataFrame, *, where: object) -> None:
    """Refuses rows of which none has a position, and all a stand-in such as -1, -1."""
    first = rows["x"][0] if "x" in rows and rows.height else None
    if first and first in _FILLERS and ((rows["x"] == first) & (rows["y"] == first)).all():
        cause = f"all its positions are {first:g}, {first:g}, which stands for none"
        remedy = "Name the right columns with --columns. For pixels, give --homography too"
        raise InputError(where, cause, remedy)


def _role(name: str, known: Mapping[str, str]) -> str | None:
    return next((role for role, keys in known.items() if re.fullmatch(keys, name_key(name))), None)


def _says_invalid(values: pl.Series, role: str) -> pl.Series:
    """Gives null where a value is empty, or says neither."""
    word = pl.first().str.to_lowercase().str.strip_suffix(".")
    number = word.str.replace(",", ".").cast(pl.Float64, strict=False).fill_nan(None)
    says_yes, says_no = word.is_in(_YES) | (number > 0), word.is_in(_NO) | (number == 0)
    is_true = pl.when(says_yes).then(True).when(says_no).then(False)
    by_word = pl.when(word.is_in(_BAD)).then(True).when(word.is_in(_GOOD)).then(False)
    meaning = pl.coalesce(by_word, is_true if role == "invalid" else ~is_true)
    distinct = values.drop_nulls().unique()
    meanings = distinct.to_frame().select(meaning).to_series()
    return values.replace_strict(distinct, meanings, default=None, return_dtype=pl.Boolean)
