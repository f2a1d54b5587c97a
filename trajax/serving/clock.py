"""Tells a late frame from a clock that has jumped."""

import dataclasses
import math
from collections.abc import Callable
from typing import NoReturn

from trajax.errors import InputError
from trajax.inference.live import LiveTracks
from trajax.scene.gaps import longest_bridged_s

_SPACING_S = 0.004  # Bounds the frames that a window can hold.
_JITTER_S = 1.0  # A frame that is late by less never suggests another clock.
_PAUSE_S = 5.0  # After a longer one, no track continues unless the feed is a slow one.
_LATEST_S = 60.0  # No frame is this late.


@dataclasses.dataclass
class _Timeline:
    tracks: LiveTracks
    time_s: float = -math.inf  # That of its last frame.

    def continues(self, time_s: float) -> bool:
        pause_s = max(_PAUSE_S, longest_bridged_s(self.tracks.shortest_step_s).item())
        return _SPACING_S <= time_s - self.time_s <= pause_s


class Clock:
    """Follows the timestamps of a feed, and starts new tracks when they jump.

    The tracks from before a jump are kept, so that a single wild timestamp costs no history.

    Attributes:
        jumps: How often the timestamps have jumped.
    """

    def __init__(self, new_tracks: Callable[[], LiveTracks]) -> None:
        self.jumps = 0
        self._new_tracks = new_tracks
        self._present = _Timeline(new_tracks())
        self._former = _Timeline(new_tracks())
        self._refused_s = -math.inf  # The time of the last frame, if that was refused.

    @property
    def tracks(self) -> LiveTracks:
        return self._present.tracks

    def advance(self, time_s: float) -> None:
        """Makes `tracks` those to which a frame of this time belongs.

        Raises:
            InputError: If the frame is late or repeated.
        """
        if not self._present.continues(time_s):
            self._switch_to(self._timeline_for(time_s))
        self._present.time_s = time_s
        self._refused_s = -math.inf

    def _timeline_for(self, time_s: float) -> _Timeline:
        """Picks the former timeline or a new one, for a frame that breaks with the present."""
        is_jitter = abs(time_s - self._present.time_s) <= _JITTER_S
        if self._former.continues(time_s) and not is_jitter:
            return self._former
        if not self._is_jump(time_s):
            self._refuse(time_s)
        return _Timeline(self._new_tracks())

    def _switch_to(self, timeline: _Timeline) -> None:
        if math.isfinite(self._present.time_s):  # The very first frame is no jump.
            self.jumps += 1
        self._former = self._present
        self._present = timeline

    def _is_jump(self, time_s: float) -> bool:
        behind_s = self._present.time_s - time_s
        # Two very late frames in a row, one just after the other, show that the clock was set back.
        follows_refused = 0 < time_s - self._refused_s <= 2 * _JITTER_S
        was_set_back = behind_s > _LATEST_S or (behind_s > _JITTER_S and follows_refused)
        return was_set_back or behind_s < -_PAUSE_S

    def _refuse(self, time_s: float) -> NoReturn:
        self._refused_s = time_s
        last_s = self._present.time_s
        fault = "late" if last_s - time_s >= _SPACING_S else "repeated"
        cause = f"this frame is {fault}: the last was for {last_s} s"
        remedy = f"Send frames in order of time, {_SPACING_S * 1000:g} ms apart at least"
        raise InputError("time_s", cause, remedy)
