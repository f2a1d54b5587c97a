import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.distance import pdist

from tests.data.test_map_features import GREEN, RED, T, fork, queue
from tests.traffic import batch_of, recording, track
from tests.weights import KEY
from trajax.augment.perturbation import perturb
from trajax.configs.loading import load_config
from trajax.data.windows import WindowSpec
from trajax.dynamics.unicycle import Motion, unicycle_step
from trajax.metrics.accuracy import most_likely
from trajax.models.driver import driving_terms
from trajax.models.inttrajsim import elbo_terms, sampled_elbo_terms, sizes_of
from trajax.models.registry import build_model
from trajax.nets.driver.observation import present_motion, recorded_observation
from trajax.nets.driver.rollout import Rollout
from trajax.nets.inttrajsim import IntTrajSimNet
from trajax.nets.layers.frenet import to_frenet
from trajax.scene.batch import Batch, Forecast

pytestmark = pytest.mark.slow


class Forecaster(NamedTuple):
    predict: Callable[[Batch], Forecast]
    batch: Batch
    first_step: Forecast


@functools.cache
def forecaster(options):
    """Builds a tiny model, and a batch of a queue that moves east at 5 m/s."""
    config = load_config(f"inttrajsim:{options}", {"net.width": 8, "horizon_s": 1.0})
    model = build_model(config)
    batch = batch_of(queue(), 2.0, WindowSpec.from_config(config))
    past_steps = np.arange(1 - batch.history.shape[1], 1)
    batch = batch._replace(history=batch.history + past_steps[:, None] * np.float32([0.5, 0]))
    params = jax.jit(model.init)(KEY, batch)
    return Forecaster(
        predict=functools.partial(jax.jit(model.predict), params, KEY),
        batch=batch,
        first_step=jax.jit(model.first_step)(params, KEY, batch),
    )


def with_each_input_changed(batch):
    """Gives copies of the batch, by the name of the one input in which each differs."""
    paths = batch.paths

    def with_paths(**changes):
        return batch._replace(paths=paths._replace(**changes))

    green_now = paths.stop._replace(state=np.full_like(paths.stop.state, GREEN))
    return {
        "signal": with_paths(stop=green_now),
        "route": with_paths(points=paths.points * np.float32([1, -3])),
        "leaders": with_paths(leader_offset=paths.leader_offset / 2),
        "place": batch._replace(anchor=batch.anchor + 30),
        "class": batch._replace(agent_type=batch.agent_type + 1),
        "signals to come": with_paths(future_state=np.full_like(paths.future_state, GREEN)),
    }


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("paper", {"signal", "route", "leaders"}),
        ("paper,earlier", {"signal", "route", "leaders", "place"}),
        ("small", {"signal", "route", "leaders", "class"}),
        ("closed_loop", {"signal", "route", "leaders", "class"}),
    ],
)
def test_each_form_uses_the_inputs_that_it_names(options, expected):
    model = forecaster(options)
    usual = model.predict(model.batch).xy[0]
    used = {
        name
        for name, changed in with_each_input_changed(model.batch).items()
        if not np.array_equal(model.predict(changed).xy[0], usual)
    }
    assert used == expected


def test_the_forecast_is_a_mixture_of_25_gaussians():
    model = forecaster("paper")
    forecast = model.predict(model.batch)
    assert forecast.covariance.shape == (5, 25, 10, 2, 2)
    np.testing.assert_allclose(forecast.probability.sum(axis=1), 1, atol=1e-5)
    assert (np.linalg.eigvalsh(forecast.covariance) > 0).all()


def test_each_latent_value_decodes_to_a_path_of_its_own():
    model = forecaster("paper")
    paths = model.predict(model.batch).xy[0]
    assert pdist(paths.reshape(25, -1)).min() > 1e-3


@pytest.mark.parametrize("preset", ["paper", "closed_loop"])
def test_the_step_that_drives_is_the_first_of_the_likeliest_forecast(preset):
    model = forecaster(preset)
    likeliest = most_likely(model.predict(model.batch))
    np.testing.assert_allclose(model.first_step.xy[:, 0], likeliest[:, :1], atol=1e-6)


def test_the_elbo_is_tight_at_the_true_posterior():
    prior = np.array([[0.2, 0.8]])
    likelihood = np.array([[0.5, 0.1]])
    terms = elbo_terms(
        prior_logits=np.log(prior),
        posterior_logits=np.log(prior * likelihood),
        decoded_latents=np.array([[0, 1]]),
        nll=-np.log(likelihood),
        counted=np.ones(1, bool),
        beta=1.0,
    )
    evidence = 0.2 * 0.5 + 0.8 * 0.1
    assert sum(term.total for term in terms.values()) == pytest.approx(-np.log(evidence), rel=1e-5)


