"""Ids that several road users have at once: -1 for no track, and ids counted for each class."""

from typing import NamedTuple

import numpy as np
import polars as pl

from trajax.errors import InputError
from trajax.scene.gaps import LONGEST_STEP_S, steps_s
from trajax.scene.ids import APART_M, MOST_CROWDED, NO_TRACK, id_with_class
from trajax.scene.recording import Finding

SAME_TIME_S = 1e-6


class Ordered(NamedTuple):
    """Some rows of a frame, by track and then by time."""

    row: np.ndarray  # Into the frame.
    track: np.ndarray  # A number for each id.
    time_s: np.ndarray
    x: np.ndarray
    y: np.ndarray

    def distance(self, these: np.ndarray, those: np.ndarray) -> np.ndarray:
        return np.hypot(self.x[these] - self.x[those], self.y[these] - self.y[those])

    def repeats(self) -> np.ndarray:
        """Marks the rows that have the id and the time of the one before them."""
        is_same_track = self.track[1:] == self.track[:-1]
        return np.append(False, is_same_track & (np.diff(self.time_s) < SAME_TIME_S))


def untracked(where: object, count: int, of: int) -> Finding:
    """Reports so many detections without a track, or refuses a file that has nothing else."""
    if count == of:
        cause = f"all rows have the id {NO_TRACK}, so they are detections and not tracks"
        remedy = "Run a tracker on them, or name the column of ids with --columns=track_id=NAME"
        raise InputError(where, cause, remedy)
    message = (
        f"Rows with the id {NO_TRACK} do not move as one road user. "
        "They are taken for detections without a track, and left out."
    )
    return Finding("untracked detections", message, count, dropped=True)


def without_untracked(
    where: object, ids: pl.Series, rows: Ordered, findings: list[Finding]
) -> Ordered:
    """Leaves out the id -1 if it is often in several places at once."""
    is_untracked = (ids == NO_TRACK).fill_null(False).to_numpy()[rows.row]
    count = int(is_untracked.sum())
    repeats = np.flatnonzero(is_untracked & rows.repeats())
    if (rows.distance(repeats, repeats - 1) > APART_M).sum() <= MOST_CROWDED * count:
        return rows
    findings.append(untracked(where, count, of=len(rows.row)))
    return Ordered(*(column[~is_untracked] for column in rows))


def ids_by_class(frame: pl.DataFrame, rows: Ordered, findings: list[Finding]) -> pl.Series | None:
    """Tells apart road users of different classes that have one id.

    From the first moment at which an id is in two places with two classes, it stays with the
    class that had it, and the rows of each other class get an id of their own.

    Returns:
        The frame's new column of ids, or None if no id is shared.
    """
    types = frame["type"].to_physical().to_numpy()[rows.row]
    is_repeat = rows.repeats()
    repeats = np.flatnonzero(is_repeat)
    is_clash = types[repeats] != types[repeats - 1]
    clashes = repeats[is_clash & (rows.distance(repeats, repeats - 1) > APART_M)]
    if not len(clashes):
        return None

    # An id's rows form spells, which end when it has been absent for long.
    starts_spell = steps_s(rows.track, rows.time_s) > LONGEST_STEP_S
    spell = np.cumsum(starts_spell) - 1
    spell_ends = np.append(np.flatnonzero(starts_spell)[1:], len(spell))
    moment_bounds = np.append(np.flatnonzero(~is_repeat), len(spell))
    is_other_class = np.zeros(len(spell), bool)
    for clash in clashes[np.unique(spell[clashes], return_index=True)[1]]:
        after = np.searchsorted(moment_bounds, clash, side="right")
        first, last = moment_bounds[after - 1 : after + 1]
        present = types[first:last]
        was_there = not starts_spell[first] and types[first - 1] in present
        owner = types[first - 1] if was_there else present.min()
        shared = slice(first, spell_ends[spell[clash]])
        is_other_class[shared] = types[shared] != owner
    return _renamed(frame, rows.row[is_other_class], findings)


def _renamed(frame: pl.DataFrame, rows: np.ndarray, findings: list[Finding]) -> pl.Series:
    others = frame.select("track_id", code=pl.col("type").to_physical())[rows]
    names = others.unique(maintain_order=True)
    names = names.with_columns(name=pl.Series([id_with_class(*row) for row in names.iter_rows()]))
    track_id, _, name = names.row(0)
    message = (
        "Road users of different classes have the same id at once. "
        f"They are told apart by their class: one of those called {track_id!r} is now {name!r}."
    )
    findings.append(Finding("ids counted by class", message, len(rows)))
    new_ids = others.join(names, on=["track_id", "code"], maintain_order="left")["name"]
    return frame["track_id"].clone().scatter(rows, new_ids)
