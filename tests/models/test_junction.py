import copy
import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest

from tests import signalled, traffic
from tests.models.terms import means_of
from tests.weights import KEY, random_params
from trajax.augment.sensor_noise import add_sensor_noise
from trajax.configs.loading import load_config
from trajax.data.windows import WindowSpec
from trajax.dynamics.unicycle import Motion, unicycle_arc, unicycle_step
from trajax.errors import InputError
from trajax.inference.predictor import Predictor
from trajax.losses.limits import limit_shares
from trajax.models.junction import _winners, loss_terms
from trajax.models.registry import build_model
from trajax.nets.junction.frames import oriented_frame, paths_in_frame
from trajax.nets.junction.mixture import Modes
from trajax.nets.junction.network import _decoded, _ModeStarts
from trajax.nets.layers.frenet import to_frenet
from trajax.scene.geometry import rotate

pytestmark = pytest.mark.slow
SMALL = {"net.width": 16, "net.decoder_width": 8, "horizon_s": 2.0}
SPEC = WindowSpec.from_config(load_config("junction", SMALL))
T = traffic.clock(0, 8)


def predictor_of(name):
    config = load_config(name, SMALL)
    params = random_params(build_model(config), traffic.batch_of(signalled.recording(), 5.0, SPEC))
    return Predictor(config, params, name="junction", step=1)


@pytest.fixture(scope="module")
def predictor():
    return predictor_of("junction")


def approach(**others):
    """Makes a car that nears the stop line behind another, past one that has never moved."""
    tracks = (
        traffic.track("a", T, -62 + 7 * T, 0.2),
        traffic.track("b", T, -45 + 6 * T),
        traffic.track("c", T, -30, 6),
    )
    return traffic.recording(
        *tracks, **{"road_map": signalled.road_map(), "signals": signalled.signals()} | others
    )


def first_car(predictor, recording):
    return predictor.predict(recording, at=4.0).filter(track_id="a").select("x", "y").to_numpy()


def moved(recording, angle, shift):
    def place(points):
        return rotate(np.asarray(points, float), np.float64(angle)) + shift

    x, y = place(recording.tracks.select("x", "y")).T
    lanes = tuple(
        dataclasses.replace(lane, centre=place(lane.centre)) for lane in recording.road_map.lanes
    )
    lines = tuple(
        dataclasses.replace(line, points=place(line.points))
        for line in recording.road_map.stop_lines
    )
    road_map = dataclasses.replace(recording.road_map, lanes=lanes, stop_lines=lines)
    return dataclasses.replace(
        recording, tracks=recording.tracks.with_columns(x=x, y=y), road_map=road_map
    )


@pytest.mark.parametrize(("angle", "shift"), [(0.7, (0, 0)), (-2.9, (456_789.0, 5_432_100.0))])
@pytest.mark.parametrize(
    "site", [signalled.recording(), approach()], ids=["mixed traffic", "one never moved"]
)
def test_turning_and_shifting_a_site_does_the_same_to_the_forecast(predictor, site, angle, shift):
    here, there = (
        predictor.predict(one, at=[0.0, 0.1, 4.0, 7.0]) for one in (site, moved(site, angle, shift))
    )
    expected = rotate(here.select("x", "y").to_numpy(), np.float64(angle)) + shift
    assert np.abs(there.select("x", "y").to_numpy() - expected).max() < 0.01
    assert there["probability"].to_numpy() == pytest.approx(
        here["probability"].to_numpy(), abs=1e-3
    )


@pytest.mark.parametrize(
    ("variant", "change"),
    [
        ("no_signals", {"signals": None}),
        ("no_lanes", {"signals": None, "road_map": None}),
        ("no_neighbours", {"tracks": approach().tracks.filter(track_id="a")}),
    ],
)
def test_each_kind_of_context_reaches_the_forecast_unless_it_is_ablated(predictor, variant, change):
    ablated, with_it, without = (
        predictor_of(f"junction:{variant}"),
        approach(),
        dataclasses.replace(approach(), **change),
    )
    assert np.abs(first_car(predictor, with_it) - first_car(predictor, without)).max() > 0.01
    if variant == "no_lanes":  # Leaders are found along the lanes, so the car drives alone here.
        with_it, without = (
            dataclasses.replace(one, tracks=one.tracks.filter(track_id="a"))
            for one in (with_it, without)
        )
    assert np.abs(first_car(ablated, with_it) - first_car(ablated, without)).max() < 1e-3


