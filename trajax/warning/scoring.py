"""Scores warnings against the near misses that then happened. It counts events, not frames."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float

from trajax.data.clips import Clip, joined
from trajax.dataset.prepared import PreparedData
from trajax.errors import InputError
from trajax.inference.predictor import Predictor, baseline
from trajax.metrics.safety.near_misses import near_misses
from trajax.warning.alarms import HELD_S, Alarms
from trajax.warning.chances import AHEAD_S
from trajax.warning.watching import Moment, Watcher

IN_TIME_S = 1.0
THRESHOLDS = (
    0.02,
    0.03,
    0.05,
    0.07,
    *np.arange(10, 96, 5) / 100,
    0.97,
    0.98,
    0.99,
    0.995,
    0.999,
    0.9999,
)
_EVERY_S = 0.2
_PAUSE_S = 60.0  # A longer time without anybody is a pause in the recording.
_RELIABILITY_EDGES = (0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 1.001)
_RESAMPLES = 1000


class _Stretch(NamedTuple):
    """One recording's part of a split."""

    clips: list[Clip]
    conflicts: pl.DataFrame
    seconds: float


class _Event(NamedTuple):
    """One warning of one pair, from its first frame to its last."""

    ids: tuple[str, str]
    start_s: float
    end_s: float
    peak: float  # Its highest probability.


class _Tally(NamedTuple):
    """What one model's warnings came to. The blocks are clips, to be drawn again for intervals."""

    conflicts: Float[np.ndarray, " blocks"]
    in_time: Float[np.ndarray, "thresholds blocks"]  # The conflicts that were warned of in time.
    false: Float[np.ndarray, "thresholds blocks"]
    leads_s: list[list[float]]  # At each threshold, for each conflict that was warned of at all.
    outcomes: list[
        tuple[float, bool]
    ]  # At the lowest threshold: each peak, and whether it came true.


def score_warnings(
    predictor: Predictor, data: PreparedData, split: str, false_alarms: float
) -> dict[str, Any]:
    """Gives the entry `warnings` of metrics.json.

    Args:
        false_alarms: An hour, at most. Each model's threshold is chosen for it on the val split.
    """
    if not 0 <= false_alarms < math.inf:
        raise InputError("--false_alarms", f"{false_alarms:g} is no rate", "Give how many an hour")
    data.check_files(split)
    if not data.shards(split):
        raise InputError(data.folder, f"it has no {split} split", "Choose another split")
    if not data.shards("val"):
        cause = "it has no val split, on which the threshold of warnings is chosen"
        raise InputError(data.folder, cause, "Prepare more or longer recordings")
    window = {key: predictor.config[key] for key in ("rate_hz", "history_s", "horizon_s")}
    models = {"model": predictor, "cv": baseline("cv", window)}
    stretches = {name: list(_stretches(data, name)) for name in {"val", split}}
    hours = {name: sum(one.seconds for one in own) / 3600 for name, own in stretches.items()}

    scores: dict[str, Any] = {}
    tallies = {}
    for who, model in models.items():
        by_split = {name: _tally(model, data, own) for name, own in stretches.items()}
        allowed = _allowed(by_split["val"].false.sum(axis=1) / hours["val"], false_alarms)
        tallies[who] = by_split[split]
        curve = [_point(tallies[who], n, hours[split]) for n in range(len(THRESHOLDS))]
        scores[who] = {
            "chosen": curve[allowed[0]] if len(allowed) else None,
            "curve": curve,
            "reliability": _reliability(tallies[who].outcomes),
        }
    return {
        "conflicts": int(tallies["model"].conflicts.sum()),
        "hours": hours[split],
        "wanted_false_alarms_per_hour": false_alarms,
        "in_time_s": IN_TIME_S,
        **scores,
        "at_equal_share": _at_equal_shares(tallies["model"], tallies["cv"], hours[split]),
    }


def _allowed(rates: Float[np.ndarray, " thresholds"], most: float) -> np.ndarray:
    """Picks the thresholds from which on the rate is kept.

    A very low one may keep it too, but only because its warnings run together.
    """
    return np.flatnonzero(np.maximum.accumulate(rates[::-1])[::-1] <= most)


def _stretches(data: PreparedData, split: str) -> Iterator[_Stretch]:
    for part in data.splits if split == "all" else [split]:
        for _, own in itertools.groupby(data.clips(part), lambda clip: clip.recording):
            clips = list(own)
            rows = joined(clips).rows
            steps_s = np.diff(np.unique(rows.time_s))
            watched_s = float(steps_s[steps_s <= _PAUSE_S].sum())
            yield _Stretch(clips, near_misses(rows), max(watched_s, _EVERY_S))


def _tally(model: Predictor, data: PreparedData, stretches: list[_Stretch]) -> _Tally:
    watcher = Watcher(model)
    stride = max(round(_EVERY_S * model.rate_hz), 1)
    parts = []
    for stretch in stretches:
        scenes = (scene for clip in stretch.clips for scene in watcher.scenes(clip, stride))
        parts.append(_tally_one(stretch, watcher.through(scenes, data.map_cache)))
    conflicts, in_time, false, leads_s, outcomes = zip(*parts, strict=True)
    return _Tally(
        conflicts=np.hstack(conflicts),
        in_time=np.hstack(in_time),
        false=np.hstack(false),
        leads_s=[list(itertools.chain(*own)) for own in zip(*leads_s, strict=True)],
        outcomes=list(itertools.chain(*outcomes)),
    )


