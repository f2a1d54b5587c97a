"""From the runs of a paper's trial to its tables and its verdict."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from trajax.experiments.trials.design import Claim, Layout, PaperTrial
from trajax.metrics import effects
from trajax.report.comparison import Result, Runs, by_arm
from trajax.report.tables import MISSING, Table
from trajax.report.traffic_tables import count_cell
from trajax.report.trial_page import Finding, Judgement

# Those who are scored beside the arms, by the names of their rows.
_OTHERS = {"cv": "cv", "kalman": "kalman", "truth": "recorded truth", "sumo": "SUMO's drivers"}


def judge(trial: PaperTrial, results: Sequence[Result]) -> Judgement:
    """Lays out the finished runs, and sets each of the paper's effects beside ours."""
    arms = by_arm(results)
    if trial.drives:
        tables = _driving_tables(trial, arms)
    else:
        tables = dict(_forecast_table(layout, arms) for layout in trial.tables)
    findings = [_finding(claim, arms, drives=trial.drives) for claim in trial.claims]
    verdict = effects.joint_verdict(finding.verdict for finding in findings)
    return Judgement(tables, findings, verdict, are_ratios=not trial.drives)


def _sums(
    runs: Runs, group: str, score: str, who: str = "model"
) -> Float[np.ndarray, "seeds tracks 2"]:
    """Gathers each track's total and count, from the runs that have that score."""
    by_seed = [run["metrics"]["groups"].get(group, {}).get("scores", {}) for run in runs]
    return np.array([scores[who][score] for scores in by_seed if score in scores.get(who, {})])


def _finding(claim: Claim, arms: Mapping[str, Runs], *, drives: bool) -> Finding:
    worse = _sums(arms.get(claim.worse, []), claim.group, claim.score)
    better = _sums(arms.get(claim.better, []), claim.group, claim.score)
    if not (worse.size and better.size and worse[..., 1].any()):
        return Finding(claim.text, claim.published, claim.at_most, None, effects.NOT_SETTLED)

    if drives:
        effect = effects.difference(100 * _means(worse), 100 * _means(better))
    else:
        effect = effects.ratio(worse[..., 0], better[..., 0])
    if claim.score.startswith("rmse"):
        effect = effect.root()
    verdict = effects.verdict(
        effect, claim.published, no_effect=0 if drives else 1, at_most=claim.at_most
    )
    # An arm that is worse than a constant velocity has not learned, and says nothing of its design.
    baseline = _sums(arms[claim.worse], claim.group, claim.score, "cv")
    if (
        verdict == effects.HOLDS
        and baseline.size
        and _means(worse).mean() > _means(baseline).mean()
    ):
        verdict = effects.NOT_SETTLED
    return Finding(claim.text, claim.published, claim.at_most, effect, verdict)


def _means(sums: Float[np.ndarray, "seeds tracks 2"]) -> Float[np.ndarray, " seeds"]:
    totals, counts = sums.sum(axis=1).T
    return totals / counts


def _forecast_table(layout: Layout, arms: Mapping[str, Runs]) -> tuple[str, Table]:
    """Gives a table's title, and its means over seeds."""
    header = ["", "Seeds", *layout.columns.values()]
    first = next(iter(arms.values()))
    about = first[0]["metrics"]["groups"].get(layout.group)
    if about is None:
        return f"{layout.title}: these data have none", Table(header, [])

    def cells(runs: Runs, who: str) -> list[str]:
        return [_mean_cell(_sums(runs, layout.group, name, who), name) for name in layout.columns]

    rows = [[name, str(len(runs)), *cells(runs, "model")] for name, runs in arms.items()]
    for who, name in _OTHERS.items():
        # The truth's errors are zero, so it has a row only for the scores that need no truth.
        has_score = any(
            _sums(first, layout.group, score, who)[..., :1].any() for score in layout.columns
        )
        if has_score:
            rows.append([name, MISSING, *cells(first[:1], who)])
    title = f"{layout.title}: {about['windows']:,} windows of {about['tracks']:,} tracks"
    return title, Table(header, rows)


def _mean_cell(sums: Float[np.ndarray, "seeds tracks 2"], score: str) -> str:
    if not sums.size or not sums[..., 1].any():
        return MISSING
    mean = _means(sums).mean()
    return f"{mean**0.5 if score.startswith('rmse') else mean:.3f}"


def _driving_tables(trial: PaperTrial, arms: Mapping[str, Runs]) -> dict[str, Table]:
    """Adds up the seeds of all drivers, and then by movement for SUMO's and the main arms."""
    (layout,) = trial.tables
    header = ["Vehicles", *layout.columns.values()]
    drivers = {name: (runs, "model") for name, runs in arms.items()}
    drivers[_OTHERS["sumo"]] = (max(arms.values(), key=len), "sumo")

    totals = [
        [name, str(len(runs)), *_event_cells(layout, runs, "all", who)]
        for name, (runs, who) in drivers.items()
    ]
    tables = {"All movements": Table(["", "Seeds", *header], totals)}
    for name, (runs, who) in drivers.items():
        if who == "model" and name not in trial.main_arms:
            continue
        rows = [[one, *_event_cells(layout, runs, one, who)] for one in _movements(runs, who)]
        tables[f"By movement: {name}"] = Table(["Movement", *header], rows)
    return tables


def _movements(runs: Runs, who: str) -> list[str]:
    groups: list[tuple[str, Any]] = [
        item for run in runs for item in run["metrics"]["groups"].items()
    ]
    return sorted({name for name, about in groups if who in about["scores"]} - {"all"})


def _event_cells(layout: Layout, runs: Runs, group: str, who: str) -> list[str]:
    """Writes the number of vehicles, and each event's count."""
    sums = {event: _sums(runs, group, event, who).sum(axis=(0, 1)) for event in layout.columns}
    _, vehicles = next(iter(sums.values()))
    cells = [count_cell(event, count, vehicles) for event, (count, _) in sums.items()]
    return [str(vehicles), *cells]
