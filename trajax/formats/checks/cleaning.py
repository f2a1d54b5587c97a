"""The last step of every reader: typed, sorted tracks, and a count of all that was wrong.

Whether a row is kept, and its values, depend only on rows up to its time and not on their order
in the file. Only the meaning of the id -1 is judged from all its rows.
"""

import functools
import math
import operator
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import polars as pl

from trajax.errors import InputError
from trajax.formats import limits
from trajax.formats.checks.shared_ids import Ordered, ids_by_class, without_untracked
from trajax.formats.classes import agent_types
from trajax.scene.geometry import wrap_angle
from trajax.scene.recording import TRACK_SCHEMA, Finding, Recording
from trajax.scene.road_map import RoadMap

_REQUIRED = ("track_id", "time_s", "x", "y")
_PIECE_ROWS = 500_000
_SAME_PLACE_M = 1e-3
_LONGEST_M = 500.0
_MOSTLY_WRONG = 0.3  # Beyond this share of rows, a fault is a misreading and not noise.
_ENOUGH_TO_TELL = 20
_DAY_S = 86_400


def finish(
    frame: pl.DataFrame,
    *,
    where: object,
    name: str,
    format: str,
    classes: Mapping[str, str] | None = None,
    conventions: Iterable[str] = (),
    findings: Iterable[Finding] = (),
    **fields: Any,
) -> Recording:
    """Cleans a reader's rows, and makes a Recording of them.

    Args:
        frame: Rows in any order, in our units, with `track_id`, `time_s`, `x`, `y` and any other
            columns of TRACK_SCHEMA. `type` holds the source's own class names.
        where: The file that errors name.
        classes: Maps those class names to AGENT_TYPES that are not commonly known.
        findings: What the reader has found so far.
        fields: The Recording's `road_map`, `signals`, `routes`, `simulated` and `targets`.
    """
    findings = list(findings)
    frame = _typed(frame, classes, findings)
    tracks = _sound_rows(where, frame, findings)
    if fields.get("road_map") is not None:
        check_map(where, fields["road_map"])
    return Recording(
        name,
        tracks,
        format=format,
        conventions=tuple(conventions),
        findings=tuple(findings),
        **fields,
    )


def check_map(where: object, road_map: RoadMap) -> RoadMap:
    """Returns the map, or refuses it if it has points that are not finite or is too large."""
    points = road_map.segments.reshape(-1, 2)
    if not np.isfinite(points).all():
        cause = f"the map {road_map.name} has points that are not finite"
        raise InputError(where, cause, "Mend its coordinates")
    extent_m = np.ptp(points, axis=0).max() if len(points) else 0.0
    if extent_m > limits.MAP_EXTENT_M:
        limit_km = limits.MAP_EXTENT_M / 1e3
        cause = f"the map spans {extent_m / 1e3:,.0f} km, and the limit is {limit_km:.0f} km"
        raise InputError(where, cause, "Remove stray points, or cut the map to the site")
    return road_map


def _typed(
    frame: pl.DataFrame, classes: Mapping[str, str] | None, findings: list[Finding]
) -> pl.DataFrame:
    """Casts to TRACK_SCHEMA a column at a time, since one expression would copy them all."""
    columns = []
    for name, dtype in TRACK_SCHEMA.items():
        if name not in frame.columns:
            filler = "unknown" if name == "type" else None
            column = pl.repeat(filler, frame.height, dtype=dtype, eager=True)
        elif name == "type":
            column, on_classes = agent_types(frame[name], classes)
            findings += on_classes
        elif name in _REQUIRED:
            column = frame[name].cast(dtype)
        else:
            column = _plausible(frame[name].cast(dtype), findings)
        columns.append(column.alias(name))
    return pl.DataFrame(columns)


def _plausible(values: pl.Series, findings: list[Finding]) -> pl.Series:
    """Turns values that are absent or cannot be right into nulls, and wraps headings."""
    if values.name in ("length", "width"):
        absent = values.is_nan() | (values == 0)  # Sources write 0 where they have no size.
        wrong = ~absent & ~values.is_between(0, _LONGEST_M)
    else:
        absent = values.is_nan()
        wrong = values.is_infinite()
    if wrong.any():
        example = values.filter(wrong)[0]
        message = f"Values of {values.name} such as {example:g} cannot be right and are left empty."
        findings.append(Finding("impossible values", message, int(wrong.sum())))
    unusable = absent | wrong
    if unusable.any():
        values = values.set(unusable.fill_null(False), None)
    if values.name == "heading":
        out_of_range = ~values.is_between(-math.pi, math.pi)
        if out_of_range.any():
            return wrap_angle(values).zip_with(out_of_range, values)
    return values


def _sound_rows(where: object, frame: pl.DataFrame, findings: list[Finding]) -> pl.DataFrame:
    """Keeps the rows that are complete, and one for each road user and time, in that order."""
    ordered = _in_order(frame, _complete_rows(where, frame, findings))
    _check_limits(where, ordered)
    if not ordered.repeats().any():
        return _gathered(frame, ordered.row)
    ordered = without_untracked(where, frame["track_id"], ordered, findings)
    ids = ids_by_class(frame, ordered, findings)
    if ids is not None:
        frame = frame.with_columns(ids)
        ordered = _in_order(frame, ordered.row)
    keep = _without_repeats(where, frame["track_id"], ordered, findings)
    return _gathered(frame, ordered.row[keep])


