"""The runs on TAF-BW.

The six models on its test split, and the best two by cross-validation.
The papers' `small` presets, for cars.
`junction` after pre-training, and at an unseen site.
"""

import itertools
import json
from pathlib import Path

import polars as pl

from benchmarks.results import runs
from benchmarks.results.simulated import ABLATING
from trajax.dataset.prepared import PreparedData
from trajax.evaluation.scoring import evaluate
from trajax.inference.loading import load
from trajax.metrics.bootstrap import TrackScores
from trajax.models.registry import MODELS
from trajax.report.comparison import class_table, markdown_table
from trajax.report.scores import cell
from trajax.report.tables import Table

_CAR_SCORES = "cars.json"
_FOLDS = 5
_FOLD_BUDGET = (
    "--config.train.steps=600",
    "--config.train.batch_size=256",
    "--config.train.validate_every=100",
    "--config.train.patience=10",
)
_LANE_LOSS_ARMS = ("full", "lane_loss")
_TRANSFER_HEADER = (
    "Trained on",
    "Scored on",
    "ADE / `cv`'s",
    "For cars",
    "For pedestrians",
    "In the 90% region",
    "Beyond a limit",
)
_LANE_LOSS_HEADER = ("Trained on", "Scored on", "ADE (m)", "With the lane loss")


def publish_models(folder: Path) -> None:
    """Compares the six models on the test split, with three seeds."""
    data = runs.prepared(folder, "taf", runs.real_data("taf-bw"))
    results = runs.sweep(folder / "taf", *runs.BUDGET, runs.ADAPTED, experiment="models", data=data)
    runs.publish("taf", runs.comparison(results))


def publish_small_presets(folder: Path) -> None:
    """Scores each paper's `small` preset for the cars of the test split, site by site."""
    data = PreparedData(runs.prepared(folder, "taf", runs.real_data("taf-bw")))
    rows = []
    for model in MODELS[1:]:
        workdir = folder / "taf_small" / model
        if not (workdir / _CAR_SCORES).exists():
            runs.trajax(
                "train", config=f"{model}:small,comparison", data=data.folder, workdir=workdir
            )
            (workdir / _CAR_SCORES).write_text(json.dumps(_car_scores(workdir, data)))
        by_site = json.loads((workdir / _CAR_SCORES).read_text())
        rows.append(
            [
                f"`{model}`",
                *(cell(cars["scores"]["model"]["ade_over_cv"]) for cars in by_site.values()),
            ]
        )
    rows.append(["Cars", *(str(cars["tracks"]) for cars in by_site.values())])
    runs.publish("taf_small", markdown_table(["ADE / `cv`'s", *by_site], rows))


def _car_scores(workdir: Path, data: PreparedData) -> dict[str, runs.Groups]:
    """Scores the cars of each site, and of both."""
    stored = evaluate(load(workdir), data, robustness_batches=0).track_scores.to_json()
    rows = pl.DataFrame(stored["rows"])
    by_site = {}
    for title, name_part in {"K729": "k729", "K733": "k733", "Both": ""}.items():
        of_site = rows.filter(pl.col("recording").str.contains(name_part))
        track_scores = TrackScores.pooled([stored | {"rows": of_site.to_dict(as_series=False)}])
        by_site[title] = track_scores.summary(reference="cv")["car"]
    return by_site


def publish_folds(folder: Path) -> None:
    """Cross-validates the best two models, and lists `junction`'s scores by class."""
    data = runs.prepared(folder, "taf", runs.real_data("taf-bw"))
    flags = {"experiment": "models", "arms": "junction,i2xtraj", "folds": _FOLDS}
    results = runs.sweep(
        folder / "taf_folds", *_FOLD_BUDGET, runs.ADAPTED, **flags, data=data, seeds=0
    )
    runs.publish("taf_folds", runs.comparison(results))

    by_class = class_table([result for result in results if result["arm"] == "junction"])
    own_rows = [row for row in by_class.rows if row[2] == "junction"]  # Not the baselines'.
    table = runs.without_last_column(Table(by_class.header, own_rows))
    runs.publish("taf_classes", markdown_table(*table))


