"""Regions that start far too small, around constant velocity, on tracks that wander."""

import json

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import trajax
from tests.faults import frames
from tests.traffic import clock, recording, track
from trajax.serving.service import Service

SECONDS = clock(0, 100, 5)


def wanderer(name, seed, time_s=SECONDS):
    random = np.random.default_rng(seed)
    velocity = 3 + np.cumsum(random.normal(0, 0.05, (len(time_s), 2)), axis=0)
    return track(name, time_s, *(np.cumsum(velocity, axis=0) / 5 + 900 * seed).T)


TRACKS = [wanderer(str(seed), seed) for seed in range(20)]


@pytest.fixture(scope="module")
def model():
    cv = trajax.load("cv")
    cv.regions = {"levels": [0.9], "radii": np.full((1, 2, 30), 0.01).tolist()}
    return cv


def adapted(model, tracks, **options):
    return model.predict(recording(*tracks), region=0.9, adapt_regions=True, **options)


def coverage(forecasts):
    truth = pl.concat(TRACKS).select("track_id", pl.col("time_s").round(6), u="x", v="y")
    rows = forecasts.join(truth, on=["track_id", "time_s"]).filter(pl.col("origin_s") >= 60)
    return (np.hypot(rows["x"] - rows["u"], rows["y"] - rows["v"]) <= rows["major_m"]).mean()


def test_after_a_minute_the_region_holds_its_share_and_without_the_flag_it_stays(model):
    assert 0.87 < coverage(adapted(model, TRACKS)) < 0.93
    assert coverage(model.predict(recording(*TRACKS), region=0.9)) < 0.1


def test_a_region_depends_neither_on_later_rows_nor_on_the_moments_asked_for(model):
    whole = adapted(model, TRACKS, every=0.5).filter(pl.col("origin_s") == 40.5)
    until_then = [one.filter(pl.col("time_s") <= 40.5) for one in TRACKS]
    assert_frame_equal(adapted(model, until_then, at=40.5), whole)


def test_a_feed_gets_the_regions_of_its_file(model):
    early = [one.filter(pl.col("time_s") <= 12) for one in TRACKS[:5]]
    service = Service(model, None, max_agents=128, region=0.9, adapt_regions=True)
    *_, answer = [service.answer(json.dumps(frame).encode()) for frame in frames(*early)]
    served = np.array(json.loads(answer)["forecasts"][0]["modes"][0]["ellipses"])
    written = adapted(model, early, at=12.0).filter(pl.col("track_id") == "0")
    assert written["major_m"][-1] > 0.3
    np.testing.assert_allclose(served[:, 0], written["major_m"], atol=2e-3)


def test_an_id_that_is_handed_on_counts_as_no_error(model):
    pieces = [track(f"{n}#{n}", clock(0, 1.8, 5) + 2 * n, 40.0 * n) for n in range(10)]
    given_ids = {f"{n}#{n}": "7" for n in range(10)}
    forecasts = model.predict(
        recording(*pieces, given_ids=given_ids), region=0.9, adapt_regions=True
    )
    assert forecasts["major_m"].max() <= 0.0101


def test_there_is_nothing_to_adapt_without_a_region(model):
    with pytest.raises(trajax.InputError, match="Give --region"):
        model.predict(recording(TRACKS[0]), adapt_regions=True)
