"""Lanes, stop lines and drivable area, in the float64 world frame of the tracks."""

import dataclasses
import functools
import hashlib
import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from trajax.scene.geometry import segments_of

LANE_TYPES = (
    "driving",
    "bus",
    "bicycle",
    "sidewalk",
    "crosswalk",
    "rail",
    "shoulder",
    "parking",
    "other",
)
DRIVABLE = ("driving", "bus", "shoulder", "parking")


@dataclasses.dataclass(frozen=True, eq=False)
class Lane:
    """A lane whose centre line has two points or more, in the direction of travel."""

    id: str
    centre: Float[np.ndarray, "points 2"]
    type: str = "driving"
    width: float = 3.5
    successors: tuple[str, ...] = ()  # May name lanes that the map lacks.
    left: str | None = None  # The lane alongside, in the same direction.
    right: str | None = None
    in_junction: bool = False
    speed_limit: float | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class StopLine:
    """Where traffic on `lane` waits. Each movement with its own signal group has its own line."""

    points: Float[np.ndarray, "2 2"]
    lane: str | None = None
    to_lane: str | None = None  # The successor of `lane` that it governs; None for all of them.
    signal_group: str | None = None

    @property
    def name(self) -> str:
        """What users call it: its signal group, which lines may share, or else its lanes."""
        return self.signal_group or ">".join(filter(None, (self.lane, self.to_lane)))


@dataclasses.dataclass(frozen=True, eq=False)
class RoadMap:
    """The lanes, stop lines and drivable area of a site.

    Attributes:
        drivable_area: Outlines of polygons, which may overlap.
        signal_links: By a stop line's name, its signal in a log that does not use the map's groups;
            empty for none. Like a shift, this is fitted to a site, and so is no part of the map's
            stored form or fingerprint.
        gives_way: By a lane's id, the lanes whose traffic goes first where they meet it. Stored
            runs know a map by a fingerprint from before this field, so it is no part of that.
    """

    name: str
    lanes: tuple[Lane, ...]
    stop_lines: tuple[StopLine, ...] = ()
    drivable_area: tuple[Float[np.ndarray, "points 2"], ...] = ()
    signal_links: Mapping[str, str] = dataclasses.field(default_factory=dict)
    gives_way: Mapping[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)

    @functools.cached_property
    def segments(self) -> Float[np.ndarray, "segments 2 2"]:
        """The segments of all centre lines."""
        if not self.lanes:
            return np.zeros((0, 2, 2))
        # Each lane has one point more than it has segments.
        starts = np.arange(len(self.segment_lanes)) + self.segment_lanes
        return segments_of(np.concatenate([lane.centre for lane in self.lanes]))[starts]

    @functools.cached_property
    def segment_lanes(self) -> Int[np.ndarray, " segments"]:
        """For each segment, its lane's place in `lanes`."""
        return np.repeat(np.arange(len(self.lanes)), [len(lane.centre) - 1 for lane in self.lanes])

    @functools.cached_property
    def fingerprint(self) -> str:
        """A hash that is equal for maps with equal content, whatever their names."""
        content = json.dumps({"name": "", **self._geometry()})
        return hashlib.sha256(content.encode()).hexdigest()[:16]

    def transformed(self, move: Callable[[np.ndarray], np.ndarray]) -> "RoadMap":
        """Returns the map with `move` applied to each of its arrays of points."""
        lanes = [dataclasses.replace(lane, centre=move(lane.centre)) for lane in self.lanes]
        lines = [dataclasses.replace(line, points=move(line.points)) for line in self.stop_lines]
        outlines = [move(outline) for outline in self.drivable_area]
        return dataclasses.replace(
            self, lanes=tuple(lanes), stop_lines=tuple(lines), drivable_area=tuple(outlines)
        )

    def shifted(self, offset: Float[np.ndarray, "2"] | tuple[float, float]) -> "RoadMap":
        """Returns the map moved by `offset`, in metres."""
        return self.transformed(lambda points: points + offset)

    def linked(self, links: Mapping[str, str]) -> "RoadMap":
        """Returns the map with these signal links, for the stop lines that have none yet."""
        if not links:
            return self
        return dataclasses.replace(self, signal_links={**links, **self.signal_links})

    def signals_of(self, line: StopLine) -> tuple[str, ...]:
        """Lists the names that a log may use for this stop line's signal, the linked one first."""
        linked = self.signal_links.get(line.name)
        if linked == "":
            return ()
        return tuple(filter(None, (linked, line.signal_group)))

    def to_json(self) -> dict[str, Any]:
        """Returns the map's stored form."""
        rules = {"gives_way": dict(self.gives_way)} if self.gives_way else {}
        return {"name": self.name, **self._geometry(), **rules}

    def _geometry(self) -> dict[str, Any]:
        lanes = [{**vars(lane), "centre": lane.centre.tolist()} for lane in self.lanes]
        lines = [{**vars(line), "points": line.points.tolist()} for line in self.stop_lines]
        outlines = [outline.tolist() for outline in self.drivable_area]
        return {"lanes": lanes, "stop_lines": lines, "drivable_area": outlines}

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> "RoadMap":
        """Rebuilds a map from what `to_json` gave."""
        lanes = tuple(map(_lane_from_json, document["lanes"]))
        stop_lines = tuple(map(_stop_line_from_json, document["stop_lines"]))
        outlines = tuple(map(np.array, document["drivable_area"]))
        gives_way = {lane: tuple(ahead) for lane, ahead in document.get("gives_way", {}).items()}
        return cls(document["name"], lanes, stop_lines, outlines, gives_way=gives_way)


def _lane_from_json(stored: dict[str, Any]) -> Lane:
    centre = np.array(stored["centre"])
    return Lane(**{**stored, "centre": centre, "successors": tuple(stored["successors"])})


def _stop_line_from_json(stored: dict[str, Any]) -> StopLine:
    return StopLine(**{**stored, "points": np.array(stored["points"])})
