"""Runs commands, reads their scores, and writes tables into the manual."""

import json
import os
import re
import statistics
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from trajax.report.comparison import comparison_tables, markdown_table
from trajax.report.tables import Table

PAGE = Path("docs", "results.md")
# The same for every model. No run stops early.
BUDGET = (
    "--config.train.steps=1500",
    "--config.train.batch_size=256",
    "--config.train.validate_every=150",
    "--config.train.patience=10",
)
# The tables that compare the six models have the papers' in our adapted forms.
ADAPTED = "--preset=adapted"

Groups = dict[str, Any]  # The scores of a metrics.json, by group of road users.
Result = dict[str, Any]  # One run of a sweep's results.json.


def trajax(command: str, *words: str, **flags: object) -> None:
    """Runs a command in a process of its own, with `words` as they are and then the flags."""
    arguments = [*words, *(f"--{name}={value}" for name, value in flags.items())]
    subprocess.run([sys.executable, "-m", f"launch.{command}", *arguments], check=True)


def real_data(*parts: str) -> Path:
    """Gives a path within the folder of real recordings."""
    if "TRAJAX_TEST_DATA" not in os.environ:
        sys.exit(
            "Set TRAJAX_TEST_DATA to the folder that holds taf-bw/ and eth-ucy/ (see BUILD.md)."
        )
    return Path(os.environ["TRAJAX_TEST_DATA"], *parts)


def recorded(folder: Path, scenario: str, seed: int = 0, duration_s: int = 900) -> Path:
    """Records a scenario, unless that is done, and gives the recording's folder."""
    suffix = f"_{seed}" if seed else ""
    out = folder / f"{scenario}_recording{suffix}"
    if not (out / "recording.json").exists():
        trajax("record", scenario=scenario, duration=duration_s, seed=seed, out=out)
    return out


def prepared(folder: Path, name: str, source: Path | None = None, **flags: object) -> Path:
    """Prepares `source`, or else the scenario `name`, unless that is done. Gives the folder."""
    data = folder / f"{name}_data"
    if not (data / "manifest.json").exists():
        trajax("prepare", source=source or recorded(folder, name), out=data, **flags)
    return data


def fetched(folder: Path, dataset: str) -> Path:
    """Fetches a public dataset, unless that is done, and gives its folder."""
    trajax("fetch", dataset=dataset, out=folder / dataset)
    return folder / dataset


def dlr_urban(folder: Path) -> Path:
    """Gives DLR Urban as prepared data."""
    return prepared(folder, "dlr_ut", fetched(folder, "dlr-ut"))


def dlr_urban_bare(folder: Path) -> Path:
    """Gives it through a plain table, which has the same tracks, and neither map nor signals."""
    table = folder / "dlr_ut_tracks.parquet"
    if not table.exists():
        trajax("convert", source=fetched(folder, "dlr-ut"), out=table)
    return prepared(folder, "dlr_ut_bare", table)


def dlr_highway(folder: Path) -> Path:
    """Gives DLR Highway as prepared data."""
    return prepared(folder, "dlr_ht", fetched(folder, "dlr-ht"), protocol="demo_highd")


def sweep(out: Path, *words: str, **flags: object) -> list[Result]:
    """Runs a sweep, and reads all finished runs in `out` on the split that it scores."""
    trajax("sweep", *words, out=out, **flags)
    prefix = "val_" if flags.get("split") == "val" else ""
    return json.loads((out / f"{prefix}results.json").read_text())["runs"]


def scored(run: Path, data: Path, split: str) -> dict[str, Any]:
    """Scores a work directory on a split, unless that is done, and reads its metrics.json."""
    out = run / f"on_{data.name}_{split}"
    if not (out / "metrics.json").exists():
        trajax("evaluate", model=run, data=data, split=split, robustness=0, out=out)
    return json.loads((out / "metrics.json").read_text())


def value(groups: Groups, score: str, group: str = "all", who: str = "model") -> float:
    """Looks up a score of the model, or of the baseline `who`."""
    return groups[group]["scores"][who][score]["value"]


def figure(seeds: Sequence[Groups], score: str, group: str = "all", form: str = ".2f") -> str:
    """Writes a score's mean over seeds, with its range if there are several."""
    values = [value(groups, score, group) for groups in seeds]
    mean = f"{statistics.mean(values):{form}}"
    if len(values) == 1:
        return mean
    return f"{mean} ({min(values):{form}} to {max(values):{form}})"


def comparison(results: Sequence[Result], *, latency: bool = False) -> str:
    """Writes a sweep's tables as Markdown.

    Args:
        latency: Whether to keep the last column, whose times mean nothing on a busy machine.
    """
    main, *ablations = comparison_tables(results)
    if not latency:
        main = without_last_column(main)
    return "\n".join(markdown_table(*table) for table in (main, *ablations))


def without_last_column(table: Table) -> Table:
    return Table(table.header[:-1], [row[:-1] for row in table.rows])


def publish(name: str, tables: str, page: Path = PAGE) -> None:
    """Puts tables into a page, in place of all between `<!-- name -->` and `<!-- end -->`."""
    place = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    text, found = place.subn(lambda match: match[1] + tables + match[2], page.read_text())
    if not found:
        sys.exit(f"{page} has no place for these tables. Add <!-- {name} --> and <!-- end -->.")
    page.write_text(text)