def publish_pretraining(folder: Path) -> None:
    """Pre-trains `junction` on simulated traffic, and fine-tunes it on TAF-BW."""
    real = runs.prepared(folder, "taf", runs.real_data("taf-bw"))
    braunschweig = runs.prepared(folder, "braunschweig")
    ingolstadt = runs.prepared(folder, "ingolstadt")

    pretrained = folder / "pretrained"
    first_set = f"--data={braunschweig}"
    runs.trajax("train", first_set, config="junction:pretrain", data=ingolstadt, workdir=pretrained)
    tuning = {"experiment": "finetuning", "arms": "finetuned", "init_from": pretrained}
    finetuned = runs.sweep(folder / "finetuned", f"--data={real}", **tuning, data=ingolstadt)
    runs.publish("finetuned", runs.comparison(finetuned))
    _publish_transfer(folder, pretrained, real, ingolstadt)


def _publish_transfer(folder: Path, pretrained: Path, real: Path, simulated: Path) -> None:
    """Scores `junction` on data of a kind that it has not seen: real traffic, or another site."""
    untuned = _scores([pretrained], real, "test")
    transfer_rows = [_transfer_row("**Simulated** traffic alone", "TAF-BW test split", untuned)]
    lane_loss_rows = []
    sites = sorted(runs.real_data("taf-bw", "recorded_trackfiles").iterdir())
    for known_site, new_site in itertools.permutations(sites, 2):
        known = runs.prepared(folder, known_site.name, known_site)
        new = runs.prepared(folder, new_site.name, new_site)
        out = folder / known_site.name
        _train_at_site(known, out, pretrained, simulated)

        known_name = _short_name(known_site)
        new_name = _short_name(new_site)
        workdirs = {arm: sorted(out.glob(f"{arm}/seed_*")) for arm in _LANE_LOSS_ARMS}
        alone = _scores(workdirs["full"], new, "all")
        tuned = _scores([out / "tuned"], new, "all")
        transfer_rows += [
            _transfer_row(f"{known_name} alone", new_name, alone),
            _transfer_row(f"Simulated traffic, then {known_name}", new_name, tuned),
        ]
        by_arm = [_scores(workdirs[arm], new, "val") for arm in _LANE_LOSS_ARMS]
        errors = [runs.figure(seeds, "ade", form=".3f") for seeds in by_arm]
        lane_loss_rows.append([known_name, new_name, *errors])
    runs.publish("transfer", markdown_table(_TRANSFER_HEADER, transfer_rows))
    runs.publish("lane_loss", markdown_table(_LANE_LOSS_HEADER, lane_loss_rows))


def _train_at_site(data: Path, out: Path, pretrained: Path, simulated: Path) -> None:
    """Trains from scratch with and without the lane loss, and fine-tunes into `out`/tuned."""
    arms = ",".join(_LANE_LOSS_ARMS)
    runs.trajax("sweep", "--config.train.steps=600", **ABLATING, arms=arms, data=data, out=out)
    tuning = "--config=junction:finetune", "--config.train.steps=500", f"--data={data}"
    runs.trajax("train", *tuning, data=simulated, init_from=pretrained, workdir=out / "tuned")


def _scores(workdirs: list[Path], data: Path, split: str) -> list[runs.Groups]:
    return [runs.scored(workdir, data, split)["groups"] for workdir in workdirs]


def _short_name(site: Path) -> str:
    """Gives the code with which the name of a site's folder begins, such as K729."""
    return site.name[:4].upper()


def _transfer_row(trained_on: str, scored_on: str, seeds: list[runs.Groups]) -> list[str]:
    return [
        trained_on,
        scored_on,
        *(runs.figure(seeds, "ade_over_cv", group) for group in ("all", "car", "pedestrian")),
        runs.figure(seeds, "coverage_90", form=".0%"),
        runs.figure(seeds, "infeasible", form=".2%"),
    ]
