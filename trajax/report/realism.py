"""The part of a simulation's report that sets it beside the recording."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure

from trajax.metrics.traffic.realism import QUANTITIES, Realism
from trajax.report import drawing, page
from trajax.report.tables import MISSING, Table
from trajax.report.traffic_plots import RUN_COLOURS

_ABOUT = (
    "Each cell is the Wasserstein distance from the recording's distribution, in the quantity's"
    " unit, so lower is better. The floor is that between the earlier and the later half of the"
    " recorded vehicles. All tracks are smoothed alike first."
)
_CURVE_POINTS = 200


def realism_parts(realism: Realism, summary: Mapping[str, Any]) -> Iterator[Markup]:
    yield page.heading("Realism")
    yield page.paragraph(_ABOUT)
    yield page.table(*distance_table(summary))
    caption = "The share of the values that lie below each level. Curves that coincide are alike."
    yield page.picture(_draw_distributions(realism), caption)
    yield page.heading("Travel time by movement")
    yield page.paragraph("Mean seconds from the recorded entry to the exit, with the trips.")
    yield page.table(*_travel_table(summary))


def distance_table(summary: Mapping[str, Any]) -> Table:
    runs = summary["runs"]
    rows = []
    for name, label in QUANTITIES.items():
        cells = [*(run["wasserstein"][name] for run in runs.values()), summary["floor"][name]]
        rows.append([label, *map(_cell, cells), str(summary["samples"][name])])
    for after in next(iter(runs.values()))["distance_m"]:
        label = f"From the recorded position after {after[:-1]} s (m)"
        rows.append([label, *(_cell(run["distance_m"][after]) for run in runs.values()), "", ""])
    return Table(["Distance from the recording", *runs, "Floor", "Recorded values"], rows)


def _travel_table(summary: Mapping[str, Any]) -> Table:
    columns = {name: run["travel_s"] for name, run in summary["runs"].items()}
    columns["recorded"] = summary["travel_s"]
    rows = []
    for movement in summary["travel_s"]:
        found = [column.get(movement) for column in columns.values()]
        cells = [f"{one['mean']:.1f} ({one['trips']})" if one else MISSING for one in found]
        rows.append([movement, *cells])
    return Table(["Movement", *columns], rows)


def _cell(value: float | None) -> str:
    return MISSING if value is None else f"{value:.3f}"


def _draw_distributions(realism: Realism) -> Figure:
    figure, panels = drawing.panels(2, 3, width=10.5, height=6.2)
    shares = np.linspace(0.002, 0.998, _CURVE_POINTS)
    samples = {**realism.runs, "recorded": realism.recording}
    for axes, (quantity, label) in zip(panels, QUANTITIES.items(), strict=True):
        for (name, sample), colour in zip(samples.items(), RUN_COLOURS, strict=False):
            if len(values := sample.values[quantity]):
                levels = np.quantile(values, shares, method="inverted_cdf")
                axes.plot(levels, shares, color=colour, label=name)
        axes.set(xlabel=label, ylim=(0, 1))
        drawing.draw_grid(axes)
    for axes in panels[::3]:
        axes.set_ylabel("Share below")
    if panels[0].lines:
        drawing.keep_literal(panels[0].legend(frameon=False))
    return figure
