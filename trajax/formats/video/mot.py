"""MOTChallenge's text files, and the files beside them.

A row is `frame, id, left, top, width, height`, and then a confidence and three world coordinates.
Ground truth has a flag, a class and a visibility there instead.
"""

import configparser
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl

from trajax.errors import InputError, TableError
from trajax.formats import limits
from trajax.formats.tables import encodings
from trajax.formats.tables.guessing import median_step, numbers_of
from trajax.formats.tables.reading import Table, name_key

NO_TRACK = "-1"  # The id of a detection.
NO_ROAD_USER = "no road user"

_ROLES = ("frame", "track_id", "left", "top", "box_width", "box_height")
_CONFIDENCE_NAMES = ("conf", "confidence", "score", "flag", "consider", "notignored")
_SMALLEST_BOX_PX = 5  # Of a typical box. Smaller numbers are more likely speeds or metres.
# 2 is a person on a vehicle, who has a box beside the vehicle's. From 8 on come distractors,
# occluders, reflections and crowds.
_CLASSES = {"1": "pedestrian", "3": "car", "4": "bicycle", "5": "motorcycle", "7": "pedestrian"}
_CLASSES |= {"6": "unknown"} | dict.fromkeys(map(str, (2, *range(8, 14))), NO_ROAD_USER)


class Meaning(NamedTuple):
    """What the columns of a file in MOTChallenge's layout hold."""

    columns: dict[str, str]  # By role.
    classes: dict[str, str]  # The name of each class number.
    files: tuple[Path, ...] = ()  # Those beside it that were read.
    visibility: str | None = None  # The column of the share of each box that is in view.


def has_boxes(table: Table, *, in_pixels: bool) -> bool:
    """Tells whether the `head` of a table without a header is laid out as MOTChallenge's are.

    Args:
        in_pixels: Whether the user has said that it is in pixels.
    """
    numbers = numbers_of(table, table.names[: len(_ROLES)])
    if numbers.width < len(_ROLES):
        return False
    rows = numbers.rename(dict(zip(numbers.columns, _ROLES, strict=True))).drop_nulls()
    counters = pl.col("frame", "track_id")
    size = pl.min_horizontal("box_width", "box_height").median()
    if rows.is_empty() or not rows.select(pl.all_horizontal(counters % 1 == 0).all()).item():
        return False
    if rows.select(size).item() <= (0 if in_pixels else _SMALLEST_BOX_PX):
        return False
    tracked = rows.filter(pl.col("track_id") != int(NO_TRACK))
    if tracked.select(counters).n_unique() < 0.7 * tracked.height:
        return False
    step = median_step(tracked, "track_id", "frame", ("left", "top"))
    step_if_swapped = median_step(tracked, "frame", "track_id", ("left", "top"))
    if step_if_swapped < step / 2:
        return False
    _refuse_corners(table, rows)
    return True


def are_pixel_sizes(table: Table, names: Sequence[str]) -> bool:
    """Tells whether these columns of a `head` are all too large for a road user's metres."""
    medians = [sizes.median() for sizes in numbers_of(table, names)]
    is_large = [isinstance(size, float) and size > _SMALLEST_BOX_PX for size in medians]
    return len(is_large) == 2 and all(is_large)


def headerless_meaning(table: Table) -> Meaning:
    """Gives the columns of such a `head` their roles."""
    columns = dict(zip(_ROLES, table.names, strict=False))
    flag, kind, visibility = (*table.names[len(_ROLES) :], None, None, None)[:3]
    if flag and _is_flag(table, flag):
        columns["valid"] = flag
    if kind and numbers_of(table, [kind]).is_empty():
        return Meaning(columns | {"type": kind}, {})
    if kind and len(table.names) <= 9 and _is_ground_truth(table, flag, kind, visibility):
        return _with_classes(table.path, Meaning(columns | {"type": kind}, {}, (), visibility))
    return Meaning(columns, {})


def headed_meaning(table: Table) -> Meaning:
    """Finds the flag and the classes of ground truth in the `head` of a headed table of boxes."""
    by_key = {name_key(name): name for name in table.names}
    flag = next((by_key[key] for key in _CONFIDENCE_NAMES if key in by_key), None)
    if not flag or not _is_flag(table, flag):
        return Meaning({}, {})
    kind = by_key.get("class") or by_key.get("classid")
    visibility = by_key.get("visibility")
    if kind and visibility and _is_ground_truth(table, flag, kind, visibility):
        return _with_classes(table.path, Meaning({"valid": flag, "type": kind}, {}))
    return Meaning({"valid": flag}, {})


def sequence_file(path: Path) -> Path | None:
    """Finds the seqinfo.ini of the video whose boxes are in `path`."""
    folder = path.parent.parent if path.parent.name in ("gt", "det") else path.parent
    return folder / "seqinfo.ini" if (folder / "seqinfo.ini").is_file() else None


def sequence_rate(path: Path) -> float:
    """Reads the frames a second from a seqinfo.ini."""
    parser = configparser.ConfigParser(interpolation=None, inline_comment_prefixes=("#", ";"))
    try:
        parser.read_string(encodings.whole_text(path, limits.SIDE_FILE_BYTES).decode())
        sections = {name.lower(): section for name, section in parser.items()}
        rate = float(sections["sequence"]["frameRate"].replace(",", "."))
    except (configparser.Error, KeyError, ValueError):
        rate = math.nan
    if not 0 < rate < math.inf:
        cause = "it has no frameRate above 0 under [Sequence]"
        raise InputError(path, cause, "Mend it, or give --frame_rate")
    return rate


def _refuse_corners(table: Table, rows: pl.DataFrame) -> None:
    """Refuses boxes whose last two numbers follow the first two, as a second corner would."""
    sizes = rows.select("box_width", "box_height").to_numpy()
    sizes_if_corners = sizes - rows.select("left", "top").to_numpy()
    if (sizes_if_corners > 0).all() and sizes_if_corners.std(0).sum() < sizes.std(0).sum() / 2:
        roles = (*_ROLES[:4], "right", "bottom")
        cause = "its columns 5 and 6 seem to be a second corner, where MOTChallenge has a size"
        remedy = "Name them in --columns, as right and bottom or as box_width and box_height"
        columns = dict(zip(roles, table.names, strict=False))
        raise TableError(table.path, cause, remedy, options={"columns": columns})


def _is_flag(table: Table, name: str) -> bool:
    """Tells a flag from a confidence, and from a column that a tracker fills with zeros."""
    numbers = numbers_of(table, [name])
    values = set(numbers[name].drop_nulls()) if numbers.width else set()
    is_named_truth = table.path.name.lower().startswith("gt.")
    return values <= {0, 1} and (1 in values or (is_named_truth and 0 in values))


def _is_ground_truth(table: Table, flag: str | None, kind: str, visibility: str | None) -> bool:
    if not flag or not visibility or not _is_flag(table, flag):
        return False
    numbers = numbers_of(table, [kind, visibility])
    if numbers.width < 2:
        return False
    is_class = (numbers[kind] % 1 == 0) & (numbers[kind] >= 1)
    return is_class.all() and numbers[visibility].is_between(0, 1).all()


def _with_classes(path: Path, meaning: Meaning) -> Meaning:
    """Names the classes as MOTChallenge does, or by the labels.txt that CVAT writes."""
    labels = path.with_name("labels.txt")
    if not labels.is_file():
        return meaning._replace(classes=_CLASSES)
    lines = encodings.whole_text(labels, limits.SIDE_FILE_BYTES).decode().splitlines()
    names = [line.strip() for line in lines if line.strip()]
    classes = {str(number): name for number, name in enumerate(names, 1)}
    return meaning._replace(classes=classes, files=(labels,))
