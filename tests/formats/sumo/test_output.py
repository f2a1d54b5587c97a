import math

import numpy as np
import pytest
import sumolib
from hypothesis import given
from hypothesis import strategies as st

import trajax
from trajax.errors import InputError
from trajax.formats.maps.any_map import read_map
from trajax.formats.sumo import pose, program
from trajax.formats.sumo.scenario import load_scenario

CAR = '<vehicle id="0" x="10" y="0" angle="90" type="DEFAULT_VEHTYPE" speed="3"/>'


def read(folder, *elements):
    (folder / "out.xml").write_text(
        f'<fcd-export><timestep time="1:00:00">{"".join(elements)}</timestep></fcd-export>'
    )
    return trajax.read(folder / "out.xml")[0]


def simulate(folder, name, *options):
    folder.mkdir()
    scenario = load_scenario("ingolstadt", folder)
    output = ["--fcd-output", name, "--precision", "4", "--precision.geo", "9"]
    arguments = [*scenario.arguments(10, 0), *output, *options]
    program.run("sumo", arguments, folder=folder, where=name)
    (folder / "types.rou.xml").write_bytes(scenario.routes[0].read_bytes())
    return trajax.read(folder, map=scenario.network)[0]


@pytest.fixture(scope="module")
def sumo_output(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("sumo") / "plain", "fcd.xml")


def test_the_front_bumper_becomes_the_centre(tmp_path):
    recording = read(tmp_path, CAR)
    assert recording.tracks.rows() == [("0", 3600, "car", 7.5, 0, 3, 0, 0, 5, 1.8)]
    assert recording.simulated
    assert pose.to_sumo(7.5, 0, 0, 5) == (10, 0, 90)


@given(st.floats(-1e4, 1e4), st.floats(-1e4, 1e4), st.floats(-3.14, 3.14), st.floats(0.1, 30))
def test_a_pose_survives_the_way_to_sumo_and_back(x, y, heading, length):
    in_sumo = pose.to_sumo(x, y, heading, length)
    np.testing.assert_allclose(pose.from_sumo(*in_sumo, length), (x, y, heading), atol=1e-9)


def test_sizes_come_from_the_types_and_a_missing_type_is_reported(tmp_path):
    bus = '<vehicle id="b" x="0" y="20" angle="0" type="long"/>'
    assert "long" in read(tmp_path, bus).findings[0].message
    (tmp_path / "a.rou.xml").write_text(
        '<routes><vType id="long" vClass="bus" length="18"/></routes>'
    )
    row = read(tmp_path, bus).tracks.select("type", "y", "heading", "width").row(0)
    assert row == ("bus", 11, pytest.approx(math.pi / 2), 2.5)


def test_passengers_are_left_out_and_a_walker_is_not_joined_to_the_car_of_its_id(tmp_path):
    people = '<person id="p" x="10" y="0" angle="90"/><person id="0" x="50" y="5" angle="0"/>'
    recording = read(tmp_path, CAR, people)
    assert recording.tracks.select("track_id", "type").rows() == [
        ("0", "car"),
        ("person:0", "pedestrian"),
    ]
    assert [(finding.kind, finding.count) for finding in recording.findings] == [("passengers", 1)]


def test_a_word_for_a_number_is_refused(tmp_path):
    with pytest.raises(InputError, match="x='ten'"):
        read(tmp_path, CAR.replace('x="10"', 'x="ten"'))


@pytest.mark.parametrize(
    "options",
    [
        ("fcd.csv",),
        ("fcd.parquet",),
        ("trace",),
        ("trace.out", "--output.format", "csv", "--output.column-header", "auto"),
        ("fcd.xml.gz", "--fcd-output.geo"),
        ("fcd.csv", "--fcd-output.utm"),
        ("fcd.csv", "--human-readable-time", "--output.column-header", "plain"),
    ],
)
def test_each_form_of_real_output_gives_the_same_tracks(tmp_path, sumo_output, options):
    recording = simulate(tmp_path / "run", *options)
    assert recording.findings == sumo_output.findings == ()
    labels = ("track_id", "type")
    assert recording.tracks.select(labels).equals(sumo_output.tracks.select(labels))
    columns = ("time_s", "x", "y", "heading")
    np.testing.assert_allclose(
        recording.tracks.select(columns), sumo_output.tracks.select(columns), atol=0.01, rtol=0
    )


@pytest.mark.parametrize(
    "options",
    [
        ("fcd.xml", "--fcd-output.attributes", "x,y,type"),
        ("a.csv", "--fcd-output.attributes", "x,y,type,pos", "--output.column-header", "plain"),
        ("b.csv", "--fcd-output.attributes", "x,y,type,speed", "--output.column-header", "plain"),
        ("c.parquet", "--fcd-output.attributes", "x,y,type"),
    ],
)
def test_without_angles_real_output_gives_nearly_the_same_centres(tmp_path, sumo_output, options):
    tracks = simulate(tmp_path / "run", *options).tracks
    assert tracks["track_id"].equals(sumo_output.tracks["track_id"])
    errors = tracks.select("x", "y").to_numpy() - sumo_output.tracks.select("x", "y").to_numpy()
    assert np.quantile(np.linalg.norm(errors, axis=1), 0.95) < 0.2  # Of 2.5 m.


@pytest.mark.parametrize("name", ["braunschweig", "ingolstadt"])
def test_lanes_links_and_signal_groups_agree_with_sumolib(tmp_path, name):
    path = load_scenario(name, tmp_path).network
    road_map = read_map(path)
    reference = sumolib.net.readNet(str(path), withInternal=True)
    lanes = {lane.id: lane for lane in road_map.lanes}
    groups = {(line.lane, line.to_lane): line.signal_group for line in road_map.stop_lines}
    edges = [edge for edge in reference.getEdges() if edge.getFunction() != "walkingarea"]
    expected = [lane for edge in edges for lane in edge.getLanes()]
    assert set(lanes) == {lane.getID() for lane in expected}
    for other in expected:
        lane = lanes[other.getID()]
        np.testing.assert_allclose(lane.centre, other.getShape())
        assert lane.width == other.getWidth()
        assert lane.type == "driving" or not other.allows("passenger")
        right = f"{other.getEdge().getID()}_{other.getIndex() - 1}" if other.getIndex() else None
        assert lane.right == right
        if lane.type == "driving" and not other.allows("pedestrian"):
            links = {
                link.getViaLaneID() or link.getToLane().getID(): link
                for link in other.getOutgoing()
            }
            assert set(lane.successors) == set(links)
            for to_lane, link in links.items():
                group = f"{link.getTLSID()}:{link.getTLLinkIndex()}" if link.getTLSID() else None
                assert groups.get((lane.id, to_lane)) == group
