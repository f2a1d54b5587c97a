"""What holds for every registered model, in its `small` preset."""

import dataclasses
import functools

import jax
import numpy as np
import pytest

from tests.traffic import clock, crossroads, map_cache_of, recording, scenes_of, track, traffic
from tests.weights import KEY, random_params
from trajax.configs.loading import load_config
from trajax.data.batching import make_batch
from trajax.data.windows import WindowSpec
from trajax.models.registry import MODELS, build_model
from trajax.scene.signals import SIGNAL_STATES

pytestmark = pytest.mark.slow
T = clock(0, 6)
SLOTS = 16  # One shape, so that each model is compiled once.
SITE = traffic(road_map=crossroads())


class Forecaster:
    def __init__(self, name):
        tiny = {"net.width": 16, "history_s": 2.0, "horizon_s": 1.0, "inputs.radius_m": 30.0}
        config = load_config(f"{name}:small", tiny)
        self.name = name
        self.spec = WindowSpec.from_config(config)
        model = build_model(config)
        params = random_params(model, self.batch(self.scenes(SITE, 10.0)))
        self.predict = functools.partial(jax.jit(model.predict), params, KEY)

    def scenes(self, one, *times_s):
        return scenes_of(one, times_s, self.spec)

    def batch(self, scenes):
        return make_batch(scenes, self.spec, map_cache_of(SITE), slots=SLOTS)

    def of(self, batch, chosen):
        """Gives all that is forecast for the chosen slots, as one row each."""
        parts = jax.tree.leaves(self.predict(batch))
        rows = [np.asarray(part).reshape(len(part), -1)[chosen] for part in parts]
        return np.concatenate(rows, axis=1)


@pytest.fixture(scope="module", params=MODELS)
def model(request):
    return Forecaster(request.param)


def assert_same(found, expected):
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(found, expected, atol=1e-3, rtol=1e-4)


def test_the_order_of_road_users_changes_no_forecast(model):
    (scene,) = model.scenes(SITE, 10.0)
    order = np.roll(np.arange(len(scene))[::-1], 1)
    shuffled = dataclasses.replace(scene, rows=scene.rows[order], target=scene.target[order])
    assert len(scene) > 3
    found = model.of(model.batch([shuffled]), slice(len(scene)))
    assert_same(found, expected=model.of(model.batch([scene]), order))


def test_padding_changes_no_forecast(model):
    (scene,) = model.scenes(SITE, 10.0)
    parked = (track(f"parked {n}", T, 7.0 * n) for n in range(SLOTS - len(scene)))
    full = model.batch([scene, *model.scenes(recording(*parked), 2.0)])
    padded = model.batch([scene])
    assert full.valid.all()
    assert not padded.valid.all()
    assert_same(model.of(padded, padded.valid), model.of(full, full.scene == 0))


def test_the_other_scenes_of_a_batch_change_no_forecast(model):
    scene, *others = model.scenes(SITE, 10.0, 20.0, 31.0)
    alone = model.batch([scene])
    for other in others:
        shared = model.batch([other, scene])
        assert_same(model.of(shared, shared.scene == 1), model.of(alone, alone.valid))


def with_future(batch, position, known):
    """Replaces every field that depends on what happens after the moment of the forecast."""
    paths = batch.paths
    if paths is not None:
        state = SIGNAL_STATES.index("green" if known else "red")
        paths = paths._replace(future_state=np.full_like(paths.future_state, state))
    return batch._replace(
        future=np.full_like(batch.future, position),
        future_valid=np.full_like(batch.future_valid, known),
        target=batch.valid & known,
        paths=paths,
    )


def test_the_future_changes_no_forecast(model):
    batch = model.batch(model.scenes(SITE, 10.0))
    usual = model.of(batch, batch.valid)
    unknown = with_future(batch, np.nan, known=False)
    another = with_future(batch, 7.0, known=True)
    assert_same(model.of(unknown, batch.valid), usual)
    assert_same(model.of(another, batch.valid), usual)


def test_a_braking_leader_changes_its_followers_forecast(model):
    def follower(braking):
        # At the moment of the forecast, the leader is 12 m ahead either way.
        t = T[:21] - 2
        leader = track("leader", T[:21], -38 + (10 - 2 * braking) * t - braking * t**2 / 2)
        behind = track("follower", T, -70 + 10 * T)
        (scene,) = model.scenes(recording(behind, leader, road_map=crossroads()), 2.0)
        return model.predict(model.batch([scene])).xy[list(scene.track_ids).index("follower")]

    change_m = np.abs(follower(braking=4.0) - follower(braking=0.0)).max()
    # The twin paper's network sees no other road user.
    assert (change_m > 1e-3) == (model.name != "twin")


@pytest.mark.parametrize("kind", ["car", "motorcycle", "pedestrian"])
@pytest.mark.parametrize("seen", [T, T[20:]], ids=["whole history", "seen once"])
def test_a_road_user_alone_gets_a_finite_forecast(model, kind, seen):
    alone = track("alone", seen, seen, type=kind)
    scenes = model.scenes(recording(alone, road_map=crossroads()), 2.0)
    forecast = model.predict(model.batch(scenes))
    assert all(np.isfinite(part[0]).all() for part in jax.tree.leaves(forecast))
    assert forecast.probability[0].sum() == pytest.approx(1, abs=1e-5)
