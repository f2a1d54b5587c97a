"""Ids that a program has written as decimal numbers."""

import polars as pl

_MOST_PLAIN_DIGITS = 5  # No program rounds a shorter number.


def whole_ids(ids: pl.Series, decimal: str | None = ".") -> pl.Series:
    """Turns `1.0` and `1.0e+00` into `1`, if all the ids are whole numbers.

    Beside `1.1` or `car`, the id `1.0` stays as it is. So do `007`, and ids that are rounded.

    Args:
        decimal: The file's decimal mark, if it is known.
    """
    mark = decimal or "."
    if not ids.str.contains_any([mark, "+"]).any():
        return ids
    distinct = ids.drop_nulls().unique()
    spelled = distinct.filter(~distinct.str.contains(r"^[+-]?\d+$"))
    numbers = spelled.str.replace(mark, ".", literal=True).cast(pl.Float64, strict=False)
    is_whole = (numbers % 1 == 0) & (numbers.abs() < 2**53)
    if not is_whole.fill_null(False).all() or are_rounded(spelled):
        return ids
    return ids.replace(spelled, numbers.cast(pl.Int64).cast(pl.String))


def are_rounded(ids: pl.Series) -> bool:
    """Tells whether an id has lost its last digits, as 1.69556E+15 has in a spreadsheet."""
    if "+" not in "".join(ids.drop_nulls().to_list()):
        return False
    parts = ids.str.extract_groups(r"^\d[.,]?(\d*)[Ee]\+(\d\d)$").struct.unnest()
    digits, exponent = parts["1"].str.len_bytes(), parts["2"].cast(pl.UInt32)
    return ((digits < exponent) & (exponent > _MOST_PLAIN_DIGITS)).any()
