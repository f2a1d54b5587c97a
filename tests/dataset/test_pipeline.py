import collections
import contextlib
import dataclasses
import itertools

import jax
import numpy as np
import polars as pl
import pytest

from tests import runs, traffic
from tests.traffic import SPEC
from trajax.data.batching import make_batch
from trajax.data.windows import Needs
from trajax.dataset import blocks as blocks_module
from trajax.dataset.blocks import Blocks
from trajax.dataset.pipeline import Position, training_steps
from trajax.dataset.prepared import PreparedData
from trajax.dataset.scenes import ordered_scenes
from trajax.dataset.workers import Workers
from trajax.lanes import map_cache
from trajax.losses.lane import lane_distance

WITH_MAP = dataclasses.replace(SPEC, paths=2, road_pieces=2, lights=1)
BOTH = slice(0, 2)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    """Makes each block a few visits, so that a short stream passes through many."""
    monkeypatch.setattr(blocks_module, "POOL_WINDOWS", 600)
    monkeypatch.setattr(blocks_module, "_FEWEST_PACKS", 1)
    monkeypatch.setattr(blocks_module, "_VISIT_WINDOWS", 200)


def blocks_of(data, **changes):
    options = {"slots": 64, "packs": 2, "seed": 3, "rotate": True} | changes
    return Blocks(data, WITH_MAP, Needs(1, 1), **options)


def steps_of(blocks, count, starts=(Position(), Position()), own=BOTH, workers=1):  # noqa: B008
    with contextlib.closing(Workers(workers)) as pool:
        steps = training_steps(blocks, starts, own, pool)
        return list(itertools.islice(steps, count))


def assert_equal(found, expected):
    jax.tree.map(np.testing.assert_array_equal, found, expected)


def test_the_order_depends_on_the_seed_and_not_on_workers_hosts_or_a_stop(data):
    steps = steps_of(blocks_of(data), 14)
    assert min(position.block for position in steps[-1].positions) > 0
    assert_equal(steps_of(blocks_of(PreparedData(data.folder)), 14, workers=4), steps)

    second_host = steps_of(blocks_of(data), 14, own=slice(1, 2))
    assert_equal([step.batches for step in second_host], [step.batches[1:] for step in steps])
    for step, following in itertools.pairwise(steps):
        assert_equal(steps_of(blocks_of(data), 1, step.positions), [following])

    (other_seed,) = steps_of(blocks_of(data, seed=4), 1)
    assert not np.array_equal(other_seed.batches[0].anchor, steps[0].batches[0].anchor)


def test_a_pass_over_the_data_holds_each_window_once(data, monkeypatch):
    monkeypatch.setattr(blocks_module, "POOL_WINDOWS", 1)
    blocks = blocks_of(data, rotate=False)
    assert blocks.stride > 1
    assert blocks.visits_per_block == 1

    def windows(batches):
        rows = [np.hstack([one.anchor, one.history[:, 0]])[one.target] for one in batches]
        return collections.Counter(map(tuple, np.concatenate(rows).tolist()))

    found = [one for n in range(blocks.clips * blocks.stride) for one in blocks.batches(n)]
    scenes = list(ordered_scenes(data.clips("train"), SPEC, Needs(1, 1)))
    expected = make_batch(scenes, SPEC, data.map_cache, slots=sum(map(len, scenes)))
    assert windows(found) == windows([expected])


@pytest.fixture(scope="module")
def eight_sites(tmp_path_factory):
    """Each recording has a map of its own, and only cars, which keep to its lanes."""

    def site(number):
        one = traffic.traffic(seed=number, duration_s=12, name=str(number))
        tracks = one.tracks.filter(pl.col("type") == "car").with_columns(pl.col("x") + 20 * number)
        lanes = traffic.crossroads().shifted((20.0 * number, 0.0)).lanes
        # The lanes end at other places, so that no map is another one moved.
        shorter = [dataclasses.replace(lane, centre=lane.centre[: 21 - number]) for lane in lanes]
        road_map = dataclasses.replace(traffic.crossroads(), lanes=tuple(shorter))
        return dataclasses.replace(one, tracks=tracks, road_map=road_map)

    folder = tmp_path_factory.mktemp("sites")
    entries = [runs.entry_of(site(number), folder, split="train") for number in range(8)]
    return runs.prepare(entries, folder / "data").folder


def test_a_host_reads_only_the_clips_of_its_own_packs(eight_sites, monkeypatch):
    read = []
    clip = PreparedData.clip
    monkeypatch.setattr(PreparedData, "clip", lambda *given: read.append(given[2]) or clip(*given))

    def clips_of_first_step(own):
        read.clear()
        steps_of(blocks_of(PreparedData(eight_sites)), 1, own=own)
        return set(read)

    first, second = clips_of_first_step(slice(0, 1)), clips_of_first_step(slice(1, 2))
    assert first and second
    assert first.isdisjoint(second)


def test_packs_that_bring_their_own_maps_equal_those_that_share_them(eight_sites, monkeypatch):
    monkeypatch.setattr(blocks_module, "_VISIT_WINDOWS_WITH_MAP", 200)
    monkeypatch.setattr(map_cache, "_MAPS_PER_BATCH", 64)  # So that both pack alike.
    shared = blocks_of(PreparedData(eight_sites), slots=32).batches(0)[0]
    monkeypatch.setattr(map_cache, "_INDEXED_MAPS", 4)
    own = blocks_of(PreparedData(eight_sites), slots=32).batches(0)[0]
    assert len(own.lanes.side) == 64
    assert len(set(own.map_id[own.valid])) > 1

    def distances(batch):
        return lane_distance(batch.on_map(batch.future), batch.lanes, map_id=batch.map_id[:, None])

    np.testing.assert_allclose(distances(own), distances(shared), atol=1e-4)
    assert_equal(own._replace(lanes=None, map_id=None), shared._replace(lanes=None, map_id=None))
