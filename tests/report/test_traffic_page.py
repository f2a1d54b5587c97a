import json

import pytest

from tests import sites, traffic
from tests.report.pages import loaded_pictures

pytestmark = pytest.mark.slow


def test_a_simulation_stands_beside_its_reference_and_is_a_source_with_the_same_counts(
    tmp_path, cli, open_page
):
    assert cli("simulate", model="cv", duration=60, seed=1, out=tmp_path / "run").status == 0
    metrics = json.loads((tmp_path / "run" / "metrics.json").read_text())
    driven = metrics["run"]["total"]
    reference = metrics["reference"]["total"]
    assert driven["red_light"] > 3
    assert reference["red_light"] == reference["collisions"] == reference["left_road"] == 0

    page = open_page(tmp_path / "run" / "report.html")
    first_table = page.locator("table").first.inner_text()
    assert f"Red-light violations\t{driven['red_light']} (" in first_table
    assert loaded_pictures(page) == [True] * 2
    at_first = page.locator("output").first.inner_text()
    page.locator("input").last.fill("100")
    assert page.locator("output").first.inner_text() != at_first
    assert page.locator("output").first.inner_text() == page.locator("output").last.inner_text()

    assert cli("traffic", source=tmp_path / "run", out=tmp_path / "again").status == 0
    (again,) = json.loads((tmp_path / "again" / "metrics.json").read_text())["recordings"].values()
    assert again["movements"] == metrics["run"]["movements"]


def test_a_near_miss_has_a_map_and_a_replay_that_stands_at_its_worst_moment(
    tmp_path, cli, open_page
):
    time_s = traffic.clock(0, 10)
    name = "</script><b>car"
    car = traffic.track(name, time_s, 10 * (time_s - 5))
    cyclist = traffic.track("cyclist", time_s, 0.0, 5 * (time_s - 5), "bicycle")
    source = sites.saved(tmp_path / "tracks.parquet", car, cyclist)
    assert cli("traffic", source=source, out=tmp_path / "out").status == 0
    page = open_page(tmp_path / "out" / "report.html")
    assert loaded_pictures(page) == [True] * 2
    assert name in page.locator(".grid figcaption").inner_text()
    assert page.locator(".grid output").inner_text() == "4.8 s"


def test_real_tracks_get_the_metrics_that_their_data_can_show(real_data, tmp_path, cli):
    assert cli("traffic", source=real_data / "taf-bw", out=tmp_path).status == 0
    found = json.loads((tmp_path / "metrics.json").read_text())["recordings"]
    for name, summary in found.items():
        assert (summary["total"]["red_light"] is None) == ("k729" in name)
