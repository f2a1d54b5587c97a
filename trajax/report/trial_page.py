"""Writes the tables and the verdict of a paper's trial."""

from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from trajax import files
from trajax.console import text_table
from trajax.metrics.effects import FEWEST_SEEDS, Effect
from trajax.report import drawing, page
from trajax.report.comparison import Result, markdown_table
from trajax.report.forecast_plots import COLOURS
from trajax.report.sweep_page import config_table, output_path
from trajax.report.tables import MISSING, Table

FORMAT_VERSION = 1
METHOD = (
    "An effect is the score without a part, over the score with it. In closed loop it is their"
    " difference, for each 100 vehicles. Brackets are 95% intervals that allow for seeds and"
    f" tracks, and need {FEWEST_SEEDS} seeds of both arms. A claim holds if its interval shows an"
    " effect and reaches the paper's. It does not hold if the interval excludes the paper's effect."
    " No claim holds on the strength of an arm that is worse than a constant velocity."
)


class Finding(NamedTuple):
    """One of a paper's claims, beside what we measured."""

    claim: str
    published: float
    at_most: bool  # Whether the published effect is an upper bound.
    effect: Effect | None  # None until both arms are scored.
    verdict: str


class Judgement(NamedTuple):
    tables: dict[str, Table]  # By title.
    findings: list[Finding]
    verdict: str
    are_ratios: bool  # Otherwise the effects are differences.


def write_trial(
    out: files.AnyPath, title: str, setting: str, judgement: Judgement, results: Sequence[Result]
) -> files.AnyPath:
    """Writes results.json, results.md and report.html, named as `write_sweep` names them.

    Returns:
        The path of the report.
    """
    parts = [
        page.paragraph(f"Verdict: {judgement.verdict}. {setting}"),
        page.table(*findings_table(judgement)),
        page.picture(_plot(judgement), "Our effects with their intervals, and the paper's."),
        page.paragraph(METHOD),
    ]
    markdown = [f"Verdict: **{judgement.verdict}**.\n", markdown_table(*findings_table(judgement))]
    for heading, table in judgement.tables.items():
        parts += [page.heading(heading), page.table(*table)]
        markdown += [f"{heading}\n", markdown_table(*table)]
    parts += [page.heading("Configs"), page.table(*config_table(results))]

    document = {
        "format_version": FORMAT_VERSION,
        "verdict": judgement.verdict,
        "findings": [
            finding._asdict() | {"effect": finding.effect and finding.effect._asdict()}
            for finding in judgement.findings
        ],
        "runs": list(results),
    }
    report = output_path(out, results, "report.html")
    files.write_json(output_path(out, results, "results.json"), document, indent=None)
    files.write_text(output_path(out, results, "results.md"), "\n".join(markdown))
    page.write_page(report, title, parts)
    return report


def trial_text(judgement: Judgement) -> str:
    """Writes what the terminal shows."""
    tables = [f"{title}\n{text_table(*table)}" for title, table in judgement.tables.items()]
    findings = text_table(*findings_table(judgement))
    return "\n\n".join([*tables, findings, f"Verdict: {judgement.verdict}."])


def findings_table(judgement: Judgement) -> Table:
    """Lays out a row for each claim."""
    form = ".3f" if judgement.are_ratios else "+.1f"
    rows = []
    for finding in judgement.findings:
        published = f"{'at most ' if finding.at_most else ''}{finding.published:{form}}"
        rows.append([finding.claim, published, _effect_cell(finding.effect, form), finding.verdict])
    unit = "Ratio" if judgement.are_ratios else "More in 100 vehicles"
    return Table([unit, "The paper's", "Ours", "Claim"], rows)


def _effect_cell(effect: Effect | None, form: str) -> str:
    if effect is None:
        return MISSING
    if effect.low is None:
        return f"{effect.value:{form}}"
    return f"{effect.value:{form}} [{effect.low:{form}}, {effect.high:{form}}]"


def _plot(judgement: Judgement) -> Figure:
    findings = judgement.findings
    rows = range(len(findings))
    figure, (axes,) = drawing.panels(1, 1, width=9, height=1.4 + 0.4 * len(findings))
    measured = {row: one.effect for row, one in enumerate(findings) if one.effect}
    colour = COLOURS["model"]
    for row, effect in measured.items():
        if effect.low is not None and effect.high is not None:
            axes.plot([effect.low, effect.high], [row, row], color=colour)
    values = [effect.value for effect in measured.values()]
    axes.plot(values, list(measured), "o", color=colour, label="ours")
    published = [finding.published for finding in findings]
    axes.plot(published, rows, "D", color="#333333", fillstyle="none", label="the paper's")
    axes.axvline(1 if judgement.are_ratios else 0, color="#999999", label="no effect")

    unit = "ratio" if judgement.are_ratios else "more in 100 vehicles"
    claims = [finding.claim for finding in findings]
    axes.set(yticks=rows, yticklabels=claims, ylim=(len(findings) - 0.5, -0.5), xlabel=unit)
    drawing.draw_grid(axes)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure
