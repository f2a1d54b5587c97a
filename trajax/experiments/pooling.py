"""Pools the scores of a seed's folds, as if one model had been scored on all their tracks."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from trajax.metrics.bootstrap import TrackScores

_SETTING = ("model", "simulated", "split", "rate_hz", "history_s", "horizon_s", "every_s", "k")
_PAIRED_SCORES = ("ade", "min_ade_6")


def pooled(folds: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Joins the results of the folds into one. Their sums and counts add up by track."""
    track_scores = TrackScores.pooled([fold["track_scores"] for fold in folds])
    groups = track_scores.summary(reference="cv")
    seen = {name for fold in folds for name in fold["metrics"]["seen_in_training"]}
    setting = {key: folds[0]["metrics"][key] for key in _SETTING}
    first_fold = {key: value for key, value in folds[0].items() if key != "track_scores"}
    return first_fold | {
        "folds": len(folds),
        "metrics": {**setting, "seen_in_training": sorted(seen), "groups": groups},
        **paired_scores(track_scores, groups),
    }


def paired_scores(track_scores: TrackScores, groups: Iterable[str]) -> dict[str, Any]:
    """Gives each track's sum and count of the scores on which arms are compared track by track."""
    return {
        "tracks": {score: track_scores.by_track("model", score) for score in _PAIRED_SCORES},
        "ade_by_group": {group: track_scores.by_track("model", "ade", group) for group in groups},
    }