def test_short_and_gappy_histories_get_six_modes_with_the_first_most_probable(predictor):
    gappy = approach().tracks.filter(
        ~pl.col("time_s").is_between(2.5, 3.75) | (pl.col("track_id") == "b")
    )
    batch = traffic.batch_of(
        dataclasses.replace(approach(), tracks=gappy), [0.0, 4.0], SPEC, slots=256
    )
    forecast = jax.tree.map(lambda part: part[batch.valid], predictor.forecast(batch))
    assert set(batch.history_valid[batch.valid].sum(axis=1)) == {1, 3, 20}
    assert forecast.xy.shape == (6, 6, 20, 2) and np.isfinite(forecast.xy).all()
    assert (forecast.probability.argmax(axis=1) == 0).all()
    assert np.linalg.eigvalsh(forecast.covariance).min() > 0


def test_no_weights_can_make_a_vehicle_turn_tighter_than_its_class(predictor):
    wild = copy.copy(predictor)
    wild.params = jax.tree.map(lambda leaf: 4 * np.asarray(leaf), predictor.params)
    batch = traffic.batch_of(signalled.recording(), [4.0, 7.0, 10.0], SPEC, slots=256)
    paths = wild.forecast(batch).xy[:, 0]
    share, known = jax.jit(limit_shares, static_argnums=2)(
        batch._replace(history_valid=batch.history_valid & False), paths, 0.1
    )["curvature"]
    assert 0.3 < float(jnp.where(known, share, 0).max()) <= 1.02


def test_the_loss_scores_the_first_mode_the_nearest_and_the_belief_in_the_nearest():
    batch = traffic.batch_of(traffic.recording(traffic.track("a", T, 10 * T)), 3.0, SPEC)
    north_m = np.array([3.0, 1.0, 8.0])
    probability = np.array([0.5, 0.2, 0.3])
    xy = batch.future[:, None] + north_m[:, None, None] * [0, 1]
    unit_covariance = np.broadcast_to(np.eye(2), (*xy.shape, 2))
    modes = Modes(xy, np.log(probability)[None], unit_covariance, attention=None)
    weights = load_config("junction").loss

    terms = means_of(jax.jit(lambda modes: loss_terms(modes, batch, weights, dt=0.1))(modes))
    density = probability @ np.exp(-(north_m**2) / 2) / (2 * np.pi)
    expected = {"likeliest": 3, "best": 1, "confidence": -np.log(0.2), "nll": -np.log(density)}
    assert {name: terms[name] for name in expected} == pytest.approx(expected, rel=1e-4)


def test_decoding_only_the_winners_with_gradients_gives_the_gradient_of_decoding_all():
    batch = traffic.batch_of(signalled.recording(), [4.0, 7.0, 10.0], SPEC)
    weights = load_config("junction", {"loss.final": 0.5, "loss.limits": 0.0}).loss
    agents, steps = batch.scored.shape
    errors = np.random.default_rng(0).normal(size=(agents, 6, steps, 2)).astype(np.float32)
    unit = np.broadcast_to(np.eye(2, dtype=np.float32), (*errors.shape, 2))

    def loss(errors, winners):
        starts = _ModeStarts(errors, errors, jnp.zeros((agents, 6), int))
        xy = _decoded(lambda starts: batch.future[:, None] + starts.intent, starts, winners)
        terms = loss_terms(Modes(xy, jnp.zeros((agents, 6)), unit, None), batch, weights, 0.1)
        return sum(term.weight * term.total for term in terms.values())

    gradient = jax.jit(jax.grad(loss), static_argnums=1)
    expected = gradient(errors, None)
    assert np.abs(expected).sum(axis=(2, 3)).astype(bool).sum(axis=1).max() == 3
    found = gradient(errors, functools.partial(_winners, batch, by_final_error=True))
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_the_gradient_is_finite_with_padding_noise_and_futures_that_end(predictor):
    model = build_model(load_config("junction:pretrain,lane_loss,collision_loss", SMALL))
    batch = traffic.batch_of(approach(), [0.0, 4.0, 7.5], SPEC, slots=12)
    batch = batch._replace(future=np.where(batch.future_valid[..., None], batch.future, np.nan))

    def loss(params, batch):
        return sum(term.total for term in model.loss(params, KEY, batch).values())

    value, gradient = jax.jit(jax.value_and_grad(loss))(predictor.params, batch)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves((value, gradient)))
    idle = {
        name
        for name, part in gradient.items()
        if not any(leaf.any() for leaf in jax.tree.leaves(part))
    }
    assert idle == {"way_choice"}  # This map has no fork.


