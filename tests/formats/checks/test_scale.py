import numpy as np
import polars as pl
import pytest

import trajax
from tests.faults import counts, mover, read, write
from tests.traffic import clock, recording, track
from trajax.errors import InputError
from trajax.formats.checks.map_fit import with_map
from trajax.scene.road_map import Lane, RoadMap

SECONDS = clock(0, 6)
DEGREE_M = 111_200  # Along a meridian.


def scaled(tracks, length=1.0, time=1.0, origin=0j):
    return pl.concat(tracks).with_columns(
        pl.col("x") * length + origin.real,
        pl.col("y") * length + origin.imag,
        pl.col("time_s") * time,
    )


def walkers(time_s=SECONDS):
    return [mover(str(n), time_s, 3j * n, 1.3 * 1j**n, "pedestrian") for n in range(3)]


def cars(time_s=SECONDS):
    return [mover(str(n), time_s, 4j * n, 10) for n in range(3)]


def message_of(found):
    (finding,) = found.findings
    assert finding.kind == "implausible motion"
    return finding.message


JITTER = np.random.default_rng(0).normal(0, 0.1, len(SECONDS))
# The tracks in metres, the longitude and latitude of their origin, and their extent to the north.
DEGREES = {
    "a walker in Sydney": ([mover("a", SECONDS, 0, 1.5j, "pedestrian")], 151.2 - 33.9j, 9),
    "a noisy phone in Quito": (
        [track("a", clock(0, 60, 1), 30 * JITTER, 1.2 * clock(0, 60, 1), "pedestrian")],
        -78.5 - 0.2j,
        72,
    ),
    "a long drive in Denver": ([mover("a", clock(0, 3000, 1), 0, 30j)], -105 + 39.7j, 90_000),
    "parked cars in Oslo": (
        [track(str(n), SECONDS, JITTER, 6.0 * n) for n in range(3)],
        10.7 + 59.9j,
        12,
    ),
}


@pytest.mark.parametrize("name", DEGREES)
def test_degrees_are_refused_with_the_flag_that_reads_them(name, tmp_path):
    tracks, origin, north_m = DEGREES[name]
    path = write(tmp_path, scaled(tracks, 1 / DEGREE_M, origin=origin))
    with pytest.raises(InputError, match=r"degrees.*--crs=EPSG:4326.*--trust_motion"):
        trajax.read(path)
    (found,) = trajax.read(path, crs="EPSG:4326")
    assert np.ptp(found.tracks["y"].to_numpy()) == pytest.approx(north_m, rel=0.01)
    assert "implausible motion" not in counts(found)


DOUBTFUL = {
    "people in pixels": (scaled(walkers(clock(0, 6, 30)), 30, origin=500 + 300j), "39 m/s"),
    "cars in pixels": (scaled(cars(clock(0, 6, 25)), 8, origin=100 + 900j), "80 m/s"),
    "riders in pixels": (scaled([mover("a", SECONDS, 0, 5j, "bicycle")], 6), "30 m/s"),
    "people in feet": (scaled(walkers(), 1 / 0.3048), "1.3 m/s with --units=position=ft"),
    "a frame rate four times too high": (scaled(walkers(), time=1 / 4), "5.2 m/s"),
}


@pytest.mark.parametrize("name", DOUBTFUL)
def test_speeds_beyond_a_class_are_reported_with_their_likely_causes(name, tmp_path):
    rows, speed = DOUBTFUL[name]
    found = read(tmp_path, rows)
    for words in (speed, "pixels", "--homography", "--units", "frame rate", "--frame_rate"):
        assert words in message_of(found)
    assert found.tracks.height == rows.height


IMPOSSIBLE = {
    "--units=position=cm": scaled(walkers(), 100),
    "--units=position=mm": scaled(cars(), 1000),
    "--units=time=min": scaled(cars(clock(0, 6, 25)), time=1 / 60),
    "--units=position=km": scaled(cars(), 1e-3),
}


@pytest.mark.parametrize("flag", IMPOSSIBLE)
def test_other_units_are_refused_with_the_flag_that_reads_them(flag, tmp_path):
    with pytest.raises(InputError, match=flag):
        read(tmp_path, IMPOSSIBLE[flag])
    _, quantity, unit = flag.split("=")
    assert read(tmp_path, IMPOSSIBLE[flag], units={quantity: unit}).findings == ()


