"""`trajax.evaluate`."""

import json
import os
from typing import Any

from trajax import files
from trajax.dataset.prepared import PreparedData, opened
from trajax.evaluation import scoring
from trajax.inference.loading import load
from trajax.inference.predictor import Predictor
from trajax.inference.pretrained import Pretrained
from trajax.report.evaluation_page import write_evaluation
from trajax.training.devices import is_writer
from trajax.warning.scoring import score_warnings


def evaluate(
    model: Predictor | files.PathLike,
    data: PreparedData | files.PathLike,
    out: files.PathLike | None = None,
    *,
    split: str = "test",
    every: float | None = None,
    partial: bool = False,
    robustness: int = 8,
    false_alarms: float | None = None,
) -> dict[str, Any]:
    """Scores a model beside both baselines, as `trajax evaluate` does.

    Args:
        model: A `Predictor`, or anything that `trajax.load` opens.
            "pretrained" is scored on the window that the data were prepared for.
        data: Prepared data or their folder.
        out: A folder to write metrics.json and report.html into. Without one, nothing is written.
        split: "train", "val", "test" or "all".
        every: Seconds between scored moments. By default every step, or up to 1 on large data.
        partial: Also scores short histories, and futures that end early.
        robustness: Batches of 256 road users for the curves of lost observations and delay.
        false_alarms: Also scores warnings, at the threshold that gives so many an hour on "val".

    Returns:
        What metrics.json holds.
        The ADE is `scores["groups"]["all"]["scores"]["model"]["ade"]["value"]`.
    """
    predictor = model if isinstance(model, Predictor) else load(model)
    data = opened(data).calibrated(predictor.run)
    if isinstance(predictor, Pretrained):
        predictor = predictor.for_data(data.manifest["settings"])
    if out is not None:
        out = os.path.expanduser(out)
        files.claim_results(out, "evaluate")
    warnings = (
        None if false_alarms is None else score_warnings(predictor, data, split, false_alarms)
    )
    evaluation = scoring.evaluate(
        predictor,
        data,
        split=split,
        every=every,
        partial=partial,
        robustness_batches=robustness,
        playback=out is not None and is_writer(),
    )
    if warnings:
        evaluation.metrics["warnings"] = warnings
    if out is not None and is_writer():
        write_evaluation(evaluation, data.map_cache.road_map, out)
    return json.loads(json.dumps(evaluation.metrics))
