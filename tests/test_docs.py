"""Runs the commands and examples of the manual, and follows its links."""

import contextlib
import importlib
import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import trajax
from docs.write_reference import reference
from tests import runs, traffic
from trajax.augment.config import AugmentConfig
from trajax.configs.loading import load_config
from trajax.configs.old_names import NEW_KEYS
from trajax.models.registry import MODELS

DOCS = runs.ROOT / "docs"
PACKAGE = Path(trajax.__path__[0])
PAGES = [
    runs.ROOT / "README.md",
    runs.ROOT / "BUILD.md",
    *sorted(DOCS.rglob("*.md")),
]
RUN = (
    "your-data",
    "data",
    "training",
    "evaluation",
    "adding-a-model",
    "simulation",
    "safety",
    "serving",
    "clusters",
)
BRIEF = runs.config_flags(runs.BRIEF)
# Added to each command, to make it short.
SHORTENED = {
    "record": ["--duration=45"],
    "simulate": ["--duration=15"],
    "train": [*BRIEF, *runs.config_flags(runs.QUICK)],
    "sweep": [
        *BRIEF,
        "--arms=baseline",
        "--seeds=0",
        "--config.net.samples=0",
        *runs.config_flags(runs.QUICK),
    ],
    "evaluate": ["--robustness=0"],
    "replay": ["--speed=0"],
    "serve": ["--max_agents=128"],
    "export": ["--max_agents=128", "--nosaved_model"],
}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)


def command_lines(page):
    """Gives each command line as the stages of its pipe, and each stage as its words."""
    lines = [
        line
        for block in blocks(page, "sh")
        for line in block.splitlines()
        if line.startswith("trajax ")
    ]
    return [
        [shlex.split(stage, comments=True) for stage in line.partition(" > ")[0].split(" | ")]
        for line in lines
    ]


def shortened(words):
    return [*words, *SHORTENED.get(words[1], [])]


def run_page(page):
    """Runs all commands but those that name another machine.

    tests/training and tests/serving run those on loopback.
    """
    lines = [
        line for line in command_lines(page) if not re.search("--coordinator|--broker", str(line))
    ]
    assert lines
    for line in lines:
        stages = list(map(shortened, line))
        if len(stages) == 1:
            importlib.import_module(f"launch.{stages[0][1]}").command.main(stages[0][2:])
            continue
        path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
        script = " | ".join(map(shlex.join, stages))
        answers = subprocess.check_output(
            ["bash", "-o", "pipefail", "-c", script], env=os.environ | path
        )
        assert b'"modes"' in answers and b'"error"' not in answers
    outputs = [
        word.partition("=")[2]
        for line in lines
        for word in line[-1]
        if word.startswith(("--out", "--workdir"))
    ]
    assert [path for path in outputs if not Path(path).exists()] == []


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """The folder of a user who has followed the README."""
    with contextlib.chdir(folder := tmp_path_factory.mktemp("desk")):
        traffic.traffic(duration_s=120).tracks.write_csv("tracks.csv")
        Path("damped.py").write_text(blocks(DOCS / "adding-a-model.md", "python")[0])
        run_page(runs.ROOT / "README.md")
    return folder


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings
            ]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if command_lines(page)], ids=lambda page: page.name
)
def test_commands_name_real_flags_and_configs(page):
    for _, name, *arguments in (words for line in command_lines(page) for words in line):
        command = importlib.import_module(f"launch.{name}").command
        command._parse(arguments)
        if name == "train" and not command.flags.config.endswith((".py", "driver")):
            assert (
                load_config(command.flags.config, command.overrides).model in command.flags.config
            )


@pytest.mark.slow
@pytest.mark.parametrize("name", RUN)
def test_a_pages_commands_run(name, desk, cli, monkeypatch):
    monkeypatch.chdir(desk)
    run_page(DOCS / f"{name}.md")


@pytest.mark.slow
def test_the_api_example_trains_scores_and_plots(desk, monkeypatch):
    monkeypatch.chdir(desk)
    example, debugging = blocks(DOCS / "api.md", "python")
    brief = runs.TINY | runs.BRIEF | {"rate_hz": 2}
    exec(example.replace('{"train.steps": 500}', repr(brief)), names := {})
    assert names["scores"]["groups"]["all"]["windows"] > 0
    assert names["ax"].collections
    plt.close(names["ax"].figure)

    compiled = names["forecasts"]
    exec(debugging, names)
    assert_frame_equal(names["forecasts"], compiled, abs_tol=1e-3)


def test_the_trackers_page_leads_from_boxes_to_a_forecast(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = DOCS / "trackers.md"
    boxes, reading = blocks(page, "python")
    exec(boxes, {})
    Path("points.csv").write_text(blocks(page, "csv")[0])
    run_page(page)
    exec(reading, names := {})
    assert blocks(page, "text")[0].strip() in names["recording"].conventions
    # At this row of the picture, a metre has 40 pixels, and x = 0 is at u = 480.
    forecasts = pl.read_csv("forecasts.csv")
    assert (forecasts["x"] - (5 * forecasts["time_s"] - 0.25)).abs().max() < 0.05


def test_the_example_of_tensorflow_datasets_reads_a_clip(data):
    (example,) = blocks(DOCS / "data.md", "python")
    exec(example.replace("runs/data", str(data.folder)), names := {})
    clip = names["clip"]
    assert clip["xy"].shape == (len(clip["time_s"]), 2)
    assert len(clip["time_s"]) > 0


def test_the_reference_is_that_of_todays_docstrings():
    assert (DOCS / "reference.md").read_text() == reference(), "Run `make reference`."


def test_the_training_page_lists_every_old_key_and_who_uses_each_augmentation():
    page = (DOCS / "training.md").read_text()
    assert [key for key in NEW_KEYS if f"`{key}`" not in page] == []

    table = page.partition("## Augmentation")[2].partition("\n## ")[0]
    users = {
        key: models
        for keys, models in re.findall(r"^\| (`.*?) \|.*\| (.*) \|$", table, re.M)
        for key in re.findall(r"\w+", keys)
    }
    assert set(users) == set(AugmentConfig._fields)
    for model in MODELS:
        for key in set(load_config(model).augment) - {"rotate", "strength", "perturbation"}:
            assert model in users[key]


def test_the_architecture_page_lists_every_folder_in_the_order_that_lint_checks():
    table = (DOCS / "architecture.md").read_text().partition("\n| Folder |")[2].partition("\n\n")[0]
    listed = re.findall(r"^\| `(\w+)` \|", table, re.M)
    folders = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    assert set(listed) == folders

    settings = tomllib.loads((runs.ROOT / "pyproject.toml").read_text())
    layers = settings["tool"]["importlinter"]["contracts"][0]["layers"]
    checked = [name for layer in reversed(layers) for name in layer.split(" | ")]
    assert [name for name in checked if name in folders] == listed


def test_the_architecture_page_names_only_files_that_exist():
    paths = re.findall(r"`(\w+/[a-z_0-9/]+\.py)`", (DOCS / "architecture.md").read_text())
    assert len(paths) > 3 * len(MODELS)
    assert [path for path in paths if not (PACKAGE / path).exists()] == []
