"""Reads frames and writes answers. docs/serving.md describes both."""

import collections
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import orjson
from jaxtyping import Float

from trajax.errors import InputError
from trajax.formats import limits
from trajax.formats.classes import class_code
from trajax.inference.live import Observations
from trajax.scene.agent_types import AGENT_TYPES
from trajax.scene.ids import NO_TRACK
from trajax.scene.signals import SIGNAL_STATES
from trajax.warning.alarms import Alert

FORMAT_VERSION = 1
FRAME_BYTES = 2**21
_ID_CHARACTERS = 256
_EXACT_FLOATS = 2**53  # Beyond this, two ids may have become one number.
_ROUTE_LANES = 1000
_MOST_TIME_S = 1e11
_MOST_REMAINING_S = 1e6
_MOST_HEADING_RAD = 1e4
_MOST_SIZE_M = 1e3
_SHAPE_REMEDY = (
    'Send one JSON object, such as {"time_s": 12.3, "agents": [{"id": "7", "x": 1.0, "y": 2.0}]}'
)


class Signal(NamedTuple):
    group: str
    state: int  # Into SIGNAL_STATES.
    remaining_s: float  # NaN if it was not announced.


class Frame(NamedTuple):
    """One message of a feed, checked."""

    time_s: float
    seen: Observations
    signals: list[Signal]
    routes: dict[str, tuple[str, ...]]  # By id, for those that have one.
    invalid: int = 0  # How many road users were marked as not valid, and are not in `seen`.
    trust_motion: bool = False


class WorldForecast(NamedTuple):
    """Forecasts in the world's coordinates."""

    xy: Float[np.ndarray, "agents modes steps 2"]
    probability: Float[np.ndarray, "agents modes"]
    ellipses: Float[np.ndarray, "agents modes steps 3"] | None = None  # Major, minor and angle.

    def take(self, agents: list[int]) -> "WorldForecast":
        ellipses = None if self.ellipses is None else self.ellipses[agents]
        return WorldForecast(self.xy[agents], self.probability[agents], ellipses)


def decode(message: bytes) -> dict[str, Any]:
    """Parses a message, and refuses one that is too long or no JSON object."""
    if len(message) > FRAME_BYTES:
        cause = f"it is longer than the limit of {FRAME_BYTES:,} bytes"
        raise InputError("frame", cause, "Send less in each frame")
    try:
        document = orjson.loads(message)
    except orjson.JSONDecodeError as error:
        cause = f"this is not JSON with finite numbers ({error})"
        raise InputError("frame", cause, _SHAPE_REMEDY) from None
    if not isinstance(document, dict):
        raise InputError("frame", "this is not a JSON object", _SHAPE_REMEDY)
    return document


def frame_of(document: Mapping[str, Any], max_agents: int) -> Frame:
    """Reads a decoded message. It checks the whole frame, so that a faulty one changes nothing.

    Raises:
        InputError: Naming the first faulty field, such as `agents[3].x`.
    """
    if document.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        cause = f"this server reads version {FORMAT_VERSION}"
        raise InputError("format_version", cause, "Upgrade trajax")
    time_s = _number(document, "time_s", "", most=_MOST_TIME_S)
    agents = _objects(document.get("agents"), "agents")
    if len(agents) > max_agents:
        cause = f"{len(agents):,} road users are more than the limit of {max_agents:,}"
        raise InputError("agents", cause, "Send fewer, or serve with a greater --max_agents")

    sent = len(agents)
    agents = {where: one for where, one in agents.items() if _switch(one, "valid", where, True)}
    seen = _observations(agents)
    routes = {}
    for track_id, (where, agent) in zip(seen.ids, agents.items(), strict=True):
        if route := _route(agent, where):
            routes[track_id] = route
    signals = _signals(document.get("signals"))
    trust_motion = _switch(document, "trust_motion", "", False)
    return Frame(time_s, seen, signals, routes, sent - len(agents), trust_motion)


def forecast_message(
    time_s: float,
    step_s: float,
    ids: Sequence[str],
    forecast: WorldForecast,
    warnings: Sequence[Alert] | None = None,
) -> bytes:
    """Writes the answer to a frame: modes most likely first, and positions to the millimetre."""
    ranking = np.argsort(-forecast.probability, axis=1, kind="stable").tolist()
    probability = forecast.probability.astype(float).round(7).tolist()
    xy = _rounded(forecast.xy)
    ellipses = None if forecast.ellipses is None else _rounded(forecast.ellipses)

    def describe(agent: int, mode: int) -> dict[str, Any]:
        fields = {"probability": probability[agent][mode], "xy": xy[agent, mode]}
        if ellipses is not None:
            fields["ellipses"] = ellipses[agent, mode]
        return fields

    forecasts = []
    for agent, track_id in enumerate(ids):
        modes = [describe(agent, mode) for mode in ranking[agent]]
        forecasts.append({"id": track_id, "modes": modes})
    answer = {"time_s": time_s, "step_s": step_s, "forecasts": forecasts}
    return encode(answer if warnings is None else answer | _warnings(warnings))


def warnings_message(time_s: float, warnings: Sequence[Alert]) -> bytes:
    """Writes a frame's warnings alone."""
    return encode({"time_s": time_s, **_warnings(warnings)})


def _warnings(alerts: Sequence[Alert]) -> dict[str, Any]:
    fields = [
        {
            "ids": alert.ids,
            "in_s": round(alert.in_s, 3),
            "probability": round(alert.probability, 3),
            "xy": [round(value, 3) for value in alert.xy],
        }
        for alert in alerts
    ]
    return {"warnings": fields}


