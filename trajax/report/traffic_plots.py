"""Pictures of traffic: time-space diagrams, distributions and a replay."""

import itertools
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trajax.data.rows import rows_of
from trajax.lanes.graph import LaneGraph
from trajax.metrics.traffic.approaches import LONGEST_HEADWAY_S
from trajax.metrics.traffic.audit import Audit
from trajax.report import drawing
from trajax.report.animation import Frame, Lines
from trajax.scene.recording import Recording
from trajax.scene.signals import SIGNAL_STATES, Signals
from trajax.stop_lines.crossings import movement_name

_SIGNAL_COLOURS = {
    "red": "#d62728",
    "red_yellow": "#d62728",
    "yellow": "#f0b000",
    "green": "#2ca02c",
    "green_yield": "#98df8a",
}
_OTHER_STATE_COLOUR = "#bbbbbb"
RUN_COLOURS = ("#d55e00", "#0072b2", "#1c2430")
_DIAGRAM_S = 300.0
_DIAGRAM_LANES = 3
_SIGNAL_MARKS = 900  # Along the time axis of a diagram.
_BINS = 32
_REPLAY_S = 80.0
_REPLAY_STEP_S = 0.2


def draw_time_space(audits: Mapping[str, Audit], graph: LaneGraph) -> Figure | None:
    """Draws time-space diagrams of the last run's busiest approach lanes, a row each.

    Returns:
        A figure with the runs side by side, or None if no vehicle crossed a stop line.
    """
    last = list(audits.values())[-1]
    lanes, crossings = np.unique(graph.stops.lane[last.crossings.stop], return_counts=True)
    busiest = lanes[np.argsort(-crossings, kind="stable")][:_DIAGRAM_LANES]
    if not len(busiest):
        return None
    end_s = last.vehicles.time_s.max()
    start_s = max(end_s - _DIAGRAM_S, last.vehicles.clock_s)

    rows = len(busiest)
    figure, panels = drawing.panels(rows, len(audits), width=10.5, height=2.7 * rows)
    for axes, (lane, name) in zip(panels, itertools.product(busiest, audits), strict=True):
        _draw_trajectories(axes, audits[name], graph, lane, start_s)
        if signals := audits[name].recording.signals:
            _draw_signals(axes, signals, graph, lane, np.linspace(start_s, end_s, _SIGNAL_MARKS))
        first_stop = graph.stops.on_lane[lane][0]
        _, _, lane_name = movement_name(graph, first_stop).partition(" on ")
        axes.set_title(f"{name}: lane {lane_name}", fontsize=10, parse_math=False)
        axes.set(xlim=(start_s, end_s), xlabel="Time (s)")
        axes.locator_params(axis="x", nbins=5)
        axes.set(ylim=(-100, 40), ylabel="Past the stop line (m)")
    return figure


def draw_distributions(audits: Mapping[str, Audit]) -> Figure:
    """Draws histograms of each run's speeds and time headways."""
    figure, (speed_axes, headway_axes) = drawing.panels(1, 2, width=10.5, height=3.2)
    # The extra 1 m/s gives a run without any speeds a scale.
    fastest = max(np.percentile(np.append(audit.speeds, 1.0), 99.9) for audit in audits.values())
    for (name, audit), colour in zip(audits.items(), RUN_COLOURS, strict=False):
        _draw_histogram(speed_axes, audit.speeds, 1.1 * fastest, colour, name)
        _draw_histogram(headway_axes, audit.headways, LONGEST_HEADWAY_S, colour, name)
    speed_axes.set(xlabel="Speed (m/s)", ylabel="Share of vehicle-seconds")
    headway_axes.set(xlabel="Time headway (s)")
    drawing.keep_literal(speed_axes.legend(frameon=False))
    return figure


def replay_frames(
    recording: Recording, graph: LaneGraph | None, span_s: tuple[float, float] | None = None
) -> list[Frame]:
    """Cuts a span of time, or else the end, into frames. Stop lines have their signals' colours."""
    tracks, signals = recording.tracks, recording.signals
    start_s, end_s = span_s or (tracks["time_s"].to_numpy().max() - _REPLAY_S, np.inf)
    tracks = tracks.filter(tracks["time_s"].is_between(start_s, end_s))
    moments_s = _replay_moments(tracks["time_s"].to_numpy())
    rows = rows_of(tracks)
    frames = []
    for time_s in moments_s.tolist():
        now = rows.between(time_s, time_s)
        lines = _stop_lines_at(graph, signals, time_s) if graph and signals else []
        frames.append(Frame(time_s, now.xy, now.heading, now.size, now.agent_type, lines))
    return frames


def _draw_trajectories(
    axes: Axes, audit: Audit, graph: LaneGraph, lane: int, start_s: float
) -> None:
    """Draws each vehicle that crossed this lane's stop line, by its distance past it."""
    vehicles = audit.vehicles
    samples = vehicles.samples
    is_on_lane = graph.stops.lane[audit.crossings.stop] == lane
    for crossing in audit.crossings.sample[is_on_lane]:
        piece = slice(crossing - samples.earlier[crossing], crossing + samples.later[crossing] + 1)
        times_s = vehicles.time_s[piece]
        if times_s[-1] > start_s:
            past_line_m = vehicles.odometer[piece] - vehicles.odometer[crossing]
            axes.plot(times_s, past_line_m, color="#1c2430", linewidth=0.7)


def _draw_signals(
    axes: Axes, signals: Signals, graph: LaneGraph, lane: int, times_s: np.ndarray
) -> None:
    """Draws a bar just past the stop line for each of the lane's signals."""
    groups = graph.stops.columns(signals.groups)[graph.stops.on_lane[lane]]
    states = signals.state_at(times_s)
    for bar, group in enumerate(groups[groups >= 0]):
        names = [SIGNAL_STATES[state] for state in states[:, group]]
        colours = [_SIGNAL_COLOURS.get(name, _OTHER_STATE_COLOUR) for name in names]
        height_m = np.full(len(times_s), 1.5 + 3 * bar)
        axes.scatter(times_s, height_m, c=colours, marker="|", s=12, zorder=0)


def _draw_histogram(axes: Axes, values: np.ndarray, top: float, colour: str, name: str) -> None:
    axes.hist(
        values,
        _BINS,
        range=(0, top),
        weights=np.full(len(values), 1 / max(len(values), 1)),
        histtype="step",
        color=colour,
        linewidth=1.5,
        label=name,
    )


def _replay_moments(times_s: np.ndarray) -> np.ndarray:
    """Picks the first moment of each step of the replay."""
    moments_s = np.unique(times_s)
    steps = np.floor((moments_s - moments_s[0]) / _REPLAY_STEP_S + 1e-6)
    _, firsts = np.unique(steps, return_index=True)
    return moments_s[firsts]


def _stop_lines_at(graph: LaneGraph, signals: Signals, time_s: float) -> list[Lines]:
    group = graph.stops.columns(signals.groups)
    state_by_group = signals.state_at(np.array([time_s]))[0]
    state = np.where(group >= 0, state_by_group[group], SIGNAL_STATES.index("unknown"))
    return [
        (colour, 3.0, list(graph.stops.points[state == SIGNAL_STATES.index(name)]))
        for name, colour in _SIGNAL_COLOURS.items()
    ]
