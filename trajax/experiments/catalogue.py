"""Each paper's tables and ablations, as lists of configs."""

import importlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from trajax.configs.loading import load_config
from trajax.errors import InputError
from trajax.models.registry import MODELS


class Arm(NamedTuple):
    """One row of a table."""

    name: str
    config: str  # What `--config` takes. PRESET in it stands for the sweep's preset.
    overrides: Mapping[str, Any] = {}
    ablates: str | None = None  # The arm that it is compared with, if not the first.


_TWIN_TABLE = ("baseline", "map_loss", "collision_loss", "twin_all", "diversity_loss")
_CLOSED_LOOP_ABLATIONS = ("no_perturbation", "no_rollout", "no_stop_line")
# Variants that choose a setting or belong to another experiment.
_NOT_ABLATIONS = (
    *_CLOSED_LOOP_ABLATIONS,
    "nuscenes",
    "half_data",
    "two_wheelers",
    "with_route",
    "no_route",
    "driving",
    "paper_loss",
    "no_recovery",
    "future_signals",
    "pretrain",
    "finetune",
)
# What each paper credits its result to, as the variant that takes it away.
_MAIN_ABLATIONS = {
    "twin": "baseline",
    "inttrajsim": "earlier",
    "i2xtraj": "no_signals",
    "demo": "ablation_b",
    "social_gat": "no_gat",
}


def experiments() -> dict[str, list[Arm]]:
    """Lists the arms of every experiment, by its name."""
    return {
        "models": _models(),
        "optimisers": [arm for model in MODELS for arm in _optimisers(model)],
        "claims": _claims(),
        **{f"{model}_ablations": _ablations(model) for model in MODELS},
        "twin_horizons": _twin_horizons(),
        "demo_fractions": _demo_fractions(),
        "finetuning": _finetuning(),
        "closed_loop_ablations": _closed_loop_ablations(),
        **_trials(),
    }


def experiment(name: str, only: str | None = None) -> list[Arm]:
    """Lists the arms of one experiment.

    Args:
        only: The names of the arms to keep, separated by commas. They come in that order.
    """
    known = experiments()
    if name not in known:
        cause = f"there is no experiment {name!r}"
        raise InputError("--experiment", cause, f"Use one of {', '.join(known)}")
    arms = {arm.name: arm for arm in known[name]}
    chosen = dict.fromkeys(only.split(",") if only else arms)  # Each once.
    for arm_name in chosen:
        if arm_name not in arms:
            cause = f"{name} has no arm {arm_name!r}"
            raise InputError("--arms", cause, f"Choose among {', '.join(arms)}")
    return [arms[arm_name] for arm_name in chosen]


def _trials() -> dict[str, list[Arm]]:
    """Lists the arms of each paper's own table. trials/catalogue.py has its scores and claims."""
    twin = (
        "baseline",
        "map_loss",
        "collision_loss",
        "twin_all",
        "uncorrected_frame",
        "batch_collision",
    )
    driver = "inttrajsim:PRESET,driving"
    demo = "demo:PRESET,demo_highd,paper_loss"
    methods = [f"ablation_{letter}" for letter in "abcdef"]
    with_prior = {"net.residual": True, "net.lanes_ahead": False, "net.constant_velocity": True}
    i2xtraj = ("no_signals", "no_map", "no_strategies")
    return {
        "twin_trial": [Arm(name, f"twin:PRESET,twin_tumtraf,{name}") for name in twin],
        "inttrajsim_trial": [
            Arm("attention", driver),
            Arm("earlier", f"{driver},earlier"),
            Arm("no_recovery", f"{driver},no_recovery"),
        ],
        "demo_trial": [
            *_full_and_ablated(demo, [*methods, "half_data"]),
            Arm("b_with_constant_velocity", f"{demo},ablation_b", with_prior),
        ],
        "i2xtraj_trial": _full_and_ablated("i2xtraj:PRESET,paper_loss", i2xtraj),
        "social_gat_trial": _ablations("social_gat"),
    }


def _models() -> list[Arm]:
    return [Arm(model, f"{model}:comparison,PRESET") for model in MODELS]


def _optimisers(model: str) -> list[Arm]:
    """Trains a model under each optimiser.

    Muon gets twice AdamW's learning rate, and one of the two rates is that of the preset `adapted`.
    """
    train = load_config(f"{model}:adapted").train
    adamw_rate = train.learning_rate / (2 if train.optimiser == "muon" else 1)
    arms = []
    for optimiser, rate in (("muon", 2 * adamw_rate), ("adamw", adamw_rate)):
        overrides = {"train.optimiser": optimiser, "train.learning_rate": rate}
        arms.append(Arm(f"{model}_{optimiser}", f"{model}:comparison,PRESET", overrides))
    return arms


def _claims() -> list[Arm]:
    """Sets each model beside the ablation of what its paper credits."""
    ablations = [
        Arm(f"{model}_{variant}", f"{model}:comparison,PRESET,{variant}", ablates=model)
        for model, variant in _MAIN_ABLATIONS.items()
    ]
    with_muon = {"train.optimiser": "muon"}
    muon = Arm("i2xtraj_muon", "i2xtraj:comparison,PRESET", with_muon, ablates="i2xtraj")
    return [*_models(), *ablations, muon]


def _ablations(model: str) -> list[Arm]:
    variants = importlib.import_module(f"trajax.configs.{model}").VARIANTS
    ablations = [variant for variant in variants if variant not in _NOT_ABLATIONS]
    return _full_and_ablated(f"{model}:PRESET", ablations)


def _closed_loop_ablations() -> list[Arm]:
    return _full_and_ablated("inttrajsim:closed_loop", _CLOSED_LOOP_ABLATIONS)


def _full_and_ablated(config: str, variants: Sequence[str]) -> list[Arm]:
    ablated = [Arm(variant, f"{config},{variant}") for variant in variants]
    return [Arm("full", config), *ablated]


def _twin_horizons() -> list[Arm]:
    return [
        Arm(
            f"{variant}_{seconds}s",
            f"twin:PRESET,{variant}",
            {"horizon_s": float(seconds)},
            ablates=None if variant == "twin_all" else f"twin_all_{seconds}s",
        )
        for seconds in range(1, 6)
        for variant in _TWIN_TABLE
    ]


def _demo_fractions() -> list[Arm]:
    return [
        Arm(f"{percent}_percent", "demo:PRESET", {"train.fraction": percent / 100})
        for percent in (100, 50, 25)
    ]


def _finetuning() -> list[Arm]:
    config = "junction:comparison,PRESET,finetune"
    return [
        Arm("finetuned", config, {"train.fraction": 1.0}),
        Arm("finetuned_on_quarter", config, {"train.fraction": 0.25}),
    ]
