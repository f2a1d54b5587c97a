"""Shows a recording's signal states on SUMO's traffic lights."""

import numpy as np

from trajax.formats.sumo.lights import STATES
from trajax.formats.sumo.network import signal_group
from trajax.scene.signals import SIGNAL_STATES
from trajax.simulation.recorded.site import RATE_HZ, Site
from trajax.simulation.world import World

_DARK = "o"  # A light that is off or unknown leaves the junction's priorities in force.
_LETTER_OF = {state: letter for letter, state in reversed(STATES.items())} | {"off": _DARK}
_LETTERS = np.array([_LETTER_OF.get(state, _DARK) for state in SIGNAL_STATES])


class RecordedLights:
    """Sets each light's links to the recorded states of the signals that govern them."""

    def __init__(self, site: Site, world: World) -> None:
        self._site = site
        self._lights = world.sumo.trafficlight
        self._shown: dict[str, str] = {}
        graph, signals = site.router.graph, site.recording.signals
        columns = graph.stops.columns(signals.groups if signals else ())
        lines = graph.road_map.stop_lines
        column_of = {line.signal_group: columns[number] for number, line in enumerate(lines)}
        lane_of = {line.signal_group: line.to_lane for line in lines}

        self._columns: dict[str, np.ndarray] = {}
        self._when_dark: dict[str, list[str]] = {}  # These letters say who has priority then.
        self._gives_way: dict[str, np.ndarray] = {}  # Whether one link gives way to another.
        for light in self._lights.getIDList():
            self._lights.setProgram(light, "off")
            self._when_dark[light] = list(self._lights.getRedYellowGreenState(light))
            links = range(len(self._when_dark[light]))
            groups = [signal_group(light, link) for link in links]
            self._columns[light] = np.array([column_of.get(group, -1) for group in groups])
            lanes = [lane_of.get(group) or "" for group in groups]
            rules = [graph.road_map.gives_way.get(lane, ()) for lane in lanes]
            self._gives_way[light] = np.array(
                [[lane in ahead for lane in lanes] for ahead in rules]
            )

    def show(self, step: int) -> None:
        """Sets the states of this step."""
        signals = self._site.recording.signals
        time_s = np.array([self._site.start_s + step / RATE_HZ])
        states = np.append(signals.state_at(time_s)[0] if signals else [], 0).astype(int)
        for light, columns in self._columns.items():
            letters = _LETTERS[states[columns]]
            # A log does not say which greens must give way, and the network does.
            must_yield = (self._gives_way[light] & np.isin(letters, list("Ggy"))).any(axis=1)
            letters = np.where(letters == _DARK, self._when_dark[light], letters)
            state = "".join(np.where((letters == "G") & must_yield, "g", letters))
            if state != self._shown.get(light):
                self._lights.setRedYellowGreenState(light, state)
                self._shown[light] = state
