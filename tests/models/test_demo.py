import functools

import jax
import numpy as np
import pytest

from tests.models.terms import gradient_and_terms, means_of
from tests.traffic import batch_of, clock, crossroads, recording, track
from tests.weights import KEY, random_params
from trajax.configs.loading import load_config
from trajax.data.windows import WindowSpec
from trajax.errors import InputError
from trajax.losses.likelihood import gaussian_kl
from trajax.losses.manoeuvres import MANOEUVRES, manoeuvre_labels
from trajax.models.demo import loss_terms, sizes_of
from trajax.models.registry import build_model
from trajax.nets.demo.dynamics import POSTERIOR, PRIOR, DynCVAE, Rollouts
from trajax.nets.demo.interaction import CrossModalFusion, Tokens, graph_weights
from trajax.nets.demo.network import Demo, Outputs, ShortTermTruth
from trajax.nets.layers.agent_frame import AgentFrame

pytestmark = pytest.mark.slow
T = clock(0, 6)
TINY = {
    "net.width": 8,
    "net.heads": 1,
    "net.layers": 1,
    "rate_hz": 2.0,
    "history_s": 1.0,
    "horizon_s": 1.0,
}


def three_road_users(config, road_map=None):
    driving = track("a", T, 10 * T - 40)
    soon_lost = track("b", T[:26], 20.0)
    seen_once = track("c", T[20:], 20.0, type="pedestrian")
    scene = recording(driving, soon_lost, seen_once, road_map=road_map)
    return batch_of(scene, 2.0, WindowSpec.from_config(config), slots=4)


@functools.cache
def parameter_shapes(variant):
    config = load_config(f"demo:paper,{variant}", TINY)
    return jax.eval_shape(build_model(config).init, KEY, three_road_users(config))


def layers_of(params):
    return {*params, *(f"decoder.{name}" for name in params["decoder"])}


@pytest.mark.parametrize(
    ("variant", "removed", "decoder_inputs"),
    [
        ("ablation_b", {"dynamics", "yaw_rate", "short_term", "dynamic_features"}, 24),
        ("ablation_c", {"temporal"}, 32),
        ("ablation_d", {"fusion"}, 32),
        ("ablation_e", {"encoder"}, 24),
        ("ablation_f", {"decoder.gate", "decoder.manoeuvre", "decoder.modes"}, 32),
    ],
)
def test_each_ablation_removes_the_layers_that_it_names(variant, removed, decoder_inputs):
    whole = parameter_shapes("")
    ablated = parameter_shapes(variant)
    assert layers_of(whole) - layers_of(ablated) == removed
    assert layers_of(ablated) <= layers_of(whole)
    assert ablated["decoder"]["token"]["kernel"].shape[0] == decoder_inputs


@pytest.mark.parametrize(("preset", "moves"), [("small", False), ("adapted", True)])
def test_without_its_dynamics_stage_the_small_preset_keeps_no_constant_velocity(preset, moves):
    config = load_config(f"demo:{preset},ablation_b,ablation_c,ablation_d,ablation_e", TINY)
    model = build_model(config)
    batch = three_road_users(config)
    silent = jax.tree.map(np.zeros_like, random_params(model, batch))
    assert np.any(jax.jit(model.predict)(silent, KEY, batch).xy) == moves


def test_ablation_a_drives_without_slip():
    def rear_slip(variant):
        config = load_config(f"demo:paper,{variant}", TINY)
        batch = three_road_users(config)
        net = Demo(dt=0.5, steps=2, sizes=sizes_of(config))

        @jax.jit
        def last_state(params):
            return net.apply({"params": params}, batch).rollouts.states[PRIOR, 0, -1]

        *_, lateral_speed, yaw_rate = last_state(random_params(build_model(config), batch))
        # The rear axle, 1.85 m behind the centre of mass, moves sideways unless this is zero.
        return abs(lateral_speed / yaw_rate - 1.85)

    assert rear_slip("ablation_a") < 1e-4
    assert rear_slip("") > 0.1


