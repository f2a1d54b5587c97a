"""Every model runs under `jax.disable_jit()`, so that a debugger sees its values."""

import jax
import numpy as np
import pytest

from tests import traffic
from tests.weights import KEY, random_params
from trajax.configs.loading import load_config
from trajax.data.windows import WindowSpec
from trajax.models.registry import MODELS, build_model

pytestmark = pytest.mark.slow
SITE = traffic.traffic(road_map=traffic.crossroads())
# Each new shape of an operation is compiled, so all models get the same small ones.
SMALL = {"net.width": 8, "rate_hz": 2, "history_s": 2, "horizon_s": 1, "inputs.neighbours": 2}


@pytest.mark.parametrize("name", MODELS)
def test_a_models_loss_and_forecast_are_finite_for_a_batch_of_numpy_arrays(name):
    # The sensor noise is the same for all models, and slow without compiling.
    noise = {} if name == "junction" else {"augment.sensor_noise": 0.0}
    config = load_config(name, SMALL | noise | ({"net.samples": 2} if name == "twin" else {}))
    model = build_model(config)
    batch = traffic.batch_of(SITE, 10.0, WindowSpec.from_config(config))
    params = random_params(model, batch)
    with jax.disable_jit():
        terms = model.loss(params, KEY, batch)
        forecast = model.predict(params, KEY, batch)
    assert forecast.xy.shape[2:] == (2, 2)
    assert all(term.count > 0 for term in list(terms.values())[:1])
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves((terms, forecast)))
