"""The part of the traffic report on near misses: a map, counts, and replays of the worst."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from markupsafe import Markup
from matplotlib.figure import Figure

from trajax.data.clips import map_key
from trajax.lanes.graph import LaneGraph
from trajax.metrics.safety.near_misses import SEVERITIES, TYPES, Limits, pair_of, worst_first
from trajax.report import drawing, page
from trajax.report.animation import Frame, animation
from trajax.report.tables import MISSING, Table
from trajax.report.traffic_plots import replay_frames
from trajax.scene.recording import Recording

_MARKERS = dict(zip(TYPES, "soX", strict=True))
_COLOURS = dict(zip(SEVERITIES, ("#1c2430", "#d55e00", "#f0b000"), strict=True))
_ROLE_COLOURS = {"first": "#e69f00", "second": "#d62728"}
_REPLAYED = 10
_BEFORE_S, _AFTER_S = 4.0, 3.0
_REPLAY_VIEW_M = 45.0
_DRAWN_ROWS = 40_000
_CAUTION = (
    "A program has found these, and nobody has checked them. In recorded tracks, a collision is"
    " most often a box of the wrong size or a tracker's fault. Look at the replays."
)


class Drawn(NamedTuple):
    """The recording that the pictures show."""

    recording: Recording
    conflicts: pl.DataFrame


def near_miss_parts(conflicts: pl.DataFrame, drawn: Drawn, limits: Limits) -> Iterator[Markup]:
    """Counts the conflicts of all recordings, and draws those of one."""
    yield page.heading("Near misses")
    yield page.paragraph(
        f"{len(conflicts):,} conflict(s) with a time to collision (TTC) of {limits.ttc_s:g} s at"
        f" most, and a post-encroachment time (PET) of {limits.pet_s:g} s at most."
        " near_misses.csv has a row for each."
    )
    if conflicts.is_empty():
        return
    yield page.paragraph(_CAUTION)
    caption = f"Where the two would have met, in {drawn.recording.name}. Axes in metres."
    yield page.picture(_draw_map(drawn), caption)
    yield page.table(*count_table(conflicts, "class"))
    yield page.paragraph(
        "A movement is a track's turn (L, T, R or U), and where it was first bound."
    )
    yield page.table(*count_table(conflicts, "movement"))

    yield page.heading("The worst near misses")
    yield page.paragraph("The second road user's path is red, and the first one's orange.")
    road_map = drawn.recording.road_map
    graph = LaneGraph(road_map) if road_map and map_key(drawn.recording) else None
    worst = worst_first(drawn.conflicts).head(_REPLAYED).rows(named=True)
    yield page.grid(_replay(drawn.recording, graph, conflict) for conflict in worst)


def count_table(conflicts: pl.DataFrame, key: str) -> Table:
    """Counts conflicts by their pair of classes or of movements, the most frequent first."""
    counted = [pl.len().alias("all")]
    counted += [(pl.col("type") == name).sum().alias(name) for name in TYPES]
    counted += [(pl.col("severity") == name).sum().alias(name) for name in SEVERITIES]
    groups = conflicts.group_by(pair_of(key).alias(key)).agg(counted)
    rows = groups.sort("all", key, descending=[True, False]).rows()
    rows.append(("Total", *conflicts.select(counted).row(0)))
    header = [f"Near misses by {key}", *(_label(name) for name in ("all", *TYPES, *SEVERITIES))]
    return Table(header, [list(map(str, row)) for row in rows])


def _label(name: str) -> str:
    return name.replace("rear_", "rear-").replace("_", " ").capitalize()


def _draw_map(drawn: Drawn) -> Figure:
    recording, conflicts = drawn
    figure, (axes,) = drawing.panels(1, 1, width=9.5, height=7.5)
    drawing.draw_map(axes, recording.road_map)
    tracks = recording.tracks.gather_every(len(recording.tracks) // _DRAWN_ROWS + 1)
    axes.plot(tracks["x"], tracks["y"], ",", color="#9db4cc", zorder=1)
    for severity in reversed(SEVERITIES):
        for name, marker in _MARKERS.items():
            own = conflicts.filter(severity=severity, type=name)
            if len(own):
                label = f"{_label(name)}, {severity} ({len(own)})"
                style: dict[str, Any] = {
                    "marker": marker,
                    "color": _COLOURS[severity],
                    "edgecolors": "white",
                }
                axes.scatter(
                    own["x"], own["y"], s=70, linewidths=0.6, label=label, zorder=3, **style
                )
    drawing.frame(axes, conflicts.select("x", "y").to_numpy(), at_least_m=60)
    figure.legend(loc="outside right upper", frameon=False, fontsize=9)
    return figure


def _replay(recording: Recording, graph: LaneGraph | None, conflict: Mapping[str, Any]) -> Markup:
    span_s = conflict["time_s"] - _BEFORE_S, conflict["time_s"] + _AFTER_S
    during = recording.tracks.filter(pl.col("time_s").is_between(*span_s))
    paths = [
        (colour, 2.0, [during.filter(track_id=conflict[f"{role}_id"]).select("x", "y").to_numpy()])
        for role, colour in _ROLE_COLOURS.items()
    ]
    frames = replay_frames(recording, graph, span_s)
    frames = [frame._replace(lines=[*frame.lines, *paths]) for frame in frames]
    corners = np.array([conflict["x"], conflict["y"]]) + np.array([[-1], [1]]) * _REPLAY_VIEW_M
    framing = [Frame(0.0, corners, np.zeros(2), np.ones((2, 2)), np.zeros(2, int))]
    pet = MISSING if conflict["pet_s"] is None else f"{conflict['pet_s']:.1f} s"
    caption = (
        f"{_label(conflict['type'])}, {conflict['severity']}, at {conflict['time_s']:.1f} s:"
        f" {conflict['second_class']} {conflict['second_id']} after"
        f" {conflict['first_class']} {conflict['first_id']}."
        f" TTC {conflict['ttc_s']:.1f} s, PET {pet}."
    )
    options = {"most_m": _REPLAY_VIEW_M, "framing": framing, "shown_s": conflict["time_s"]}
    return animation(frames, recording.road_map, caption, **options)
