"""How fast `junction`'s input is: beside the release, on two cores, and with 2,000 maps."""

import functools
from pathlib import Path

from benchmarks import many_maps, material, release
from benchmarks.measuring import Result, alternating, conclude, speed_up

_SCRIPT = str(Path(__file__).with_name("input_rate.py").absolute())


def seconds_each(
    code: Path, data: object, cores: str, steps: int, config: str = "junction"
) -> float:
    """Times the input in a process of its own, and gives the seconds for each road user."""
    folder = str(Path(str(data)).absolute())
    printed = release.python(code, _SCRIPT, config, folder, cores, str(steps))
    return 1 / float(printed.split()[0])


def main() -> None:
    site = material.prepared("braunschweig", 900).folder
    # Too many to be kept in memory, as the 2,000 are.
    one_map = many_maps.scenarios(200, own_maps=False).folder
    own_maps = many_maps.scenarios(2000, own_maps=True).folder
    here = Path.cwd()
    # Scenes are read many at a time. Each side takes enough steps to read them several times.
    sides = {
        "release, one core": (release.checkout(), release.prepared("braunschweig", 900), "0", 540),
        "one core": (here, site, "0", 2400),
        "two cores": (here, site, "0,1", 2400),
        "scenarios on one map, one core": (here, one_map, "0", 2400),
        "scenarios on 2,000 maps, one core": (here, own_maps, "0", 2800),
    }
    timers = [functools.partial(seconds_each, *side) for side in sides.values()]
    timed = alternating(*timers, rounds=3)
    old, one_core, two_cores, few_maps, many = timed
    rates = [
        Result(f"road users a second, {name}", len(seconds) / sum(seconds))
        for name, seconds in zip(sides, timed, strict=True)
    ]
    conclude(
        *rates,
        speed_up("one core over the release", one_core, old, at_least=4),
        speed_up("two cores over one", two_cores, one_core, at_least=1.7),
        speed_up("2,000 maps over one", many, few_maps, at_least=0.5),
    )


if __name__ == "__main__":
    main()
