"""Reads a map file in whichever format it has."""

import pkgutil
from pathlib import Path

from trajax.errors import InputError
from trajax.files import PathLike
from trajax.formats import documents
from trajax.formats.maps.cache import cached_map
from trajax.formats.maps.osm import own_projection
from trajax.formats.projection import Projection
from trajax.formats.sumo.network import read_location
from trajax.scene.road_map import RoadMap

# By the root element of the file. Each reader takes a path and gives a RoadMap.
MAP_READERS = {
    "osm": "trajax.formats.maps.lanelets:read_lanelets",
    "net": "trajax.formats.sumo.network:read_network",
    "OpenDRIVE": "trajax.formats.maps.opendrive:read_opendrive",
}


def read_map(path: PathLike) -> RoadMap:
    """The map in a lone file."""
    path = Path(path).expanduser().absolute()
    kind = documents.root_tag(path)
    if kind not in MAP_READERS:
        remedy = "Give a Lanelet2 map (.osm), a SUMO network (.net.xml) or an OpenDRIVE map (.xodr)"
        raise InputError(path, "this is no map in a known format", remedy)
    return cached_map(pkgutil.resolve_name(MAP_READERS[kind]), path)


def map_projection(path: Path) -> Projection | None:
    """From degrees to the frame of `read_map(path)`, if the map says where on the globe it lies."""
    kind = documents.root_tag(path)
    return own_projection(path) if kind == "osm" else read_location(path).projection if kind == "net" else None
