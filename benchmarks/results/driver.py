"""`pretrained_driver` in closed loop, at sites and with seeds that it has not learned from."""

import functools
import json
import sys
from pathlib import Path

import numpy as np

from benchmarks.results import runs
from trajax.data.rows import rows_of
from trajax.driving.driver import load_driver
from trajax.formats.sources import find
from trajax.formats.sumo.driven import read_manifest
from trajax.metrics.traffic.audit import audit
from trajax.metrics.traffic.conflicts import touching_pairs
from trajax.report.comparison import markdown_table
from trajax.scene.agent_types import AGENT_TYPES, MOTOR_VEHICLES, type_mask
from trajax.simulation.loop import Trial, drive
from trajax.simulation.policies import policy_of
from trajax.stop_lines.vehicles import Vehicles

PAGE = Path("docs", "driver.md")
# Training takes no site from 10,000 on. These two have signals, and a priority junction.
_DURATIONS_S = {
    "roundabout": 900,
    "braunschweig": 900,
    "four_way": 1800,
    "generated-10008": 900,
    "generated-10001": 900,
}
_SEED = 300
_STRIKING_MPS = 1.0
_COLUMNS = {
    "vehicles": "Vehicles",
    "collisions": "Collisions",
    "with_driven": "With the model's",
    "vulnerable": "It struck cyclists or pedestrians",
    "red_light": "Ran red",
    "left_road": "Left the road",
}


def publish(folder: Path) -> None:
    """Writes a table for each share of the vehicles that the model drives."""
    for controlled, table in ((1.0, "all_driven"), (0.5, "half_driven")):
        rows, totals = [], np.zeros(len(_COLUMNS), int)
        for scenario in _DURATIONS_S:
            reference, ours = (_counts(folder, scenario, share) for share in (0.0, controlled))
            if reference["completed"] < 0.8 * reference["vehicles"]:
                sys.exit(f"SUMO's drivers are stuck in {scenario}, so they are no reference.")
            counts = [ours[key] or 0 for key in _COLUMNS]
            totals += counts
            trips = f"{ours['completed'] / reference['completed']:.1%}"
            rows.append([f"`{scenario}`", *map(str, counts), trips, str(reference["collisions"])])
        rows.append(["All", *(f"{total:,}" for total in totals), "", ""])
        header = ["Scenario", *_COLUMNS.values(), "Trips, of SUMO's", "SUMO's own collisions"]
        runs.publish(table, markdown_table(header, rows), PAGE)


def _counts(folder: Path, scenario: str, controlled: float) -> dict[str, int]:
    """Runs a trial, unless that is done, and counts its events. At a share of 0, SUMO drives."""
    out = folder / "driving" / f"{scenario}_{controlled:g}"
    kept = out / "counts.json"
    if not kept.exists():
        policy = functools.partial(policy_of, load_driver("pretrained_driver"), expected=40)
        trial = Trial(scenario, _DURATIONS_S[scenario], _SEED, controlled, motor_only=True)
        drive(trial, policy if controlled else None, out, label="driver")
        recording = find(out, "simulation")[0].load()
        everybody = Vehicles.of(rows_of(recording.tracks), AGENT_TYPES)
        touching = _touching(everybody, read_manifest(out)["driven"])
        kept.write_text(json.dumps(audit(recording).summary()["total"] | touching))
    return json.loads(kept.read_text())


def _touching(everybody: Vehicles, driven: list[str]) -> dict[str, int]:
    """Counts the contacts in which a motor vehicle of the model's had a part."""
    pairs = touching_pairs(everybody)
    is_motor = type_mask(MOTOR_VEHICLES)[everybody.samples.agent_type[pairs]]
    is_ours = is_motor & np.isin(everybody.track_ids[everybody.samples.track[pairs]], driven)
    strikes = (is_ours & (everybody.speed[pairs] > _STRIKING_MPS)).any(axis=1)
    return {
        "with_driven": int((is_motor.all(axis=1) & is_ours.any(axis=1)).sum()),
        "vulnerable": int((~is_motor.all(axis=1) & strikes).sum()),
    }
