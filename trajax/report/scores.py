"""The scores of metrics.json as tables, for the terminal and for pages."""

from typing import Any

from trajax.console import text_table
from trajax.report import benchmark_table
from trajax.report.tables import MISSING, Table

LABELS = {
    "ade": "ADE (m)",
    "ade_over_cv": "ADE / cv's",
    "fde": "FDE (m)",
    "fde_over_cv": "FDE / cv's",
    "rmse": "RMSE (m)",
    "nonlinear_ade": "Non-linear ADE (m)",
    "miss_rate": "Miss rate",
    "min_ade": "minADE (m)",
    "min_ade_6": "minADE of 6 (m)",
    "min_fde": "minFDE (m)",
    "min_miss_rate": "Best-of-K miss rate",
    "joint_min_ade": "Joint minADE (m)",
    "joint_min_fde": "Joint minFDE (m)",
    "joint_miss_rate": "Joint miss rate",
    "nll": "NLL (nats a step)",
    "coverage_90": "Share within the 90% region",
    "lane_distance": "Lane distance (m)",
    "collision_rate": "Collision rate",
    "mode_collision_rate": "Collision rate within a mode",
    "off_road_rate": "Off-road rate",
    "self_loops": "Self-loop pairs",
    "infeasible": "Share beyond any limit",
    "beyond_acceleration": "Share beyond the acceleration limit",
    "beyond_jerk": "Share beyond the jerk limit",
    "beyond_curvature": "Share beyond the curvature limit",
}
_FUTURE_SIGNALS = (
    "Signal changes that nobody announced were taken from the recording's future, as no live"
    " system can."
)


def baselines(metrics: dict[str, Any]) -> list[str]:
    """Lists the baselines that were scored beside the model."""
    return sorted(metrics["groups"]["all"]["scores"].keys() - {"model", "truth"})


def forecasters(metrics: dict[str, Any]) -> dict[str, str]:
    """Maps the key of each that was scored to its name. A baseline under test is listed once."""
    model = metrics["model"]
    return {"model": model} | {name: name for name in baselines(metrics) if name != model}


def setting(metrics: dict[str, Any]) -> str:
    """Says what was scored, and on which windows."""
    model = metrics["model"]
    if metrics["step"]:
        model += f" at step {metrics['step']}"
    data = "simulated data" if metrics["simulated"] else "data"
    everyone = metrics["groups"]["all"]
    count = f"{everyone['windows']:,} windows of {everyone['tracks']:,} tracks"
    window = "{history_s:g} s of history and a {horizon_s:g} s horizon at {rate_hz:g} Hz"
    sentences = [
        f"{model} on the {metrics['split']} split of {data}: {count}, {window.format(**metrics)}.",
        f"Best-of-K has K = {metrics['k']} for the model and 1 for the baselines.",
        "Brackets hold 95% bootstrap intervals over tracks.",
    ]
    if metrics.get("future_signals"):
        sentences.append(_FUTURE_SIGNALS)
    return " ".join(sentences)


def cell(score: dict[str, float] | None, *, interval: bool = True) -> str:
    """Writes a score such as `0.412 [0.398, 0.430]`, or a dash for None."""
    if score is None:
        return MISSING
    digits = 3 if abs(score["value"]) < 10 else 1
    value = f"{score['value']:.{digits}f}"
    if not interval or "low" not in score:
        return value
    return f"{value} [{score['low']:.{digits}f}, {score['high']:.{digits}f}]"


def group_table(metrics: dict[str, Any], group: str) -> Table:
    """Lays out every score of one group of road users."""
    scores = metrics["groups"][group]["scores"]
    columns = forecasters(metrics) | {"truth": "recorded truth"}
    rows = []
    for name, label in _labels_for(scores["model"]).items():
        rows.append([label, *(cell(scores[who].get(name)) for who in columns)])
    return Table(["", *columns.values()], rows)


def overview(metrics: dict[str, Any]) -> Table:
    """Lays out the main scores of every group."""
    without_interval = ("ade_over_cv", "fde", "min_ade", "miss_rate")
    rows = []
    for group, about in metrics["groups"].items():
        for who, name in forecasters(metrics).items():
            scores = about["scores"][who]
            lead = [group, f"{about['tracks']:,}"] if who == "model" else ["", ""]
            others = [cell(scores.get(score), interval=False) for score in without_interval]
            rows.append([*lead, name, cell(scores["ade"]), *others])
    labels = [LABELS[score] for score in ("ade", *without_interval)]
    return Table(["Road users", "Tracks", "Model", *labels], rows)


def summary_text(metrics: dict[str, Any]) -> str:
    """Writes what the terminal shows: a benchmark's own scores, if there are any, and then ours."""
    parts = []
    if metrics.get("benchmark"):
        parts += [benchmark_table.setting(metrics), text_table(*benchmark_table.table(metrics))]
    parts += [setting(metrics), text_table(*overview(metrics))]
    return "\n\n".join(parts)


def _labels_for(scores: dict[str, Any]) -> dict[str, str]:
    """Gives LABELS, with the RMSE at each time that these scores have after the overall RMSE."""
    by_time = [name for name in scores if name.startswith("rmse_")]
    times_s = sorted(float(name.removeprefix("rmse_").removesuffix("s")) for name in by_time)
    labels = {}
    for name, label in LABELS.items():
        labels[name] = label
        if name == "rmse":
            labels |= {f"rmse_{time_s:g}s": f"RMSE at {time_s:g} s (m)" for time_s in times_s}
    return labels
