"""Says what was understood of a source, as text and as a page with pictures."""

import collections
from collections.abc import Iterator

import numpy as np
from markupsafe import Markup

from trajax import files
from trajax.console import text_table
from trajax.dataset.link_survey import MapLinks
from trajax.formats.checks.map_fit import ON_LANE_M
from trajax.formats.summary import Motion, RecordingFacts, Summary
from trajax.formats.video.homography import Homography
from trajax.report import calibration, page, signal_links, source_plots
from trajax.report.tables import MISSING
from trajax.scene.agent_types import AGENT_TYPES
from trajax.scene.recording import Finding

Links = list[MapLinks]  # For each map whose signal links had to be inferred.

_MOST_RECORDINGS = 100
_MOST_RATES = 6
_CLASS_HEADER = ("class", "tracks", "rows", *source_plots.MEASURES)
_RECORDING_HEADER = (
    "recording",
    "rows",
    "tracks",
    "seconds",
    "rate",
    "gaps",
    "from lane centre (m)",
)


def source_text(summary: Summary, notes: list[str], links: Links) -> str:
    """Describes a source for the terminal. `notes` are further lines for its overview."""
    overview = [f"{label + ':':<12}{value}" for label, value in _overview(summary).items()]
    parts = [
        "\n".join([*overview, *notes]),
        _indented("Read as", list(summary.conventions)),
        text_table(_CLASS_HEADER, _class_rows(summary)),
        _indented("Findings", _findings(summary) or ["none"]),
    ]
    parts += [signal_links.links_text(road_map, its_links) for road_map, its_links in links]
    text = "\n\n".join(filter(None, parts))
    # Names come from the user's files, and must not steer the terminal.
    return "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text)


def write_source_page(
    path: files.PathLike,
    title: str,
    summary: Summary,
    notes: list[str],
    links: Links,
    homography: Homography | None = None,
) -> None:
    """Writes what `source_text` says as a page, with pictures and a table of the recordings."""
    page.write_page(path, title, _parts(summary, notes, links, homography))


def _parts(
    summary: Summary, notes: list[str], links: Links, homography: Homography | None
) -> Iterator[Markup]:
    overview = [f"{label}: {value}" for label, value in _overview(summary).items()]
    yield page.bullets([*overview, *notes])
    yield page.heading("Findings")
    yield page.bullets(_findings(summary) or ["None."])

    if homography:
        yield from calibration.calibration_section(homography, next(iter(summary.views.values())))

    yield page.heading("Tracks")
    for view in summary.views.values():
        drawn = f"{len(view.lines):,} pieces of track from {_counted(view.recordings, 'recording')}"
        caption = f"{view.title}: {drawn}. A dot marks where each ends."
        yield page.picture(source_plots.tracks_on_map(view), caption)
    for road_map, its_links in links:
        yield from signal_links.links_section(road_map, its_links)

    yield page.heading("Classes")
    yield page.table(_CLASS_HEADER, _class_rows(summary))
    caption = (
        "Means by class, from positions half a second apart. Turn rates are of moving road users."
    )
    yield page.picture(source_plots.motion_by_class(_classes(summary)), caption)

    yield page.heading("Read as")
    yield page.bullets(summary.conventions)

    yield page.heading("Recordings")
    yield page.table(_RECORDING_HEADER, map(_recording_row, summary.recordings[:_MOST_RECORDINGS]))
    if len(summary.recordings) > _MOST_RECORDINGS:
        yield page.paragraph(f"And {len(summary.recordings) - _MOST_RECORDINGS:,} more.")


def _overview(summary: Summary) -> dict[str, str]:
    recordings = summary.recordings
    rates = collections.Counter(map(_rate, recordings))
    overview = {
        "Format": ", ".join(summary.formats),
        "Size": _size(recordings),
        "Units": "metres, seconds and radians after reading",
        "Rate": ", ".join(rate for rate, _ in rates.most_common(_MOST_RATES)),
        "Gaps": _gaps(recordings),
        "Map": _having(summary, "map"),
    }
    if "map" in summary.having:
        overview["Map fit"] = _map_fit(recordings)
    overview["Signals"] = _having(summary, "signals")
    overview["Routes"] = _having(summary, "routes")
    return overview


def _size(recordings: list[RecordingFacts]) -> str:
    parts = [
        _counted(len(recordings), "recording"),
        _counted(sum(facts.tracks for facts in recordings), "track"),
        _counted(sum(facts.rows for facts in recordings), "row"),
        f"{sum(facts.duration_s for facts in recordings):,.1f} s",
    ]
    return ", ".join(parts)


def _gaps(recordings: list[RecordingFacts]) -> str:
    gaps = sum(facts.gaps for facts in recordings)
    longest_s = max(facts.longest_gap_s for facts in recordings)
    return f"{gaps:,} within tracks, the longest {longest_s:,.2f} s" if gaps else "none"


def _having(summary: Summary, what: str) -> str:
    if what not in summary.having:
        return "none"
    return f"in {summary.having[what]:,} of {_counted(len(summary.recordings), 'recording')}"


def _map_fit(recordings: list[RecordingFacts]) -> str:
    fits = [facts.fit for facts in recordings if facts.fit]
    if not fits:
        return "not measured, as no vehicle moves"
    rows = [facts.rows for facts in recordings if facts.fit]
    median_m, on_lanes = np.average(fits, axis=0, weights=rows)
    return (
        f"moving vehicles lie about {median_m:,.2f} m from a lane centre,"
        f" {on_lanes:.0%} within {ON_LANE_M:g} m"
    )


def _findings(summary: Summary) -> list[str]:
    return [_finding_line(kind, found) for kind, found in summary.findings.items()]


def _finding_line(kind: str, found: list[tuple[str, Finding]]) -> str:
    """Adds up the findings of one kind, each with its recording's name, and quotes the first."""
    first_name, first = found[0]
    rows = sum(finding.count for _, finding in found)
    extent = f"in {_counted(len({name for name, _ in found}), 'recording')}"
    if rows:
        fate = " left out" if first.dropped else ""
        extent = f"{_counted(rows, 'row')}{fate} {extent}"
    return f"{kind}: {extent}. In {first_name}: {first.message}"


def _classes(summary: Summary) -> dict[str, Motion]:
    return {name: summary.classes[name] for name in AGENT_TYPES if name in summary.classes}


def _class_rows(summary: Summary) -> Iterator[list[str]]:
    for name, motion in _classes(summary).items():
        means = [MISSING if np.isnan(mean) else f"{mean:.2f}" for mean in motion.means]
        yield [name, f"{motion.tracks:,}", f"{motion.rows:,}", *means]


def _recording_row(facts: RecordingFacts) -> list[str]:
    return [
        facts.name,
        f"{facts.rows:,}",
        f"{facts.tracks:,}",
        f"{facts.duration_s:,.1f}",
        _rate(facts),
        f"{facts.gaps:,}",
        f"{facts.fit.median_m:,.2f}" if facts.fit else MISSING,
    ]


def _rate(facts: RecordingFacts) -> str:
    return f"{1 / facts.step_s:.3g} Hz" if facts.step_s else "single rows"


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def _indented(title: str, lines: list[str]) -> str:
    return "\n  ".join([f"{title}:", *lines]) if lines else ""
