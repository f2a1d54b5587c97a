"""The scores of warnings, as a part of the evaluation's page and as text."""

from collections.abc import Iterator, Mapping
from typing import Any

from markupsafe import Markup
from matplotlib.figure import Figure

from trajax.console import text_table
from trajax.report import drawing, page
from trajax.report.forecast_plots import COLOURS
from trajax.report.tables import MISSING, Table

Scores = Mapping[str, Any]  # The entry `warnings` of metrics.json.
_ROWS = {
    "threshold": ("Threshold, for --warn_at", "g"),
    "warned": ("Conflicts warned of", ".0%"),
    "warned_in_time": ("Warned of at least 1 s ahead", ".0%"),
    "median_lead_s": ("Lead time, median (s)", ".1f"),
    "false_alarms_per_hour": ("False alarms an hour", ".0f"),
}
_FEW_CONFLICTS = 30


def warnings_text(metrics: Mapping[str, Any]) -> list[str]:
    """Gives paragraphs for the terminal, or none if no warnings were scored."""
    if not (scores := metrics.get("warnings")):
        return []
    return [_setting(scores), *(text_table(*table) for table in _tables(scores, metrics["model"]))]


def warnings_section(metrics: Mapping[str, Any]) -> Iterator[Markup]:
    if not (scores := metrics.get("warnings")):
        return
    yield page.heading("Warnings")
    yield page.paragraph(_setting(scores))
    yield from (page.table(*table) for table in _tables(scores, metrics["model"]))
    caption = "Each point of the first two is a threshold. A ring marks the one that was chosen."
    yield page.picture(_draw_curves(scores, metrics["model"]), caption)


def _setting(scores: Scores) -> str:
    text = (
        f"{scores['conflicts']} near misses in {60 * scores['hours']:.1f} minutes, model-labelled."
        f" The thresholds are the lowest with at most {scores['wanted_false_alarms_per_hour']:g}"
        " false alarms an hour on the val split. A dash means that none has so few."
    )
    return text + " So few conflicts say little." * (scores["conflicts"] < _FEW_CONFLICTS)


def _tables(scores: Scores, name: str) -> Iterator[Table]:
    chosen = [scores[who]["chosen"] or {} for who in ("model", "cv")]
    rows = [
        [label, *(_cell(one.get(key), form) for one in chosen)]
        for key, (label, form) in _ROWS.items()
    ]
    yield Table(["Warnings", name, "cv"], rows)
    if scores["at_equal_share"]:
        yield equal_share_table(scores, name)


def equal_share_table(scores: Scores, name: str) -> Table:
    """Lays out the false alarms an hour where both warn of the same share in time."""
    rows = []
    for one in scores["at_equal_share"]:
        value, low, high = (_cell(one["ratio"][key], ".2f") for key in ("value", "low", "high"))
        rates = [f"{one[who]:.0f}" for who in ("model", "cv")]
        rows.append([f"{one['share']:.0%}", *rates, f"{value} [{low}, {high}]"])
    return Table(["Warned of 1 s ahead", f"False alarms an hour: {name}", "cv", "Ratio"], rows)


def _cell(value: float | None, form: str) -> str:
    return MISSING if value is None else format(value, form)


def _draw_curves(scores: Scores, name: str) -> Figure:
    figure, (shares, leads, truth) = drawing.panels(1, 3, width=10.5, height=3.5)
    for who, label in (("model", name), ("cv", "cv")):
        style: dict[str, Any] = {"color": COLOURS[who], "marker": "."}
        for axes, key in ((shares, "warned_in_time"), (leads, "median_lead_s")):
            points = [one for one in scores[who]["curve"] if one[key] is not None]
            rates = [one["false_alarms_per_hour"] for one in points]
            axes.plot(rates, [one[key] for one in points], label=label, **style)
            if (chosen := scores[who]["chosen"]) in points:
                place = chosen["false_alarms_per_hour"], chosen[key]
                axes.plot(*place, "o", markersize=11, fillstyle="none", color=COLOURS[who])
        bins = scores[who]["reliability"]
        truth.plot([one["stated"] for one in bins], [one["came_true"] for one in bins], **style)
    for axes in (shares, leads):
        axes.set_xscale("symlog", linthresh=10)
        axes.set_xlim(left=0)
        axes.set_xlabel("False alarms an hour")
    shares.set(ylabel="Share warned of 1 s ahead", ylim=(0, 1.02))
    leads.set(ylabel="Lead time, median (s)", ylim=(0, None))
    truth.plot([0, 1], [0, 1], color="#bbbbbb", linewidth=0.8, zorder=0)
    truth.set(xlabel="A warning's highest probability", ylabel="Share that came true")
    for axes in (shares, leads, truth):
        drawing.draw_grid(axes)
    drawing.keep_literal(shares.legend(frameon=False))
    return figure
