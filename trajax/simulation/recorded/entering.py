"""Whether a recorded vehicle has room to enter among simulated ones."""

from typing import NamedTuple

import numpy as np

from trajax.simulation.recorded.site import Track

_ENTRY_GAP_M = 0.5
_ENTRY_BRAKING_MPS2 = 3.5


class Others(NamedTuple):
    """The simulated vehicles that a newcomer must not run into."""

    position: np.ndarray
    heading: np.ndarray
    speed: np.ndarray
    length: np.ndarray
    width: np.ndarray

    def safe_speed(self, track: Track) -> float | None:
        """Gives a newcomer's speed, lowered for those ahead; None while it has no room."""
        offset = (self.position - track.position[0]) * np.exp(-1j * track.heading[0])
        askew = np.abs(np.sin(self.heading - track.heading[0]))
        is_in_line = (
            np.abs(offset.imag) < (track.width + self.width + askew * self.length) / 2 + 0.3
        )
        gap_m = np.abs(offset.real) - (track.length + self.length) / 2 - _ENTRY_GAP_M
        room = 2 * _ENTRY_BRAKING_MPS2 * gap_m
        ahead, behind = is_in_line & (offset.real >= 0), is_in_line & (offset.real < 0)
        if (gap_m[is_in_line] < 0).any():
            return None
        speed = float(np.sqrt((self.speed**2 + room)[ahead]).min(initial=track.entry_speed))
        return None if (self.speed**2 > speed**2 + room)[behind].any() else speed

    def joined_by(self, track: Track, speed: float) -> "Others":
        row = track.position[0], track.heading[0], speed, track.length, track.width
        return Others(*map(np.append, self, row))
