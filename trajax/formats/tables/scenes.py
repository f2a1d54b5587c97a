"""One scene in several files: a file for each track, for each class or for each stretch of time."""

import logging
import threading
from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from trajax.errors import InputError
from trajax.formats.tables.plan import Plan
from trajax.scene.recording import Finding, Recording

FILE = "\0file"  # The column that names each row's file, where a file is a part of a scene.

_TOP_SPEED_MPS = 60.0
_NOISE_M = 1.0
_SEAM_S = 1.0  # A file that starts so soon after another has ended continues it.
_log = logging.getLogger("trajax")


def check_alike(plans: Sequence[Plan]) -> None:
    """Refuses the files of a scene unless they tell time, place and recording in one way."""
    for plan in plans[1:]:
        for what, own in _manner(plan).items():
            if own != _manner(plans[0])[what]:
                cause = f"it gives {what} otherwise than {plans[0].sheet.path.name} does"
                remedy = "Write the files of a scene alike, or move this one out of the folder"
                raise InputError(plan.sheet.path, cause, remedy)


def with_ids_apart(rows: pl.DataFrame, findings: list[Finding]) -> pl.DataFrame:
    """Puts its file's name before each id, if the files count their ids each for itself.

    They do if a track, taken across the files, would change its class or be in two places.
    """
    if FILE not in rows:
        return rows
    shared = rows.filter(pl.col(FILE).n_unique().over("track_id") > 1).sort("track_id", "time_s")
    step_m = (pl.col("x").diff() ** 2 + pl.col("y").diff() ** 2).sqrt()
    is_another = step_m > _NOISE_M + _TOP_SPEED_MPS * pl.col("time_s").diff()
    if "type" in rows:
        is_another |= pl.col("type") != pl.col("type").shift()
    changes_file = (pl.col(FILE) != pl.col(FILE).shift()) & (
        pl.col("track_id").rle_id().diff() == 0
    )
    # One tracking error at a seam must not part all the tracks that cross it.
    share = shared.select(is_another.filter(changes_file).mean()).item()
    if share is None or share < 0.25:
        return rows.drop(FILE)
    message = "The files use the same ids for different road users, so each id becomes FILE:ID."
    findings.append(Finding("ids reused across files", message))
    own_id = pl.concat_str(pl.col(FILE).cast(pl.String), "track_id", separator=":")
    return rows.with_columns(track_id=own_id).drop(FILE)


class _Outline(NamedTuple):
    name: str
    start_s: float
    end_s: float
    ids: frozenset[str]
    classes: frozenset[str]


class Neighbours:
    """Watches the first two recordings that are read of a folder, and warns if they seem one."""

    def __init__(self) -> None:
        self._seen: dict[str, _Outline] = {}
        self._lock = threading.Lock()

    def watch(self, recording: Recording) -> None:
        with self._lock:
            if len(self._seen) == 2:
                return
            self._seen[recording.name] = _outline(recording)
            if len(self._seen) == 2:
                _warn_if_one_scene(*sorted(self._seen.values(), key=lambda seen: seen.start_s))


def _outline(recording: Recording) -> _Outline:
    tracks = recording.tracks
    times_s = tracks["time_s"].to_numpy()
    ids, classes = (frozenset(tracks[name].unique()) for name in ("track_id", "type"))
    return _Outline(recording.name, times_s.min(), times_s.max(), ids, classes)


def _warn_if_one_scene(first: _Outline, second: _Outline) -> None:
    overlap = second.start_s < first.end_s
    continues = abs(second.start_s - first.end_s) <= _SEAM_S < second.start_s - first.start_s
    if continues and first.ids & second.ids:
        sign = "one goes on where the other ends"
    elif overlap and len(first.ids) == len(second.ids) == 1 and first.ids != second.ids:
        sign = "each holds one road user"
    elif overlap and not first.classes & second.classes:
        sign = "they hold different classes at the same times"
    else:
        return
    _log.warning(
        "%s and %s are read as separate recordings, though %s. "
        "If the files of their folder are one scene, give --each_file=part.",
        first.name,
        second.name,
        sign,
    )


def _manner(plan: Plan) -> dict[str, object]:
    time = plan.columns.get("time")
    return {
        "time": time.unit or "s" if time else "frames",
        "positions": "lat" in plan.columns,
        "recordings": "recording" in plan.columns,
    }
