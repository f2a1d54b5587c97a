import dataclasses

import numpy as np
import polars as pl
import pytest

from tests.traffic import clock, recording, track
from trajax.metrics.traffic.audit import audit
from trajax.scene.road_map import Lane, RoadMap, StopLine
from trajax.scene.signals import SIGNAL_STATES, Signals

T = clock(0, 20)
SIZE = {"length": 4.0, "width": 2.0}
LINE = np.array([[0, 1.75], [0, -1.75]])


def junction():
    """Runs east to a line at x = 0; then straight on for 20 m, or right on a radius of 10 m."""
    angle = np.linspace(0, np.pi / 2, 30)
    arc = 10 * np.stack([np.sin(angle), np.cos(angle) - 1], axis=-1)
    lanes = (
        Lane("in", np.array([[-200.0, 0], [0, 0]]), successors=("straight", "right")),
        Lane("straight", np.array([[0.0, 0], [20, 0]]), successors=("out",), in_junction=True),
        Lane("right", arc, successors=("south",), in_junction=True),
        Lane("out", np.array([[20.0, 0], [200, 0]])),
        Lane("south", np.array([[10.0, -10], [10, -200]])),
    )
    stop_lines = tuple(StopLine(LINE, "in", name, name) for name in ("straight", "right"))
    return RoadMap("junction", lanes, stop_lines)


def lights(*changes):
    """Makes signals from changes of (time, state for straight on, state for right)."""
    times_s = [time_s for time_s, _, _ in changes]
    state = np.array([SIGNAL_STATES.index(name) for _, *names in changes for name in names])
    return Signals(
        groups=("straight", "right"),
        time_s=np.repeat(times_s, 2).astype(float),
        group=np.tile([0, 1], len(changes)),
        state=state,
        ends_s=np.full(len(state), np.nan),
    )


def car(name, x, y=0.0, time_s=T, heading=0.0):
    return track(name, time_s, x, y, heading=heading, **SIZE)


def turning_right(name):
    along = 5 * T - 27
    angle = np.clip(along / 10, 0, np.pi / 2)
    x = np.minimum(along, 0) + 10 * np.sin(angle)
    y = 10 * np.cos(angle) - 10 - np.maximum(along - 5 * np.pi, 0)
    return car(name, x, y, heading=-angle)


def summary(*tracks, signals=((0, "green", "green"),), right_on_red=False, **others):
    one = recording(*tracks, road_map=junction(), signals=lights(*signals), **others)
    return audit(one, right_on_red=right_on_red).summary()


def total(event, *tracks, **options):
    return summary(*tracks, **options)["total"][event]


def driving(*phases, start=-150.0, speed=10.0):
    """Gives positions from phases of (seconds, acceleration), then steady."""
    acceleration = np.concatenate([np.full(round(10 * seconds), rate) for seconds, rate in phases])
    speeds = speed + np.cumsum(np.pad(acceleration, (0, len(T) - len(acceleration)))) / 10
    return start + np.cumsum(speeds) / 10


@pytest.mark.parametrize(
    ("changes", "violations"),
    [
        ([(0, "red", "green")], 1),
        ([(0, "green", "red")], 0),
        ([(0, "yellow", "yellow"), (5.1, "red", "red")], 0),
        ([(0, "yellow", "yellow"), (4.9, "red", "red")], 1),
        ([(6, "red", "red")], 0),
    ],
)
def test_the_signal_counts_as_the_front_bumper_crosses_the_line(changes, violations):
    assert total("red_light", car("a", 10 * T - 52), signals=changes) == violations


def test_a_turn_on_red_is_a_violation_unless_it_is_permitted():
    cars = turning_right("a"), car("b", 10 * T - 150)
    movements = summary(*cars, signals=[(0, "green", "red")])["movements"]
    violations = {name: counts["red_light"] for name, counts in movements.items()}
    assert violations == {"R on EBTR": 1, "T on EBTR": 0}
    assert total("red_light", turning_right("a"), signals=[(0, "red", "stop_then_go")]) == 0
    assert total("red_light", *cars, signals=[(0, "red", "red")], right_on_red=True) == 1


def test_right_on_red_also_holds_at_a_line_that_serves_all_movements():
    road_map = dataclasses.replace(junction(), stop_lines=(StopLine(LINE, "in", None, "right"),))
    cars = turning_right("a"), car("b", 10 * T - 150)
    both = recording(*cars, road_map=road_map, signals=lights((0, "red", "red")))
    assert audit(both).tracks["red_light"].to_list() == [True, True]
    assert audit(both, right_on_red=True).tracks["red_light"].to_list() == [False, True]


