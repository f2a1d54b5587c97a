"""Merges sums by track, and turns them into scores with bootstrap intervals over tracks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from trajax.metrics.sums import Sums
from trajax.scene.agent_types import AGENT_TYPES

_TRACK_KEYS = ("recording", "track_id")
_KEYS = (*_TRACK_KEYS, "type", "moving")
_RESAMPLES = 1000
_COMPARED = ("ade", "fde")  # These are also given as ratios to a reference forecaster's.
_MOST_FRAMES = 64  # More are merged into one, which bounds the memory.

Column = tuple[str, str]  # A forecaster, and one of its scores.
Interval = dict[str, float]  # `value`, and for two tracks or more `low` and `high`.


class TrackScores:
    """Gathers the sums of windows by track, and summarises them.

    Windows of one track overlap and are far from independent, so the bootstrap draws tracks.
    """

    def __init__(self) -> None:
        self._columns: list[Column] = []
        # A row holds its keys, its number of windows, and a total and a count for each column.
        self._frames: list[pl.DataFrame] = []

    def __bool__(self) -> bool:
        return bool(self._frames)

    def add(
        self, keys: Mapping[str, np.ndarray], score_sums: Mapping[str, Mapping[str, Sums]]
    ) -> None:
        """Adds windows.

        Args:
            keys: Each window's `recording`, `track_id`, `type` code and `moving` flag.
            score_sums: The windows' sums, by forecaster and then by score.
        """
        self._columns = [(who, score) for who, scores in score_sums.items() for score in scores]
        totals_and_counts = [
            part for who, score in self._columns for part in score_sums[who][score]
        ]
        sums = pl.from_numpy(np.array(totals_and_counts, np.float64).T, orient="row")
        key_columns = pl.DataFrame({key: keys[key].tolist() for key in _KEYS})
        self._frames.append(key_columns.hstack(sums).with_columns(windows=1))
        if len(self._frames) > _MOST_FRAMES:
            self._frames = [self._merged()]

    def to_json(self) -> dict[str, Any]:
        """Gives all that it holds as plain values, for `add_json` and `pooled`."""
        rows = self._merged().to_dict(as_series=False) if self else {}
        return {"columns": self._columns, "rows": rows}

    def add_json(self, other: dict[str, Any]) -> None:
        """Adds another's `to_json`, which must have the same scores."""
        if other["rows"]:
            self._columns = _columns_of(other)
            self._frames.append(pl.DataFrame(other["rows"]))

    @classmethod
    def pooled(cls, others: Sequence[dict[str, Any]]) -> "TrackScores":
        """Adds up the `to_json` of several, and keeps the scores that all of them have."""
        first, *rest = map(_columns_of, others)
        shared = [column for column in first if all(column in columns for columns in rest)]
        pool = cls()
        pool._columns = shared
        pool._frames = [_with_only(other, shared) for other in others]
        return pool

    def summary(self, *, reference: str) -> dict[str, dict[str, Any]]:
        """Scores all road users, the moving ones and each class.

        Args:
            reference: The forecaster by whose ADE and FDE those of the others are also divided.

        Returns:
            For each group that is not empty: `windows`, `tracks`, and an interval under
            `scores[who][score]`, which is None if nothing counted towards it.
        """
        groups = self._groups()
        return {name: self._score(rows, reference) for name, rows in groups.items() if len(rows)}

    def overall(self, *, reference: str) -> dict[str, Any]:
        """Gives the group `all` of the summary."""
        return self._score(self._merged(), reference)

    def counts(self) -> dict[str, int]:
        """Counts the `windows` and the `tracks` of all road users."""
        tracks = _by_track(self._merged())
        return {"windows": int(tracks["windows"].sum()), "tracks": len(tracks)}

    def by_track(self, who: str, score: str, group: str = "all") -> list[list[float]]:
        """Lists each track's total and count in a group of the summary, in order of name."""
        first = 2 * self._columns.index((who, score))
        sums = _by_track(self._groups()[group]).drop(*_TRACK_KEYS, "windows")
        return sums[:, first : first + 2].to_numpy().tolist()

    def _merged(self) -> pl.DataFrame:
        rows = pl.concat(self._frames, how="vertical_relaxed")
        return rows.group_by(_KEYS, maintain_order=True).sum()

    def _groups(self) -> dict[str, pl.DataFrame]:
        merged = self._merged()
        groups = {"all": merged, "moving": merged.filter("moving")}
        for code, name in enumerate(AGENT_TYPES):
            groups[name] = merged.filter(pl.col("type") == code)
        return groups

    def _score(self, rows: pl.DataFrame, reference: str) -> dict[str, Any]:
        tracks = _by_track(rows)
        sums = tracks.drop(*_TRACK_KEYS, "windows").to_numpy()
        scores: dict[str, dict[str, Interval | None]] = {}
        for (who, score), means in self._resampled_means(sums, reference).items():
            values = np.sqrt(means) if score.startswith("rmse") else means
            scores.setdefault(who, {})[score] = _interval(values, len(tracks))
        return {"windows": int(tracks["windows"].sum()), "tracks": len(tracks), "scores": scores}

    def _resampled_means(self, sums: np.ndarray, reference: str) -> dict[Column, np.ndarray]:
        """Gives each score's mean over the tracks as they are, and then over each resample."""
        random = np.random.default_rng(0)
        resamples = [_resample(random, len(sums)) @ sums for _ in range(_RESAMPLES)]
        summed = np.array([sums.sum(axis=0), *resamples])
        totals = summed[:, 0::2]
        counts = summed[:, 1::2]
        with np.errstate(divide="ignore", invalid="ignore"):
            means = dict(zip(self._columns, (totals / counts).T, strict=True))
            for who, score in self._columns:
                if score in _COMPARED and who != reference:
                    ratio = means[who, score] / means[reference, score]
                    means[who, f"{score}_over_{reference}"] = ratio
        return means


