"""Scores a trained run of a paper's trial."""

from collections.abc import Sequence

from trajax import files
from trajax.dataset.mixture import Mixture
from trajax.experiments.planning import Run
from trajax.experiments.trials.design import PaperTrial
from trajax.experiments.trials.driving import driving_scores
from trajax.experiments.trials.forecasting import forecast_scores
from trajax.inference.loading import load

FORMAT_VERSION = 1


def score_trial_run(trial: PaperTrial, run: Run, folds: Sequence[Mixture]) -> None:
    """Writes the run's metrics.json, which marks it as finished. A trial has just one fold."""
    predictor = load(run.folder)
    data = folds[0].sets[0]
    folder = files.output_folder(run.metrics_path.parent)
    if trial.drives:
        groups = driving_scores(predictor, run.split, folder / "simulation")
    else:
        groups = forecast_scores(trial, predictor, data, run.split)
    metrics = {
        "format_version": FORMAT_VERSION,
        "command": "sweep",
        "split": run.split,
        "simulated": data.simulated,
        "groups": groups,
    }
    files.write_json(run.metrics_path, metrics, indent=None)
