"""What holds for every dataset: one scene reads back the same."""

import math
import subprocess
import sys

import numpy as np
import polars as pl
import pytest

from tests.formats.datasets import writers
from tests.formats.datasets.writers import SCENE
from trajax.formats import sources

BOX, VELOCITY = ("length", "width"), ("vx", "vy")
# The writer, the format's name, its columns besides x and y, and whether a map comes with it.
DATASETS = [
    (writers.argoverse2, "argoverse2", ("heading", *VELOCITY), True),
    (writers.highd, "highd", (*BOX, *VELOCITY), True),
    (writers.levelx, "ind", ("heading", *BOX, *VELOCITY), True),
    (writers.round_, "round", ("heading", *BOX, *VELOCITY), True),
    (writers.exid, "exid", ("heading", *BOX, *VELOCITY), True),
    (writers.ngsim_csv, "ngsim", BOX, True),
    (writers.ngsim_text, "ngsim", BOX, True),
    (writers.nuscenes, "nuscenes", ("heading", *BOX), True),
    (writers.sind, "sind", ("heading", *BOX, *VELOCITY), True),
    (writers.tumtraf_labels, "tumtraf", ("heading", *BOX), False),
    (writers.tumtraf_label_lines, "tumtraf", ("heading", *BOX), False),
    (writers.tumtraf_gps, "tumtraf", (), False),
    (writers.v2x_seq, "v2x_seq", ("heading", *BOX, *VELOCITY), True),
    (writers.v2x_cooperative, "v2x_seq", ("heading", *BOX, *VELOCITY), True),
]
WRITERS = [dataset[0] for dataset in DATASETS]
FORMATS = [
    *DATASETS,
    (writers.interaction, "interaction", ("heading", *BOX, *VELOCITY), True),
    (writers.sumo, "sumo", ("heading", *BOX, *VELOCITY), False),
    (writers.plain_table, "table", ("heading", *BOX, *VELOCITY), False),
]


def assert_is_the_scene(tracks, columns):
    labels = tracks.select("track_id", pl.col("type").cast(pl.String))
    assert labels.equals(SCENE.select("track_id", "type"))
    elapsed_s = tracks["time_s"] - tracks["time_s"].min()
    np.testing.assert_allclose(elapsed_s, SCENE["time_s"], atol=1e-5)
    for column in ("x", "y", "heading", *BOX, *VELOCITY):
        found, expected = tracks[column], SCENE[column]
        if column not in ("x", "y", *columns):
            assert found.is_null().all(), f"{column} was invented"
        elif column == "heading":
            errors = np.angle(np.exp(1j * (found - expected).to_numpy()))
            assert np.abs(errors).max() < math.radians(1)
        else:
            np.testing.assert_allclose(found, expected, rtol=0, atol=0.007, err_msg=column)


@pytest.mark.parametrize(
    ("write", "name", "columns", "has_map"), FORMATS, ids=[one[0].__name__ for one in FORMATS]
)
def test_the_scene_reads_back_with_its_map_and_no_flags(
    tmp_path, caplog, write, name, columns, has_map
):
    write(tmp_path)
    (entry,) = sources.find(tmp_path)
    recording = entry.load()
    assert recording.name == entry.name
    assert recording.format == name
    assert (recording.road_map is not None) == has_map
    assert_is_the_scene(recording.tracks, columns)
    assert not any(finding.dropped for finding in recording.findings)
    assert not any("contradicts" in finding.kind for finding in recording.findings)
    assert "not read" not in caplog.text
    assert sources.read(tmp_path, format=name)[0].tracks.equals(recording.tracks)


@pytest.mark.parametrize("write", WRITERS)
def test_convert_writes_every_row_of_the_folder(tmp_path, cli, write):
    write(tmp_path / "download")
    assert cli("convert", source=tmp_path / "download", out=tmp_path / "out.csv").status == 0
    written = pl.read_csv(tmp_path / "out.csv")
    np.testing.assert_allclose(written.select("x", "y"), SCENE.select("x", "y"), atol=0.01)


@pytest.mark.parametrize("write", [one for one in WRITERS if one is not writers.v2x_cooperative])
def test_rows_do_not_depend_on_later_rows(tmp_path, write):
    write(tmp_path / "whole")
    write(tmp_path / "start", SCENE.filter(pl.col("time_s") < 2))
    (whole,) = sources.read(tmp_path / "whole")
    (start,) = sources.read(tmp_path / "start")
    is_early = pl.col("time_s") <= start.tracks["time_s"].max()
    assert whole.tracks.filter(is_early).equals(start.tracks)


def test_looking_for_datasets_loads_no_heavy_library(tmp_path):
    heavy = "{'jax', 'tensorflow', 'pyxodr', 'shapely', 'matplotlib'}"
    script = (
        "import sys; from trajax.formats import sources; sources.find(sys.argv[1]); "
        f"print({heavy} & set(sys.modules))"
    )
    writers.highd(tmp_path)
    loaded = subprocess.check_output([sys.executable, "-c", script, tmp_path], text=True)
    assert loaded.strip() == "set()"
