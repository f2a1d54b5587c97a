"""The runs of `pretrained` on real recordings: as it is, its regions, and fine-tuned."""

import dataclasses
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import polars as pl

import trajax
from benchmarks.results import runs
from trajax.dataset.preparing import prepare
from trajax.formats.sources import find
from trajax.report.comparison import markdown_table
from trajax.report.scores import cell
from trajax.scene.recording import Recording

PAGE = Path("docs", "pretrained.md")
_FOLDS = ("eth", "hotel", "univ", "zara1", "zara2")
_LEVEL = 0.9
_FIRST_MINUTE_S = 60
_MINUTES = (1, 2, 5)
_STARTS = {"From `pretrained`": {"init_from": "pretrained"}, "From scratch": {}}


def publish_as_it_is(folder: Path) -> None:
    """Scores `pretrained` on each real test split, and by class."""
    sets = {
        "DLR Urban, without its map": runs.dlr_urban_bare(folder),
        "DLR Urban, with map and signals": runs.dlr_urban(folder),
        "TAF-BW": runs.prepared(folder, "taf", runs.real_data("taf-bw")),
        "DLR Highway": runs.prepared(folder, "dlr_ht_3s", runs.fetched(folder, "dlr-ht")),
    }
    for fold in _FOLDS:
        source = runs.real_data("eth-ucy", fold)
        sets[f"ETH/UCY `{fold}`, 4.8 s"] = runs.prepared(folder, fold, source, protocol="eth_ucy")

    rows = []
    for title, data in sets.items():
        groups = trajax.evaluate("pretrained", data, robustness=0)["groups"]
        scores = groups["all"]["scores"]["model"]
        by_class = [
            f"{name} {runs.value(groups, 'ade_over_cv', name):.2f} ({group['tracks']})"
            for name, group in groups.items()
            if name not in ("all", "moving")
        ]
        errors = [f"{runs.value(groups, 'ade', who=who):.3f}" for who in ("cv", "model")]
        rows.append([title, *errors, cell(scores["ade_over_cv"]), ", ".join(by_class)])
    header = ["Test split", "`cv` (m)", "`pretrained` (m)", "Ratio", "By class (tracks)"]
    runs.publish("as_it_is", markdown_table(header, rows), PAGE)


def publish_regions(folder: Path) -> None:
    """Counts how often the regions of `predict` hold, after a recording's first minute."""
    sources = {
        "DLR Urban, 15 min": runs.fetched(folder, "dlr-ut"),
        "DLR Highway, 5 min": runs.fetched(folder, "dlr-ht"),
        "TAF-BW K733": runs.real_data("taf-bw", "recorded_trackfiles", "k733_2020-09-15"),
        "ETH/UCY `eth`": runs.real_data("eth-ucy", "eth", "test"),
        "ETH/UCY `zara2`": runs.real_data("eth-ucy", "zara2", "test"),
    }
    model = trajax.load("pretrained")
    rows = []
    for title, source in sources.items():
        (recording,) = trajax.read(source)
        fixed, adapted = (_hits(model, recording, adapt) for adapt in (False, True))
        at_3s = adapted.filter((pl.col("ahead_s") - 3).abs() < 0.01)
        shares = [f"{hits['holds'].to_numpy().mean():.1%}" for hits in (fixed, adapted, at_3s)]
        rows.append([title, *shares])
    header = ["Recording", "Fixed, all steps", "Adapted, all steps", "Adapted, at 3 s"]
    runs.publish("regions", markdown_table(header, rows), PAGE)


def _hits(model: trajax.Predictor, recording: Recording, adapt: bool) -> pl.DataFrame:
    """Says for each forecast step that meets a recorded row whether its region holds that."""
    first_s = recording.tracks["time_s"].to_numpy().min()
    tick = ((pl.col("time_s") - first_s) * 1000).round().cast(pl.Int64).alias("ms")
    given_id = pl.col("track_id").replace(dict(recording.given_ids))
    truth = recording.tracks.select(given_id, tick, true_x="x", true_y="y")
    # Forecasts are made on the recording's own clock, so that their steps meet its rows.
    moments_s = first_s + np.arange(_FIRST_MINUTE_S, np.ptp(recording.tracks["time_s"].to_numpy()))
    tables = model.tables([recording], at=moments_s.tolist(), region=_LEVEL, adapt_regions=adapt)

    east, north = pl.col("true_x") - pl.col("x"), pl.col("true_y") - pl.col("y")
    cos, sin = pl.col("angle").cos(), pl.col("angle").sin()
    along, across = (east * cos + north * sin) / pl.col("major_m"), north * cos - east * sin
    holds = (pl.col("major_m") > 0) & (along**2 + (across / pl.col("minor_m")) ** 2 <= 1)
    ahead_s = (pl.col("time_s") - pl.col("origin_s")).alias("ahead_s")
    return pl.concat(
        table.with_columns(tick)
        .join(truth, on=["track_id", "ms"])
        .group_by("track_id", "origin_s", ahead_s)
        .agg(holds=holds.any())
        for table in tables
    )


def publish_fine_tuning(folder: Path) -> None:
    """Trains on the first minutes of DLR Urban, and scores on its test split."""
    whole = runs.dlr_urban(folder)
    scores: dict[str, list[dict[str, float]]] = {start: [] for start in _STARTS}
    for minutes in _MINUTES:
        data = _first_minutes(folder, minutes)
        for start, flags in _STARTS.items():
            workdir = folder / "fine_tuning" / f"{minutes}_{'tuned' if flags else 'scratch'}"
            runs.trajax("train", config="junction", data=data, workdir=workdir, **flags)
            groups = runs.scored(workdir, whole, "test")["groups"]
            scores[start].append(groups["all"]["scores"]["model"]["ade_over_cv"])
    untuned = trajax.evaluate("pretrained", whole, robustness=0)["groups"]

    rows = [[start, *map(cell, by_minutes)] for start, by_minutes in scores.items()]
    header = ["ADE / `cv`'s", *(f"{minutes} min" for minutes in _MINUTES)]
    runs.publish("fine_tuning", markdown_table(header, rows), PAGE)
    _draw_curves(scores, runs.value(untuned, "ade_over_cv"))


def _first_minutes(folder: Path, minutes: int) -> Path:
    """Prepares so much of the recording as a user would, with a validation split of its own."""
    (entry,) = find(runs.fetched(folder, "dlr-ut"))

    def load() -> Recording:
        recording = entry.load()
        is_early = pl.col("time_s") < pl.col("time_s").min() + 60 * minutes
        return dataclasses.replace(recording, tracks=recording.tracks.filter(is_early))

    out = folder / f"dlr_ut_{minutes}_min_data"
    prepare([dataclasses.replace(entry, load=load)], out)
    return out


def _draw_curves(scores: dict[str, list[dict[str, float]]], untuned: float) -> None:
    figure, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
    ax.axhline(untuned, color="grey", linestyle="--", label="pretrained, as it is")
    for start, by_minutes in scores.items():
        values = [score["value"] for score in by_minutes]
        ax.plot(_MINUTES, values, "o-", label=start.replace("`", ""))
    ax.set_xscale("log")
    ax.minorticks_off()
    ax.set_xticks(_MINUTES, map(str, _MINUTES))
    ax.set(xlabel="Minutes of DLR Urban", ylabel="ADE over that of constant velocity")
    ax.set_ylim(bottom=0)
    ax.legend()
    figure.savefig(PAGE.with_name("fine-tuning.png"), dpi=110)
