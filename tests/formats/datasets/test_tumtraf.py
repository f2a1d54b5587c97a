import json
import math

import numpy as np
import polars as pl
import pytest

from tests.formats.datasets import writers
from tests.formats.datasets.writers import EPOCH, SCENE, STEP
from tests.formats.maps.test_opendrive import road
from trajax.errors import InputError
from trajax.formats import sources

SHORT = SCENE.filter(STEP < 5)


def test_a_pause_starts_a_new_recording_and_simultaneous_sensors_share_a_group(tmp_path):
    writers.tumtraf_labels(tmp_path, SHORT)
    writers.tumtraf_labels(tmp_path, SHORT, sensor="s110_lidar_ouster_north")
    writers.tumtraf_labels(tmp_path, SHORT, start=EPOCH + 600)
    north, south, later = sources.find(tmp_path)
    assert north.group == south.group != later.group
    assert {north.site, south.site, later.site} == {"s110"}


def test_objects_without_a_cuboid_are_counted(tmp_path):
    path = writers.tumtraf_labels(tmp_path, SHORT)
    document = json.loads(path.read_text())
    objects = document["openlabel"]["frames"]["4"]["objects"]
    objects["9"] = {"object_data": {"type": "CAR", "bbox": []}}
    writers.save(path, document)
    (finding,) = sources.read(tmp_path)[0].findings
    assert (finding.kind, finding.count) == ("no cuboid", 1)


def test_gps_positions_take_the_frame_of_the_map_beside_them(tmp_path):
    frame = (
        "+proj=tmerc +lat_0=48.2416 +lon_0=11.6392 +x_0=500 +y_0=-300 +datum=WGS84 "
        "+geoidgrids=egm96_15.gtx"
    )
    road_map = f"""<OpenDRIVE><header><geoReference><![CDATA[{frame}]]></geoReference></header>
        <road id="1">
        <planView><geometry s="0" x="500" y="-300" hdg="0" length="9"><line/></geometry></planView>
        <lanes><laneSection s="0">
        <right><lane id="-1" type="driving"><width sOffset="0" a="3"/></lane></right>
        </laneSection></lanes></road></OpenDRIVE>"""
    writers.save(tmp_path / "site.xodr", road_map)
    (recording,) = sources.read(writers.tumtraf_gps(tmp_path, SHORT))
    np.testing.assert_allclose(recording.tracks.select("x", "y").row(0), (502, -290), atol=0.01)
    assert len(recording.road_map.lanes) == 1


def test_a_broken_line_is_named(tmp_path):
    path = writers.tumtraf_gps(tmp_path, SHORT)
    path.write_text(path.read_text() + '{"objects": []}\n')
    with pytest.raises(InputError, match=r"line 6.*'timestamp' is missing"):
        sources.read(path)


def pose(x, y, degrees):
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    return np.array([[cos, -sin, 0, x], [sin, cos, 0, y], [0, 0, 1, 0], [0, 0, 0, 1]])


# The development kit puts the base at (-631.98, 854.97) on the map, turned by 90°.
# The south lidar is at (-15.87, 2.30) from the base, turned by 77.6°, and leans by 2°.
# So its axis meets the ground, 7.5 m below it, a little further off.
BASE = pose(-631.985, 854.966, 90)
SOUTH = BASE @ pose(-15.873 - 0.25, 2.300 - 0.16, 77.59)
ELSEWHERE = pose(300, -200, 30)


@pytest.mark.parametrize(
    ("to_map", "stated"),
    [
        (BASE, None),
        (SOUTH, None),
        (ELSEWHERE, "transform"),
        (ELSEWHERE, "pose"),
        (ELSEWHERE, "inverted pose"),
        (np.eye(4), None),
    ],
)
@pytest.mark.parametrize("offset", ["", '<offset x="695942" y="5346521" hdg="0.1"/>'])
def test_the_map_is_moved_to_the_cuboids(tmp_path, to_map, stated, offset):
    if offset and not to_map[0, 3]:
        offset = '<offset x="0" y="0"/>'  # These labels are in the frame of the map as it is read.
    car = SCENE.filter(pl.col("track_id") == pl.col("track_id").first(), STEP < 5)
    car = car.with_columns(x=10.0 + STEP, y=-2.0, heading=0.0)
    writers.tumtraf_labels(tmp_path, car)
    first = min(tmp_path.rglob("*.json"), key=lambda path: path.name)
    document = json.loads(first.read_text())
    label = document["openlabel"]
    matrix = np.linalg.inv(to_map) if stated == "inverted pose" else to_map
    link = {"matrix4x4": matrix.ravel().tolist()}
    if stated == "transform":
        transform = {"src": "lidar", "dst": "hd_map_origin", "transform_src_to_dst": link}
        label["frames"]["0"]["frame_properties"]["transforms"] = {"a": transform}
    elif stated:
        system = {"parent": "hd_map_origin", "pose_wrt_parent": link}
        label["coordinate_systems"] = {"lidar": system}
    writers.save(first, document)
    start = (*to_map[:2, 3], math.atan2(to_map[1, 0], to_map[0, 0]))
    content = f"<OpenDRIVE><header>{offset}</header>{road(start=start)}</OpenDRIVE>"
    writers.save(tmp_path / "site.xodr", content)

    (recording,) = sources.read(tmp_path)
    assert recording.tracks.select("x", "y").row(0) == (10, -2)
    np.testing.assert_allclose(recording.road_map.lanes[1].centre, [[0, -2], [50, -2]], atol=0.1)
