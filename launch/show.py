"""Says what was understood of a source, and draws its tracks on the map.

trajax show --source=PATH --out=FILE.html
"""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from absl import flags as absl_flags

from trajax.formats.map_offset import no_map_to_shift, parse_offset

from . import source_flags
from .command import Command

if TYPE_CHECKING:
    from trajax.formats.entry import Entry
    from trajax.scene.recording import Recording

_MOST_NOTES = 20

command = Command("show", __doc__)
source_flags.add(command)
command.flag(
    absl_flags.DEFINE_string,
    "out",
    None,
    "The page to write. Without it, only the text is printed.",
)
command.flag(
    absl_flags.DEFINE_string,
    "map_offset",
    None,
    "EAST,NORTH in metres to shift the map by, or auto to fit that.",
)
command.flag(
    absl_flags.DEFINE_integer,
    "recordings",
    1000,
    "The most recordings to read, evenly drawn; 0 for all.",
    lower_bound=0,
)


@command.runs
def run(flags: Any) -> None:
    from trajax.dataset.link_survey import LinkSurvey
    from trajax.formats.summary import summarise
    from trajax.report.source_page import source_text, write_source_page

    offset = parse_offset(flags.map_offset)
    entries = source_flags.entries(flags)
    if flags.out:
        source_flags.refuse_overwriting(flags.out, entries)
    survey = LinkSurvey(entries)

    notes: list[str] = []
    if 0 < flags.recordings < len(entries):
        notes.append(
            f"Only {flags.recordings:,} of {len(entries):,} recordings were read;"
            " --recordings=0 reads all."
        )
        entries = _evenly_drawn(entries, flags.recordings)
    recordings = _loaded(entries) if offset is None else _shifted(entries, offset, notes)
    summary = summarise(survey.watching(recordings))
    if offset is not None and not summary.having["map"]:
        raise no_map_to_shift("the source")

    links = survey.links()
    print(source_text(summary, notes, links))
    if flags.out:
        title = Path(flags.source).absolute().name
        write_source_page(flags.out, title, summary, notes, links, entries[0].homography)
        print(f"\nPage: {flags.out}")


def _evenly_drawn(entries: list["Entry"], count: int) -> list["Entry"]:
    return [entries[place * len(entries) // count] for place in range(count)]


def _loaded(entries: list["Entry"]) -> Iterator["Recording"]:
    from trajax.console import progress_bar

    with progress_bar("reading", len(entries)) as advance:
        for entry in entries:
            yield entry.load()
            advance()


def _shifted(entries: list["Entry"], offset: Any, notes: list[str]) -> Iterator["Recording"]:
    """Yields the recordings with their maps shifted, and adds each shift to `notes`."""
    from trajax.formats.checks import map_fit

    fitted = map_fit.fit_offsets(_loaded(entries)) if offset == "auto" else None
    for recording in _loaded(entries):
        road_map = recording.road_map
        if road_map:
            east, north = offset if fitted is None else fitted[road_map.fingerprint]
            note = f"The map {road_map.name} is shifted by --map_offset={east:.2f},{north:.2f}."
            if note not in notes and len(notes) < _MOST_NOTES:
                notes.append(note)
            recording = map_fit.with_map(recording, road_map.shifted((east, north)))
        yield recording


if __name__ == "__main__":
    command.main()
