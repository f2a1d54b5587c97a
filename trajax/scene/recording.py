"""A recording: tracks on one clock, with their map and signals."""

import dataclasses
from collections.abc import Mapping

import polars as pl

from trajax.scene.agent_types import AGENT_TYPES
from trajax.scene.road_map import RoadMap
from trajax.scene.signals import Signals

# Metres, seconds, radians anticlockwise from +x; x and y are the centre of the box. Columns from
# `vx` on are null where the source gives nothing.
TRACK_SCHEMA = pl.Schema(
    [
        ("track_id", pl.String()),
        ("time_s", pl.Float64()),
        ("type", pl.Enum(AGENT_TYPES)),
        *((name, pl.Float64()) for name in ("x", "y", "vx", "vy", "heading", "length", "width")),
    ]
)


@dataclasses.dataclass(frozen=True)
class Finding:
    """Something that a user should know about a recording."""

    kind: str  # A short, fixed label, by which findings add up: "repeated rows".
    message: str  # One sentence: what was seen, and what was done or can be done about it.
    count: int = 0  # Rows concerned.
    dropped: bool = False  # Whether those rows were left out.


@dataclasses.dataclass(frozen=True, eq=False)
class Recording:
    """Tracks on one clock, with their map and signals.

    Attributes:
        tracks: Follows TRACK_SCHEMA. Each track's rows stand together, at finite positions and
            rising times.
        routes: The planned lanes, by track id.
        conventions: What the reader took the source to mean: units, columns, reference point.
        targets: Track ids and forecast times, where a benchmark scores only those. A scene's main
            target comes first.
        given_ids: The source's own id for each later piece of a track that was parted.
        kept_whole: Whether its tracks were exempt from being parted.
    """

    name: str
    tracks: pl.DataFrame
    road_map: RoadMap | None = None
    signals: Signals | None = None
    routes: Mapping[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)
    format: str = "table"
    simulated: bool = False
    conventions: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()
    targets: tuple[tuple[str, float], ...] = ()
    given_ids: Mapping[str, str] = dataclasses.field(default_factory=dict)
    kept_whole: bool = False