def test_every_layer_learns_with_a_finite_gradient_from_standing_short_and_unfinished_tracks():
    overrides = {**TINY, "inputs.road_pieces": 2, "augment.context_dropout": 0.0}
    config = load_config("demo:adapted", overrides)
    model = build_model(config)
    batch = three_road_users(config, crossroads())
    batch = batch._replace(future=np.where(batch.future_valid[..., None], batch.future, np.nan))

    gradient, terms = gradient_and_terms(model, random_params(model, batch), batch)
    decoder_terms = {"displacement", "nll", "manoeuvre", "likeliest"}
    assert set(terms) == decoder_terms | {"kl", "dynamics", "controls"}
    for path, leaf in jax.tree.leaves_with_path(gradient):
        name = jax.tree_util.keystr(path)
        assert np.isfinite(leaf).all(), name
        assert np.any(leaf) or "bias" in name, name


def test_the_truth_reaches_the_posterior_and_never_the_prior():
    vae = DynCVAE(dt=0.1, hold=2, controls=3, latent=4, kinematic=False)
    state = np.array([[0, 0, 0, 10.0, 0, 0]] * 2)
    history = np.ones((2, 8))
    cars = np.array([1, 1])
    run = jax.jit(vae.init_with_output)

    def rollouts_given(true_efforts):
        rollouts, _ = run({"params": KEY, "latent": KEY}, state, history, cars, true_efforts)
        return rollouts

    coasting = [[0.0, 0]] * 3
    swerving = [[-3.0, 1]] * 3
    first = rollouts_given(np.array([coasting, swerving]))
    second = rollouts_given(np.array([swerving, coasting]))
    np.testing.assert_array_equal(first.states[PRIOR], second.states[PRIOR])
    assert np.abs(first.efforts[POSTERIOR] - second.efforts[POSTERIOR]).max() > 1e-4
    assert (first.kl > 0).all()


def test_in_training_the_truth_reaches_the_posteriors_rollout_and_not_the_decoder():
    config = load_config("demo:small", TINY)
    batch = three_road_users(config)
    net = Demo(dt=0.5, steps=2, sizes=sizes_of(config))
    params = random_params(build_model(config), batch)

    @jax.jit
    def outputs_given(future):
        told = batch._replace(future=future)
        return net.apply({"params": params}, told, with_posterior=True, rngs={"latent": KEY})

    steady = outputs_given(batch.future)
    braking = outputs_given(0.8 * batch.future)
    assert not np.allclose(steady.rollouts.states[POSTERIOR], braking.rollouts.states[POSTERIOR])
    for name in ("xy", "raw_covariance", "logits"):
        np.testing.assert_array_equal(getattr(steady, name), getattr(braking, name), err_msg=name)


def test_lanes_count_where_there_are_some_and_vehicles_stand_in_elsewhere():
    # Four road users have the same nodes and different lanes, which are valid for the first two.
    random = np.random.default_rng(0)
    nodes = Tokens(np.repeat(random.normal(size=(1, 3, 8)), 4, axis=0), np.ones((4, 3), bool))
    road = Tokens(random.normal(size=(4, 2, 8)), np.array([[True] * 2] * 2 + [[False] * 2] * 2))
    fusion = CrossModalFusion(heads=2, blocks=1)
    fused, _ = jax.jit(fusion.init_with_output)(KEY, nodes, road, None)
    assert np.abs(fused.values[0] - fused.values[1]).max() > 1e-3
    np.testing.assert_allclose(fused.values[2], fused.values[3], atol=1e-6)


def test_graph_weights_are_normalised_and_leave_out_absent_nodes():
    half_strength_m = 20 * np.log(2)
    positions = np.array([[0, 0], [half_strength_m, 0], [0, 0]])
    weights = graph_weights(positions, valid=np.array([True, True, False]))
    expected = [[2 / 3, 1 / 3, 0], [1 / 3, 2 / 3, 0], [0, 0, 0]]
    np.testing.assert_allclose(weights, expected, atol=1e-6)