def test_the_sampled_elbo_has_the_value_and_gradient_of_the_whole_one_on_average():
    prior = jnp.log(jnp.array([[0.1, 0.2, 0.3, 0.4]]))
    posterior = jnp.log(jnp.array([[0.5, 0.25, 0.2, 0.05]]))
    nll = jnp.array([[1.0, 4.0, 2.0, 9.0]])

    def whole(posterior, nll):
        q = jax.nn.softmax(posterior)
        return (q * (nll + jnp.log(q) - prior)).sum()

    def sampled(posterior, nll):
        total = 0
        for drawn, chance in ((1, 0.5), (2, 0.4), (3, 0.1)):
            decoded = np.array([[0, drawn]])
            terms = sampled_elbo_terms(
                prior, posterior, decoded, nll[0, decoded], np.ones(1, bool), 1.0
            )
            total += chance * sum(term.total for term in terms.values())
        return total

    found, expected = (
        jax.tree.leaves(jax.jit(jax.value_and_grad(bound, (0, 1)))(posterior, nll))
        for bound in (sampled, whole)
    )
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, atol=1e-5)


def test_training_draws_every_latent_value_in_time():
    config = load_config("inttrajsim:small", {"net.width": 8, "horizon_s": 0.5, "history_s": 0.5})
    net = IntTrajSimNet(0.1, 5, sizes_of(config))
    batch = batch_of(queue(), 2.0, WindowSpec.from_config(config))
    params = jax.jit(build_model(config).init)(KEY, batch)

    @jax.jit
    def decoded(key):
        variables, rngs = {"params": params}, {"latent": key}
        return net.apply(variables, batch, 3, method="reconstruct", rngs=rngs).decoded_latents[0]

    draws = np.array([decoded(key) for key in jax.random.split(KEY, 400)])
    assert set(draws.flat) == set(range(25))
    assert all(len(set(draw)) == 3 for draw in draws)


def test_a_unicycle_stops_without_reversing_and_can_learn_to_start():
    creeping = Motion(xy=jnp.zeros(2), course=jnp.zeros(()), speed=jnp.array(0.2), odometer=0.0)

    def travel_m(acceleration):
        return unicycle_step(creeping, acceleration, curvature=0.0, dt=0.1).odometer

    def squared_miss(acceleration, goal_m):
        return (travel_m(acceleration) - goal_m) ** 2

    assert travel_m(3.0) == pytest.approx(0.05)
    assert travel_m(-5.0) == 0
    assert jax.grad(squared_miss)(-5.0, goal_m=1) < 0
    assert jax.grad(squared_miss)(-5.0, goal_m=-1) == 0


def test_places_on_a_reference_path_are_measured_along_it_and_to_its_left():
    batch = batch_of(queue(), 2.0, WindowSpec(10.0, 3, 3, paths=1))
    path = batch.paths.points[1:2, 0]
    place = to_frenet(path, np.array([[[7.5, 0.4], [100.0, -1.0]]]))
    np.testing.assert_allclose(place.along[0], [7.5, 100], atol=1e-3)
    np.testing.assert_allclose(place.left[0], [0.4, -1], atol=1e-3)


@functools.cache
def waiting_at_red():
    config = load_config("inttrajsim:closed_loop")
    one = recording(track("a", T, -3.3, heading=0), routes={"a": ("in", "left")}, **fork())
    return batch_of(one, 2.0, WindowSpec.from_config(config))


def standing_terms(gap_m, state=RED, variant=""):
    """Gives the loss of a driver who stands `gap_m` before the stop line, with its brakes on."""
    batch = waiting_at_red()
    weights = load_config(f"inttrajsim:closed_loop,{variant}").loss
    observation = recorded_observation(batch, 0.1)._replace(signal=np.full((1, 40), state))
    rollout = Rollout(
        xy=np.zeros((1, 40, 2)),
        along_m=np.zeros((1, 40)),
        speed=np.zeros((1, 40)),
        acceleration=np.full((1, 40), -5.0),
        line_gap_m=np.full((1, 40), gap_m),
        leader_gap_m=np.zeros((1, 40, 2)),
    )
    return driving_terms(rollout, observation, batch, weights, round(weights.rollout_s * 10))


def test_the_stop_line_loss_is_for_overrunning_on_red_alone():
    def stop_line_loss(**situation):
        term = standing_terms(**situation)["stop_line"]
        return term.weight * term.total / term.count

    assert stop_line_loss(gap_m=-1.0) > 1
    assert stop_line_loss(gap_m=1.0) == 0
    assert stop_line_loss(gap_m=-1.0, state=GREEN) == 0
    assert stop_line_loss(gap_m=-1.0, variant="no_stop_line") == 0


@pytest.mark.parametrize(("variant", "steps"), [("", 40), ("no_rollout", 2)])
def test_rollouts_can_be_switched_off(variant, steps):
    assert standing_terms(gap_m=1.0, variant=variant)["along"].count == steps


@pytest.mark.parametrize(("variant", "is_moved"), [("", True), ("no_perturbation", False)])
def test_perturbations_can_be_switched_off(variant, is_moved):
    start = present_motion(waiting_at_red(), 0.1)
    strength = load_config(f"inttrajsim:closed_loop,{variant}").augment.perturbation
    assert perturb(KEY, start, strength).xy.any() == is_moved
