import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from trajax.errors import InputError
from trajax.formats.maps.any_map import read_map


def element(tag, name, inside="", **tags):
    listed = "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
    return f'<{tag} id="{name}">{inside}{listed}</{tag}>'


def relation(name, members, **tags):
    inside = "".join(f'<member ref="{ref}" role="{role}"/>' for role, ref in members)
    return element("relation", name, inside, **tags)


def road(flips=(False,) * 5):
    """Writes lanelets A then B along y = 2 towards +x, and a cycle lane C to the right of A.

    A has a light at x = 9.
    """
    places = dict(
        a=(0, 4),
        b=(10, 4),
        c=(20, 4),
        d=(0, 0),
        e=(10, 0),
        f=(20, 0),
        g=(0, -2),
        h=(10, -2),
        s=(9, 0),
        t=(9, 4),
    )
    parts = [element("node", name, local_x=x, local_y=y) for name, (x, y) in places.items()]
    for way, flip in zip(("ab", "bc", "de", "ef", "gh", "st"), (*flips, False), strict=True):
        nodes = way[::-1] if flip else way
        parts.append(element("way", way, "".join(f'<nd ref="{node}"/>' for node in nodes)))
    parts += [
        relation(
            "A",
            [("left", "ab"), ("right", "de"), ("regulatory_element", "L")],
            type="lanelet",
            speed_limit="36",
        ),
        relation("B", [("left", "bc"), ("right", "ef")], type="lanelet", subtype="road"),
        relation("C", [("left", "de"), ("right", "gh")], type="lanelet", subtype="bicycle_lane"),
        relation("L", [("ref_line", "st")], type="regulatory_element", subtype="traffic_light"),
    ]
    return f"<osm>{''.join(parts)}</osm>"


def read(folder, content):
    (folder / "road.osm").write_text(content)
    return read_map(folder / "road.osm")


@given(st.tuples(*[st.booleans()] * 5))
def test_direction_and_links_do_not_depend_on_how_ways_are_stored(tmp_path_factory, flips):
    first, second, cycle = read(tmp_path_factory.mktemp("map"), road(flips)).lanes
    np.testing.assert_allclose(first.centre[[0, -1]], [[0, 2], [10, 2]])
    assert first.successors == ("B",)
    assert first.right == "C"
    assert first.left is None
    assert second.successors == ()
    assert cycle.left == "A"


def test_a_rule_of_right_of_way_holds_for_its_lanelets_and_their_successors(tmp_path):
    members = [("yield", "C"), ("right_of_way", "A")]
    rule = relation("R", members, type="regulatory_element", subtype="right_of_way")
    assert read(tmp_path, road().replace("</osm>", f"{rule}</osm>")).gives_way == {"C": ("A", "B")}


def test_types_limits_lights_and_drivable_area_are_read(tmp_path):
    road_map = read(tmp_path, road())
    assert [(lane.type, lane.width) for lane in road_map.lanes] == [
        ("driving", 4),
        ("driving", 4),
        ("bicycle", 2),
    ]
    assert road_map.lanes[0].speed_limit == pytest.approx(10)
    (line,) = road_map.stop_lines
    assert (line.lane, line.signal_group, line.points.tolist()) == ("A", "L", [[9, 0], [9, 4]])
    assert [outline.min(axis=0).tolist() for outline in road_map.drivable_area] == [[0, 0], [10, 0]]


@pytest.mark.parametrize(
    ("sign", "own_tags", "km_h"),
    [
        ("de274-60", {}, 60),
        ("de274_1", {}, 30),
        ("de310", {"sign_type": "70"}, 50),
        ("25 mph", {}, 40.2336),
        ("usR2-1", {"sign_type": "de274-80"}, 80),
        ("de206", {}, 36),  # That is no limit, so the lanelet's own tag holds.
    ],
)
def test_a_speed_limit_is_that_of_the_sign_that_it_refers_to(tmp_path, sign, own_tags, km_h):
    post = element("way", "post", '<nd ref="s"/><nd ref="t"/>', type="traffic_sign", subtype=sign)
    rule = relation("L", [("refers", "post")], subtype="speed_limit", **own_tags)
    content = road().partition('<relation id="L">')[0] + f"{post}{rule}</osm>"
    assert read(tmp_path, content).lanes[0].speed_limit == pytest.approx(km_h / 3.6)


def test_a_two_way_lanelet_gives_a_lane_for_each_direction(tmp_path):
    lanes = read(tmp_path, road().replace('k="subtype" v="road"', 'k="one_way" v="no"')).lanes
    assert (lanes[2].id, lanes[2].centre[0].tolist()) == ("B:reversed", [20, 2])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('<node id="a">', '<node id="a" action="delete">', "needs node a"),
        ('<member ref="ef" role="right"/>', "", "lanelet B lacks"),
        ('k="local_x" v="20"', 'k="local_x" v="far"', "node c has no numbers"),
        ('k="local_x" v="20"', 'k="local_x" v="1e6"', "spans 1,000 km"),
        ('v="lanelet"', 'v="route"', "no lanelets"),
    ],
)
def test_a_broken_map_is_refused_with_its_cause(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, road().replace(old, new))


@pytest.mark.parametrize(
    ("site", "origin"),
    [
        ("k729_2022-03-16", (49.01160993928274, 8.43856470258739)),
        ("k733_2020-09-15", (49.005306, 8.4374089)),
    ],
)
def test_real_centre_lines_and_successors_agree_with_lanelet2(real_data, site, origin):
    lanelet2 = pytest.importorskip("lanelet2")
    path = real_data / "taf-bw" / "maps" / f"{site}.osm"
    projector = lanelet2.projection.MercatorProjector(lanelet2.io.Origin(*origin))
    zero = projector.forward(lanelet2.core.GPSPoint(*origin, 0))
    reference = lanelet2.io.loadRobust(str(path), projector)[0]
    lanes = {lane.id: lane for lane in read_map(path).lanes}
    assert len(lanes) == len(reference.laneletLayer)
    for lanelet in reference.laneletLayer:
        lane = lanes[str(lanelet.id)]
        line = lanelet2.geometry.to2D(lanelet.centerline)
        points = [lanelet2.core.BasicPoint2d(x + zero.x, y + zero.y) for x, y in lane.centre]
        assert max(lanelet2.geometry.distance(line, point) for point in points) < 0.05
        start = (line[0].x - zero.x, line[0].y - zero.y)
        np.testing.assert_allclose(lane.centre[0], start, atol=1e-3)
        following = {
            str(other.id)
            for other in reference.laneletLayer
            if lanelet2.geometry.follows(lanelet, other)
        }
        assert set(lane.successors) == following