def test_manoeuvres_are_read_from_the_last_valid_step():
    t = np.arange(1, 11) * 0.5
    xy_by_manoeuvre = {
        "straight, steady": (20 * t, 0.1 * t),
        "left, steady": (20 * t, 0.7 * t),
        "right, slower": (20 * t - t**2 / 2, -0.7 * t),
        "straight, faster": (20 * t + t**2 / 2, 0.7 * t),  # It ends before it is far to the left.
    }
    valid = np.arange(10) < np.array([[10], [10], [10], [3]])
    future = np.array(list(xy_by_manoeuvre.values())).swapaxes(1, 2)
    future = np.where(valid[..., None], future, np.nan)
    speed = np.full(4, 20.0)
    labels = jax.jit(manoeuvre_labels)(future, valid, speed, 0.5)
    assert [MANOEUVRES[label] for label in labels] == list(xy_by_manoeuvre)


def test_the_kl_divergence_has_its_textbook_value():
    found = gaussian_kl(np.array([1.0, 3]), np.log([1.0, 5]), np.array([0.0, 3]), np.log([2.0, 5]))
    assert found == pytest.approx(np.log(2) + 2 / 8 - 0.5)


def mean_terms(config, errors, **dynamics):
    """Gives the loss of nine equally likely modes with these errors, for a car at 10 m/s."""
    batch = batch_of(recording(track("a", T, 10 * T)), 2.0, WindowSpec.from_config(config))
    velocity = np.full((1, 2, 2), [10.0, 0])
    raw_unit_scale = np.log(np.expm1(0.98))  # The least scale adds 0.02 m.
    outputs = Outputs(
        frame=AgentFrame(np.zeros(1), np.ones((1, 2)), velocity, filtered_velocity=velocity),
        xy=batch.future[:, None] + errors,
        raw_covariance=np.full((1, 9, 2, 3), [raw_unit_scale, raw_unit_scale, 0]),
        logits=np.zeros((1, 9)),
        **dynamics,
    )
    terms = jax.jit(lambda outputs: loss_terms(outputs, batch, config.loss, dt=0.5))(outputs)
    return means_of(terms)


@pytest.mark.parametrize(
    ("variant", "expected"),
    [
        # The road user goes straight and steadily, which is the first mode; the second is nearer.
        ("", {"displacement": 25, "nll": 1.8379 + 25 / 2, "manoeuvre": np.log(9)}),
        ("nuscenes", {"min_ade": 1.5, "min_fde": 0.5, "manoeuvre": np.log(9)}),
    ],
)
def test_each_loss_set_up_scores_the_mode_that_it_names(variant, expected):
    config = load_config(f"demo:paper,{variant}", TINY)
    errors = np.full((1, 9, 2, 2), [3.0, 4.0])
    errors[0, 1] = [[1, 0], [2, 0]]
    errors[0, 2] = [[6, 0], [0.5, 0]]
    assert mean_terms(config, errors) == pytest.approx(expected, abs=1e-3)


def test_both_rollouts_are_held_to_the_true_path_and_only_the_posterior_to_the_true_efforts():
    zeros = np.zeros((1, 2, 2))
    known = np.ones((1, 2), bool)
    truth = ShortTermTruth(xy=zeros, valid=known, efforts=zeros, effort_valid=known)
    states = np.zeros((2, 1, 2, 6))
    states[PRIOR, ..., 0] = 4
    states[POSTERIOR, ..., 1] = 2
    efforts = np.zeros((2, 1, 2, 2))
    efforts[PRIOR] = [6, 8]
    efforts[POSTERIOR] = [0.3, 0.4]
    rollouts = Rollouts(states, efforts, kl=np.array([[1.0, 2.0]]))

    config = load_config("demo:paper", TINY)
    terms = mean_terms(config, np.zeros((1, 9, 2, 2)), rollouts=rollouts, short_term_truth=truth)
    assert [terms["dynamics"], terms["controls"], terms["kl"]] == pytest.approx([3, 0.5, 1.5])


@pytest.mark.parametrize(
    ("key", "value"), [("net.width", 9), ("net.modes", 4), ("net.dynamics", "boat")]
)
def test_sizes_that_cannot_work_are_refused(key, value):
    with pytest.raises(InputError, match=key):
        build_model(load_config("demo", {key: value}))