def paired_ratio(runs: np.ndarray, others: np.ndarray) -> Interval | None:
    """Divides one mean by another, with an interval that resamples both seeds and tracks.

    Args:
        runs: The numerator's totals, as `[seeds, tracks]`.
        others: The denominator's, on the same windows. It may have other seeds.

    Returns:
        The ratio with its 95% interval, or None if it is not finite.
    """
    random = np.random.default_rng(0)
    tracks = runs.shape[1]

    def resampled_ratio() -> float:
        weights = _resample(random, tracks)
        numerator = random.choice(runs @ weights, len(runs)).mean()
        denominator = random.choice(others @ weights, len(others)).mean()
        return numerator / denominator

    with np.errstate(divide="ignore", invalid="ignore"):
        resamples = [resampled_ratio() for _ in range(_RESAMPLES)]
        return _interval(np.array([runs.mean() / others.mean(), *resamples]), tracks)


def _columns_of(stored: Mapping[str, Any]) -> list[Column]:
    return [(who, score) for who, score in stored["columns"]]


def _with_only(stored: Mapping[str, Any], wanted: Sequence[Column]) -> pl.DataFrame:
    """Reads the rows of a `to_json`, and keeps only the wanted columns, in their order."""
    columns = _columns_of(stored)
    rows = pl.DataFrame(stored["rows"])
    sums = rows.drop(*_KEYS, "windows").to_numpy().reshape(len(rows), -1, 2)
    kept = sums[:, [columns.index(column) for column in wanted]]
    kept_frame = pl.from_numpy(kept.reshape(len(rows), -1), orient="row")
    return rows.select(*_KEYS, "windows").hstack(kept_frame)


def _by_track(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.drop("type", "moving").group_by(_TRACK_KEYS).sum().sort(_TRACK_KEYS)


def _resample(random: np.random.Generator, tracks: int) -> np.ndarray:
    """Draws tracks with replacement, and counts how often each came."""
    return np.bincount(random.integers(tracks, size=tracks), minlength=tracks)


def _interval(values: np.ndarray, tracks: int) -> Interval | None:
    """Gives the first value with the central 95% of all; None if nothing counted towards it."""
    if not np.isfinite(values[0]):
        return None
    if tracks < 2:
        return {"value": float(values[0])}
    low, high = np.percentile(values[np.isfinite(values)], [2.5, 97.5]).tolist()
    return {"value": float(values[0]), "low": low, "high": high}
