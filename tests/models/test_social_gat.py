import functools

import jax
import numpy as np
import pytest

from tests.models.terms import means_of
from tests.traffic import batch_of, clock, recording, track
from tests.weights import KEY, random_params, size_of
from trajax.configs.loading import load_config
from trajax.data.windows import WindowSpec
from trajax.errors import InputError
from trajax.models.registry import build_model
from trajax.models.social_gat import loss_terms
from trajax.nets.social_gat import TemporalAttention

T = clock(0, 6)
TINY = {"net.width": 8, "net.layers": 1, "rate_hz": 5.0, "history_s": 1.0, "horizon_s": 1.0}


def motorcycle_and_car(config, apart_m=3.0):
    """Makes a batch in which the two are side by side at the moment of the forecast."""
    motorcycle = track("a", T, 8 * T, type="motorcycle")
    car = track("b", T, 1 + 7.5 * T, apart_m)
    return batch_of(recording(motorcycle, car), 2.0, WindowSpec.from_config(config))


class Forecaster:
    """A tiny model with random weights."""

    def __init__(self, variant=""):
        self.config = load_config(f"social_gat:paper,{variant}", TINY)
        model = build_model(self.config)
        self.params = random_params(model, motorcycle_and_car(self.config))
        self.predict = functools.partial(jax.jit(model.predict), key=KEY)

    def forecast(self, apart_m=3.0, **replaced_layers):
        batch = motorcycle_and_car(self.config, apart_m)
        return self.predict(self.params | replaced_layers, batch=batch)


def test_the_paper_preset_is_within_15_percent_of_the_published_size():
    config = load_config("social_gat:paper")
    params = jax.eval_shape(build_model(config).init, KEY, motorcycle_and_car(config))
    assert size_of(params) == pytest.approx(610_000, rel=0.15)


def test_only_neighbours_within_five_metres_count_and_get_attention():
    model = Forecaster()
    near = model.forecast(apart_m=4.9)
    far = model.forecast(apart_m=5.1)
    farther = model.forecast(apart_m=20.0)
    assert 0 < near.attention[0, 0] < 1
    assert not near.attention[0, 1:].any()
    assert not far.attention.any()
    assert np.abs(near.xy - far.xy)[0].max() > 1e-3
    np.testing.assert_allclose(far.xy[0], farther.xy[0], atol=1e-6)


def test_a_neighbours_attention_depends_on_where_it_is():
    model = Forecaster()
    left, right = (model.forecast(apart_m).attention[0, 0] for apart_m in (4.0, -4.0))
    assert abs(left - right) > 0.01


@pytest.mark.parametrize(
    ("variant", "removed"),
    [
        ("no_temporal_attention", {"temporal"}),
        ("no_gat", {"graph"}),
        ("no_fusion", {"fusion"}),
        ("no_correction", {"correction"}),
        ("no_attention", {"temporal", "graph"}),
        ("no_fusion_no_correction", {"fusion", "correction"}),
    ],
)
def test_each_ablation_removes_what_it_names_and_nothing_else(variant, removed):
    model = Forecaster(variant)
    params = model.params
    neighbour_effect_m = np.abs(model.forecast().xy - model.forecast(apart_m=20.0).xy)[0].max()
    # If the head gives the same output at each step, only the correction makes the path advance.
    constant_head = {"kernel": 0 * params["output"]["kernel"], "bias": np.ones(2, np.float32)}
    x_with_constant_head = model.forecast(output=constant_head).xy[0, 0, :, 0]

    is_present = {
        "temporal": "TemporalAttention_0" in params["target"],
        "graph": neighbour_effect_m > 1e-4,
        "fusion": len(params["decoder"]["input_0"]) == 8 + 4,
        "correction": np.allclose(x_with_constant_head, [2, 4, 6, 8, 10]),
    }
    assert {name for name, present in is_present.items() if not present} == removed


@pytest.mark.parametrize("variant", ["", "no_correction"])
def test_the_small_preset_departs_from_a_constant_velocity_with_or_without_correction(variant):
    config = load_config(f"social_gat:small,no_attention,{variant}", TINY)
    model = build_model(config)
    batch = motorcycle_and_car(config)
    silent = jax.tree.map(np.zeros_like, random_params(model, batch))
    x = jax.jit(model.predict)(silent, KEY, batch).xy[0, 0, :, 0]
    np.testing.assert_allclose(x, [1.6, 3.2, 4.8, 6.4, 8.0], rtol=0.02)


def test_temporal_attention_is_a_weighted_mean_of_the_valid_steps():
    # The weighted mean of one-hot states shows the weights.
    states = np.eye(4, dtype=np.float32)[None]
    valid = np.array([[False, True, True, True]])
    (weights,), _ = jax.jit(TemporalAttention().init_with_output)(KEY, states, valid)
    assert weights[0] == 0
    assert weights.sum() == pytest.approx(1)
    assert np.ptp(weights[1:]) > 1e-3


def test_the_loss_is_the_mean_the_first_and_the_greatest_error_of_the_targets():
    config = load_config("social_gat:paper", TINY)
    batch = motorcycle_and_car(config)
    distances_m = np.array([[1, 2, 7, 3, 2], [9] * 5])  # The car is not a target.
    errors = distances_m[..., None] * np.array([0.6, 0.8])
    terms = loss_terms(batch.future + errors, batch, config.loss)
    assert means_of(terms) == pytest.approx({"ade": 3, "start": 1, "greatest": 7})


@pytest.mark.parametrize(
    ("name", "overrides", "is_target"),
    [
        ("social_gat:paper", {"targets": "car"}, [False, True]),
        ("social_gat", {}, [True, True]),
        ("social_gat:two_wheelers", {}, [True, False]),
    ],
)
def test_any_class_can_be_the_target(name, overrides, is_target):
    assert motorcycle_and_car(load_config(name, overrides)).target.tolist() == is_target


def test_a_width_that_two_channels_cannot_share_is_refused():
    with pytest.raises(InputError, match="even width"):
        build_model(load_config("social_gat", {"net.width": 9}))