@pytest.mark.parametrize("flag", IMPOSSIBLE)
def test_trusted_motion_is_reported_and_read_as_it_is(flag, tmp_path):
    found = read(tmp_path, IMPOSSIBLE[flag], trust_motion=True)
    assert flag in message_of(found)
    assert found.tracks.equals(IMPOSSIBLE[flag])


def test_shares_of_an_image_are_refused(tmp_path):
    with pytest.raises(InputError, match="--homography"):
        read(tmp_path, scaled(walkers(), 1 / 50, origin=0.5 + 0.5j))


@pytest.mark.parametrize("tracks", [cars(clock(0, 4, 25)), walkers(clock(0, 4, 25))])
def test_frames_that_pass_for_seconds_are_reported(tracks, tmp_path):
    assert "--frame_rate" in message_of(read(tmp_path, scaled(tracks, time=25)))


def test_turns_beyond_the_grip_of_tyres_are_reported(tmp_path):
    angle = clock(0, 20) * 7 / 15
    circling = [
        track(str(n), clock(0, 20), 15 * np.cos(angle + n), 15 * np.sin(angle + n))
        for n in range(3)
    ]
    assert read(tmp_path, *circling).findings == ()
    assert "m/s²" in message_of(read(tmp_path, scaled(circling, time=10 / 25)))


def test_cars_of_fifteen_metres_are_reported(tmp_path):
    scaled(cars(), 1 / 0.3048).with_columns(length=15.0).write_csv(path := tmp_path / "feet.csv")
    (found,) = trajax.read(path)
    assert "15 m long" in message_of(found)


def test_rows_too_far_apart_to_show_motion_are_reported(tmp_path):
    found = read(tmp_path, mover("a", np.arange(9) * 30, 0, 10), units={"time": "s"})
    assert "30 s apart" in message_of(found)
    assert found.tracks["track_id"].n_unique() == 1


def test_a_row_number_that_passes_for_the_id_is_reported(tmp_path):
    numbered = pl.concat(cars()).with_columns(track_id=pl.int_range(pl.len()).cast(pl.String))
    assert "--columns=track_id" in message_of(read(tmp_path, numbered))


def road(*ends):
    lanes = (Lane(str(n), np.linspace(start, end, 9)) for n, (start, end) in enumerate(ends))
    return RoadMap("road", tuple(lanes))


TWO_WAY = road(([0, -1.75], [90, -1.75]), ([90, 1.75], [0, 1.75]))
RING = RoadMap(
    "ring", (Lane("ring", 20 * np.exp(1j * np.linspace(0, 6.28, 60))[:, None].view(float)),)
)
DIAGONAL = road(([0, 0], [70, 70]))


def keeping(side):
    return [mover("a", SECONDS, side * 1.75j, 12), mover("b", SECONDS, 90 - side * 1.75j, -9)]


def circling(turn):
    return [track("a", SECONDS, 20 * np.cos(SECONDS / 3), 20 * np.sin(turn * SECONDS / 3), "bus")]


def diagonal(*ways):
    return [
        mover(str(n), SECONDS, 35 + 35j - way * (20 + 20j), way * (6 + 6j), "unknown")
        for n, way in enumerate(ways)
    ]


@pytest.mark.parametrize(
    ("road_map", "right", "wrong"),
    [
        (TWO_WAY, keeping(side=-1), keeping(side=1)),
        (RING, circling(turn=1), circling(turn=-1)),
        (DIAGONAL, diagonal(1, 1, 1, -1), diagonal(-1, -1, -1, 1)),
    ],
)
def test_traffic_against_the_map_is_reported(road_map, right, wrong):
    assert with_map(recording(*right), road_map).findings == ()
    found = with_map(recording(*wrong), road_map)
    assert counts(found) == {"traffic against the map": 0}
    assert "mirrored" in found.findings[0].message
    assert counts(with_map(found, road_map.shifted((500, 0)))) == {"tracks off the map": 0}


def test_a_lane_for_both_directions_is_never_opposed():
    both_ways = road(([0, 0], [70, 70]), ([70, 70], [0, 0]))
    assert with_map(recording(*diagonal(-1)), both_ways).findings == ()