def _complete_rows(where: object, frame: pl.DataFrame, findings: list[Finding]) -> np.ndarray:
    if not frame.height:
        raise InputError(where, "it has no rows of tracks", "Give a file that holds some")
    present = {"track_id": frame["track_id"].is_not_null()}
    present |= {name: frame[name].is_finite().fill_null(False) for name in ("time_s", "x", "y")}
    rows = functools.reduce(operator.and_, present.values()).arg_true().to_numpy()
    lacking = " or ".join(column for column in _REQUIRED if not present[column].all())
    if not len(rows):
        raise InputError(where, f"every row lacks {lacking}", "Fill in those columns")
    if lacking:
        message = f"Rows without {lacking} are left out."
        findings.append(Finding("missing values", message, frame.height - len(rows), dropped=True))
    return rows


def _in_order(frame: pl.DataFrame, rows: np.ndarray) -> Ordered:
    track = _track_numbers(frame["track_id"]).gather(rows).to_numpy()
    order = np.lexsort((frame["time_s"].to_numpy()[rows], track))
    rows = rows[order]
    time_s, x, y = (frame[column].to_numpy()[rows] for column in ("time_s", "x", "y"))
    return Ordered(rows, track[order], time_s, x, y)


def _track_numbers(ids: pl.Series) -> pl.Series:
    """Numbers the ids by length and then by text, so that 9 comes before 10."""
    pieces = [ids.slice(start, _PIECE_ROWS) for start in range(0, len(ids), _PIECE_ROWS)]
    distinct = pl.concat([piece.unique() for piece in pieces]).unique().drop_nulls()
    in_order = distinct.to_frame().sort(pl.first().str.len_bytes(), pl.first()).to_series()
    numbered = pl.Enum(in_order)
    return pl.concat([piece.cast(numbered).to_physical() for piece in pieces])


def _gathered(frame: pl.DataFrame, rows: np.ndarray) -> pl.DataFrame:
    """Takes `frame[rows]` a column at a time, since gathering first copies a column's chunks."""
    if len(rows) == frame.height and (rows[1:] > rows[:-1]).all():
        return frame
    return pl.DataFrame([column.gather(rows) for column in frame])


def _check_limits(where: object, rows: Ordered) -> None:
    span_s = float(rows.time_s.max()) - float(rows.time_s.min())
    if span_s > limits.TIME_SPAN_S:
        limit_days = limits.TIME_SPAN_S / _DAY_S
        cause = f"its times span {span_s / _DAY_S:,.4g} days, and the limit is {limit_days:.0f}"
        remedy = "Check the unit of time (--units=time=ms), or split it into recordings"
        raise InputError(where, cause, remedy)

    far_m = max(np.abs(rows.x).max(), np.abs(rows.y).max())
    if far_m > limits.COORDINATE_M:
        cause = f"it has a coordinate of {far_m:.3g} m, and the limit is {limits.COORDINATE_M:.0e}"
        raise InputError(where, cause, "Remove such rows, or check the unit (--units)")

    times_s = np.sort(rows.time_s)
    most = limits.ROAD_USERS_PER_FRAME
    is_crowded = times_s[most:] == times_s[:-most]
    if is_crowded.any():
        crowded_s = times_s[is_crowded.argmax()]
        cause = f"at {crowded_s:g} s it has more than the limit of {most:,} road users"
        raise InputError(where, cause, "Check the time column, or split it by place or recording")


def _without_repeats(
    where: object, ids: pl.Series, rows: Ordered, findings: list[Finding]
) -> np.ndarray:
    """Marks one row to keep for each track and time.

    Of rows that differ, that is the nearest to the track's row before.
    """
    track = rows.track
    is_repeat = rows.repeats()
    rivals = np.flatnonzero(is_repeat | np.roll(is_repeat, -1))
    keep = np.ones(len(track), bool)
    if not len(rivals):
        return keep

    # The rivals for one track and time form a group, which is known by its first row.
    first = np.maximum.accumulate(np.where(is_repeat[rivals], 0, rivals))
    before = np.maximum(first - 1, 0)
    has_sure_before = (first > 0) & (track[before] == track[first]) & ~is_repeat[before]
    distance = np.where(has_sure_before, rows.distance(rivals, before), 0.0)
    rivals = rivals[np.lexsort((rows.y[rivals], rows.x[rivals], distance, first))]
    is_best = np.append(True, np.diff(first) > 0)
    best_of_group = rivals[is_best][np.cumsum(is_best) - 1]
    dropped = rivals[~is_best]
    keep[dropped] = False

    conflicts = dropped[rows.distance(dropped, best_of_group[~is_best]) > _SAME_PLACE_M]
    if repeats := len(dropped) - len(conflicts):
        message = "Rows that repeat another are left out."
        findings.append(Finding("repeated rows", message, repeats, dropped=True))
    if len(conflicts):
        _report_conflicts(where, ids, rows, conflicts, findings)
    return keep


def _report_conflicts(
    where: object, ids: pl.Series, rows: Ordered, conflicts: np.ndarray, findings: list[Finding]
) -> None:
    track_id = ids[int(rows.row[conflicts[0]])]
    example = f"track {track_id!r} is in two places at {rows.time_s[conflicts[0]]:.3f} s"
    if len(conflicts) > max(_MOSTLY_WRONG * len(rows.row), _ENOUGH_TO_TELL):
        remedy = (
            "Give finer times, or name the column that tells recordings apart "
            "(--columns=recording=NAME)"
        )
        raise InputError(where, f"{example}, and {len(conflicts):,} rows are like that", remedy)
    message = f"Of rows with one id and time, the nearest to the row before is kept ({example})."
    findings.append(Finding("conflicting rows", message, len(conflicts), dropped=True))
