import math

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from trajax.errors import InputError
from trajax.formats.maps.any_map import read_map
from trajax.formats.maps.opendrive import read_opendrive


def lane(number, kind="driving", more=""):
    width = '<width sOffset="0" a="4" b="0" c="0" d="0"/>'
    return f'<lane id="{number}" type="{kind}">{width}{more}</lane>'


def section(left=None, right=None, s=0):
    left = lane(1) if left is None else left
    right = lane(-1) if right is None else right
    return f'<laneSection s="{s}"><left>{left}</left><right>{right}</right></laneSection>'


def road(curve="<line/>", length=50, lanes=None, name="1", start=(0, 0, 0), more="", attributes=""):
    place = 'x="{}" y="{}" hdg="{}"'.format(*start)
    plan = f'<planView><geometry s="0" {place} length="{length}">{curve}</geometry></planView>'
    inside = f"{plan}<lanes>{lanes or section()}</lanes>{more}"
    return f'<road id="{name}" length="{length}" {attributes}>{inside}</road>'


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("opendrive") / "map.xodr"

    def run(*parts):
        path.write_text(f"<OpenDRIVE>{''.join(parts)}</OpenDRIVE>")
        road_map = read_opendrive(path)
        return road_map, {one.id: one for one in road_map.lanes}

    return run


def test_lanes_run_on_the_right_of_the_road_unless_it_says_otherwise(read):
    assert read(road())[1]["1:0:-1"].centre == pytest.approx(np.array([[0, -2], [50, -2]]))
    assert read(road())[1]["1:0:1"].centre == pytest.approx(np.array([[50, 2], [0, 2]]))
    _, keeping_left = read(road(attributes='rule="LHT"'))
    assert keeping_left["1:0:1"].centre == pytest.approx(np.array([[0, 2], [50, 2]]))


@pytest.mark.parametrize(
    ("curve", "length", "end", "heading"),
    [
        ('<arc curvature="0.1"/>', 5 * math.pi, (10, 10), math.pi / 2),
        ('<arc curvature="-4"/>', math.pi / 8, (0.25, -0.25), -math.pi / 2),
        ('<arc curvature="0"/>', 20, (20, 0), 0),
        ('<spiral curvStart="0.1" curvEnd="0.1"/>', 5 * math.pi, (10, 10), math.pi / 2),
        # The parabola v = u² / 20 is 11.478 m long up to u = 10.
        ('<poly3 a="0" b="0" c="0.05" d="0"/>', 11.4779, (10, 5), math.pi / 4),
        (
            '<paramPoly3 aU="0" bU="10" cU="0" dU="0" aV="0" bV="0" cV="5" dV="0"/>',
            11.4779,
            (10, 5),
            math.pi / 4,
        ),
        (
            '<paramPoly3 aU="0" bU="1" cU="0" dU="0" aV="0" bV="0" cV="0" dV="0" '
            'pRange="arcLength"/>',
            9,
            (9, 0),
            0,
        ),
    ],
)
def test_each_kind_of_curve_ends_where_geometry_says(read, curve, length, end, heading):
    expected = np.add(end, (2 * math.sin(heading), -2 * math.cos(heading)))
    assert read(road(curve, length))[1]["1:0:-1"].centre[-1] == pytest.approx(expected, abs=0.01)


@given(st.floats(-0.1, 0.1), st.floats(-0.1, 0.1), st.floats(0.5, 60))
def test_a_spiral_follows_the_integral_of_its_curvature(read, start, end, length):
    def heading(s):
        return start * s + (end - start) * s**2 / (2 * length)

    end_of_line, _ = quad(lambda s: np.exp(1j * heading(s)), 0, length, complex_func=True)
    tip = end_of_line - 2j * np.exp(1j * heading(length))
    _, lanes = read(road(f'<spiral curvStart="{start}" curvEnd="{end}"/>', length))
    assert lanes["1:0:-1"].centre[-1] == pytest.approx([tip.real, tip.imag], abs=0.01)


def test_the_headers_offset_turns_and_then_moves_the_map(read):
    header = f'<header><offset x="690000" y="5340000" z="0" hdg="{math.pi / 2}"/></header>'
    _, lanes = read(header, road())
    from_offset = lanes["1:0:-1"].centre - (690_000, 5_340_000)
    assert from_offset == pytest.approx(np.array([[2, 0], [2, 50]]), abs=1e-6)


def test_lanes_stack_outwards_from_the_lane_offset_with_types_neighbours_and_limits(read):
    right = (
        lane(-3, "sidewalk")
        + lane(-1, more='<speed sOffset="0" max="36" unit="km/h"/>')
        + lane(-2, "bus")
    )
    offset = '<laneOffset s="0" a="-1" b="0" c="0" d="0"/>'
    road_map, lanes = read(road(lanes=offset + section(lane(1, "median"), right)))
    found = {name: (one.type, one.centre[0, 1], one.left, one.right) for name, one in lanes.items()}
    assert found == {
        "1:0:-1": ("driving", -3, None, "1:0:-2"),
        "1:0:-2": ("bus", -7, "1:0:-1", None),
        "1:0:-3": ("sidewalk", -11, "1:0:-2", None),
    }
    assert lanes["1:0:-1"].speed_limit == pytest.approx(10)
    bounds = [shapely.Polygon(area).bounds for area in road_map.drivable_area]
    assert bounds == [pytest.approx((0, -9, 50, -1))]


