"""What is wrong with a live feed, by the checks with which reading a file ends."""

import logging
import math

import numpy as np
import polars as pl

from trajax.formats.checks import map_fit, parting, scale
from trajax.formats.checks.motion import Motion
from trajax.inference.live import LiveTracks
from trajax.scene.agent_types import AGENT_TYPES
from trajax.scene.recording import TRACK_SCHEMA, Finding
from trajax.scene.road_map import RoadMap
from trajax.serving.messages import Frame

_log = logging.getLogger(__name__)
_SAMPLED_S = 3.0
_FEWEST_FRAMES = 5
_EVERY_S = 60.0
_MOST_AGENTS = 32  # Of a frame. So a check delays one answer by a few milliseconds.
_MOST_FRAMES = 100
_REMEDY = "Send metres and seconds, and not degrees, pixels, frames or other units"


class FeedFindings:
    """Counts what a feed loses, and checks the motion in a few of its seconds each minute.

    A server must answer, so what would refuse a file is a warning here.

    Attributes:
        counts: The rows that were `left_out` as invalid or untracked, and the tracks `parted`.
    """

    def __init__(self, road_map: RoadMap | None) -> None:
        self.counts = {"left_out": 0, "parted": 0}
        self._road_map = road_map
        self._sample: list[tuple[float, list[str], np.ndarray]] = []
        self._checked_s = math.inf
        self._found: list[Finding] = []
        self._logged: set[str] = set()

    def messages(self) -> list[str]:
        """Gives the findings of the last check."""
        return [f"{finding.kind}: {finding.message}" for finding in self._found]

    def note(self, frame: Frame, tracks: LiveTracks) -> None:
        """Takes in the frame that `tracks` has just been given."""
        self.counts["left_out"] += frame.invalid + tracks.names.count(None)
        self.counts["parted"] += tracks.breaks
        if tracks.breaks:
            message = (
                f"A track steps to where its motion does not lead at {frame.time_s:g} s, "
                "and starts anew. The health message counts all such as `parted`."
            )
            self._log_once(Finding("identity breaks", message))
        if not frame.trust_motion and not 0 <= frame.time_s - self._checked_s < _EVERY_S:
            self._add_to_sample(frame, tracks.names)

    def _add_to_sample(self, frame: Frame, names: list[str | None]) -> None:
        if self._sample and frame.time_s <= self._sample[-1][0]:  # The clock was set back.
            self._sample = []
        row_of = {name: row for row, name in enumerate(names) if name}
        chosen = sorted(row_of)[:_MOST_AGENTS]
        if not chosen:
            return
        seen = frame.seen.take([row_of[name] for name in chosen])
        values = np.column_stack([seen.agent_type, seen.xy, seen.size[:, 0]])
        self._sample.append((frame.time_s, chosen, values))

        count = len(self._sample)
        is_long_enough = frame.time_s - self._sample[0][0] >= _SAMPLED_S and count >= _FEWEST_FRAMES
        if is_long_enough or count >= _MOST_FRAMES:
            self._found = self._check(self._sampled_tracks())
            self._sample, self._checked_s = [], frame.time_s
            for finding in self._found:
                self._log_once(finding)

    def _sampled_tracks(self) -> pl.DataFrame:
        times_s, names, values = zip(*self._sample, strict=True)
        codes, x, y, length = np.concatenate(values).T
        columns = {
            "track_id": [name for of_frame in names for name in of_frame],
            "time_s": np.repeat(times_s, list(map(len, names))),
            "type": pl.Series(AGENT_TYPES, dtype=TRACK_SCHEMA["type"]).gather(codes.astype(int)),
            "x": x,
            "y": y,
            "length": pl.Series(length, nan_to_null=True),
        }
        return pl.DataFrame(columns).sort("track_id", "time_s")

    def _check(self, tracks: pl.DataFrame) -> list[Finding]:
        motion = Motion.of(tracks)
        fault = scale.misreading(tracks, motion)
        if not fault:
            tracks = parting.parted(tracks, motion, parting.find_breaks(motion)).tracks
            fault = scale.implausible_motion(tracks, Motion.of(tracks))
        if fault:
            return [fault._replace(remedy=_REMEDY).finding()]
        return map_fit.against_the_map(tracks, self._road_map)

    def _log_once(self, finding: Finding) -> None:
        if finding.kind not in self._logged:
            self._logged.add(finding.kind)
            _log.warning("the feed: %s: %s", finding.kind, finding.message)
