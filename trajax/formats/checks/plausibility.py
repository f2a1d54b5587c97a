"""The check that a recording's motion is plausible, with which reading ends."""

import dataclasses
from pathlib import Path

import numpy as np
import polars as pl

from trajax.errors import InputError
from trajax.formats.checks import parting, scale
from trajax.formats.checks.contradictions import contradictions
from trajax.formats.checks.jumps import without_jumps
from trajax.formats.checks.motion import Motion, example
from trajax.formats.checks.shared_ids import untracked
from trajax.formats.tables.reading import has_columns
from trajax.scene.identity import Verdict
from trajax.scene.ids import NO_TRACK, moves_as_one
from trajax.scene.recording import Finding, Recording

# Published scores rest on these datasets' own tracks.
_BENCHMARK_FORMATS = (
    *("argoverse2", "v2x_seq", "nuscenes", "ngsim", "eth_ucy", "sind", "tumtraf"),
    *("highd", "levelx", "ind", "round", "exid"),
)
_MOST_BREAKS = 0.3  # Beyond this share of rows, breaks are a misreading and not a tracker's slips.


def checked(recording: Recording, where: Path, *, trust_motion: bool = False) -> Recording:
    """Checks a recording's motion against what road users can do, and parts its broken tracks.

    Args:
        where: The file of tracks, which errors name.
        trust_motion: Refuses nothing, and leaves the tracks as they are.
    """
    if recording.format == "simulation":  # A bad driver's jumps must reach the metrics.
        return dataclasses.replace(recording, kept_whole=True)
    tracks = recording.tracks
    motion = Motion.of(tracks)
    kept_whole = trust_motion or recording.simulated or _is_benchmark(recording, where)
    findings = list(recording.findings)
    given_ids: dict[str, str] = {}
    if not kept_whole and (rows := _untracked_rows(tracks, motion)):
        findings.append(untracked(where, len(rows), of=tracks.height))
        tracks = pl.concat([tracks[: rows.start], tracks[rows.stop :]])
        motion = Motion.of(tracks)

    fault = scale.misreading(tracks, motion)
    if not trust_motion:
        _refuse_if_fatal(where, fault)
        if kept_whole:
            findings += [] if recording.simulated else _unparted_breaks(tracks, motion)
            tracks = without_jumps(tracks, motion, findings)
        elif breaks := parting.find_breaks(motion):
            _refuse_if_fatal(where, _mostly_broken(tracks, motion, breaks))
            tracks, given_ids, on_breaks = parting.parted(tracks, motion, breaks)
            findings += on_breaks

    if not fault:
        is_changed = given_ids or tracks.height != len(motion.track)
        fault = scale.implausible_motion(tracks, Motion.of(tracks) if is_changed else motion)
    if not trust_motion:
        _refuse_if_fatal(where, fault)
    findings += [fault.finding()] if fault else []
    findings += contradictions(tracks)
    return dataclasses.replace(
        recording,
        tracks=tracks,
        findings=tuple(findings),
        given_ids=given_ids,
        kept_whole=kept_whole,
    )


def _refuse_if_fatal(where: Path, fault: scale.Fault | None) -> None:
    if fault and fault.is_fatal:
        remedy = f"{fault.remedy}. If the motion is right as it is, give --trust_motion"
        raise InputError(where, fault.cause, remedy)


def _is_benchmark(recording: Recording, where: Path) -> bool:
    """Tells a benchmark's data from a user's own tracks in the same layout."""
    if recording.format == "interaction":
        return has_columns(where, "case_id")
    is_lookalike = any(finding.kind == "clock assumed" for finding in recording.findings)
    return recording.format in _BENCHMARK_FORMATS and not is_lookalike


def _untracked_rows(tracks: pl.DataFrame, motion: Motion) -> range:
    """Finds the rows with the id -1, unless they are those of a real track."""
    found = (tracks["track_id"].gather(motion.bounds[:-1]) == NO_TRACK).arg_true()
    if found.is_empty():
        return range(0)
    start, end = motion.bounds[found[0] : found[0] + 2]
    rows = np.arange(start, end)
    is_track = moves_as_one(motion.time_s[rows], motion.place(rows), motion.step_s.min())
    return range(0) if is_track else range(start, end)


def _unparted_breaks(tracks: pl.DataFrame, motion: Motion) -> list[Finding]:
    rows = [one.row for one in parting.find_breaks(motion) if one.verdict is Verdict.BREAKS]
    if not rows:
        return []
    message = (
        f"{parting.describe_breaks(tracks, motion, rows)} They are kept whole, as the dataset's "
        "published scores have them. The table that `trajax convert` writes is parted when read."
    )
    return [Finding("identity breaks", message, len(rows))]


def _mostly_broken(
    tracks: pl.DataFrame, motion: Motion, breaks: list[parting.Break]
) -> scale.Fault | None:
    if len(breaks) <= max(_MOST_BREAKS * tracks.height, scale.ENOUGH_TO_TELL):
        return None
    cause = (
        f"{len(breaks):,} of {tracks.height:,} rows do not follow from the row before them, "
        f"first {example(tracks, breaks[0].row)}"
    )
    fault = scale.implausible_motion(tracks, motion)
    if fault:
        remedy = f"{fault.remedy}. {scale.WRONG_IDS}"
        return scale.Fault(f"{cause}, and {fault.cause}", remedy, is_fatal=True)
    return scale.Fault(cause, scale.WRONG_IDS, is_fatal=True)
