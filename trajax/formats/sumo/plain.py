"""Networks and demand for generated scenarios, from SUMO's plain XML elements."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from xml.etree import ElementTree

from trajax.formats.limits import TIME_SPAN_S
from trajax.formats.sumo import program

# A tag and its attributes, and perhaps its children.
Element = tuple[str, Mapping[str, object]] | tuple[str, Mapping[str, object], Iterable["Element"]]


def write_elements(path: Path, root_tag: str, elements: Iterable[Element]) -> Path:
    """Writes an XML file of these elements, and returns its path."""
    root = _tree((root_tag, {}, elements))
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, encoding="utf-8")
    return path


def _tree(element: Element) -> ElementTree.Element:
    tree = ElementTree.Element(element[0], {name: str(value) for name, value in element[1].items()})
    if len(element) == 3:
        tree.extend([_tree(child) for child in element[2]])
    return tree


def build_network(
    folder: Path, name: str, options: Mapping[str, object], **parts: Iterable[Element]
) -> Path:
    """Runs netconvert, and returns the path of the network that it writes into `folder`.

    Args:
        options: Further options of netconvert.
        parts: The elements of each of its inputs: `node`, `edge` and `connection`.
    """
    network = folder / f"{name}.net.xml"
    settings: dict[str, object] = {
        "output-file": network,
        "no-turnarounds": "true",
        "offset.disable-normalization": "true",
    }
    for kind, elements in parts.items():
        path = folder / f"{name}.{kind}.xml"
        settings[f"{kind}-files"] = write_elements(path, f"{kind}s", elements)
    settings |= {"xml-validation": "never", **options}
    program.run("netconvert", program.as_arguments(settings), folder=folder, where=name)
    return network


def random_flow(
    name: str, vehicle_type: str, start: str, end: str, per_hour: float, **others: object
) -> Element:
    """Makes a flow of Poisson arrivals from one edge to another, which outlasts any recording."""
    trip = {"id": name, "type": vehicle_type, "from": start, "to": end}
    return "flow", {**trip, **random_arrivals(per_hour), **others}


def random_arrivals(per_hour: float) -> dict[str, object]:
    """Gives the attributes of such a flow that say when its vehicles or persons come."""
    return {"begin": 0, "end": int(TIME_SPAN_S), "period": f"exp({per_hour / 3600:.6f})"}
