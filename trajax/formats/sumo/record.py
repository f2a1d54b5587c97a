"""Runs a scenario in SUMO, and keeps all that is needed to read its traffic in one folder."""

import dataclasses
import importlib.metadata
import math
import shutil
import tempfile
from pathlib import Path

import polars as pl

from trajax import files
from trajax.errors import InputError
from trajax.formats import limits
from trajax.formats.sumo import program
from trajax.formats.sumo.demand import read_demand
from trajax.formats.sumo.network import NAMES_OF_COPIES, name_of_copy
from trajax.formats.sumo.output import FORMAT_VERSION, MANIFEST
from trajax.formats.sumo.plain import write_elements
from trajax.formats.sumo.plans import read_plans, write_plans
from trajax.formats.sumo.scenario import Scenario, check_run, load_scenario
from trajax.formats.sumo.sensor import Sensor
from trajax.formats.tables import encodings

_EXACT = Sensor()
_FCD = "fcd.parquet"
_LIGHTS = "signals.xml"
_ROUTES = "routes.xml"
_TYPES = "types.add.xml"
_PLANS = "plans.add.xml"
_BESIDE_THE_TRACKS = (_LIGHTS, _ROUTES, _TYPES, _PLANS, *NAMES_OF_COPIES)


def record(
    scenario: files.PathLike,
    duration_s: float,
    seed: int,
    out: files.PathLike,
    sensor: Sensor = _EXACT,
) -> int:
    """Runs a scenario, and writes its traffic as a source.

    Args:
        scenario: A built-in scenario's name, or a .sumocfg file.
        out: The folder to write. An earlier recording there stays until the new one is whole.
        sensor: The noise and the missed detections to add.

    Returns:
        The number of rows recorded.
    """
    check_run(duration_s, seed)
    out = Path(out).expanduser().absolute()
    with tempfile.TemporaryDirectory(prefix="trajax-") as name:
        scratch = Path(name)
        loaded = load_scenario(scenario, scratch)
        files.refuse_foreign_folder(out, MANIFEST)
        with files.exclusive(out):
            written = _simulate(loaded, duration_s, seed, scratch, where=scenario)
            if _count_rows(scratch / _FCD):
                _name_columns_after_vehicles(scratch / _FCD)
                if loaded.refine:
                    loaded.refine(scratch / _FCD, seed)
                sensor.observe(scratch / _FCD, seed)
            rows = _count_rows(scratch / _FCD)
            if not rows:
                cause = f"no road user appeared in {duration_s:g} s"
                raise InputError(scenario, cause, "Give a longer --duration")
            manifest = {
                "format_version": FORMAT_VERSION,
                "simulated": True,
                "scenario": loaded.name,
                "seed": seed,
                "duration_s": duration_s,
                "sumo": importlib.metadata.version("eclipse-sumo"),
                **dataclasses.asdict(sensor),
            }
            _publish(written, out, manifest)
    return rows


def _simulate(
    scenario: Scenario, duration_s: float, seed: int, scratch: Path, *, where: object
) -> list[Path]:
    """Runs SUMO, and lists the files of the recording in `scratch`, the tracks last."""
    request = scratch / "request.add.xml"
    has_lights = b"<tlLogic" in encodings.whole_text(scenario.network, limits.XML_BYTES)
    events = [{"type": "SaveTLSSwitchStates", "dest": _LIGHTS}] if has_lights else []
    _write_additional(request, "timedEvent", events)
    arguments = scenario.arguments(duration_s, seed, [request])
    arguments += program.as_arguments(_output_options(scenario, scratch))
    program.run("sumo", arguments, folder=scratch, where=where)

    definitions = read_demand((*scenario.additional, *scenario.routes)).definitions
    _write_additional(scratch / _TYPES, "vType", list(definitions.values()))
    if plans := read_plans(scenario.additional):
        write_plans(scratch / _PLANS, plans)
    network = name_of_copy(scenario.network)
    shutil.copyfile(scenario.network, scratch / network)
    paths = [scratch / name for name in (network, _TYPES, _PLANS, _ROUTES, _LIGHTS, _FCD)]
    return [path for path in paths if path.exists()]


def _output_options(scenario: Scenario, scratch: Path) -> dict[str, str]:
    steps = scenario.period_s / scenario.step_s if scenario.step_s > 0 else 0.0
    period_s = scenario.period_s if math.isclose(steps, round(steps)) else scenario.step_s
    return {
        "fcd-output": str(scratch / _FCD),
        "fcd-output.attributes": "x,y,angle,type,speed,lane,edge",
        "fcd-output.skip-empty": "true",
        "vehroute-output": str(scratch / _ROUTES),
        "vehroute-output.write-unfinished": "true",
        "output.column-header": "tag",
        "output-prefix": "",
        "precision": "4",
        "device.fcd.period": f"{period_s:.3f}",
        "person-device.fcd.period": f"{period_s:.3f}",
        "device.fcd.begin": f"{scenario.begin_s:.3f}",
        "fcd-output.geo": "false",
        "fcd-output.utm": "false",
        "human-readable-time": "false",
    }


def _write_additional(path: Path, tag: str, elements: list[dict[str, str]]) -> None:
    write_elements(path, "additional", ((tag, attributes) for attributes in elements))


def _name_columns_after_vehicles(path: Path) -> None:
    """SUMO names the columns after the first road user, who may be a person."""
    if "person_id" in pl.scan_parquet(path, glob=False).collect_schema():
        rows = pl.read_parquet(path, glob=False)
        rows.rename(lambda name: name.replace("person_", "vehicle_")).write_parquet(path)


def _count_rows(path: Path) -> int:
    """Counts the recorded rows. SUMO leaves no valid Parquet file if it had nothing to write."""
    try:
        return pl.scan_parquet(path, glob=False).select(pl.nth(1).count()).collect().item()
    except (pl.exceptions.PolarsError, OSError):
        return 0


def _publish(written: list[Path], out: Path, manifest: dict[str, object]) -> None:
    """Moves a recording into `out`, in place of any earlier one.

    The old tracks go first and the new ones come last, so that a folder which was interrupted here
    holds no recording.
    """
    staged = [Path(shutil.move(path, out / f".partial.{path.name}")) for path in written]
    for name in (_FCD, *_BESIDE_THE_TRACKS):
        (out / name).unlink(missing_ok=True)
    files.write_json(out / MANIFEST, {**manifest, "files": [path.name for path in written]})
    for path, final in zip(staged, written, strict=True):
        path.replace(out / final.name)
