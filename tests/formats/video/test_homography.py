import os
import re

import numpy as np
import pyproj
import pytest

import trajax
from tests import camera
from tests.camera import CORNERS
from trajax.errors import InputError
from trajax.formats import limits, sources

WALK = camera.walk([-3, 18])


@pytest.fixture
def video(tmp_path):
    (tmp_path / "video.txt").write_text("\n".join(camera.mot_lines(1, WALK)))
    return tmp_path / "video.txt"


def read(video, *ground, crs=None, **points):
    path = camera.write_points(video.with_name("points.csv"), *ground, **points)
    (recording,) = trajax.read(video, homography=path, frame_rate=25, crs=crs)
    return recording


def kinds(recording):
    return [finding.kind for finding in recording.findings]


def test_points_in_utm_keep_their_millimetres(video):
    origin = np.array([605_000.0, 5_792_000.0])
    tracks = read(video, CORNERS + origin, crs="EPSG:32632").tracks
    np.testing.assert_allclose(tracks.select("x", "y").to_numpy() - origin, WALK, atol=1e-3)


def test_points_in_feet_or_in_degrees_give_metres(video):
    tracks = read(video, CORNERS / 0.3048, header="pixel_x,pixel_y,x_ft,y_ft").tracks
    np.testing.assert_allclose(tracks.select("x", "y"), WALK, atol=1e-3)

    east, north = (CORNERS - CORNERS[0]).T
    bearing, distance = np.degrees(np.arctan2(east, north)), np.hypot(east, north)
    lon, lat, _ = pyproj.Geod(ellps="WGS84").fwd([11.6] * 6, [48.2] * 6, bearing, distance)
    tracks = read(video, np.stack([lat, lon], axis=1), header="x,y,lat,lon").tracks
    np.testing.assert_allclose(tracks.select("x", "y"), WALK - CORNERS[0], atol=1e-3)


def test_four_points_are_said_to_prove_nothing(video):
    recording = read(video, CORNERS[:4] + np.eye(4, 2), seen=CORNERS[:4])
    assert kinds(recording) == ["calibration unchecked"]
    assert "four points always fit exactly" in recording.conventions[-1]


def test_the_residual_is_in_metres_and_names_the_wrong_point(video):
    many = np.array([[x, y] for x in range(-8, 9, 4) for y in range(14, 40, 5)], float)
    measured = many.copy()
    measured[14, 0] += 3
    recording = read(video, measured, seen=many)
    assert kinds(recording) == ["calibration fits badly"]
    rms, worst = map(float, re.findall(r"([\d.]+) m\b", recording.conventions[-1]))
    assert 2.6 < worst < 3 and "at point 15" in recording.conventions[-1]
    assert rms == pytest.approx(3 / 30**0.5, rel=0.1)


def test_a_mirrored_ground_and_traffic_far_from_the_points_are_reported(video):
    assert kinds(read(video, CORNERS[:, ::-1])) == ["calibration mirrored"]
    patch = CORNERS / 10 + [0, 30]
    assert kinds(read(video, patch, seen=patch)) == ["outside the calibration"]


LINE = np.array([[0, 15], [1, 20], [2, 25], [3, 30]], float)


@pytest.mark.parametrize(
    ("ground", "seen", "cause"),
    [
        (CORNERS[:3], CORNERS[:3], "3 different points"),
        (CORNERS[[0, 1, 2, 2]], CORNERS[[0, 1, 2, 2]], "3 different points"),
        (LINE, LINE, "on one line in the picture"),
        ([*LINE, [8, 20]], [*LINE, [8, 20]], "4 of its 5 points lie on one line"),
        (LINE, CORNERS[:4], "on one line on the ground"),
        (CORNERS[[0, 1, 3, 2]], CORNERS[:4], "horizon would run between them"),
        (CORNERS * [1, np.nan], CORNERS, "line 2 lacks a value"),
    ],
)
def test_points_that_fix_no_plane_are_refused(video, ground, seen, cause):
    with pytest.raises(InputError, match=f"points.csv: .*{cause}"):
        read(video, ground, seen=seen)


def test_a_file_of_other_things_or_of_too_many_points_is_refused(video, monkeypatch):
    for header in ("a,b,c,d", ""):
        with pytest.raises(InputError, match="header u,v,x,y"):
            read(video, header=header)
    monkeypatch.setattr(limits, "CALIBRATION_POINTS", 5)
    with pytest.raises(InputError, match="limit of 5 points"):
        read(video)


def test_changed_points_outdate_prepared_data_and_other_sources_keep_their_options(video):
    path = camera.write_points(video.with_name("points.csv"))
    (before,) = sources.find(video, homography=path, frame_rate=25)
    status = path.stat()
    path.write_text(path.read_text().replace("22.0", "22.1"))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    (after,) = sources.find(video, homography=path, frame_rate=25)
    assert path in after.files and after.options != before.options

    video.write_text("id,frame,x,y\n1,1,0,0\n")
    assert sources.find(video, frame_rate=25)[0].options == "[[], [], 25, None]"


def test_show_reports_the_residual_and_lists_the_points(video, cli, tmp_path):
    points = camera.write_points(tmp_path / "<b>.csv")
    shown = cli("show", source=video, homography=points, frame_rate=25, out=tmp_path / "a.html")
    assert "with a residual of 0.000 m" in shown.out
    page = (tmp_path / "a.html").read_text()
    assert "<td>-4.00</td><td>30.00</td><td>0.000</td>" in page and "squares of 5 m" in page
    assert "<b>" not in page


def test_the_last_point_counts_without_a_line_end(video):
    path = camera.write_points(video.with_name("points.csv"))
    path.write_text(path.read_text().strip())
    (entry,) = sources.find(video, homography=path, frame_rate=25)
    np.testing.assert_allclose(entry.homography.ground, CORNERS)
