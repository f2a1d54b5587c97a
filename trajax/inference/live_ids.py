"""Says which track each road user of a frame is on, where its id alone does not."""

import collections
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from trajax.scene.gaps import LONGEST_STEP_S
from trajax.scene.ids import APART_M, MOST_CROWDED, NO_TRACK, id_with_class, moves_as_one

_JUDGED_FRAMES = 50  # Of those that have the id -1.


class _Owner(NamedTuple):
    """The class that keeps an id which several share."""

    agent_type: int
    seen_s: float  # When the id last came, with any class.


class _Detection(NamedTuple):
    """A frame's first row with the id -1."""

    time_s: float
    place: complex
    others: int  # Elsewhere in its frame.


class LiveIds:
    """Names a feed's tracks as a file of its rows would.

    Args:
        last_type: Gives the class that an id had in its last row, or -1.
    """

    def __init__(self, last_type: Callable[[str], int]) -> None:
        self._last_type = last_type
        self._owners: dict[str, _Owner] = {}
        self._detections: collections.deque[_Detection] = collections.deque(maxlen=_JUDGED_FRAMES)

    def names(
        self,
        time_s: float,
        ids: Sequence[str],
        places: Sequence[complex],
        types: Sequence[int],
    ) -> list[str]:
        """Names each row's track. Rows that show the same road user get the same name."""
        if NO_TRACK in ids:
            first, *others = (places[row] for row, name in enumerate(ids) if name == NO_TRACK)
            apart = sum(abs(place - first) > APART_M for place in others)
            self._detections.append(_Detection(time_s, first, apart))
        owners = self._owners.items()
        self._owners = {name: one for name, one in owners if time_s - one.seen_s <= LONGEST_STEP_S}
        if len(set(ids)) < len(ids):
            self._note_shared(time_s, ids, places, types)

        names = list(ids)
        for row, track_id in enumerate(ids if self._owners else ()):
            if owner := self._owners.get(track_id):
                self._owners[track_id] = _Owner(owner.agent_type, time_s)
                if types[row] != owner.agent_type:
                    names[row] = id_with_class(track_id, types[row])
        return names

    def minus_one_is_crowded(self) -> bool:
        """Tells whether the id -1 has lately been in several places at once."""
        others = sum(detection.others for detection in self._detections)
        return others > MOST_CROWDED * (len(self._detections) + others)

    def minus_one_moves_as_one(self, source_step_s: float) -> bool:
        """Tells whether the latest rows of the id -1 have shown themselves to be one track."""
        time_s, places, _ = zip(*self._detections, strict=True)
        return moves_as_one(np.array(time_s), np.array(places), source_step_s)

    def _note_shared(
        self,
        time_s: float,
        ids: Sequence[str],
        places: Sequence[complex],
        types: Sequence[int],
    ) -> None:
        rows_of_id = collections.defaultdict(list)
        for row, track_id in enumerate(ids):
            if track_id != NO_TRACK and track_id not in self._owners:
                rows_of_id[track_id].append(row)
        for track_id, rows in rows_of_id.items():
            if any(abs(places[row] - places[rows[0]]) > APART_M for row in rows):
                present = [types[row] for row in rows]
                last_type = self._last_type(track_id)
                owner = last_type if last_type in present else min(present)
                self._owners[track_id] = _Owner(owner, time_s)
