"""A scene that plays in the page: boxes on their map, with paths."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from markupsafe import Markup

from trajax.report import page
from trajax.report.drawing import TYPE_COLOURS, lane_colour
from trajax.scene.agent_types import AGENT_TYPES
from trajax.scene.road_map import RoadMap

_MARGIN_M = 30.0
_NARROWEST_M = 40.0
_FIGURE = Markup(
    '<figure class="animation" data-scene="{}"><canvas width="1000" height="760"></canvas>'
    '<div class="controls"><button type="button">Play</button>'
    '<input type="range" min="0" value="0" aria-label="Moment"><output></output></div>'
    "<figcaption>{}</figcaption><script>{}</script></figure>"
)

Lines = tuple[str, float, Sequence[np.ndarray]]  # A colour, a width in pixels, and paths.


class Frame(NamedTuple):
    """One moment of a scene, in the world's coordinates."""

    time_s: float
    xy: Float[np.ndarray, "agents 2"]
    heading: Float[np.ndarray, " agents"]
    size: Float[np.ndarray, "agents 2"]
    agent_type: Int[np.ndarray, " agents"]
    lines: Sequence[Lines] = ()


class _View(NamedTuple):
    """What the canvas shows. Whatever lies within `span_m` of the centre goes into the page."""

    centre: Float[np.ndarray, " 2"]
    span_m: float

    def reaches(self, path: np.ndarray) -> bool:
        starts_before_end = path.min(axis=0) < self.centre + self.span_m
        ends_after_start = path.max(axis=0) > self.centre - self.span_m
        return bool((starts_before_end & ends_after_start).all())

    def encode(self, path: np.ndarray) -> list[int]:
        """Gives x, y, x, y, ... in centimetres from the centre."""
        return np.round((path - self.centre) * 100).astype(np.int64).ravel().tolist()

    def encode_visible(self, paths: Sequence[np.ndarray]) -> list[list[int]]:
        return [self.encode(path) for path in paths if self.reaches(path)]


def animation(
    frames: Sequence[Frame],
    road_map: RoadMap | None,
    caption: str,
    *,
    most_m: float = 160.0,
    framing: Sequence[Frame] = (),
    shown_s: float | None = None,
) -> Markup:
    """Makes a figure that plays the frames on their map.

    Args:
        most_m: The widest view. It holds nearly all road users, or so many metres around the
            middle one.
        framing: The frames that decide the view, if several figures are to share it.
        shown_s: The moment at which it stands at first. By default that is its start.
    """
    view = _view_of(framing or frames, most_m)
    areas = road_map.drivable_area if road_map else ()
    lanes = [lane for lane in road_map.lanes if view.reaches(lane.centre)] if road_map else []
    scene = {
        "span": view.span_m,
        "shown": 0 if shown_s is None else sum(frame.time_s < shown_s for frame in frames[:-1]),
        "types": [[name, TYPE_COLOURS[name]] for name in AGENT_TYPES],
        "areas": view.encode_visible(areas),
        "lanes": [[lane_colour(lane.type), view.encode(lane.centre)] for lane in lanes],
        "frames": [_encode_frame(frame, view) for frame in frames],
    }
    compact = json.dumps(scene, separators=(",", ":"))
    return _FIGURE.format(compact, caption, page.asset("animation.js"))


def _view_of(frames: Sequence[Frame], most_m: float) -> _View:
    points = np.concatenate([frame.xy for frame in frames])
    low, high = np.percentile(points, [1, 99], axis=0)
    span_m = float(np.clip((high - low).max() + _MARGIN_M, _NARROWEST_M, most_m))
    centre = (low + high) / 2 if span_m < most_m else np.median(points, axis=0)
    return _View(centre, span_m)


def _encode_frame(frame: Frame, view: _View) -> dict[str, Any]:
    xy = frame.xy - view.centre
    boxes = np.column_stack([xy, np.nan_to_num(frame.heading), frame.size, frame.agent_type])
    is_visible = np.abs(xy).max(axis=1) < view.span_m
    lines = [[colour, width, view.encode_visible(paths)] for colour, width, paths in frame.lines]
    return {"time": frame.time_s, "boxes": np.round(boxes[is_visible], 2).tolist(), "lines": lines}
