"""How well `junction` warns of near misses, in simulated traffic and at DLR Urban."""

import json
from pathlib import Path

from benchmarks.results import runs
from trajax.report.comparison import markdown_table
from trajax.report.warning_scores import equal_share_table

PAGE = Path("docs", "safety.md")
# Each split is a run of `inattentive`, with its seed and its seconds.
_SPLITS = {"train": (0, 2400), "val": (1, 600), "test": (2, 3900)}


def publish_simulated(folder: Path) -> None:
    source = folder / "inattentive"
    for split, (seed, duration_s) in _SPLITS.items():
        if not (source / split / "recording.json").exists():
            flags = {"scenario": "inattentive", "duration": duration_s, "seed": seed}
            runs.trajax("record", **flags, out=source / split)
    _publish("warnings_simulated", folder, runs.prepared(folder, "inattentive", source))


def publish_urban(folder: Path) -> None:
    """Scores all 15 minutes with `pretrained`, since the test split holds hardly any conflict."""
    data = runs.dlr_urban(folder)
    _publish("warnings_urban", folder, data)
    _scored("warnings_urban_all", folder, data, "pretrained", split="all")


def _publish(name: str, folder: Path, data: Path) -> None:
    workdir = folder / f"{name}_junction"
    runs.trajax("train", config="junction", data=data, workdir=workdir)
    _scored(name, folder, data, workdir, split="test")


def _scored(name: str, folder: Path, data: Path, model: Path | str, *, split: str) -> None:
    out = folder / name
    if not (out / "metrics.json").exists():
        flags = {"split": split, "every": 10, "robustness": 0, "out": out}
        runs.trajax("evaluate", "--warnings", model=model, data=data, **flags)
    metrics = json.loads((out / "metrics.json").read_text())
    scores = metrics["warnings"]
    about = f"Conflicts: {scores['conflicts']}, in {60 * scores['hours']:.0f} minutes.\n"
    if scores["at_equal_share"]:
        about += "\n" + markdown_table(*equal_share_table(scores, f"`{metrics['model']}`"))
    runs.publish(name, about, PAGE)