@pytest.mark.parametrize("scale", [0.7, 1.4])
def test_in_a_scaled_frame_distances_along_a_way_are_scaled_as_its_stop_line_is(scale):
    @jax.jit
    def line_gap(batch):
        frame = oriented_frame(batch, 0.1)[0]._replace(stretch=jnp.full((3, 2), scale))
        paths = paths_in_frame(frame, batch.paths, is_scaled=True)
        return (
            paths.stop_m[0, 0]
            - to_frenet(paths.points[:1, 0], jnp.array([[[0.0, 0.0], [24 * scale, 0.0]]])).along[0]
        )

    # The first car is 24 m short of the line.
    assert np.asarray(line_gap(traffic.batch_of(approach(), 4.0, SPEC))) == pytest.approx(
        [24 * scale, 0], abs=0.02
    )


def test_the_first_step_of_the_driver_is_that_of_its_whole_forecast():
    config = load_config("junction:closed_loop", {"net.decoder_width": 8})
    model, batch = (
        build_model(config),
        traffic.batch_of(approach(), 4.0, WindowSpec.from_config(config)),
    )
    whole, first = (
        jax.jit(one)(random_params(model, batch), KEY, batch).xy
        for one in (model.predict, model.first_step)
    )
    assert whole.shape[2] == 40 and np.asarray(first) == pytest.approx(
        np.asarray(whole[:, :, :1]), abs=1e-5
    )


def test_an_arc_is_so_many_single_steps_and_ends_at_standstill():
    motion = start = Motion(
        jnp.zeros((2, 2)), jnp.array([0.0, 1.0]), jnp.array([5.0, 0.9]), jnp.zeros(2)
    )
    control = jnp.array([1.0, -4.0]), jnp.array([0.1, -0.2])
    for _ in range(5):
        motion = unicycle_step(motion, *control, 0.1)
    for found, expected in zip(unicycle_arc(start, *control, 0.1, 5), motion, strict=True):
        np.testing.assert_allclose(found[:, -1], expected, atol=1e-6)
    np.testing.assert_allclose(motion.odometer, [2.65, 0.06], atol=1e-6)


def test_sensor_noise_moves_tracks_a_little_and_keeps_the_anchor_and_what_is_unknown_at_zero():
    batch = traffic.batch_of(signalled.recording(), [4.0, 7.0, 10.0], SPEC)
    noisy = jax.jit(lambda batch: add_sensor_noise(KEY, batch, 1.0, dt=0.1))(batch)
    np.testing.assert_allclose(noisy.history[:, -1], 0.0, atol=1e-5)  # To float32's rounding.
    assert not noisy.history[~batch.history_valid].any()
    for part in ("history", "future"):
        assert 0.05 < np.abs(getattr(noisy, part) - getattr(batch, part)).max() < 4


@pytest.mark.parametrize(
    ("key", "value"), [("inputs.paths", 0), ("net.heads", 5), ("net.decoder_layers", 0)]
)
def test_a_config_that_cannot_work_names_its_key(key, value):
    with pytest.raises(InputError, match=f"config.{key}"):
        build_model(load_config("junction", {key: value}))
