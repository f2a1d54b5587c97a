"""Finds scenarios, and says how to start SUMO on them, as a program or in this process."""

import dataclasses
import importlib
import pkgutil
import re
import shutil
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from trajax.errors import InputError
from trajax.files import PathLike
from trajax.formats import limits
from trajax.formats.sumo import program, scenarios
from trajax.formats.sumo.config import read_config, seconds

_GENERATED = re.compile(r"generated-([0-9]{1,9})")


@dataclasses.dataclass(frozen=True)
class Scenario:
    """The files and options with which SUMO is started.

    Attributes:
        config: A .sumocfg file, for any further options.
        period_s: The time between recorded rows, if that is a whole number of steps. Otherwise each
            step is kept.
        options: Further options of SUMO, by name.
        refine: Rewrites the Parquet file of a recording, given that and the seed.
    """

    name: str
    network: Path
    routes: tuple[Path, ...] = ()
    additional: tuple[Path, ...] = ()
    config: Path | None = None
    begin_s: float = 0.0
    step_s: float = 0.1
    period_s: float = 0.1
    options: Mapping[str, str] = dataclasses.field(default_factory=dict)
    refine: Callable[[Path, int], None] | None = None

    @classmethod
    def from_config(cls, path: Path, name: str) -> "Scenario":
        """Reads a .sumocfg file. One that sets no step length runs at 10 Hz, not SUMO's 1 Hz."""
        config = read_config(path)
        networks = config.files("net-file")
        if len(networks) != 1:
            remedy = "Give a SUMO configuration with one network"
            raise InputError(path, "it does not name one net-file", remedy)
        return cls(
            name,
            network=networks[0],
            routes=config.files("route-files"),
            additional=config.files("additional-files"),
            config=path,
            begin_s=seconds(path, config.options.get("begin", "0")),
            step_s=seconds(path, config.options.get("step-length", "0.1")),
        )

    def arguments(self, duration_s: float, seed: int, additional: Sequence[Path] = ()) -> list[str]:
        """Lists SUMO's arguments for a repeatable, quiet run that looks up no schema online.

        Args:
            additional: Files to load after the scenario's own additional files.
        """
        options = {
            "configuration-file": self.config,
            "net-file": self.network,
            "route-files": ",".join(map(str, self.routes)),
            "additional-files": ",".join(map(str, (*self.additional, *additional))),
            "begin": f"{self.begin_s:.3f}",
            "end": f"{self.begin_s + duration_s:.3f}",
            "step-length": f"{self.step_s:.3f}",
            "seed": str(seed),
            "random": "false",
            "xml-validation": "never",
            "xml-validation.net": "never",
            "xml-validation.routes": "never",
            "no-step-log": "true",
            "no-warnings": "true",
            **self.options,
        }
        return program.as_arguments({name: value for name, value in options.items() if value})


def names() -> list[str]:
    """Lists the built-in scenarios."""
    return sorted(module.name for module in pkgutil.iter_modules(scenarios.__path__))


def load_scenario(scenario: PathLike, folder: Path) -> Scenario:
    """Builds a built-in scenario or a generated site, or reads a .sumocfg file.

    Args:
        folder: Scratch space, which must outlast the simulation.
    """
    if str(scenario) in names():
        return importlib.import_module(f"{scenarios.__name__}.{scenario}").build(folder)
    if generated := _GENERATED.fullmatch(str(scenario)):
        from trajax.formats.sumo.sites.site import build_site  # Slow to import.

        site = build_site(generated[0], int(generated[1]), folder)
        return Scenario(generated[0], **site._asdict())
    path = Path(scenario).expanduser().resolve()
    if not path.is_file():
        remedy = f"Give {', '.join(names())}, generated-NUMBER or a .sumocfg file"
        raise InputError(scenario, "there is no such scenario or file", remedy)
    if path.is_relative_to(program.home().resolve()):
        # SUMO's examples write their output beside themselves.
        path = shutil.copytree(path.parent, folder / "example") / path.name
    return Scenario.from_config(path, path.stem)


def check_run(duration_s: float, seed: int) -> None:
    """Refuses a --duration or a --seed that cannot be run."""
    if not 0 < duration_s <= limits.TIME_SPAN_S:
        remedy = "Give seconds above 0, up to 31 days"
        raise InputError("--duration", f"{duration_s:g} s cannot be run", remedy)
    if not 0 <= seed < 2**31:
        remedy = "Give a whole number from 0 to 2147483647"
        raise InputError("--seed", f"SUMO takes no seed of {seed}", remedy)
