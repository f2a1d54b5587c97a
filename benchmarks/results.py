"""Runs the sweeps behind docs/results.md, and writes their tables into it.

usage: TRAJAX_TEST_DATA=DIR python -m benchmarks.results [FOLDER]

It goes on where an earlier call stopped. The words around the tables are for you to bring up to date.
"""

import itertools
import json
import os
import re
import statistics
import subprocess
import sys
from pathlib import Path
from typing import Any

from trajax.report.comparison import markdown_table

PAGE = Path("docs", "results.md")
_BUDGET = ("--config.train.steps=1500", "--config.train.batch_size=256", "--config.train.validate_every=150")
_BRIEF = ("--config.train.steps=400", "--config.train.validate_every=400")
_LOSSES = "full,lane_loss,collision_loss"
_PARTS = f"{_LOSSES},no_neighbours,no_lanes,no_signals,no_dynamics"
_LANE_LOSS = ("full", "lane_loss")
_ABLATING = {"experiment": "junction_ablations", "split": "val"}

Groups = dict[str, Any]  # The scores of a metrics.json, by group of road users.


def trajax(command: str, *words: str, **flags: object) -> None:
    arguments = [*words, *(f"--{name}={value}" for name, value in flags.items())]
    subprocess.run([sys.executable, "-m", f"launch.{command}", *arguments], check=True)


def prepared(folder: Path, name: str, source: Path | None = None) -> Path:
    """Real recordings from `source`, or else the scenario of that name."""
    data, recorded = folder / f"{name}_data", folder / f"{name}_recording"
    if not (data / "manifest.json").exists():
        if source is None:
            trajax("record", scenario=name, duration=900, seed=0, out=recorded)
        trajax("prepare", source=source or recorded, out=data)
    return data


def publish(name: str, tables: str) -> None:
    """They replace what stands between the page's two comments that bear that name."""
    place = rf"(<!-- {name} -->\n).*?(<!-- end -->)"
    page, found = re.subn(place, lambda match: match[1] + tables + match[2], PAGE.read_text(), flags=re.S)
    if not found:
        sys.exit(f"{PAGE} has no place for these tables. Add <!-- {name} --> and <!-- end -->.")
    PAGE.write_text(page)


def sweep(out: Path, *words: str, **flags: object) -> None:
    trajax("sweep", *words, out=out, **flags)
    publish(out.name, (out / ("val_results.md" if flags.get("split") == "val" else "results.md")).read_text())


def scored(run: Path, data: Path, split: str) -> Groups:
    out = run / f"on_{data.name}_{split}"
    if not (out / "metrics.json").exists():
        trajax("evaluate", model=run, data=data, split=split, robustness=0, out=out)
    return json.loads((out / "metrics.json").read_text())["groups"]


def figure(seeds: list[Groups], score: str, group: str = "all", form: str = ".2f") -> str:
    """The mean over seeds, and their range."""
    values = [one[group]["scores"]["model"][score]["value"] for one in seeds]
    return f"{statistics.mean(values):{form}}" + f" ({min(values):{form}} to {max(values):{form}})" * (len(values) > 1)


def transfer(folder: Path, pretrained: Path, real: Path, simulated: Path) -> None:
    """`junction` on data of a kind that it has not seen."""
    found = {("**Simulated** traffic alone", "TAF-BW test split"): [scored(pretrained, real, "test")]}
    lane_loss = []
    sites = sorted(Path(os.environ["TRAJAX_TEST_DATA"], "taf-bw", "recorded_trackfiles").iterdir())
    for pair in itertools.permutations(sites, 2):
        names, runs = [site.name[:4].upper() for site in pair], folder / pair[0].name
        known, new = (prepared(folder, site.name, site) for site in pair)
        trajax("sweep", "--config.train.steps=600", **_ABLATING, arms=",".join(_LANE_LOSS), data=known, out=runs)
        words = "--config=junction:finetune", "--config.train.steps=500", f"--data={known}"
        trajax("train", *words, data=simulated, init_from=pretrained, workdir=runs / "tuned")
        seeds = {arm: sorted(runs.glob(f"{arm}/seed_*")) for arm in _LANE_LOSS}
        found[f"{names[0]} alone", names[1]] = [scored(run, new, "all") for run in seeds["full"]]
        found[f"Simulated traffic, then {names[0]}", names[1]] = [scored(runs / "tuned", new, "all")]
        errors = [figure([scored(run, new, "val") for run in seeds[arm]], "ade", form=".3f") for arm in _LANE_LOSS]
        lane_loss.append([*names, *errors])
    header = ["Trained on", "Scored on", "ADE / `cv`'s", "For cars", "For pedestrians", "In the 90% region"]
    rows = [
        [
            *names,
            *(figure(runs, "ade_over_cv", group) for group in ("all", "car", "pedestrian")),
            figure(runs, "coverage_90", form=".0%"),
            figure(runs, "infeasible", form=".2%"),
        ]
        for names, runs in found.items()
    ]
    publish("transfer", markdown_table([*header, "Beyond a limit"], rows))
    publish("lane_loss", markdown_table([*header[:2], "ADE (m)", "With the lane loss"], lane_loss))


def main() -> None:
    if "TRAJAX_TEST_DATA" not in os.environ:
        sys.exit("Set TRAJAX_TEST_DATA to the folder that holds taf-bw/ (see BUILD.md).")
    folder = Path(sys.argv[1] if sys.argv[1:] else "runs/results")
    real = prepared(folder, "taf", Path(os.environ["TRAJAX_TEST_DATA"], "taf-bw"))
    simulated, second = prepared(folder, "braunschweig"), prepared(folder, "ingolstadt")
    sweep(folder / "taf", *_BUDGET, experiment="models", data=real, seeds="0,1,2")
    sweep(folder / "braunschweig", *_BUDGET, experiment="claims", data=simulated, seeds=0)
    sweep(folder / "parts", *_BRIEF, **_ABLATING, arms=_PARTS, data=simulated, seeds=0)
    sweep(folder / "parts", *_BRIEF, **_ABLATING, arms=_LOSSES, data=simulated, seeds="1,2")

    pretrained = folder / "pretrained"
    trajax("train", f"--data={simulated}", config="junction:pretrain", data=second, workdir=pretrained)
    tuning = {"experiment": "finetuning", "arms": "finetuned", "init_from": pretrained}
    sweep(folder / "finetuned", f"--data={real}", **tuning, data=second, seeds="0,1,2")
    transfer(folder, pretrained, real, second)


if __name__ == "__main__":
    main()