def error_message(error: InputError, document: Mapping[str, Any]) -> bytes:
    """Writes the answer to a faulty frame, with the frame's time if it has one."""
    time_s = document.get("time_s")
    return encode({"time_s": time_s if _is_number(time_s) else None, "error": str(error)})


def encode(document: Mapping[str, Any]) -> bytes:
    """Writes a message as JSON, with its format version. It may hold NumPy arrays."""
    versioned = {"format_version": FORMAT_VERSION, **document}
    # The standard library takes half of a frame's period for the 77,000 numbers of 128 road users.
    return orjson.dumps(versioned, option=orjson.OPT_SERIALIZE_NUMPY)


def _rounded(values: np.ndarray) -> np.ndarray:
    """Rounds to three decimals, in the memory layout that orjson needs."""
    return np.ascontiguousarray(values.astype(float).round(3))


def _objects(value: Any, name: str) -> dict[str, dict[str, Any]]:
    """Checks a list of objects, and keys each by the prefix of its fields, such as `agents[3].`."""
    if not isinstance(value, list) or not all(isinstance(item, dict) for item in value):
        raise InputError(name, "this must be a list of objects", _SHAPE_REMEDY)
    return {f"{name}[{index}].": item for index, item in enumerate(value)}


def _observations(agents: Mapping[str, Mapping[str, Any]]) -> Observations:
    ids = [_id(agent, "id", where) for where, agent in agents.items()]
    boxes = np.array([_box(agent, where) for where, agent in agents.items()], float).reshape(-1, 5)
    codes = np.array([_agent_type(agent, where) for where, agent in agents.items()], int)
    if len(set(ids)) < len(ids):
        _refuse_repeats(ids, codes.tolist())
    return Observations(
        ids=ids,
        xy=boxes[:, :2],
        heading=boxes[:, 2],
        agent_type=codes,
        size=boxes[:, 3:],
    )


def _refuse_repeats(ids: list[str], codes: list[int]) -> None:
    """Refuses an id that comes twice with one class, unless it is that of no track."""
    for (name, _), count in collections.Counter(zip(ids, codes, strict=True)).items():
        if count > 1 and name != NO_TRACK:
            remedy = "Send each road user once in a frame"
            raise InputError("agents", f"the id {name!r} comes twice", remedy)


def _switch(holder: Mapping[str, Any], name: str, where: str, default: bool) -> bool:
    value = holder.get(name)
    if value is None:
        return default
    if value not in (0, 1):
        raise InputError(where + name, "it is neither true nor false", "Give true, false, 1 or 0")
    return bool(value)


def _box(agent: Mapping[str, Any], where: str) -> list[float]:
    return [
        _number(agent, "x", where, most=limits.COORDINATE_M),
        _number(agent, "y", where, most=limits.COORDINATE_M),
        _number(agent, "heading", where, most=_MOST_HEADING_RAD, optional=True),
        _number(agent, "length", where, most=_MOST_SIZE_M, optional=True),
        _number(agent, "width", where, most=_MOST_SIZE_M, optional=True),
    ]


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)  # `isinstance` would let a bool through.


def _number(
    holder: Mapping[str, Any], name: str, where: str, *, most: float, optional: bool = False
) -> float:
    """Reads a number whose magnitude is up to `most`. An optional one that is left out is NaN."""
    value = holder.get(name)
    if value is None:
        if optional:
            return math.nan
        cause = "it is missing"
    elif _is_number(value) and abs(value) <= most:
        return float(value)
    else:
        cause = f"it is not a number between {-most:g} and {most:g}"
    raise InputError(where + name, cause, "Give metres, seconds and radians as plain JSON numbers")


def _id(holder: Mapping[str, Any], name: str, where: str) -> str:
    value = holder.get(name)
    if type(value) is float and value.is_integer() and abs(value) < _EXACT_FLOATS:
        value = int(value)
    if type(value) not in (str, int) or not 0 < len(str(value)) <= _ID_CHARACTERS:
        remedy = f"Give text of 1 to {_ID_CHARACTERS} characters"
        raise InputError(where + name, "it is missing or no id", remedy)
    return str(value)


def _agent_type(agent: Mapping[str, Any], where: str) -> int:
    if agent.get("type") is None:
        return AGENT_TYPES.index("unknown")
    return class_code(_id(agent, "type", where))


def _route(agent: Mapping[str, Any], where: str) -> tuple[str, ...]:
    route = agent.get("route") or []
    is_short_list = isinstance(route, list) and len(route) <= _ROUTE_LANES
    if not is_short_list or not set(map(type, route)) <= {str}:
        remedy = f"Give up to {_ROUTE_LANES:,} ids from the map"
        raise InputError(f"{where}route", "it is no list of lanes", remedy)
    return tuple(route)


def _signals(value: Any) -> list[Signal]:
    if value is None:
        return []
    return [_signal(signal, where) for where, signal in _objects(value, "signals").items()]


def _signal(signal: Mapping[str, Any], where: str) -> Signal:
    if signal.get("state") not in SIGNAL_STATES:
        remedy = f"Use one of {', '.join(SIGNAL_STATES)}"
        raise InputError(f"{where}state", "it is missing or unknown", remedy)
    remaining_s = _number(signal, "remaining_s", where, most=_MOST_REMAINING_S, optional=True)
    return Signal(_id(signal, "id", where), SIGNAL_STATES.index(signal["state"]), remaining_s)
