"""Runs the sweeps behind docs/results.md, and writes their tables into it.

usage: TRAJAX_TEST_DATA=DIR python -m benchmarks.results [FOLDER]

It goes on where an earlier call stopped. The words around the tables are for you to bring up to date.
"""

import itertools
import os
import re
import subprocess
import sys
from pathlib import Path

PAGE = Path("docs", "results.md")
_BUDGET = ("--config.train.steps=1500", "--config.train.batch_size=256", "--config.train.validate_every=150")
_BRIEF = ("--config.train.steps=400", "--config.train.validate_every=400")
_LOSSES = "full,no_lane_loss,no_collision_loss"
_PARTS = f"{_LOSSES},no_neighbours,no_lanes,no_signals,no_dynamics"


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


def sweep(out: Path, *words: str, **flags: object) -> None:
    """Its tables replace what stands between the page's two comments that bear its folder's name."""
    trajax("sweep", *words, out=out, **flags)
    tables = (out / ("val_results.md" if flags.get("split") == "val" else "results.md")).read_text()
    place = rf"(<!-- {out.name} -->\n).*?(<!-- end -->)"
    PAGE.write_text(re.sub(place, lambda found: found[1] + tables + found[2], PAGE.read_text(), flags=re.S))


def main() -> None:
    if "TRAJAX_TEST_DATA" not in os.environ:
        sys.exit("Set TRAJAX_TEST_DATA to the folder that holds taf-bw/ (see BUILD.md).")
    folder = Path(sys.argv[1] if sys.argv[1:] else "runs/results")
    real = prepared(folder, "taf", Path(os.environ["TRAJAX_TEST_DATA"], "taf-bw"))
    simulated, second = prepared(folder, "braunschweig"), prepared(folder, "ingolstadt")
    sweep(folder / "taf", *_BUDGET, experiment="models", data=real, seeds="0,1,2")
    sweep(folder / "braunschweig", *_BUDGET, experiment="claims", data=simulated, seeds=0)
    ablating = {"experiment": "junction_ablations", "split": "val"}
    sweep(folder / "parts", *_BRIEF, **ablating, arms=_PARTS, data=simulated, seeds=0)
    sweep(folder / "parts", *_BRIEF, **ablating, arms=_LOSSES, data=simulated, seeds="1,2")

    pretrained = folder / "pretrained"
    trajax("train", f"--data={simulated}", config="junction:pretrain", data=second, workdir=pretrained)
    trajax("evaluate", model=pretrained, data=real, out=folder / "pretrained_report")
    tuning = {"experiment": "finetuning", "arms": "finetuned", "init_from": pretrained}
    sweep(folder / "finetuned", f"--data={real}", **tuning, data=second, seeds="0,1,2")

    sites = sorted(Path(os.environ["TRAJAX_TEST_DATA"], "taf-bw", "recorded_trackfiles").iterdir())
    for learned, scored in itertools.permutations(sites, 2):
        run, data = folder / learned.name, [prepared(folder, site.name, site) for site in (learned, scored)]
        trajax("train", "--config.train.steps=600", config="junction", data=data[0], workdir=run / "alone")
        words = "--config.train.steps=500", f"--data={data[0]}"
        trajax("train", *words, config="junction:finetune", data=second, init_from=pretrained, workdir=run / "tuned")
        for name in ("alone", "tuned"):
            trajax("evaluate", model=run / name, data=data[1], split="all", out=run / f"{name}_report")


if __name__ == "__main__":
    main()
