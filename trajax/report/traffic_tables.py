"""Traffic metrics as tables, for the terminal and for pages."""

from collections.abc import Mapping
from typing import Any

from trajax.report.tables import MISSING, Table

Summary = Mapping[str, Any]  # From `Audit.summary`.
Counts = Mapping[str, Any]  # The vehicles of a group, and their events.

_EVENTS = {
    "red_light": "Red-light violations",
    "stopped_in_junction": "Stops within the intersection",
    "stopped_short": "Stops short of the stop bar",
    "ttc_events": "TTC under 1 s (pairs)",
    "unsafe_braking": "Unsafe braking",
    "braking_mild": "Mild braking",
    "braking_hard": "Hard braking",
    "braking_extreme": "Extreme braking",
    "reversing": "Reversing",
    "collisions": "Collisions (pairs)",
    "left_road": "Left the road",
    "completed": "Completed trips",
}
_COUNTED_IN_PAIRS = ("ttc_events", "collisions")
_FLOW = {
    "throughput_per_hour": "Throughput (crossings an hour)",
    "mean_queue": "Vehicles queueing, mean",
    "longest_queue": "Vehicles queueing, most",
    "mean_speed": "Mean speed (m/s)",
    "speed_distance": "Distance of speeds from the reference (m/s)",
    "headway_distance": "Distance of headways from the reference (s)",
}


def side_by_side(summaries: Mapping[str, Summary]) -> Table:
    """Lays out the totals of each run. If a model drove only some vehicles, those get a column."""
    counts: dict[str, Counts] = {}
    flows: dict[str, Summary] = {}
    for name, summary in summaries.items():
        counts[name] = summary["total"]
        flows[name] = summary
        if "driven" in summary:
            counts[f"driven by {name}"] = summary["driven"]
            flows[f"driven by {name}"] = {}

    rows = [["Vehicles", *(str(column["vehicles"]) for column in counts.values())]]
    for event, label in _EVENTS.items():
        cells = [count_cell(event, column[event], column["vehicles"]) for column in counts.values()]
        rows.append([label, *cells])
    for key, label in _FLOW.items():
        if any(key in summary for summary in summaries.values()):
            rows.append([label, *(_flow_cell(column.get(key)) for column in flows.values())])
    return Table(["", *counts], rows)


def by_movement(summary: Summary) -> Table:
    """Lays out one run's events with a row for each movement, and one for the total."""
    return _by_group("Movement", {**summary["movements"], "Total": summary["total"]})


def by_recording(summaries: Mapping[str, Summary]) -> Table:
    """Lays out the total events with a row for each recording."""
    return _by_group("Recording", {name: summary["total"] for name, summary in summaries.items()})


def _by_group(title: str, groups: Mapping[str, Counts]) -> Table:
    events = [event for event in _EVENTS if not event.startswith("braking_")]
    rows = []
    for name, counts in groups.items():
        cells = [count_cell(event, counts[event], counts["vehicles"]) for event in events]
        rows.append([name, str(counts["vehicles"]), *cells])
    return Table([title, "Vehicles", *(_EVENTS[event] for event in events)], rows)


def count_cell(event: str, count: int | None, vehicles: int) -> str:
    """Writes a count, with its share of the vehicles if it counts any of those."""
    if count is None:
        return MISSING
    if event in _COUNTED_IN_PAIRS or not count or not vehicles:
        return str(count)
    return f"{count} ({count / vehicles:.1%})"


def _flow_cell(value: float | None) -> str:
    if value is None:
        return MISSING
    return f"{value:.2f}" if isinstance(value, float) else str(value)
