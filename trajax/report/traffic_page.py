"""Writes traffic metrics as metrics.json and report.html."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from markupsafe import Markup

from trajax import files
from trajax.data.clips import map_key
from trajax.lanes.graph import LaneGraph
from trajax.metrics.traffic.audit import Audit
from trajax.report import page, traffic_plots, traffic_tables
from trajax.report.animation import animation
from trajax.report.tables import Table

FORMAT_VERSION = 1
_MOVEMENTS = (
    "A movement is the turn (L, T, R or U) on the approach lane, which is named by the way its"
    " traffic is bound and the turns that it serves. Shares are of the vehicles; a dash marks what"
    " the data cannot show."
)
_REPLAY_VIEW_M = 120


def write_traffic(
    out: files.AnyPath,
    title: str,
    setting: str,
    overview: Table,
    summaries: Mapping[str, Any],
    drawn: Mapping[str, Audit],
    metrics: Mapping[str, Any],
    more: Iterable[Markup] = (),
) -> files.AnyPath:
    """Writes report.html and metrics.json into the folder `out`.

    Args:
        setting: A sentence on what was measured.
        overview: The page's first table.
        summaries: Each `Audit.summary` by name, for the tables by movement.
        drawn: Up to three runs on the same map by name, for the pictures.
        metrics: What metrics.json holds.
        more: Further parts of the page, which follow the first table.

    Returns:
        The path of the report.
    """
    parts = [page.paragraph(setting), page.table(*overview), *more, *_pictures(drawn)]
    parts += [page.heading("By movement"), page.paragraph(_MOVEMENTS)]
    for name, summary in summaries.items():
        parts += [page.heading(name), page.table(*traffic_tables.by_movement(summary))]
    report = out / "report.html"
    page.write_page(report, title, parts)
    files.write_json(out / "metrics.json", {"format_version": FORMAT_VERSION, **metrics})
    return report


def _pictures(audits: Mapping[str, Audit]) -> Iterator[Markup]:
    if not audits:
        return
    recording = list(audits.values())[-1].recording
    road_map = recording.road_map
    graph = LaneGraph(road_map) if road_map and map_key(recording) else None
    diagram = traffic_plots.draw_time_space(audits, graph) if graph else None
    if diagram:
        caption = (
            "The front bumpers of vehicles that crossed the line. The bars are the lane's signals."
        )
        yield page.heading("Time-space diagrams")
        yield page.picture(diagram, caption)

    distributions = traffic_plots.draw_distributions(audits)
    yield page.heading("Speeds and headways")
    yield page.picture(distributions, "Each vehicle counts once a second.")

    yield page.heading("Replay")
    frames = {
        name: traffic_plots.replay_frames(audit.recording, graph) for name, audit in audits.items()
    }
    everybody = [frame for run in frames.values() for frame in run]
    yield page.beside(
        animation(
            run, road_map, f"{name}: the end of the run.", most_m=_REPLAY_VIEW_M, framing=everybody
        )
        for name, run in frames.items()
    )
