"""Runs the examples of the manual, and follows its links."""

import re

import pytest

import trajax
from tests import runs, traffic

PAGES = [runs.ROOT / "README.md", runs.ROOT / "BUILD.md", *sorted((runs.ROOT / "docs").rglob("*.md"))]


def example(page):
    return re.search(r"```python\n(.*?)```", (runs.ROOT / "docs" / page).read_text(), re.S)[1]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_api_example_forecasts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    traffic.traffic(duration_s=12).tracks.write_csv("tracks.csv")
    exec(example("api.md"), names := {})
    assert names["forecasts"].group_by("track_id").len()["len"].to_list() == [30] * 3


def test_the_example_model_trains(data, tmp_path, cli):
    (tmp_path / "damped.py").write_text(example("adding-a-model.md"))
    assert cli("train", config=tmp_path / "damped.py", data=data.folder, workdir=tmp_path / "run").status == 0
    assert trajax.load(tmp_path / "run").step == 100
