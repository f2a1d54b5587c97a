"""Tells SUMO's floating car data from other files, by its content and whatever its name."""

import re
from pathlib import Path

from trajax.errors import InputError
from trajax.formats import documents
from trajax.formats.file_names import suffix
from trajax.formats.sumo.cut_short import readable_start
from trajax.formats.tables import encodings
from trajax.formats.tables.reading import column_keys, name_key

_START_BYTES = 2**16
# A dataset may hold very many of these, so they are not opened.
_OTHER_SUFFIXES = (".jpg", ".jpeg", ".png", ".pcd", ".bin", ".json", ".npy", ".mp4", ".zip")
# Attributes that any tracker may write, and those that show SUMO.
_COMMON = (
    "time id x y z angle type speed lane edge slope acceleration distance vehicle tag signals "
    "segment queue"
)
_TELLING = (
    "pos speedRelative accelerationLat odometer posLat speedLat leaderID leaderSpeed leaderGap "
    "entryTime eventTime blockTime arrivalDelay"
)
_COMMON_KEYS = set(_COMMON.split())
_TELLING_KEYS = set(map(name_key, _TELLING.split()))
_DEFAULT_TYPE = re.compile(r"\bDEFAULT_[A-Z]+TYPE\b")
# Semicolons with decimal points, and times with their zeros: no spreadsheet writes that.
_OWN_STYLE = re.compile(r"^(\d+\.\d0|\d+\.\d00|\d\d:\d\d:\d\d\.\d0);", re.MULTILINE)


def is_fcd(path: Path) -> bool:
    """Tells whether a file is floating car data, from its root element or its columns."""
    if suffix(path) in _OTHER_SUFFIXES:
        return False
    start = text_start(path)
    if start.lstrip().startswith("<"):
        return documents.first_tag(start) == "fcd-export"
    if not start.startswith("PAR1") and "time" not in start.lower():
        return False
    keys = set(column_keys(path) or map(name_key, start.partition("\n")[0].split(";")))
    if "timesteptime" in keys:
        return not keys.isdisjoint({"vehicleid", "personid"})
    return {"time", "id"} <= keys and _is_plain_fcd(keys, start)


def text_start(path: Path) -> str:
    """Decodes the start of a file, even of one that is gzipped and cut off."""
    try:
        return encodings.first_text(path, _START_BYTES)
    except InputError:
        return readable_start(path, _START_BYTES).decode(errors="replace")


def _is_plain_fcd(keys: set[str], start: str) -> bool:
    """Judges a table whose columns have no prefixes, as with --output.column-header=plain."""
    if {"x", "y", "angle", "type", "speed", "pos"} <= keys or _DEFAULT_TYPE.search(start):
        return True
    telling = keys & _TELLING_KEYS
    foreign = keys - _COMMON_KEYS - _TELLING_KEYS - {""}
    if telling:  # Its user may have added a column.
        return len(foreign) <= len(telling)
    return len(foreign) <= 1 and start.startswith("time;id;") and bool(_OWN_STYLE.search(start))
