"""The wait for a first result: `train --config=junction` and `evaluate`, beside the release.

usage: python -m benchmarks.waiting [ROUNDS]

Both sides take 900 s of `braunschweig`, and start from an empty cache of compilations.
"""

import functools
import json
import statistics
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.extend
import numpy as np

from benchmarks import material, release
from benchmarks.measuring import Result, alternating, conclude, median_seconds, throughput
from trajax.configs.loading import load_config
from trajax.dataset.prepared import PreparedData
from trajax.models.registry import build_model
from trajax.training.checkpoints import Checkpoints
from trajax.training.devices import Devices
from trajax.training.feed import Feed


class Run(NamedTuple):
    train_s: float
    evaluate_s: float
    step_ms: float
    stalled_percent: float
    examples: float
    ade: float


def train_and_evaluate(code: Path, data: Path, runs: list[Run]) -> float:
    """Runs both commands, adds their figures to `runs`, and gives their seconds."""
    with tempfile.TemporaryDirectory() as scratch:
        command = functools.partial(release.python, code, "-m", XDG_CACHE_HOME=scratch)
        workdir, out = Path(scratch, "run"), Path(scratch, "scores")
        start = time.perf_counter()
        log = command("launch.train", "--config=junction", f"--data={data}", f"--workdir={workdir}")
        trained = time.perf_counter()
        command("launch.evaluate", f"--model={workdir}", f"--data={data}", f"--out={out}")
        end = time.perf_counter()

        step_ms, _, full_percent, stalled_percent = throughput(log)
        checkpoints = Checkpoints(workdir)
        progress = checkpoints.progress(checkpoints.choose("last"))
        examples = progress["step"] * np.prod(progress["layout"]) * full_percent / 100
        scores = json.loads((out / "metrics.json").read_text())["groups"]["all"]["scores"]
    ade = scores["model"]["ade"]["value"]
    runs.append(Run(trained - start, end - trained, step_ms, stalled_percent, examples, ade))
    return end - start


def product_flops(jaxpr: Any) -> float:
    """Counts the multiplications and additions of all matrix products in a traced function."""
    flops = 0.0
    for equation in jaxpr.eqns:
        if equation.primitive.name == "dot_general":
            (summed_axes, _), _ = equation.params["dimension_numbers"]
            summed = np.prod([equation.invars[0].aval.shape[axis] for axis in summed_axes])
            flops += 2.0 * summed * equation.outvars[0].aval.size
        inner = sum(map(product_flops, jax.extend.core.jaxprs_in_params(equation.params)))
        flops += inner * (equation.params["length"] if equation.primitive.name == "scan" else 1)
    return flops


def limit_ms(data: PreparedData) -> float:
    """Works out how long the products of a gradient would take at the rate of one large product."""
    config = load_config("junction", {"augment.strength": 0.0})  # As these data set it.
    feed = Feed(config, data, Devices())
    model = build_model(config)
    key, batch = jax.random.key(0), feed.example()

    def loss(params: Any) -> Any:
        return sum(term.total for term in model.loss(params, key, batch).values())

    gradient = jax.make_jaxpr(jax.grad(loss))(jax.eval_shape(model.init, key, batch))
    matrix = np.ones((2048, 2048), np.float32)
    flops_per_s = 2 * len(matrix) ** 3 / median_seconds(lambda: matrix @ matrix)
    return 1e3 * feed.packs * product_flops(gradient.jaxpr) / flops_per_s


def main() -> None:
    rounds = int(sys.argv[1]) if sys.argv[1:] else 3
    data = material.prepared("braunschweig", 900)
    ours: list[Run] = []
    theirs: list[Run] = []
    old_data = release.prepared("braunschweig", 900)
    ours_s, theirs_s = alternating(
        functools.partial(train_and_evaluate, Path.cwd(), Path(data.folder).absolute(), ours),
        functools.partial(train_and_evaluate, release.checkout(), old_data, theirs),
        rounds=rounds,
    )
    now, then = (Run(*map(statistics.median, zip(*runs, strict=True))) for runs in (ours, theirs))
    results = [
        Result(f"{side}: {name}", value)
        for side, run in {"release": then, "now": now}.items()
        for name, value in run._asdict().items()
    ]
    shares = np.divide(ours_s, theirs_s).tolist()
    extremes = min(shares), max(shares)
    conclude(
        *results,
        Result(
            "time over the release's", statistics.median(shares), at_most=0.5, extremes=extremes
        ),
        Result("examples over the release's", now.examples / then.examples, at_least=0.99),
        Result("ADE over the release's", now.ade / then.ade, at_most=1.02),
        Result("% of time stalled", now.stalled_percent, at_most=5),
        Result("the step's share of the arithmetic limit", limit_ms(data) / now.step_ms),
    )


if __name__ == "__main__":
    main()
