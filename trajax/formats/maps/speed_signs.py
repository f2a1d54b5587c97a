"""The speed limits that Lanelet2 maps write, as a speed or as the code of a traffic sign."""

import re

_KMH = 1 / 3.6
_UNITS = {"": _KMH, "kmh": _KMH, "km/h": _KMH, "mph": 0.44704, "mps": 1.0, "m/s": 1.0}
_SPEED = re.compile(r"(?P<number>\d{1,3}(?:\.\d+)?)\s*(?P<unit>\S*)")
# The German signs of a limit and of a zone, with their number. Lanelet2 writes them with _ too.
_GERMAN_LIMIT = re.compile(r"de274(?:[._]1)?[-_](?P<number>\d{1,2}[05]|5)")
# The signs without a number: a limit, as Lanelet2 takes it, a zone of 30, and the start of a town.
_GERMAN_KMH = {"de274": 30, "de274_1": 30, "de274.1": 30, "de310": 50}


def speed_of_sign(value: str | None) -> float | None:
    """Reads a limit such as `50`, `30 mph` or `de274-60`, in m/s. Other signs give None."""
    value = (value or "").strip().lower()
    if value in _GERMAN_KMH:
        return _GERMAN_KMH[value] * _KMH
    if sign := _GERMAN_LIMIT.fullmatch(value):
        return int(sign["number"]) * _KMH
    speed = _SPEED.fullmatch(value)
    if speed and speed["unit"] in _UNITS:
        return float(speed["number"]) * _UNITS[speed["unit"]]
    return None
