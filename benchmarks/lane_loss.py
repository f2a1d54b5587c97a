"""The lane loss and its gradient against brute force in JAX, on one map and on many.

The one map is that of Braunschweig. The many are made up, in the size of Argoverse 2's.
"""

from collections.abc import Callable
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import sumolib
from jaxtyping import Array

from benchmarks.measuring import Result, alternating, conclude, median_seconds, speed_up
from trajax.formats.sumo.scenarios import braunschweig
from trajax.losses import LaneIndex, build_lane_index, lane_distance
from trajax.scene.geometry import offset_from_segment, safe_norm, unit_vector

POINTS = 51_200
# One pack of data with a map for each scene.
_MAPS = 16
_AGENTS = 128
_STEPS = 50
_CAPACITY = 1800


def map_segments() -> np.ndarray:
    """Reads all 2,219 segments of the map, with the outlines of walking areas."""
    network = sumolib.net.readNet(str(braunschweig.build(Path()).network), withInternal=True)
    lines = [np.array(lane.getShape()) for edge in network.getEdges() for lane in edge.getLanes()]
    return np.concatenate([np.stack([line[:-1], line[1:]], axis=1) for line in lines])


def brute_force(points: Array, segments: Array) -> Array:
    """Measures lane distance in the fastest way that we found without an index.

    That is one fused search, and a gradient through the nearest segment alone.
    """
    (start_x, start_y), (end_x, end_y) = segments.transpose(1, 2, 0)
    x = points[:, :1] - start_x
    y = points[:, 1:] - start_y
    dx = end_x - start_x
    dy = end_y - start_y
    share = jnp.clip((x * dx + y * dy) / jnp.maximum(dx * dx + dy * dy, 1e-12), 0, 1)
    nearest = jnp.argmin((x - share * dx) ** 2 + (y - share * dy) ** 2, axis=1)
    return safe_norm(offset_from_segment(points, segments[nearest]))


@jax.jit
@jax.value_and_grad
def indexed_loss(points: Array, index: LaneIndex) -> Array:
    return lane_distance(points, index).mean()


@jax.jit
@jax.value_and_grad
def brute_force_loss(points: Array, segments: Array) -> Array:
    return brute_force(points, segments).mean()


@jax.jit
@jax.value_and_grad
def swept_loss(points: Array, index: LaneIndex, map_id: Array) -> Array:
    return lane_distance(points, index, map_id=map_id[:, None]).mean()


def exhaustive_distance(points: Array, index: LaneIndex, map_id: Array) -> Array:
    """Compares each road user's points with every segment of its map."""

    def of_one(agent: tuple[Array, Array]) -> Array:
        path, own_map = agent
        return brute_force(path - index.origin[own_map], index.segments[own_map])

    return jax.lax.map(of_one, (points, map_id))


@jax.jit
@jax.value_and_grad
def exhaustive_loss(points: Array, index: LaneIndex, map_id: Array) -> Array:
    return exhaustive_distance(points, index, map_id).mean()


def made_up_map(random: np.random.Generator) -> np.ndarray:
    """Makes the segments of 100 to 200 curved lanes of 10 points, within about 200 m."""
    lanes = random.integers(100, 201)
    turn = random.normal(0, 0.06, (lanes, 1))
    heading = random.uniform(0, 2 * np.pi, (lanes, 1)) + turn * np.arange(10)
    steps = unit_vector(heading) * random.uniform(1, 4, (lanes, 1, 1))
    lines = random.uniform(-80, 80, (lanes, 1, 2)) + np.cumsum(steps, axis=1)
    return np.stack([lines[:, :-1], lines[:, 1:]], axis=2).reshape(-1, 2, 2)


def timed(function: Callable[..., object], *arguments: object) -> Callable[[], float]:
    return lambda: median_seconds(lambda: jax.block_until_ready(function(*arguments)), 3)


def on_one_map(spread_m: int, least_speed_up: float | None) -> list[Result]:
    segments = map_segments()
    random = np.random.default_rng(0)
    index = jax.device_put(build_lane_index(segments))
    on_device = jax.device_put(segments)
    on_lanes = random.choice(segments[:, 0], POINTS)
    points = jnp.asarray(on_lanes + random.normal(0, spread_m, (POINTS, 2)))

    sides = timed(indexed_loss, points, index), timed(brute_force_loss, points, on_device)
    fast, slow = alternating(*sides, rounds=3)
    error = np.abs(lane_distance(points, index) - jax.jit(brute_force)(points, on_device)).max()
    where = f"{len(segments)} segments, points about {spread_m} m off"
    return [
        speed_up(f"{where}: speed-up", fast, slow, least_speed_up),
        Result(f"{where}: worst error in mm", 1e3 * error, at_most=1),
    ]


def on_many_maps(spread_m: int) -> list[Result]:
    random = np.random.default_rng(0)
    maps = [made_up_map(random) for _ in range(_MAPS)]
    index = jax.device_put(build_lane_index(maps, capacity=_CAPACITY))
    map_id = np.repeat(np.arange(_MAPS), _AGENTS // _MAPS)
    on_lanes = np.stack([random.choice(maps[own][:, 0], _STEPS) for own in map_id])
    points = jnp.asarray(on_lanes + random.normal(0, spread_m, on_lanes.shape))

    arguments = points, index, jnp.asarray(map_id)
    fast, slow = alternating(timed(swept_loss, *arguments), timed(exhaustive_loss, *arguments))
    found = lane_distance(points, index, map_id=map_id[:, None])
    error = np.abs(found - jax.jit(exhaustive_distance)(*arguments)).max()
    where = f"{_MAPS} maps without trees, points about {spread_m} m off"
    return [
        Result(f"{where}: ms", 1e3 * float(np.median(fast))),
        speed_up(f"{where}: speed-up", fast, slow),
        Result(f"{where}: worst error in mm", 1e3 * error, at_most=1),
    ]


def main() -> None:
    one_map = [*on_one_map(3, 20), *on_one_map(50, 20), *on_one_map(1000, None)]
    conclude(*one_map, *on_many_maps(3), *on_many_maps(50))


if __name__ == "__main__":
    main()
