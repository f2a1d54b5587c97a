"""The arms of a sweep beside each other, with intervals, sizes and latencies."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from trajax.metrics.bootstrap import paired_ratio
from trajax.report.scores import baselines, cell
from trajax.report.tables import MISSING, Table

METHOD = (
    "Scores are means over seeds. Their brackets are 95% bootstrap intervals over tracks, averaged"
    " over seeds. Those of a ratio of two arms draw both seeds and tracks, and pair the arms on"
    " each track; with one seed, they say nothing of the variation between seeds. K counts modes,"
    " or the samples of a model that draws any. Latency is for 256 road users, without samples."
)

Result = dict[str, Any]  # One run of a sweep, as results.json holds it.
Runs = list[Result]  # Those of one arm, a seed each.


def comparison_tables(results: Sequence[Result]) -> list[Table]:
    """Compares the arms of a sweep.

    Returns:
        A table of the arms against the first, with the baselines. If any arms ablate another, a
        second table has those against their full model.
    """
    arms = by_arm(results)
    main = _main_arms(arms)
    ablations = {name: runs for name, runs in arms.items() if name not in main}
    tables = [_main_table(main)]
    if ablations:
        tables.append(_ablation_table(ablations, arms))
    return tables


def class_table(results: Sequence[Result]) -> Table:
    """Lays out the results by class. The baselines are scored on the first arm's windows."""
    arms = by_arm(results)
    first, reference = next(iter(_main_arms(arms).items()))
    metrics = reference[0]["metrics"]
    rows = []
    for group, about in metrics["groups"].items():
        lines = []
        for name, runs in arms.items():
            if group in runs[0]["metrics"]["groups"]:
                ratio = _class_ratio(runs, reference, group)
                lines.append([name, *_class_scores(runs, "model", group), ratio])
        for who in baselines(metrics):
            lines.append([who, *_class_scores(reference, who, group), MISSING])
        rows.append([group, f"{about['tracks']:,}", *lines[0]])
        rows += [["", "", *line] for line in lines[1:]]
    scores = ["ADE (m)", "FDE (m)", "ADE / cv's", f"ADE / {first}'s"]
    return Table(["Road users", "Tracks", "Arm", *scores], rows)


def markdown_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Writes a table as Markdown."""
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def by_arm(results: Sequence[Result]) -> dict[str, Runs]:
    """Groups the runs by their arm, in the order of the results."""
    arms: dict[str, Runs] = {}
    for result in results:
        arms.setdefault(result["arm"], []).append(result)
    return arms


def _main_arms(arms: dict[str, Runs]) -> dict[str, Runs]:
    """Keeps the arms that ablate none of the others."""
    return {name: runs for name, runs in arms.items() if runs[0]["ablates"] not in arms}


def _main_table(arms: dict[str, Runs]) -> Table:
    first, reference = next(iter(arms.items()))
    header = [
        "",
        "Seeds",
        "ADE (m)",
        "ADE / cv's",
        f"ADE / {first}'s",
        "K",
        "minADE of 6 (m)",
        f"/ {first}'s",
        "Parameters",
        "Latency (ms)",
    ]
    rows = [_arm_row(name, runs, reference) for name, runs in arms.items()]
    by_window = {_window(runs): runs for runs in arms.values()}
    for window, runs in by_window.items():
        for who in baselines(runs[0]["metrics"]):
            name = f"{who}, {window}" if len(by_window) > 1 else who
            over_cv = _mean(runs, "ade_over_cv", who, interval=False)
            row = [name, MISSING, _mean(runs, "ade", who), over_cv]
            rows.append(row + [MISSING] * (len(header) - len(row)))
    return Table(header, rows)


def _ablation_table(ablations: dict[str, Runs], arms: dict[str, Runs]) -> Table:
    rows = []
    for name, runs in ablations.items():
        full = arms[runs[0]["ablates"]]
        ratios = [_ratio(runs, full, "ade"), _ratio(runs, full, "min_ade_6")]
        rows.append([name, _mean(runs, "ade"), *ratios])
    return Table(["", "ADE (m)", "ADE / the full model's", "minADE of 6 / the full model's"], rows)


def _arm_row(name: str, runs: Runs, reference: Runs) -> list[str]:
    best_of_six = [MISSING, MISSING]
    if _has_six(runs):
        best_of_six = [_mean(runs, "min_ade_6"), _ratio(runs, reference, "min_ade_6")]
    return [
        name,
        str(len(runs)),
        _mean(runs, "ade"),
        _mean(runs, "ade_over_cv", interval=False),
        _ratio(runs, reference, "ade"),
        str(runs[0]["metrics"]["k"]),
        *best_of_six,
        *_size_and_latency(runs),
    ]


def _size_and_latency(runs: Runs) -> list[str]:
    measured = [run for run in runs if "parameters" in run]
    if not measured:
        return [MISSING, MISSING]
    latency_ms = np.median([run["latency_ms"] for run in measured])
    return [f"{measured[0]['parameters']:,}", f"{latency_ms:.0f}"]


def _window(runs: Runs) -> str:
    return "{history_s:g} s + {horizon_s:g} s at {rate_hz:g} Hz".format(**runs[0]["metrics"])


def _has_six(runs: Runs) -> bool:
    return runs[0]["metrics"]["k"] >= 6


def _class_scores(runs: Runs, who: str, group: str) -> list[str]:
    return [_mean(runs, score, who, group=group) for score in ("ade", "fde", "ade_over_cv")]


def _mean(
    runs: Runs, score: str, who: str = "model", *, group: str = "all", interval: bool = True
) -> str:
    """Averages a score and its interval over the seeds, if all of them have it."""
    by_seed = [run["metrics"]["groups"][group]["scores"][who].get(score) for run in runs]
    if not all(by_seed):
        return MISSING
    mean = {key: np.mean([one[key] for one in by_seed]) for key in by_seed[0]}
    return cell(mean, interval=interval)


def _ratio(runs: Runs, reference: Runs, score: str) -> str:
    """Divides one arm's score by another's. The best of six needs six modes of both."""
    if runs is reference or not all("tracks" in run for run in runs + reference):
        return MISSING
    if score == "min_ade_6" and not (_has_six(runs) and _has_six(reference)):
        return MISSING
    return _paired_cell(runs, reference, lambda run: run["tracks"][score])


def _class_ratio(runs: Runs, reference: Runs, group: str) -> str:
    if runs is reference:
        return MISSING
    return _paired_cell(runs, reference, lambda run: run["ade_by_group"][group])


def _paired_cell(runs: Runs, reference: Runs, sums_by_track: Callable[[Result], Any]) -> str:
    """Gives the ratio of two arms, if both were scored on the same windows."""
    # The axes are seed, track, and total or count.
    ours = np.array([sums_by_track(run) for run in runs])
    theirs = np.array([sums_by_track(run) for run in reference])
    if not np.array_equal(ours[0, :, 1], theirs[0, :, 1]):
        return MISSING
    return cell(paired_ratio(ours[..., 0], theirs[..., 0]))
