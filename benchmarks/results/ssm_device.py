"""Our times to collision and post-encroachment times beside those of SUMO's own SSM device."""

import collections
import dataclasses
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from benchmarks.results import runs
from benchmarks.results.safety import PAGE
from trajax.data.rows import rows_of
from trajax.formats.sources import find
from trajax.formats.sumo.scenario import Scenario
from trajax.metrics.safety.bodies import Bodies, bodies_of
from trajax.metrics.safety.measures import encroachment, times_to_collision
from trajax.report.comparison import markdown_table
from trajax.simulation.loop import Trial, drive

AGREEING_S = 0.2
FOLLOWING = "TTC, one behind the other"
SQUARE = "PET, crossing at 60 to 120° without turning"
_MOST_TTC_S, _MOST_PET_S = 2.0, 5.0
_FOLLOWING_TYPES = ("2", "3")  # SUMO's numbers for the kinds of encounter.
_STRAIGHT_RAD = 0.2


@dataclasses.dataclass(frozen=True)
class _Logged(Trial):
    """A trial in which each vehicle has the device."""

    log: Path = Path()

    def about(self) -> dict[str, object]:
        return {"scenario": self.scenario, "seed": self.seed}

    def build(self, scratch: Path) -> Scenario:
        scenario = super().build(scratch)
        device = {
            "device.ssm.probability": "1",
            "device.ssm.measures": "TTC PET",
            "device.ssm.thresholds": f"{_MOST_TTC_S} {_MOST_PET_S}",
            "device.ssm.file": str(self.log),
        }
        return dataclasses.replace(scenario, options={**scenario.options, **device})


def differences_s(duration_s: float, seed: int) -> dict[str, list[float]]:
    """Gives ours minus SUMO's for each conflict that it logs, by kind. Infinite if we find none."""
    with tempfile.TemporaryDirectory() as scratch:
        log, out = Path(scratch, "ssm.xml"), Path(scratch, "run")
        drive(_Logged("inattentive", duration_s, seed, log=log), None, out, label="sumo")
        bodies = bodies_of(rows_of(find(out, "simulation")[0].load().tracks))
        conflicts = ElementTree.parse(log).findall("conflict")
    number_of = {name: number for number, name in enumerate(bodies.track_ids)}
    found = collections.defaultdict(list)
    for conflict in conflicts:
        names = conflict.attrib["ego"], conflict.attrib["foe"]
        if names[0] > names[1]:  # Both vehicles log it.
            continue
        own = [np.flatnonzero(bodies.track == number_of.get(name)) for name in names]
        span_s = float(conflict.attrib["begin"]), float(conflict.attrib["end"])
        for measure in conflict:
            if measure.tag in ("minTTC", "PET") and measure.attrib["value"] != "NA":
                compare = _ttc if measure.tag == "minTTC" else _pet
                if theirs_s := float(measure.attrib["value"]):  # Zero is a collision.
                    kind, ours_s = compare(bodies, own, span_s, measure.attrib)
                    found[kind].append(ours_s - theirs_s)
    return dict(found)


def _ttc(
    bodies: Bodies, own: list[np.ndarray], span_s: tuple[float, float], logged: dict[str, str]
) -> tuple[str, float]:
    _, i, j = np.intersect1d(*(bodies.tick[samples] for samples in own), return_indices=True)
    pairs = np.column_stack([own[0][i], own[1][j]])
    time_s = bodies.time_s(pairs[:, 0])
    pairs = pairs[(time_s >= span_s[0]) & (time_s <= span_s[1])]
    kind = FOLLOWING if logged["type"] in _FOLLOWING_TYPES else "TTC, crossing or merging"
    return kind, times_to_collision(bodies, pairs, 2 * _MOST_TTC_S).min(initial=np.inf)


def _pet(
    bodies: Bodies, own: list[np.ndarray], span_s: tuple[float, float], logged: dict[str, str]
) -> tuple[str, float]:
    place = complex(*map(float, logged["position"].split(",")[:2]))
    near = [samples[np.abs(bodies.position[samples] - place) < 12] for samples in own]
    found = encroachment(bodies, *near) if all(map(len, near)) else None
    kind = "PET, others"
    if all(map(len, near)):
        first, last = (bodies.facing[[samples[n] for samples in near]] for n in (0, -1))
        are_straight = (np.abs(np.angle(first / last)) < _STRAIGHT_RAD).all()
        kind = SQUARE if are_straight and abs((first[0] / first[1]).real) <= 0.5 else kind
    return kind, found.pet_s if found else np.inf


def publish(folder: Path) -> None:
    rows = []
    for kind, values in sorted(differences_s(1800, seed=3).items()):
        known = np.array(values)[np.isfinite(values)]
        share = np.mean(np.abs(values) <= AGREEING_S)
        cells = len(values), f"{share:.1%}", f"{np.median(known):+.2f}", len(values) - len(known)
        rows.append([kind, *map(str, cells)])
    header = ["Measure", "Logged", "Within 0.2 s", "Ours minus SUMO's, median (s)", "We find none"]
    runs.publish("ssm_device", markdown_table(header, rows), PAGE)
