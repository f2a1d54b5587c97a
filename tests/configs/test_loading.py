import json

import pytest

from trajax.configs.loading import load_config, stored_config
from trajax.configs.overrides import flatten
from trajax.configs.protocols import PROTOCOLS
from trajax.errors import InputError


def test_the_default_preset_is_small_and_text_takes_each_keys_type():
    overrides = {"horizon_s": "5", "augment.rotate": "True", "targets": "car,bus", "seed": "3"}
    config = load_config("twin:baseline", overrides)
    assert (config.net.width, config.loss.lane) == (48, 0)
    assert config.horizon_s == 5.0
    assert config.augment.rotate is True
    assert config.targets == ("car", "bus")
    assert config.seed == 3


def test_steps_replace_a_presets_epochs():
    assert load_config("twin:paper").train.epochs == 40
    assert load_config("twin:paper", {"train.steps": "5"}).train.epochs == 0


def test_a_config_survives_storage():
    config = load_config("twin:paper", {"targets": "car"})
    assert stored_config(json.loads(json.dumps(flatten(config)))).to_dict() == config.to_dict()


@pytest.mark.parametrize(
    ("name", "overrides", "message"),
    [
        ("twni", {}, "no config 'twni'"),
        ("cv", {}, "needs no training"),
        ("missing.py", {}, "no such file"),
        ("twin", {"model": "demo"}, "its own config"),
        ("twin:huge", {}, "no preset or variant 'huge'"),
        ("twin:small,paper", {}, "both presets"),
        ("twin", {"train.step": "5"}, "Did you mean --config.train.steps"),
        ("twin", {"train.steps": "many"}, "not a whole number"),
        ("twin", {"train.steps": "0"}, "out of range"),
        ("twin", {"train.learning_rate": "nan"}, "not a finite number"),
        ("twin", {"horizon_s": "0.25"}, "2.5 steps"),
        ("twin", {"targets": "lorry"}, "'lorry' is no class"),
        ("twin", {"train.schedule": "linear"}, "cosine, plateau"),
    ],
)
def test_mistakes_are_named(name, overrides, message):
    with pytest.raises(InputError, match=message):
        load_config(name, overrides)


def test_a_protocol_sets_the_window_of_any_model():
    config = load_config("twin:paper,social_gat_round")
    assert config.rate_hz == 25
    assert config.history_s == 2
    assert config.horizon_s == 2
    assert config.targets == ("motorcycle",)


@pytest.mark.parametrize("name", PROTOCOLS)
def test_each_protocol_has_whole_steps(name):
    assert load_config(f"twin:{name}").horizon_s == PROTOCOLS[name].horizon_s


@pytest.mark.parametrize("options", ["two_wheelers,comparison", "comparison,two_wheelers"])
def test_a_variants_targets_outlast_a_protocol_in_either_order(options):
    assert load_config(f"social_gat:{options}").targets == ("motorcycle",)


def test_heads_that_cannot_share_the_width_are_refused():
    with pytest.raises(InputError, match="multiple of the heads"):
        load_config("inttrajsim", {"net.heads": 5})
