"""`trajax.plot`: a recording with its forecasts, on the user's own Matplotlib axes."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from trajax.errors import InputError
from trajax.report import drawing
from trajax.report.forecast_plots import COLOURS
from trajax.scene.recording import Recording

_HISTORY_S = 2.0
_SAME_MOMENT_S = 1e-3
_FAINTEST = 0.15  # The opacity of a mode whose probability is zero.


def plot(
    recording: Recording,
    forecasts: pl.DataFrame | None = None,
    *,
    at: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draws a recording on its map: all its tracks, or one moment with its forecasts.

    Args:
        recording: One of those that `trajax.read` gives.
        forecasts: Rows of `Predictor.predict`. The less probable a mode, the fainter it is.
        at: The moment to draw, on the recording's clock. By default that of the forecasts,
            if they are all from one. Without either, the whole tracks are drawn.
        ax: The axes to draw on. By default pyplot's current ones.

    Returns:
        The axes, in the recording's metres.
    """
    tracks = recording.tracks
    if forecasts is not None:
        forecasts = _of_one_moment(forecasts, recording, at)
        at = forecasts["origin_s"][0]
    if at is not None:
        tracks = _history(recording, at)
    if ax is None:
        import matplotlib.pyplot as plt  # It picks a backend, which no command needs.

        ax = plt.gca()

    drawing.draw_map(ax, recording.road_map)
    _draw_tracks(ax, tracks, mark_ends=at is not None)
    shown = [tracks.select("x", "y")]
    if forecasts is not None:
        truth = _true_futures(recording, forecasts)
        _draw_lines(ax, _lines(truth, "track_id"), COLOURS["truth"], "what happened", linewidths=1)
        _draw_forecasts(ax, forecasts)
        shown += [truth.select("x", "y"), forecasts.select("x", "y")]

    drawing.frame(ax, np.concatenate([points.to_numpy() for points in shown]))
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.set(xlabel="x (m)", ylabel="y (m)")
    ax.set_title(
        recording.name if at is None else f"{recording.name}, {at:.1f} s", parse_math=False
    )
    ax.legend(fontsize="small")
    return ax


def _of_one_moment(forecasts: pl.DataFrame, recording: Recording, at: float | None) -> pl.DataFrame:
    own = forecasts.filter(pl.col("recording") == recording.name)
    if own.is_empty():
        cause = f"they have no row of the recording {recording.name}"
        raise InputError("forecasts", cause, "Give the recording that they were made for")
    origins_s = own["origin_s"].to_numpy()
    if at is not None:
        own = own.filter((pl.col("origin_s") - at).abs() < _SAME_MOMENT_S)
    if own["origin_s"].n_unique() != 1:
        cause = f"the forecasts are from moments between {origins_s.min()} and {origins_s.max()} s"
        raise InputError("at", cause, "Give one of their `origin_s`")
    return own


def _history(recording: Recording, at: float) -> pl.DataFrame:
    rows = recording.tracks.filter(
        pl.col("time_s").is_between(at - _HISTORY_S, at + _SAME_MOMENT_S)
    )
    if rows.is_empty():
        times_s = recording.tracks["time_s"].to_numpy()
        span = f"{times_s.min()} to {times_s.max()} s"
        cause = f"no road user is there at {at} s; the rows run from {span}"
        raise InputError("at", cause, "Give a time on the recording's own clock")
    return rows


def _true_futures(recording: Recording, forecasts: pl.DataFrame) -> pl.DataFrame:
    start_s = forecasts["origin_s"][0] - _SAME_MOMENT_S
    end_s = forecasts["time_s"].to_numpy().max() + _SAME_MOMENT_S
    given_id = pl.col("track_id").replace(dict(recording.given_ids))
    return recording.tracks.filter(
        pl.col("time_s").is_between(start_s, end_s),
        given_id.is_in(forecasts["track_id"].unique().to_list()),
    )


def _draw_tracks(ax: Axes, tracks: pl.DataFrame, *, mark_ends: bool) -> None:
    for (name,), rows in tracks.sort("type").group_by("type", maintain_order=True):
        colour = drawing.TYPE_COLOURS[str(name)]
        lines = _lines(rows, "track_id")
        _draw_lines(ax, lines, colour, str(name), linewidths=2.5 if mark_ends else 0.8)
        if mark_ends:
            ends = np.array([line[-1] for line in lines])
            ax.plot(*ends.T, "o", color=colour, markersize=4, zorder=4)


def _draw_forecasts(ax: Axes, forecasts: pl.DataFrame) -> None:
    likeliest = forecasts.filter(pl.col("mode") == 0)
    _draw_lines(ax, _lines(likeliest, "track_id"), COLOURS["model"], "forecast", linewidths=1.8)
    others = forecasts.filter(pl.col("mode") > 0)
    if not others.is_empty():
        probability = others.unique(["track_id", "mode"], maintain_order=True)["probability"]
        opacity = _FAINTEST + (1 - _FAINTEST) * probability.to_numpy()
        lines = _lines(others, "track_id", "mode")
        _draw_lines(ax, lines, COLOURS["model"], "other modes", linewidths=0.8, alpha=opacity)


def _lines(rows: pl.DataFrame, *keys: str) -> list[np.ndarray]:
    """Gives the points of each group of rows, in the order of time."""
    groups = rows.partition_by(*keys, maintain_order=True)
    return [group.sort("time_s").select("x", "y").to_numpy() for group in groups]


def _draw_lines(ax: Axes, lines: list[np.ndarray], colour: str, label: str, **style: Any) -> None:
    ax.add_collection(LineCollection(lines, colors=colour, label=label, zorder=3, **style))