@pytest.mark.parametrize(("stops_at", "count"), [(-3, 0), (-1, 0), (10, 1), (40, 0)])
def test_only_a_stop_with_the_centre_in_the_junction_counts(stops_at, count):
    assert total("stopped_in_junction", car("a", np.minimum(5 * T - 30, stops_at))) == count


def test_stopping_short_needs_green_and_a_clear_road():
    def stopped_short(*signals, **options):
        waiting = car("first", -3.0), car("second", -10.0)
        return total("stopped_short", *waiting, signals=signals, **options)

    assert stopped_short((0, "red", "red"), (10, "green", "green")) == 1
    assert stopped_short((0, "red", "red"), (17, "green", "green")) == 0
    assert stopped_short((0, "green", "red")) == 0
    assert stopped_short((0, "green", "red"), routes={"first": ("in", "straight", "out")}) == 1


@pytest.mark.parametrize(
    ("last_gap", "aside", "expected"),
    [(11, 0, (0, 0)), (7, 0, (1, 0)), (-1, 0, (1, 1)), (-1, 2.5, (0, 0))],
)
def test_time_to_collision_and_collisions_count_each_pair_once(last_gap, aside, expected):
    time_s = clock(0, 5)
    follower = car("follower", -54 - last_gap + 10 * (time_s - 5), aside, time_s)
    counts = summary(car("leader", -50.0), follower)["total"]
    assert (counts["ttc_events"], counts["collisions"]) == expected


@pytest.mark.parametrize(
    ("g", "severity"), [(0.3, None), (0.4, "mild"), (0.5, "hard"), (0.7, "extreme")]
)
def test_braking_is_graded_as_in_the_paper(g, severity):
    counts = summary(car("a", driving((2, 0), (1, -9.8 * g))))["total"]
    grades = [name for name in ("mild", "hard", "extreme") if counts[f"braking_{name}"]]
    assert grades == ([severity] if severity else [])
    assert counts["unsafe_braking"] == (g > 0.47)


def test_a_jump_to_the_next_lane_is_no_braking():
    jumping = car("a", 10 * T - 90).with_columns(y=pl.Series(3.2 * (T > 2)))
    assert total("unsafe_braking", jumping) == 0


@pytest.mark.parametrize(("frames", "count"), [(10, 0), (11, 1)])
def test_reversing_takes_more_than_ten_frames(frames, count):
    frames_reversed = np.clip(np.arange(len(T)) - 20, 0, frames)
    assert total("reversing", car("a", -50 - 0.1 * frames_reversed)) == count


def test_leaving_the_road_and_completing_a_trip():
    time_s = clock(0, 10)
    cars = [
        car("arrives", 100 + 9.8 * time_s, time_s=time_s),
        car("drifts off", 50 + 9 * time_s, 0.5 * time_s, time_s),
        car("vanishes early", -100 + time_s, time_s=time_s),
        car("still driving", -150 + T, 2.5),
    ]
    routes = dict.fromkeys(("arrives", "drifts off", "vanishes early"), ("in", "straight", "out"))
    counts = summary(*cars, routes=routes)["total"]
    assert (counts["left_road"], counts["completed"]) == (1, 1)


def test_flow_queues_and_distributions():
    platoon = [car(str(n), 10 * T - 20 * n - 12) for n in range(3)]
    queue = [car(f"waits {n}", -60.0 - 7 * n, 2.9) for n in range(2)]
    found = summary(*platoon, *queue)
    assert found["throughput_per_hour"] == pytest.approx(3 * 3600 / 20.1)
    assert (found["longest_queue"], found["mean_queue"]) == (2, pytest.approx(2, abs=0.05))

    def platoon_at(speed):
        return audit(recording(*(car(str(n), speed * T - 20 * n) for n in range(3))))

    distances = platoon_at(10).summary(reference=platoon_at(8))
    assert distances["speed_distance"] == pytest.approx(2, abs=1e-3)
    assert distances["headway_distance"] == pytest.approx(0.5, abs=1e-3)
    assert distances["total"]["red_light"] is None


def test_what_the_data_cannot_show_is_absent_and_not_zero():
    elsewhere = dataclasses.replace(lights((0, "red", "red")), groups=("north", "south"))
    without_headings = recording(track("a", T, 10 * T - 52), road_map=junction(), signals=elsewhere)
    counts = audit(without_headings).summary()["total"]
    assert (counts["red_light"], counts["stopped_short"], counts["reversing"]) == (None, None, None)
