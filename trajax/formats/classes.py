"""The names that sources give to classes of road user."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from trajax.formats.tables.reading import name_key
from trajax.scene.agent_types import AGENT_TYPES
from trajax.scene.recording import TRACK_SCHEMA, Finding

_OTHER_NAMES = {
    "unknown": "other undefined unclassified misc",
    "car": "auto automobile vehicle veh passenger passengercar sedan suv taxi pkw",
    "van": "delivery minivan pickup transporter mediumvehicle",
    "truck": "lorry hgv heavyvehicle truckbus semi semitrailer lkw",
    "bus": "coach minibus",
    "tram": "streetcar lightrail train",
    "motorcycle": "motorbike motorcyclist moped motor motorrad",
    "tricycle": "tricyclist trike",
    "bicycle": "bike cyclist bicyclist biker cycle ebike fahrrad",
    "scooter": "escooter kickscooter",
    "pedestrian": "person ped people human walker fussgänger",
    "static": "cone trafficcone barrier obstacle",
}
_CLASSES = {name: name for name in AGENT_TYPES}
_CLASSES |= {name: own for own, names in _OTHER_NAMES.items() for name in names.split()}
_MOST_LISTED = 8


class AgentTypes(NamedTuple):
    """A column of classes, and what was wrong with their names."""

    types: pl.Series  # Of AGENT_TYPES.
    findings: list[Finding]  # On names that are not known.


@functools.lru_cache(256)
def class_code(name: str) -> int:
    """Looks up a class name's place in AGENT_TYPES. A name that is not known gives `unknown`."""
    return AGENT_TYPES.index(_CLASSES.get(name_key(name), "unknown"))


def agent_types(names: pl.Series, classes: Mapping[str, str] | None = None) -> AgentTypes:
    """Translates a column of class names into AGENT_TYPES.

    Args:
        classes: A source's own names, which come before the common ones.
    """
    known = _CLASSES | {name_key(name): own for name, own in (classes or {}).items()}
    if names.dtype != pl.Categorical:
        names = names.cast(pl.String).cast(pl.Categorical)
    distinct = names.unique().drop_nulls()
    categories = distinct.to_physical().to_list()
    no_class = max(categories, default=0) + 1
    code_of_category = np.zeros(no_class + 1, np.uint8)
    for category, name in zip(categories, distinct, strict=True):
        code_of_category[category] = AGENT_TYPES.index(known.get(name_key(name), "unknown"))
    codes = code_of_category[names.to_physical().fill_null(no_class).to_numpy()]
    types = pl.Series(names.name, AGENT_TYPES, TRACK_SCHEMA["type"]).gather(codes)

    unknown = sorted(name for name in distinct if name_key(name) not in known)
    if not unknown:
        return AgentTypes(types, [])
    listed = ", ".join(repr(name[:40]) for name in unknown[:_MOST_LISTED])
    if len(unknown) > _MOST_LISTED:
        listed += ", ..."
    choices = ", ".join(AGENT_TYPES[1:])
    message = f"The classes {listed} are read as unknown; the known ones are {choices}."
    count = int(names.is_in(unknown).sum())
    return AgentTypes(types, [Finding("unknown classes", message, count)])
