"""Parts a recording's tracks where their identity breaks."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from trajax.formats.checks.motion import Motion, example
from trajax.scene.gaps import LONGEST_STEP_S
from trajax.scene.identity import NOISE_ROWS, Follower, Sighting, Verdict, doubtful_rows
from trajax.scene.recording import Finding

_ROWS_AT_A_TIME = 2**15  # So few stay in the processor's cache.


class Break(NamedTuple):
    """A row that does not continue the one before it."""

    row: int
    verdict: Verdict
    piece: int  # Among those of its id.


class Parted(NamedTuple):
    tracks: pl.DataFrame
    given_ids: dict[str, str]  # As a Recording has them.
    findings: list[Finding]


def parted(tracks: pl.DataFrame, motion: Motion, breaks: list[Break]) -> Parted:
    """Gives each piece after an id's first a name of its own, and leaves out the strays."""
    names = tracks["track_id"].gather(motion.bounds[:-1]).to_list()
    taken = set(names)
    given_ids = {}
    # Each stretch of rows, up to the next, belongs to the track at this place in `names`.
    places = dict(zip(motion.bounds[:-1].tolist(), itertools.count()))
    for track, of_id in itertools.groupby(breaks, key=lambda one: motion.track.item(one.row)):
        new_names = (f"{names[track]}#{number}" for number in itertools.count(2))
        free_names = (name for name in new_names if name not in taken)
        place_of_piece = {0: track}
        for row, verdict, piece in of_id:
            if verdict is not Verdict.STRAYS and piece not in place_of_piece:
                place_of_piece[piece] = len(names)
                names.append(next(free_names))
                given_ids[names[-1]] = names[track]
            places[row] = -1 if verdict is Verdict.STRAYS else place_of_piece[piece]

    starts, place = np.array(sorted(places.items())).T
    place = np.repeat(place, np.diff(starts, append=tracks.height))
    renamed = tracks.with_columns(track_id=pl.Series(names).gather(place))
    if any(one.verdict in (Verdict.RETURNS, Verdict.STRAYS) for one in breaks):
        order = np.lexsort((place, motion.track))
        renamed = renamed[order[place[order] >= 0]]
    return Parted(renamed, given_ids, list(_findings(tracks, motion, breaks)))


def _findings(tracks: pl.DataFrame, motion: Motion, breaks: list[Break]) -> Iterator[Finding]:
    def rows_with(verdict: Verdict) -> list[int]:
        return [one.row for one in breaks if one.verdict is verdict]

    if rows := rows_with(Verdict.STRAYS):
        message = (
            f"Rows that jump far beyond what a road user can (first {example(tracks, rows[0])}) "
            "are left out."
        )
        yield Finding("impossible jumps", message, len(rows), dropped=True)
    if rows := rows_with(Verdict.BREAKS):
        message = (
            f"{describe_breaks(tracks, motion, rows)} They are parted there, "
            "so that no history spans the break; --trust_motion keeps them whole."
        )
        yield Finding("identity breaks", message, len(rows))
    if rows := rows_with(Verdict.REUSES):
        message = (
            f"Ids come back elsewhere after more than {LONGEST_STEP_S:g} s "
            f"(first {example(tracks, rows[0])}), and start new tracks."
        )
        yield Finding("reused ids", message, len(rows))


def describe_breaks(tracks: pl.DataFrame, motion: Motion, rows: list[int]) -> str:
    """Says in a sentence how many tracks break at these rows, and where first."""
    count = len(np.unique(motion.track[rows]))
    return (
        "Tracks step to where their motion does not lead, as when ids are swapped or handed on "
        f"({count:,} of {len(motion.bounds) - 1:,}, first {example(tracks, rows[0])})."
    )


def find_breaks(motion: Motion) -> list[Break]:
    """Finds what a Follower of each id would, but shows it only the rows around doubtful ones."""
    doubtful = _doubtful(motion)
    track = motion.track[doubtful]
    breaks: list[Break] = []
    for rows in np.split(doubtful, np.flatnonzero(np.diff(track)) + 1) if len(track) else ():
        number = motion.track[rows[0]]
        start, end = motion.bounds[number : number + 2].tolist()
        breaks += _breaks_of_id(motion, start, end, rows.tolist())
    return breaks


def _doubtful(motion: Motion) -> np.ndarray:
    starts = motion.bounds[motion.track[::_ROWS_AT_A_TIME]]
    found = []
    for start, end in itertools.pairwise(np.unique(np.append(starts, motion.bounds[-1]))):
        step = np.zeros(end - start, complex)
        step.real[1:] = np.diff(motion.x[start:end])
        step.imag[1:] = np.diff(motion.y[start:end])
        doubtful = doubtful_rows(step, motion.step_s[start:end], motion.types[start:end])
        found.append(start + np.flatnonzero(doubtful))
    return np.concatenate(found)


def _breaks_of_id(motion: Motion, start: int, end: int, doubtful: list[int]) -> Iterator[Break]:
    def sighting(row: int) -> Sighting:
        return Sighting(motion.time_s.item(row), complex(motion.x.item(row), motion.y.item(row)))

    follower = Follower(itertools.count())
    unseen = start
    for first in doubtful:
        if first < unseen:
            continue
        for row in range(max(unseen, first - NOISE_ROWS - 2), first):
            follower.accept(sighting(row))
        for row in range(first, end):
            unseen = row + 1
            verdict = follower.judge(sighting(row), motion.types.item(row))
            if verdict is Verdict.CONTINUES:
                break
            yield Break(row, verdict, follower.piece)
