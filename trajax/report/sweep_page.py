"""Gathers the runs of a sweep into tables and a plot."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from trajax import files
from trajax.formats.tables.writing import write_table
from trajax.report import drawing, page
from trajax.report.comparison import METHOD, Result, class_table, comparison_tables, markdown_table
from trajax.report.forecast_plots import COLOURS
from trajax.report.scores import LABELS, baselines
from trajax.report.tables import MISSING, Table

FORMAT_VERSION = 1
_SCORES = ("ade", "fde", "ade_over_cv", "min_ade", "lane_distance")
_PLOT_CAPTION = "A dot for each seed. In the table, ± is their standard deviation."


def results_table(results: Sequence[Result]) -> pl.DataFrame:
    """Lays out a row for each run: its scores over all road users, and the baselines' ADE."""
    return pl.DataFrame([_result_row(result) for result in results], infer_schema_length=None)


def summary(table: pl.DataFrame) -> Table:
    """Condenses a `results_table` to a row for each arm, with means and deviations over seeds."""
    rows = []
    for (arm,), runs in table.group_by("arm", maintain_order=True):
        scores = [_mean_and_deviation(runs[name]) for name in _SCORES]
        baseline_ades = [f"{runs[column][0]:.3f}" for column in ("cv_ade", "kalman_ade")]
        rows.append([str(arm), str(len(runs)), str(runs["k"][0]), *scores, *baseline_ades])
    labels = [LABELS[name] for name in _SCORES]
    return Table(["Arm", "Seeds", "K", *labels, "cv ADE (m)", "kalman ADE (m)"], rows)


def write_sweep(
    out: files.AnyPath, title: str, setting: str, results: Sequence[Result]
) -> files.AnyPath:
    """Writes results.csv, results.json, results.md and report.html, each at its `output_path`.

    Args:
        setting: A sentence on what was scored.

    Returns:
        The path of the report.
    """
    table = results_table(results)
    comparisons = comparison_tables(results)
    parts = [
        page.paragraph(setting),
        page.table(*summary(table)),
        page.picture(_plot(table, baselines(results[0]["metrics"])), _PLOT_CAPTION),
        page.heading("With intervals"),
        page.paragraph(METHOD),
        *(page.table(*comparison) for comparison in comparisons),
    ]
    if all("ade_by_group" in result for result in results):
        by_class = class_table(results)
        comparisons.append(by_class)
        parts += [page.heading("By class"), page.table(*by_class)]
    parts += [page.heading("Configs"), page.table(*config_table(results))]
    markdown = [f"{setting}\n", *(markdown_table(*comparison) for comparison in comparisons)]

    document = {"format_version": FORMAT_VERSION, "runs": list(results)}
    report = output_path(out, results, "report.html")
    write_table(output_path(out, results, "results.csv"), [table])
    files.write_json(output_path(out, results, "results.json"), document)
    files.write_text(output_path(out, results, "results.md"), "\n".join(markdown))
    page.write_page(report, title, parts)
    return report


def output_path(out: files.AnyPath, results: Sequence[Result], name: str) -> files.AnyPath:
    """Places a file of a sweep. For a split other than `test`, its name goes before the file's."""
    split = results[0]["metrics"]["split"]
    return out / (name if split == "test" else f"{split}_{name}")


def _result_row(result: Result) -> dict[str, Any]:
    metrics = result["metrics"]
    scores = metrics["groups"]["all"]["scores"]
    row = {key: result[key] for key in ("arm", "seed", "name")}
    row |= {key: metrics[key] for key in ("horizon_s", "k")}
    row |= {name: score["value"] if score else None for name, score in scores["model"].items()}
    row |= {f"{who}_ade": scores[who]["ade"]["value"] for who in baselines(metrics)}
    row["config"] = json.dumps(result["config"])
    return row


def _mean_and_deviation(values: pl.Series) -> str:
    known = values.drop_nulls().to_numpy()
    if not len(known):
        return MISSING
    if len(known) == 1:
        return f"{known.mean():.3f}"
    return f"{known.mean():.3f} ± {known.std(ddof=1):.3f}"


def config_table(results: Sequence[Result]) -> Table:
    """Lists each arm's own settings, and then those that all share."""
    configs = {result["arm"]: result["config"] for result in results}
    shared = {
        key: value
        for key, value in results[0]["config"].items()
        if all(config.get(key) == value for config in configs.values())
    }
    rows = []
    for arm, config in configs.items():
        own = {key: value for key, value in config.items() if key not in shared}
        rows.append([arm, _settings_text(own)])
    rows.append(["All arms", _settings_text(shared)])
    return Table(["Arm", "Settings"], rows)


def _settings_text(config: dict[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in config.items() if key != "seed")


def _plot(table: pl.DataFrame, baseline_names: Sequence[str]) -> Figure:
    arms = table["arm"].unique(maintain_order=True).to_list()
    figure, (axes,) = drawing.panels(1, 1, width=9, height=1.4 + 0.3 * len(arms))
    y = np.array([arms.index(arm) for arm in table["arm"]])
    axes.plot(table["ade"], y, "o", color=COLOURS["model"], alpha=0.7, label="most likely mode")
    for who in baseline_names:
        ade = table[f"{who}_ade"]
        axes.plot(ade, y, "|", color=COLOURS[who], markersize=14, markeredgewidth=2, label=who)
    axes.set(yticks=range(len(arms)), yticklabels=arms, ylim=(len(arms) - 0.5, -0.5))
    axes.set(xlim=(0, None), xlabel="ADE (m)")
    drawing.draw_grid(axes)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure
