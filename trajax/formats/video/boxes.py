"""The columns that place a road user in a video's picture, and the pixel on which it stands."""

import functools
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import polars as pl

from trajax.errors import InputError
from trajax.formats.tables.columns import PIXEL_ROLES, common_role
from trajax.formats.tables.reading import name_key

_PIXEL_WORDS = ("px", "pix", "pixel", "pixels")
_PICTURE_WORDS = (*_PIXEL_WORDS, "img", "image", "foot", "src")
POINT_NAMES = {
    role: (
        role,
        *(f"{word}{letter}" for word in _PICTURE_WORDS for letter in (role, axis)),
        *(f"{letter}{word}" for word in _PICTURE_WORDS for letter in (role, axis)),
    )
    for role, axis in zip("uv", "xy", strict=True)
}
# Each may follow a word for the box, and come before a word for pixels.
_BOX_NAMES = {
    "left": "left xmin minx x1 xtl tlx xleft leftx topleftx xtopleft",
    "top": "top ymin miny y1 ytl tly ytop topy toplefty ytopleft",
    "right": "right xmax maxx x2 xbr brx xright rightx bottomrightx",
    "bottom": "bottom ymax maxy y2 ybr bry ybottom bottomy bottomrighty",
    "centre_x": "cx xc xcenter xcentre centerx centrex",
    "centre_y": "cy yc ycenter ycentre centery centrey",
    "box_width": "w width",
    "box_height": "h height",
    "x": "x",
    "y": "y",
}
_BOX_WORDS = ("bb", "bbox", "box", "")
# The ways to tell the middle of the lower edge, best first.
_ACROSS = (("left", "right"), ("left", "box_width"), ("centre_x", "box_width"), ("u",))
_DOWN = (("top", "bottom"), ("top", "box_height"), ("centre_y", "box_height"), ("bottom",), ("v",))


class PixelColumns(NamedTuple):
    """Where a table has its pixels."""

    names: dict[str, str]  # By role.
    assumes_corner: bool = False  # Whether a plain x and y were taken as a box's upper left corner.


def pixel_columns(
    path: object, names: Sequence[str], given: Mapping[str, str]
) -> PixelColumns | None:
    """Finds the columns of a box or a point, on the premise that the table is in pixels.

    Args:
        path: The file that errors name.
        given: From --columns, by role.
    """
    chosen = {role: name for role, name in given.items() if role in PIXEL_ROLES and name}
    if not chosen and given.get("x") and given.get("y"):
        return PixelColumns({"u": given["x"], "v": given["y"]})
    taken = set(map(name_key, given.values()))
    found = _recognised(tuple(name for name in names if name_key(name) not in taken))
    found = {role: name for role, name in found.items() if role not in given}
    if chosen:
        if complete := _complete(found | chosen, including=chosen):
            return PixelColumns(complete)
        cause = f"--columns names {', '.join(chosen)}, which make neither a box nor a point"
        remedy = "Name left, top, box_width and box_height, or left, top, right and bottom, or u, v"
        raise InputError(path, cause, remedy)
    if complete := _complete(found):
        return PixelColumns(complete)
    if "centre_x" in found and "centre_y" in found:
        return PixelColumns({"u": found["centre_x"], "v": found["centre_y"]})
    if "x" not in found or "y" not in found:
        return None
    if corner := _complete(found | {"left": found["x"], "top": found["y"]}):
        return PixelColumns(corner, assumes_corner=True)
    return PixelColumns({"u": found["x"], "v": found["y"]})


def names_pixels(name: str) -> bool:
    """Tells whether a column's name, or the unit under it, says that it holds pixels."""
    return name_key(name).endswith(_PIXEL_WORDS)


def with_foot_pixels(rows: pl.DataFrame) -> pl.DataFrame:
    """Replaces a box by `u` and `v`, the middle of its lower edge. An empty box gives nulls."""
    left, top, right, bottom = map(pl.col, ("left", "top", "right", "bottom"))
    width = right - left if "right" in rows else pl.col("box_width")
    height = bottom - top if "bottom" in rows else pl.col("box_height")
    middle = left + width / 2 if "left" in rows else pl.col("centre_x")
    u = pl.col("u") if "u" in rows else pl.when(width > 0).then(middle)
    v = pl.col("v") if "v" in rows else bottom
    if "top" in rows or "centre_y" in rows:
        lower_edge = top + height if "top" in rows else pl.col("centre_y") + height / 2
        v = pl.when(height > 0).then(lower_edge)
    return rows.select(pl.exclude(PIXEL_ROLES), u=u, v=v)


@functools.lru_cache(maxsize=64)
def _recognised(names: tuple[str, ...]) -> dict[str, str]:
    by_key = {name_key(name): name for name in names}
    candidates = {
        role: [
            f"{box}{word}{unit}"
            for box in _BOX_WORDS
            for word in words.split()
            for unit in ("", *_PIXEL_WORDS)
        ]
        for role, words in _BOX_NAMES.items()
    }
    for axis in "xy":
        candidates[axis] += [key for key in by_key if common_role(key) == axis]
    found = {}
    for role, keys in (candidates | POINT_NAMES).items():
        if key := next((key for key in keys if key in by_key), None):
            found[role] = by_key[key]
    if found.get("u") == found.get("x") and "box_height" in found:
        found.pop("u", None)  # Beside a size, x_px and y_px are of the box.
    return found


def _complete(found: Mapping[str, str], including: Collection[str] = ()) -> dict[str, str] | None:
    """Picks the roles that give a pixel on the ground, among which must be those `including`."""
    for across in _ACROSS:
        for down in _DOWN:
            roles = (*across, *down)
            if all(role in found for role in roles) and all(role in roles for role in including):
                return {role: found[role] for role in roles}
    return None
