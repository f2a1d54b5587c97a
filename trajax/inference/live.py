"""The recent past of a live feed, which gives the scene that a file of the same rows would.

A stray is the exception. A file loses that row. Here it needs an answer, and stands by itself.
"""

import collections
import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from trajax.data.clips import Clip
from trajax.data.rows import HEADING_MEMORY_S, OVERDUE_STEPS, Rows, evident_heading, filled_size
from trajax.data.windows import Needs, Scene, WindowSpec, scenes_on_clock
from trajax.inference.live_ids import LiveIds
from trajax.scene.agent_types import AGENT_TYPES
from trajax.scene.gaps import BRIDGED_S, LONGEST_STEP_S, are_bridged, steps_s
from trajax.scene.identity import Follower, Sighting, Verdict
from trajax.scene.ids import NO_TRACK
from trajax.scene.signals import Signals

# Tracks are parted wherever their identity breaks, only at impossible jumps, or never.
Parting = Literal["breaks", "jumps", "never"]

_LAST_ROWS = 5  # However old, so many rows of a track decide its usual step and its heading.


class Observations(NamedTuple):
    """One frame. Positions are finite; an unknown heading or size is NaN."""

    ids: Sequence[str]
    xy: Float[np.ndarray, "agents 2"]
    heading: Float[np.ndarray, " agents"]
    agent_type: Int[np.ndarray, " agents"]
    size: Float[np.ndarray, "agents 2"]

    def take(self, agents: list[int]) -> "Observations":
        ids = [self.ids[agent] for agent in agents]
        return Observations(ids, *(column[agents] for column in self[1:]))


class _LiveRows(NamedTuple):
    """Rows of any frames."""

    serial: np.ndarray  # That of each row's piece of track.
    time_s: np.ndarray
    xy: np.ndarray
    given_heading: np.ndarray  # As the feed sent it.
    heading: np.ndarray  # As `Rows` has it: without flips, and from the motion if none was sent.
    agent_type: np.ndarray
    size: np.ndarray
    continues: np.ndarray

    @classmethod
    def of(cls, time_s: float, seen: Observations, serials: list[int]) -> "_LiveRows":
        """Makes a frame's rows, without `heading` and `continues`, which need earlier ones."""
        agent_type = np.asarray(seen.agent_type, np.uint8)
        return cls(
            serial=np.array(serials, int),
            time_s=np.full(len(serials), time_s),
            xy=seen.xy,
            given_heading=seen.heading,
            heading=np.full(len(serials), np.nan, np.float32),
            agent_type=agent_type,
            size=filled_size(seen.size, agent_type),
            continues=np.zeros(len(serials), bool),
        )

    def take(self, rows: np.ndarray) -> "_LiveRows":
        return _LiveRows(*(column.take(rows, axis=0) for column in self))

    def last_of_piece(self) -> np.ndarray:
        """Finds each piece's last row. Its rows must stand together."""
        return np.flatnonzero(np.diff(self.serial, append=-1))


_NOBODY = Observations([], np.zeros((0, 2)), np.zeros(0), np.zeros(0, int), np.zeros((0, 2)))


class _Signal(NamedTuple):
    since_s: float
    state: int
    ends_s: float = math.nan  # As announced.


