import json

import numpy as np
import pytest

from tests import runs, signalled
from tests.traffic import batch_of, clock, recording, track
from trajax.configs.loading import load_config
from trajax.configs.overrides import current_values
from trajax.data.windows import WindowSpec
from trajax.experiments.catalogue import experiment
from trajax.experiments.trials import driving
from trajax.experiments.trials.catalogue import TRIALS
from trajax.experiments.trials.forecasting import GROUPS, forecast_scores
from trajax.experiments.trials.judging import judge
from trajax.inference.loading import baseline
from trajax.report.trial_page import findings_table

T = clock(0, 8)


def configs_of(name, preset):
    return {
        arm.name: current_values(load_config(arm.config.replace("PRESET", preset), arm.overrides))
        for arm in experiment(name)
    }


@pytest.mark.parametrize("preset", ["small", "paper"])
@pytest.mark.parametrize("name", TRIALS)
def test_an_ablation_changes_one_setting(name, preset):
    configs = configs_of(name, preset)
    assert TRIALS[name].main_arms <= configs.keys()
    full = next(iter(configs))
    # These are two ablations at once.
    combined = {"twin_all", "no_attention", "no_fusion_no_correction"}
    compared_with = {"uncorrected_frame": "map_loss", "batch_collision": "collision_loss"}
    for arm in configs.keys() - combined - {full, "b_with_constant_velocity"}:
        other = configs[compared_with.get(arm, full)]
        assert len([key for key, value in configs[arm].items() if value != other[key]]) == 1, arm


@pytest.mark.parametrize("name", TRIALS)
def test_a_small_trial_has_the_papers_loss_and_takes_no_further_input(name):
    config = experiment(name)[0].config
    small, paper = (load_config(config.replace("PRESET", preset)) for preset in ("small", "paper"))
    own = {"off_map_every", "off_map_fills_in"}  # These make one term cheaper to estimate.
    assert {key for key in paper.loss if small.loss[key] != paper.loss[key]} <= own
    for key in ("paths", "lights"):
        assert bool(small.inputs[key]) == bool(paper.inputs[key])


def test_the_groups_hold_the_road_users_that_they_name():
    tracks = [
        track("1 near the line", T, -25.0, heading=0),
        track("2 far from it", T, -70.0, heading=0),
        track("3 beside a car", T, -70.0, 1.5, heading=0, type="motorcycle"),
        track("4 alone", T, -90.0, heading=0, type="bicycle"),
    ]
    site = recording(*tracks, road_map=signalled.road_map(), signals=signalled.signals())
    batch = batch_of(site, 3.0, WindowSpec(10.0, 20, 10, paths=1))
    members = {name: np.flatnonzero(group(batch)).tolist() for name, group in GROUPS.items()}
    assert members == {
        "all": [0, 1, 2, 3],
        "near_stop_line": [0],
        "two_wheelers": [2, 3],
        "two_wheelers_in_company": [2],
    }


@pytest.mark.slow
def test_scores_up_to_each_second_are_those_of_that_horizon(tmp_path):
    time_s = clock(0, 60)
    site = recording(track("a", time_s, 0.1 * time_s**2), track("b", time_s, 0.1 * time_s**2, 9.0))
    data = runs.prepared(tmp_path, site)
    model = baseline("cv", {"horizon_s": 5.0})
    scores = forecast_scores(TRIALS["twin_trial"], model, data, "test")["all"]["scores"]["model"]
    for second in (1, 2, 5):
        # The last step's velocity is that of 0.05 s ago.
        ahead_s = np.arange(1, 10 * second + 1) / 10
        total, count = np.sum(scores[f"ade_{second}s"], axis=0)
        assert total / count == pytest.approx(np.mean(0.1 * ahead_s * (ahead_s + 0.1)), rel=0.01)


def demo_result(arm, factor):
    """Makes a run whose RMSE is `factor` times 2 m at every time, on two tracks. `cv`'s is 6 m."""
    scores = {}
    for who, rmse_m in {"model": 2 * factor, "cv": 6}.items():
        sums = [[rmse_m**2 * windows, windows] for windows in (10, 30)]
        scores[who] = dict.fromkeys(TRIALS["demo_trial"].scores()["all"], sums)
    about = {"windows": 40, "tracks": 2, "scores": scores}
    return {"arm": arm, "metrics": {"groups": {"all": about}}}


@pytest.mark.parametrize(
    ("factors", "expected"),
    [
        ({"full": 1, "ablation_b": 2, "half_data": 1.1}, "holds"),
        ({"full": 1, "ablation_b": 2}, "not settled"),
        ({"full": 1, "ablation_b": 4, "half_data": 1.1}, "not settled"),
        ({"full": 1, "ablation_b": 1.5, "half_data": 1.1}, "does not hold"),
        ({"full": 1, "ablation_b": 2, "half_data": 1.2}, "does not hold"),
    ],
)
def test_a_trial_compares_roots_of_mean_squares_with_the_papers_figures(factors, expected):
    results = [demo_result(arm, factor) for arm, factor in factors.items() for _ in range(3)]
    judgement = judge(TRIALS["demo_trial"], results)
    assert judgement.verdict == expected
    assert judgement.findings[0].effect == pytest.approx([factors["ablation_b"]] * 3)
    assert judgement.tables["RMSE (m): 40 windows of 2 tracks"].rows[0][:3] == [
        "full",
        "3",
        "2.000",
    ]


def test_a_trial_in_closed_loop_adds_up_seeds_and_compares_events_in_100_vehicles():
    trial = TRIALS["inttrajsim_trial"]

    def result(arm, count):
        def events(count):
            return {event: [[count, 50]] for event in trial.scores()["all"]}

        about = {"scores": {"model": events(count), "sumo": events(0)}}
        return {"arm": arm, "metrics": {"groups": {"all": about, "L on EBL": about}}}

    results = [result("attention", 1)] * 3 + [result("earlier", count) for count in (10, 11, 12)]
    judgement = judge(trial, results)
    assert findings_table(judgement).rows[0][1:] == ["+19.2", "+20.0 [+15.0, +25.0]", "holds"]
    assert judgement.tables["By movement: earlier"].rows[0][:3] == ["L on EBL", "150", "33 (22.0%)"]
    table = judgement.tables["By movement: earlier"]
    cells = dict(zip(table.header, table.rows[0], strict=True))
    assert cells["TTC events"] == cells["Collisions"] == "33"


@pytest.mark.slow
def test_one_command_drives_a_trial_and_one_seed_settles_nothing(data, tmp_path, cli, monkeypatch):
    monkeypatch.setattr(driving, "DURATION_S", 20.0)
    tiny = runs.BRIEF | {"net.width": 8, "train.optimiser": "adamw", "history_s": 0.5}
    flags = dict(experiment="inttrajsim_trial", data=data.folder, out=tmp_path)
    outcome = cli("sweep", *runs.config_flags(tiny), **flags, arms="attention", seeds=0)
    assert "Verdict: not settled." in outcome.out, outcome.err
    assert "By movement: SUMO's drivers" in (tmp_path / "results.md").read_text()

    (run,) = json.loads((tmp_path / "results.json").read_text())["runs"]
    ((red_lights, vehicles),) = run["metrics"]["groups"]["all"]["scores"]["sumo"]["red_light"]
    assert (red_lights, vehicles > 0) == (0, True)
    assert "scored on one split" in cli("sweep", **flags, folds=2).err
