"""The states of SUMO's traffic lights."""

from collections.abc import Iterable
from pathlib import Path

import polars as pl

from trajax.formats import documents
from trajax.formats.signal_rows import signals_from_rows
from trajax.formats.sumo.config import seconds
from trajax.formats.sumo.network import signal_group
from trajax.scene.recording import Finding
from trajax.scene.signals import Signals

STATES = {
    "r": "red",
    "y": "yellow",
    "Y": "yellow",
    "G": "green",
    "g": "green_yield",
    "u": "red_yellow",
    "s": "stop_then_go",
    "o": "flashing",
    "O": "off",
}


def read_lights(paths: Iterable[Path]) -> tuple[Signals | None, list[Finding]]:
    """From the output of SaveTLSStates or SaveTLSSwitchStates, which has one letter for each link."""
    rows = [row for path in paths for row in _changes(path)]
    schema = {"time_s": pl.Float64, "group": pl.String, "state": pl.String}
    return signals_from_rows(pl.DataFrame(rows, schema=schema, orient="row"), STATES)


def _changes(path: Path) -> list[tuple[float, str, str]]:
    rows: list[tuple[float, str, str]] = []
    latest: dict[str, str] = {}

    def visit(tag: str, values: dict[str, str]) -> None:
        light, state = values.get("id", ""), values.get("state", "")
        if tag == "tlsState" and latest.get(light) != state:
            latest[light], time_s = state, seconds(path, values.get("time"))
            rows.extend((time_s, signal_group(light, link), letter) for link, letter in enumerate(state))

    documents.scan_xml(path, visit)
    return rows