def _tally_one(stretch: _Stretch, moments: list[Moment]) -> _Tally:
    edges_s = [clip.start_s for clip in stretch.clips[1:]]

    def by_clip(times_s: np.ndarray) -> np.ndarray:
        return np.bincount(np.searchsorted(edges_s, times_s), minlength=len(stretch.clips))

    conflicts_s = stretch.conflicts["time_s"].to_numpy()
    in_time, false, all_leads_s, outcomes = [], [], [], []
    for threshold in THRESHOLDS:
        events = _events(moments, threshold)
        leads_s, is_true = _judge(events, stretch.conflicts)
        in_time.append(by_clip(conflicts_s[leads_s >= IN_TIME_S - 1e-3]))
        false.append(by_clip(np.array([event.start_s for event in events])[~is_true]))
        all_leads_s.append(leads_s[leads_s >= 0].tolist())
        if threshold == THRESHOLDS[0]:
            outcomes = list(zip((event.peak for event in events), is_true.tolist(), strict=True))
    return _Tally(by_clip(conflicts_s), np.array(in_time), np.array(false), all_leads_s, outcomes)


def _events(moments: list[Moment], threshold: float) -> list[_Event]:
    alarms = Alarms(threshold)
    ended: list[_Event] = []
    latest: dict[tuple[str, str], _Event] = {}
    for number, moment in enumerate(moments):
        for alert in alarms.update(*moment):
            event = latest.get(alert.ids)
            if event and event.end_s < moments[number - 1].time_s:
                ended.append(event)
                event = None
            start_s, peak = (event.start_s, event.peak) if event else (moment.time_s, 0.0)
            latest[alert.ids] = _Event(
                alert.ids, start_s, moment.time_s, max(peak, alert.probability)
            )
    return [*ended, *latest.values()]


def _judge(events: list[_Event], conflicts: pl.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Matches warnings with the conflicts of their pairs.

    Returns:
        For each conflict, the seconds by which its warning came before its worst moment, or minus
        infinity. For each warning, whether its pair was in conflict during it or soon after it.
    """
    of_pair: dict[tuple[str, ...], list[int]] = {}
    for number, event in enumerate(events):
        of_pair.setdefault(event.ids, []).append(number)
    leads_s, is_true = [], np.zeros(len(events), bool)
    columns = conflicts.select("first_id", "second_id", "start_s", "time_s", "end_s")
    for *ids, start_s, time_s, end_s in columns.rows():
        lead_s = -math.inf
        for number in of_pair.get(tuple(sorted(ids)), ()):
            event = events[number]
            if event.start_s <= end_s and start_s <= event.end_s - HELD_S + AHEAD_S:
                is_true[number] = True
                lead_s = max(lead_s, time_s - event.start_s)
        leads_s.append(lead_s)
    return np.array(leads_s), is_true


def _point(tally: _Tally, number: int, hours: float) -> dict[str, float | None]:
    conflicts, leads_s = tally.conflicts.sum(), tally.leads_s[number]
    return {
        "threshold": float(THRESHOLDS[number]),
        "warned": len(leads_s) / conflicts if conflicts else None,
        "warned_in_time": tally.in_time[number].sum() / conflicts if conflicts else None,
        "median_lead_s": float(np.median(leads_s)) if leads_s else None,
        "false_alarms_per_hour": tally.false[number].sum() / hours,
    }


def _reliability(outcomes: list[tuple[float, bool]]) -> list[dict[str, float]]:
    """Sets the warnings' highest probabilities beside the shares that came true."""
    peaks, came_true = np.reshape(outcomes, (-1, 2)).T
    bins = np.digitize(peaks, _RELIABILITY_EDGES)
    return [
        {
            "stated": peaks[own].mean(),
            "came_true": came_true[own].mean(),
            "warnings": int(own.sum()),
        }
        for own in (bins == number for number in np.unique(bins))
    ]


def _at_equal_shares(model: _Tally, cv: _Tally, hours: float) -> list[dict[str, Any]]:
    """Compares the false alarms where both warn of the same share in time, with a 95% interval."""
    blocks = len(model.conflicts)
    draws = np.random.default_rng(0).multinomial(blocks, np.full(blocks, 1 / blocks), _RESAMPLES)
    weights = np.vstack([np.ones(blocks), draws]).T
    rows = []
    for share in np.arange(1, 10) / 10 if model.conflicts.sum() else ():
        ours, theirs = (_fewest_false(tally, share, weights) for tally in (model, cv))
        # One whose highest threshold still warns of more than the share would be wronged.
        least = max(tally.in_time[-1].sum() / tally.conflicts.sum() for tally in (model, cv))
        if np.isfinite(ours[0]) and np.isfinite(theirs[0]) and least <= share:
            is_known = np.isfinite(ours) & np.isfinite(theirs) & (theirs > 0)
            ratios = ours[is_known] / theirs[is_known]
            low, high = np.percentile(ratios, [2.5, 97.5]) if is_known[0] else (None, None)
            ratio = {"value": ratios[0] if is_known[0] else None, "low": low, "high": high}
            rows.append(
                {"share": share, "model": ours[0] / hours, "cv": theirs[0] / hours, "ratio": ratio}
            )
    return rows


def _fewest_false(tally: _Tally, share: float, weights: np.ndarray) -> np.ndarray:
    """Gives the fewest false alarms of any threshold that reaches the share, for each weighting."""
    reaches = tally.in_time @ weights >= share * (tally.conflicts @ weights)
    return np.where(reaches, tally.false @ weights, np.inf).min(axis=0)