def test_successors_follow_the_traffic_through_sections_and_junctions(read):
    first = section(
        lane(1, more='<link><successor id="1"/></link>'),
        lane(-1, more='<link><successor id="-1"/></link>'),
    )
    incoming = road(
        lanes=first + section(s=20),
        more='<link><successor elementType="junction" elementId="9"/></link>',
    )
    # Drawn towards the incoming road, so its left lane leads away from it.
    connecting = road(name="2", length=10, start=(60, 0, math.pi), attributes='junction="9"')
    links = '<laneLink from="-1" to="1"/><laneLink from="1" to="-1"/>'
    connection = (
        f'<connection incomingRoad="1" connectingRoad="2" contactPoint="end">{links}</connection>'
    )
    _, lanes = read(incoming, connecting, f'<junction id="9">{connection}</junction>')
    onward = {name: one.successors for name, one in lanes.items() if one.successors}
    assert onward == {
        "1:0:-1": ("1:1:-1",),
        "1:1:-1": ("2:0:1",),
        "2:0:-1": ("1:1:1",),
        "1:1:1": ("1:0:1",),
    }
    assert {name for name, one in lanes.items() if one.in_junction} == {"2:0:1", "2:0:-1"}


def test_a_light_stops_the_traffic_that_faces_it_at_the_painted_line(read):
    signals = """<signals><signal id="5" s="49" dynamic="yes" orientation="+" type="1000001"/>
        <signal id="6" s="45" dynamic="no" orientation="+" type="294"/>
        <signal id="7" s="2" dynamic="yes" orientation="-" type="1000002"/></signals>"""
    controller = '<controller id="K1"><control signalId="5"/></controller>'
    road_map, _ = read(road(more=signals), controller)
    (line,) = road_map.stop_lines
    assert line.lane == "1:0:-1"
    assert line.signal_group == "K1"
    assert line.points.tolist() == [[45, 0], [45, -4]]


@pytest.mark.parametrize(
    ("attributes", "is_light"),
    [
        ('type="1.000.011"', True),
        ('type="-1" name="Signal_3Light_Post01"', True),
        ('type="TL-7" country="CN"', True),
        ('type="274" value="80" unit="km/h"', False),
        ('type="276"', False),
        ('type="-1" text="Queue ahead"', False),
    ],
)
def test_a_sign_that_changes_is_no_traffic_light(read, attributes, is_light):
    signal = f'<signal id="5" s="49" dynamic="yes" orientation="+" {attributes}/>'
    controller = '<controller id="K1"><control signalId="5"/></controller>'
    road_map, _ = read(road(more=f"<signals>{signal}</signals>"), controller)
    assert [line.signal_group for line in road_map.stop_lines] == ["K1"] * is_light


def test_a_section_for_one_side_leaves_the_other_as_it_was(read):
    def one_side(side, lanes, s):
        return f'<laneSection s="{s}" singleSide="true"><{side}>{lanes}</{side}></laneSection>'

    widening = lane(1, more='<link><successor id="2"/></link>').replace('b="0"', 'b="0.1"')
    sections = [
        section(left=widening, right=lane(-1, more='<link><successor id="-2"/></link>')),
        one_side("right", lane(-1) + lane(-2), s=20),
        one_side("left", lane(1) + lane(2), s=40),
        one_side("right", lane(-1), s=40),
    ]
    _, lanes = read(road(lanes="".join(sections)))
    assert " ".join(lanes) == "1:0:1 1:0:-1 1:1:1 1:1:-1 1:1:-2 1:2:2 1:2:1 1:2:-1"
    # Its width still counts from s = 0: 6 m at 20, and 8 m at 40.
    assert lanes["1:1:1"].centre == pytest.approx(np.array([[40, 4], [20, 3]]))
    assert lanes["1:2:2"].successors == ("1:1:1",)
    assert lanes["1:1:1"].successors == ("1:0:1",)
    assert lanes["1:0:-1"].successors == ("1:1:-2",)


def test_the_lanes_that_a_signal_names_count_for_more_than_its_orientation(read):
    validity = '<validity fromLane="1" toLane="1"/>'
    light = f'<signal id="5" s="1" dynamic="yes" orientation="+">{validity}</signal>'
    road_map, _ = read(road(more=f"<signals>{light}</signals>"))
    assert [line.lane for line in road_map.stop_lines] == ["1:0:1"]


@pytest.mark.parametrize(
    ("part", "cause"),
    [
        (road(length=1e12), "limit"),
        (road('<arc curvature="1e9"/>'), "limit"),
        (road(length="nan"), "nan"),
        (road(length=-5), "length"),
        (road("<wiggle/>"), "no line, arc"),
        (road("<arc/>"), "'curvature' is missing"),
        (road(start=(1e14, 0, 0)), "absurdly large"),
        ("<a>" * 500 + "</a>" * 500, "nests"),
        ("", "no OpenDRIVE road"),
    ],
    ids=lambda value: value[:12],
)
def test_a_damaged_map_is_refused_with_its_cause(read, part, cause):
    with pytest.raises(InputError, match=cause):
        read(part)


def test_entities_are_refused(tmp_path):
    (tmp_path / "map.xodr").write_text(
        f'<!DOCTYPE a [<!ENTITY b "c">]><OpenDRIVE>&b;{road()}</OpenDRIVE>'
    )
    with pytest.raises(InputError, match="entities"):
        read_map(tmp_path / "map.xodr")


@given(st.data(), st.sampled_from(["", "x", "0", "-1", "1e-300", "1e13", "inf"]))
def test_any_wrong_attribute_gives_a_finite_map_or_an_input_error(read, data, value):
    curves = ['<spiral curvStart="0" curvEnd="0.1"/>', '<poly3 a="0" b="0" c="0.05" d="0"/>']
    curve = data.draw(st.sampled_from(curves))
    pieces = road(curve).split('"')
    pieces[data.draw(st.sampled_from(range(1, len(pieces), 2)))] = value
    try:
        road_map, _ = read('"'.join(pieces))
    except InputError:
        return
    assert np.isfinite(road_map.segments).all()
