"""Runs the tutorial in a real Jupyter kernel, shortened."""

import re

import nbclient
import nbformat
import pytest

from tests import runs

pytestmark = pytest.mark.slow
# `junction` takes long to compile, and the quickstart's test has it.
SHORTENED = {"DURATION_S": 60, "MODEL": '"social_gat:adapted"', "STEPS": 2, "EPOCHS": 3}


def test_the_tutorial_runs_with_progress_bars_and_pictures_and_its_own_model_learns(tmp_path):
    notebook = nbformat.read(runs.ROOT / "docs" / "tutorial.ipynb", as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in cells)
    for name, value in SHORTENED.items():
        cells[0].source, found = re.subn(rf"(?m)^{name} = .*", f"{name} = {value}", cells[0].source)
        assert found == 1

    nbclient.execute(notebook, cwd=tmp_path, timeout=600)

    outputs = [output for cell in cells for output in cell.outputs]
    printed = "".join(output.get("text", "") for output in outputs)
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
    for stage in ("preparing", "training", "evaluating"):
        assert f"{stage}: 100%" in printed
    first, *_, last = map(float, re.findall(r"epoch \d: loss (\S+)", printed))
    assert last < first
