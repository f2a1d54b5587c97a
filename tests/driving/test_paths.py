import numpy as np
import pytest

from tests import sites, traffic
from trajax.data.rows import rows_of
from trajax.driving.matching import match_routes
from trajax.driving.navigation import Member, Navigator
from trajax.driving.zones import Zone, zones_between
from trajax.formats.sumo.network import read_network
from trajax.lanes.graph import LaneGraph
from trajax.scene.agent_types import AGENT_TYPES
from trajax.scene.road_map import Lane, RoadMap, StopLine

CAR = Member(AGENT_TYPES.index("car"), 4.6, 1.8)


def line(start, end):
    return np.array([start, end], float)


def two_lanes():
    """Both lanes of a road lead to a signal, and only the left one on to `ramp`."""
    lanes = (
        Lane("right", line((0, 0), (100, 0)), successors=("on_right",), left="left"),
        Lane("left", line((0, 3.5), (100, 3.5)), successors=("on_left", "ramp"), right="right"),
        Lane("on_right", line((100, 0), (200, 0)), left="on_left"),
        Lane("on_left", line((100, 3.5), (200, 3.5)), right="on_right"),
        Lane("ramp", line((100, 3.5), (200, 30))),
    )
    lines = [
        StopLine(line((100, y - 1), (100, y + 1)), lane, signal_group="signal")
        for lane, y in (("right", 0), ("left", 3.5))
    ]
    return Navigator(LaneGraph(RoadMap("two", lanes, tuple(lines))))


@pytest.fixture(scope="module")
def crossing(tmp_path_factory):
    return Navigator(LaneGraph(read_network(sites.crossroads(tmp_path_factory.mktemp("net")))))


def y_at(path, x):
    return np.interp(x, path.points.real, path.points.imag)


def test_a_path_changes_lanes_ahead_of_the_vehicle_and_gradually_where_its_route_needs_it():
    path = two_lanes().routed(CAR, 22 + 0j, 0.0, ("left", "ramp")).path
    assert y_at(path, 25) == pytest.approx(0, abs=0.05)
    assert y_at(path, 80) == pytest.approx(3.5, abs=0.05)
    assert np.abs(np.angle(path.directions[path.points.real < 90])).max() < np.radians(12)


def test_a_path_keeps_its_lane_unless_a_long_queue_is_bound_for_it():
    navigator, route = two_lanes(), ("right", "left", "on_right", "on_left")
    ahead = navigator.routed(CAR, 50 + 0j, 0.0, route)
    ends = [navigator.routed(CAR, 5 + 0j, 0.0, route, [ahead] * n).path for n in (1, 5)]
    assert [round(y_at(path, 95), 1) for path in ends] == [0, 3.5]


def test_a_vehicle_off_the_map_or_against_its_lane_gets_no_path():
    navigator = two_lanes()
    assert navigator.routed(CAR, 20 + 30j, 0.0, ("ramp",)).path is None
    assert navigator.routed(CAR, 20 + 0j, np.pi, ("ramp",)).path is None


def test_the_side_road_gives_way_at_its_line_and_opposite_lanes_never_meet(crossing):
    main = crossing.routed(CAR, -50 - 1.6j, 0.0, ("east_out_0",)).path
    side = crossing.routed(CAR, 1.6 - 50j, np.pi / 2, ("north_out_0",)).path
    oncoming = crossing.routed(CAR, 50 + 1.6j, np.pi, ("west_out_0",)).path
    own, other = (Zone(*view) for view in zones_between(crossing.graph, side, main)[0])
    assert (own.priority, other.priority, own.merges) == (-1, 1, 0)

    def y_of(along_m):
        return np.interp(along_m, np.arange(len(side.points)) * side.step_m, side.points.imag)

    # The junction begins 7.2 m from the centre. Two cars touch within 2.3 m of the other's line.
    assert y_of(own.wait_m) == pytest.approx(-7.2, abs=0.1)
    assert [y_of(own.entry_m), y_of(own.exit_m)] == pytest.approx([-3.9, 0.7], abs=0.6)
    assert (zones_between(crossing.graph, main, oncoming)[..., 2] < 0).all()


def test_tracks_are_matched_to_their_exits_and_those_on_no_lane_are_not(crossing):
    time_s = traffic.clock(0, 10)
    tracks = traffic.recording(
        sites.northbound("through"),
        sites.eastbound("cut off", seconds=3),
        traffic.track("in a field", time_s, 20 + 5 * time_s, 40),
        traffic.track("wrong way", time_s, 90 - 5 * time_s, -5.0),
        traffic.track("parked", time_s, -30, -1.6, heading=0.0),
        traffic.track("walker", time_s, -30 + time_s, -1.6, "pedestrian"),
    ).tracks
    routes = match_routes(crossing.router, rows_of(tracks))
    ends = {name: (route[0], route[-1]) for name, route in routes.items()}
    assert ends == {
        "through": ("south_in_0", "north_out_0"),
        "cut off": ("west_in_0", "east_out_0"),
    }