class LiveTracks:
    """Turns the frames of a feed into scenes, in which all road users are targets.

    It holds the rows that a window can reach, and the last few of a track that may yet come back.

    Args:
        map_key: The fingerprint of the site's map, if it has one.

    Attributes:
        names: What the scene calls each road user of the last frame, or None for a detection
            without a track.
        breaks: How many tracks were parted at the last frame.
        shortest_step_s: The shortest step that any track has made.
    """

    def __init__(self, spec: WindowSpec, map_key: str = "") -> None:
        self.names: list[str | None] = []
        self.breaks = 0
        self.shortest_step_s = math.inf
        self._spec = dataclasses.replace(spec, targets=AGENT_TYPES)
        self._map_key = map_key
        self._keep_s = max(spec.history_s + 2 * BRIDGED_S, HEADING_MEMORY_S + 0.1)
        self._time_s = -math.inf
        self._rows = _LiveRows.of(0.0, _NOBODY, [])  # By piece, and then by time.
        self._ids = LiveIds(self._last_type)
        # By name, in the order in which they were last seen.
        self._followers: collections.OrderedDict[str, Follower] = collections.OrderedDict()
        self._name_of: dict[int, str] = {}  # Of each follower's present piece.
        self._serials = itertools.count()
        self._signals: dict[str, _Signal] = {}  # By group.

    def __len__(self) -> int:
        """Counts the tracks that a window can reach."""
        since_s = self._time_s - self._keep_s
        return sum(follower.seen.time_s >= since_s for follower in self._followers.values())

    def note_signal(self, time_s: float, group: str, state: int, ends_s: float = math.nan) -> None:
        """Records a signal group's state, which holds until another is noted.

        Args:
            state: An index into SIGNAL_STATES.
            ends_s: When the state will end, if that is announced. NaN keeps what was announced.
        """
        signal = self._signals.get(group)
        if signal is None or signal.state != state:
            signal = _Signal(time_s, state)
        if not math.isnan(ends_s):
            signal = signal._replace(ends_s=ends_s)
        self._signals[group] = signal

    def push(
        self,
        time_s: float,
        seen: Observations,
        routes: Mapping[str, tuple[str, ...]] | None = None,
        *,
        parting: Parting = "jumps",
    ) -> Scene | None:
        """Adds a frame, which must be later than the last.

        Args:
            routes: Planned lanes, by track id.
            parting: Where tracks are parted. The default suits a simulator, whose ids are sure.

        Returns:
            The frame's scene, or None if nobody is present. The scene is in no set order, and may
            also hold road users of earlier frames whose next row is not yet due.
        """
        self._time_s = time_s
        self._forget_absent()
        places = (seen.xy[:, 0] + 1j * seen.xy[:, 1]).tolist()
        types = np.asarray(seen.agent_type, int).tolist()
        names = self._ids.names(time_s, seen.ids, places, types)
        first_rows = _first_of_each(names)

        self.breaks = 0
        serials = [
            self._follow(names[row], Sighting(time_s, places[row]), types[row], parting)
            for row in first_rows
        ]
        self._add(_LiveRows.of(time_s, seen.take(first_rows), serials))
        untracked = NO_TRACK if self._has_untracked(parting) else None
        self.names = [None if name == untracked else name for name in names]
        return self._scene(time_s, routes or {}, untracked)

    def _forget_absent(self) -> None:
        while self._followers:
            follower = next(iter(self._followers.values()))
            if self._time_s - follower.seen.time_s <= LONGEST_STEP_S:
                return
            self._followers.popitem(last=False)
            del self._name_of[follower.piece]

    def _follow(self, name: str, row: Sighting, agent_type: int, parting: Parting) -> int:
        """Gives the serial of the piece of track that a row belongs to."""
        follower = self._followers.pop(name, None) or Follower(self._serials)
        self._followers[name] = follower
        self._name_of.pop(follower.piece, None)
        if parting == "breaks":
            verdict = follower.judge(row, agent_type)
            self.breaks += verdict is Verdict.BREAKS and name != NO_TRACK
        else:
            if parting == "jumps" and follower.is_out_of_reach(row, agent_type):
                follower = self._followers[name] = Follower(self._serials)
            follower.accept(row)
        self._name_of[follower.piece] = name
        return follower.piece

    def _last_type(self, name: str) -> int:
        if name not in self._followers:
            return -1
        last = np.searchsorted(self._rows.serial, self._followers[name].piece, side="right") - 1
        return int(self._rows.agent_type[last])

    def _has_untracked(self, parting: Parting) -> bool:
        """Tells whether the id -1 is in use, and has not shown itself to be a track."""
        if NO_TRACK not in self._followers:
            return False
        if self._ids.minus_one_is_crowded():
            return True
        return parting == "breaks" and not self._ids.minus_one_moves_as_one(self.shortest_step_s)

    def _add(self, new_rows: _LiveRows) -> None:
        """Joins a frame's rows to their pieces, and judges their gaps and headings."""
        rows = _LiveRows(*map(np.concatenate, zip(self._rows, new_rows, strict=True)))
        kept = np.flatnonzero(np.append(self._still_needed(), np.ones(len(new_rows.serial), bool)))
        self._rows = rows = rows.take(kept[np.argsort(rows.serial[kept], kind="stable")])
        newest = np.flatnonzero(rows.time_s == self._time_s)
        if not len(newest):
            return

        step_s = steps_s(rows.serial, rows.time_s)
        rows.continues[np.isinf(step_s)] = False  # The row before it may have been forgotten.
        self.shortest_step_s = min(self.shortest_step_s, step_s[newest].min())
        rows.continues[newest] = are_bridged(step_s, newest, self.shortest_step_s)

        # A track keeps its heading unless its recent rows show another.
        heading = evident_heading(rows.time_s, rows.xy, rows.given_heading, rows.continues)[newest]
        before = np.where(np.isfinite(step_s[newest]), rows.heading[newest - 1], np.nan)
        rows.heading[newest] = np.where(np.isnan(heading), before, heading)

    def _still_needed(self) -> np.ndarray:
        """Marks the rows that a window can reach, and the last few of each piece that may go on."""
        rows = self._rows
        last = rows.last_of_piece()
        last = np.repeat(last, np.diff(last, prepend=-1))
        is_recent = rows.time_s >= self._time_s - self._keep_s
        leads_to_recent = np.roll(is_recent & rows.continues, -1)
        is_among_last = last - np.arange(len(last)) < _LAST_ROWS
        may_go_on = self._time_s - rows.time_s[last] <= LONGEST_STEP_S
        return is_recent | leads_to_recent | (is_among_last & may_go_on)

    def _present_rows(self, hidden: str | None) -> Rows:
        """Picks the pieces that have their id's latest row, and whose next one may not be due."""
        rows = self._rows
        last = rows.last_of_piece()
        step_s = np.where(rows.continues[last], rows.time_s[last] - rows.time_s[last - 1], 0.0)
        is_present = self._time_s - rows.time_s[last] <= BRIDGED_S + OVERDUE_STEPS * step_s
        names = np.array(list(map(self._name_of.get, rows.serial[last].tolist())), object)
        is_present &= np.array([name not in (None, hidden) for name in names], bool)
        counts = np.diff(last, prepend=-1)
        if not is_present.all():
            rows = rows.take(np.flatnonzero(np.repeat(is_present, counts)))
        return Rows(
            track_ids=names[is_present],
            track=np.repeat(np.arange(is_present.sum()), counts[is_present]),
            time_s=rows.time_s,
            xy=rows.xy,
            heading=rows.heading,
            agent_type=rows.agent_type,
            size=rows.size,
            known_continues=rows.continues,
        )

    def _scene(
        self, time_s: float, routes: Mapping[str, tuple[str, ...]], hidden: str | None
    ) -> Scene | None:
        rows = self._present_rows(hidden)
        if not len(rows):
            return None
        clip = Clip(
            recording="live",
            rows=rows,
            start_s=time_s,
            end_s=math.inf,
            clock_s=time_s,
            map_key=self._map_key,
            signals=self._signal_rows(),
            routes=routes,
        )
        needs = Needs(history=1, future=0)
        scenes = scenes_on_clock(clip, self._spec, needs, lambda tick: tick == 0)
        return scenes[0] if scenes else None

    def _signal_rows(self) -> Signals | None:
        if not self._signals:
            return None
        since_s, state, ends_s = np.array(list(self._signals.values())).T
        by_time = np.argsort(since_s, kind="stable")
        return Signals(
            groups=tuple(self._signals),
            time_s=since_s[by_time],
            group=by_time,
            state=state[by_time].astype(int),
            ends_s=ends_s[by_time],
        )


def _first_of_each(names: list[str]) -> list[int]:
    """Finds the first row of each name."""
    first_rows: dict[str, int] = {}
    for row, name in enumerate(names):
        first_rows.setdefault(name, row)
    return list(first_rows.values())
