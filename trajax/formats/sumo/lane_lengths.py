"""Gives a network's lanes the lengths that they are drawn with.

netconvert gives all lanes of an edge one length, and SUMO stretches each position onto the lane's
shape. So a vehicle at a steady speed seems to brake and speed up where the two lengths differ.
"""

import statistics
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from trajax.formats import documents
from trajax.scene.geometry import length_of

_SHORTEST_M = 0.1  # SUMO takes no shorter lane.


def with_drawn_lengths(network: Path, out: Path) -> Path:
    """Writes the corrected network to `out`, which may be the same file, and returns that path."""
    root = documents.read_xml(network, "net")
    for edge in root.findall("edge"):
        lanes = edge.findall("lane")
        lengths_m = [_drawn_length(lane) for lane in lanes]
        if edge.get("function") is None:
            # A change of lane keeps the distance along the edge, so a road's lanes stay alike.
            lengths_m = [statistics.median(lengths_m)] * len(lanes)
        elif edge.get("function") != "internal":
            continue
        for lane, length_m in zip(lanes, lengths_m, strict=True):
            lane.set("length", f"{max(length_m, _SHORTEST_M):.3f}")
    ElementTree.ElementTree(root).write(out, encoding="utf-8", xml_declaration=True)
    return out


def _drawn_length(lane: ElementTree.Element) -> float:
    points = [point.split(",")[:2] for point in lane.attrib["shape"].split()]
    return length_of(np.array(points, float))
