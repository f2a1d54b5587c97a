"""Writes an evaluation as metrics.json and report.html."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from markupsafe import Markup

from trajax import files
from trajax.evaluation.results import Evaluation, Moment
from trajax.report import benchmark_table, page, scores
from trajax.report.animation import Frame, animation
from trajax.report.attention_plot import draw_attention
from trajax.report.forecast_plots import COLOURS, draw_error_by_horizon, draw_examples
from trajax.report.reliability import reliability_section
from trajax.report.robustness import robustness_section
from trajax.report.warning_scores import warnings_section
from trajax.scene.road_map import RoadMap

_DRAWN_STEP_S = 0.3  # A played path keeps a point this often, so that the page stays small.
_SHORTEST_DRAWN_M = 0.2


def write_evaluation(
    evaluation: Evaluation, road_map: Callable[[str], RoadMap], out: files.PathLike
) -> files.AnyPath:
    """Writes both files into the folder `out`, and gives the report's path.

    Args:
        road_map: Gives a map by its key.
    """
    metrics = evaluation.metrics
    report = files.output_folder(out) / "report.html"
    parts = [
        *_overview(metrics),
        *_pictures(evaluation, road_map),
        *reliability_section(metrics),
        *robustness_section(metrics),
        *warnings_section(metrics),
        *_playback(evaluation, road_map),
        *_groups(metrics),
    ]
    page.write_page(report, f"Evaluation of {metrics['model']}", parts)
    files.write_json(report.with_name("metrics.json"), metrics)
    return report


def _overview(metrics: dict[str, Any]) -> Iterator[Markup]:
    if metrics.get("benchmark"):
        yield page.paragraph(benchmark_table.setting(metrics))
        yield page.table(*benchmark_table.table(metrics))
    yield page.paragraph(scores.setting(metrics))
    if seen := metrics["seen_in_training"]:
        yield page.paragraph(
            f"Warning: the model was trained on {len(seen)} of these recordings, such as {seen[0]}."
        )
    if metrics["groups"]["all"]["scores"]["truth"]["lane_distance"] is None:
        yield page.paragraph("These data have no map, so the scores that need one are absent.")
    yield page.table(*scores.overview(metrics))


def _pictures(evaluation: Evaluation, road_map: Callable[[str], RoadMap]) -> Iterator[Markup]:
    name = evaluation.metrics["model"]
    caption = "Distance of the most likely forecast from the truth."
    yield page.heading("Error by horizon")
    yield page.picture(draw_error_by_horizon(evaluation.metrics), caption)

    if typical := evaluation.examples.typical():
        caption = "Moving road users whose ADE is nearest to the median. Axes in metres."
        yield page.heading("Typical forecasts")
        yield page.picture(draw_examples(typical, road_map, name), caption)
    if worst := evaluation.examples.worst():
        caption = "The worst window of each of the worst tracks. Axes in metres."
        yield page.heading("Worst forecasts")
        yield page.picture(draw_examples(worst, road_map, name), caption)
    if with_attention := evaluation.examples.with_attention():
        caption = (
            "Purple: each neighbour's share of the attention. Any rest is on the road user itself."
        )
        yield page.heading("Attention")
        yield page.picture(draw_attention(with_attention, road_map, name), caption)


def _playback(evaluation: Evaluation, road_map: Callable[[str], RoadMap]) -> Iterator[Markup]:
    playback = evaluation.playback
    if playback is None:
        return
    stride = max(round(_DRAWN_STEP_S * evaluation.metrics["rate_hz"]), 1)
    frames = [_frame(moment, stride) for moment in playback.moments]
    caption = (
        f"The busiest stretch, from {playback.recording}. "
        "Orange: the most likely forecast. Black: what happened."
    )
    yield page.heading("A scene")
    yield animation(frames, road_map(playback.map_key) if playback.map_key else None, caption)


def _frame(moment: Moment, stride: int) -> Frame:
    def drawn(paths: list[np.ndarray]) -> list[np.ndarray]:
        lines = []
        for start, path in zip(moment.xy, paths, strict=True):
            thinned = np.concatenate([[[0, 0]], path[::-stride][::-1]])  # It keeps its last point.
            if np.abs(thinned).max() > _SHORTEST_DRAWN_M:
                lines.append(start + thinned)
        return lines

    truth = [path[valid] for path, valid in zip(moment.future, moment.future_valid, strict=True)]
    lines = [
        (COLOURS["truth"], 1.2, drawn(truth)),
        (COLOURS["model"], 2.0, drawn(list(moment.forecast))),
    ]
    return Frame(moment.time_s, moment.xy, moment.heading, moment.size, moment.agent_type, lines)


def _groups(metrics: dict[str, Any]) -> Iterator[Markup]:
    for group, about in metrics["groups"].items():
        title = f"Class {group}"
        if group in ("all", "moving"):
            title = f"{group.capitalize()} road users"
        yield page.heading(f"{title}: {about['windows']:,} windows of {about['tracks']:,} tracks")
        yield page.table(*scores.group_table(metrics, group))
