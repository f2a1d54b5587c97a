"""The flags with which every command names a source of tracks."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from absl import flags as absl_flags

from trajax.errors import InputError

from .command import Command

if TYPE_CHECKING:
    from trajax.formats.entry import Entry

_HELP = {
    "format": "The source's format, if it is not detected:"
    " table, sumo, interaction or the name of a dataset.",
    "map": "A Lanelet2, SUMO or OpenDRIVE map, in place of the one that is found with the source."
    " braunschweig and ingolstadt name those scenarios' networks.",
    "columns": "A table's own column names, such as track_id=car,time=t,x=east,y=north."
    " Without a header, their places, such as frame=1,track_id=2,x=3,y=4.",
    "units": "A table's units, such as time=ms,position=ft,velocity=km/h,heading=deg.",
    "crs": "The coordinate reference system of a table's positions, such as EPSG:32632."
    " They are projected onto the map.",
    "homography": "For a video tracker's pixels, a table of u, v, x and y:"
    " four or more pixels, and their places on the ground in metres.",
    "each_file": "Joins the tables of a folder into one recording:"
    " track if each is one road user, or part if each holds some of the rows.",
    "signals": "A signal controller's log on the tracks' clock:"
    " a table of time_s, signal and state.",
    "signal_links": "A table of stop_line and signal."
    " Its rows come before the links that are inferred.",
}


def add(command: Command, *, required: bool = True) -> None:
    """Adds --source, and the flags that say how to read it."""
    purpose = "A file of tracks, or a dataset's folder as downloaded."
    command.flag(absl_flags.DEFINE_string, "source", None, purpose, required=required)
    for name, purpose in _HELP.items():
        command.flag(absl_flags.DEFINE_string, name, None, purpose)
    command.flag(
        absl_flags.DEFINE_float,
        "frame_rate",
        None,
        "Frames a second, for a table that counts time in frames.",
    )
    command.flag(
        absl_flags.DEFINE_bool,
        "trust_motion",
        False,
        "Takes the motion as it is, however implausible."
        " Nothing is refused, left out or parted because of it.",
    )


def reading_options(flags: Any) -> dict[str, Any]:
    """Gives the flags as the options of `trajax.read`."""
    return {
        "format": flags.format or None,
        "map": flags.map or None,
        "columns": pairs("--columns", flags.columns),
        "units": pairs("--units", flags.units),
        "frame_rate": flags.frame_rate,
        "crs": flags.crs or None,
        "homography": flags.homography or None,
        "each_file": flags.each_file or None,
        "signals": flags.signals or None,
        "signal_links": flags.signal_links or None,
        "trust_motion": flags.trust_motion,
    }


def entries(flags: Any) -> list["Entry"]:
    """Finds the source's recordings, without reading them."""
    from trajax.formats import sources

    return sources.find(flags.source, **reading_options(flags))


def refuse_overwriting(out: str, entries: list["Entry"]) -> None:
    """Refuses an output file that is one of the source's own."""
    source_files = {path for entry in entries for path in entry.files}
    if Path(out).resolve() in {path.resolve() for path in source_files}:
        raise InputError(out, "this file is part of the source", "Write the result somewhere else")


def pairs(flag: str, value: str | None) -> dict[str, str]:
    """Parses a flag's value of the form NAME=VALUE,NAME=VALUE."""
    if not value:
        return {}
    pairs: dict[str, str] = {}
    for item in value.split(","):
        name, equals, meaning = (part.strip() for part in item.partition("="))
        if not name or not equals or name in pairs:
            cause = f"{item!r} is not a new NAME=VALUE"
            raise InputError(flag, cause, "Separate such pairs with commas")
        pairs[name] = meaning
    return pairs
