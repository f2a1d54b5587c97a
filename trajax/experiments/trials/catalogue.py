"""Each paper's table and published effects. The arms are in `experiments/catalogue.py`."""

from collections.abc import Iterable

from trajax.experiments.trials.design import Claim, Layout, PaperTrial

_SECONDS = (1, 2, 3, 4, 5)
_EARLY_S = (0.4, 0.8, 1.2, 1.6, 2)


def _by_time(name: str, times_s: Iterable[float], label: str = "") -> dict[str, str]:
    return {f"{name}_{time_s:g}s": f"{label} {time_s:g} s".strip() for time_s in times_s}


# Sections VI-B and VI-C. Table IV contradicts them, and has the losses do harm.
_TWIN = PaperTrial(
    "twin",
    tables=(
        Layout("ADE (m)", _by_time("ade", _SECONDS)),
        Layout("Distance from the lanes (m)", _by_time("lane_distance", _SECONDS)),
        Layout("Share of forecasts that collide", _by_time("collision_rate", _SECONDS)),
    ),
    claims=(
        Claim("Without both losses: ADE at 2 s", "baseline", "twin_all", "ade_2s", 0.97 / 0.79),
        Claim("Without both losses: ADE at 5 s", "baseline", "twin_all", "ade_5s", 2.84 / 2.27),
        Claim(
            "Without both losses: distance from the lanes at 5 s",
            "baseline",
            "twin_all",
            "lane_distance_5s",
            6.12 / 4.74,
        ),
        Claim(
            "Lane loss without the anchor: ADE at 2 s",
            "uncorrected_frame",
            "map_loss",
            "ade_2s",
            0.96 / 0.81,
        ),
    ),
)

_EVENTS = {
    "red_light": "Red-light violations",
    "stopped_in_junction": "Stops in the junction",
    "stopped_short": "Stops short of the bar",
    "unsafe_braking": "Unsafe braking",
    "reversing": "Reversing",
    "ttc_events": "TTC events",
    "collisions": "Collisions",
    "left_road": "Left the road",
    "completed": "Completed trips",
}
# Table II less table I, over the paper's 1,026 vehicles.
_MORE_EVENTS = {
    "stopped_short": 197 - 0,
    "unsafe_braking": 105 - 11,
    "reversing": 83 - 26,
    "ttc_events": 604 - 378,
}
_INTTRAJSIM = PaperTrial(
    "inttrajsim",
    tables=(Layout("Events", _EVENTS),),
    claims=tuple(
        Claim(f"The earlier model: {_EVENTS[event]}", "earlier", "attention", event, more / 10.26)
        for event, more in _MORE_EVENTS.items()
    ),
    drives=True,
)

# NGSIM's figures, from tables 2 and 6. Of the paper's three datasets, it has the least effects.
_DEMO = PaperTrial(
    "demo",
    tables=(Layout("RMSE (m)", _by_time("rmse", sorted({*_EARLY_S, *_SECONDS}))),),
    claims=(
        Claim(
            "Without the dynamics stage: RMSE at 1 s", "ablation_b", "full", "rmse_1s", 0.58 / 0.36
        ),
        Claim(
            "Without the dynamics stage: RMSE at 2 s", "ablation_b", "full", "rmse_2s", 1.22 / 0.86
        ),
        Claim(
            "With half the data: RMSE at 5 s",
            "half_data",
            "full",
            "rmse_5s",
            3.36 / 2.88,
            at_most=True,
        ),
    ),
)

_BEST_OF_SIX = {
    "joint_min_ade": "Joint minADE (m)",
    "joint_min_fde": "Joint minFDE (m)",
    "joint_miss_rate": "Joint miss rate",
    "min_ade": "minADE (m)",
    "min_fde": "minFDE (m)",
    "min_miss_rate": "Miss rate",
}
# Table IV. The text ties its first row to the signals. We take the others in the columns' order.
_JOINT_MIN_FDE = {"signals": 1.21, "map": 1.14, "strategies": 1.16}
_I2XTRAJ = PaperTrial(
    "i2xtraj",
    tables=(
        Layout("All road users", _BEST_OF_SIX),
        Layout("Vehicles within 30 m before a signal", _BEST_OF_SIX, "near_stop_line"),
    ),
    claims=tuple(
        Claim(
            f"Without the {part}: joint minFDE", f"no_{part}", "full", "joint_min_fde", fde / 1.12
        )
        for part, fde in _JOINT_MIN_FDE.items()
    ),
)

# Tables 2 and 3.
_ERRORS = {"ade": "ADE (m)", "fde": "FDE (m)"} | _by_time("rmse", _EARLY_S, "RMSE at")
_SOCIAL_GAT = PaperTrial(
    "social_gat",
    tables=(
        Layout("Two-wheelers", _ERRORS, "two_wheelers"),
        Layout("Two-wheelers with a neighbour within 5 m", _ERRORS, "two_wheelers_in_company"),
    ),
    claims=(
        Claim("Without graph attention: ADE", "no_gat", "full", "ade", 0.53 / 0.28, "two_wheelers"),
        Claim("Without graph attention: FDE", "no_gat", "full", "fde", 0.95 / 0.70, "two_wheelers"),
    ),
)

# By the name of the experiment.
TRIALS = {
    f"{trial.model}_trial": trial for trial in (_TWIN, _INTTRAJSIM, _DEMO, _I2XTRAJ, _SOCIAL_GAT)
}
