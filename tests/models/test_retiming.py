import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest

from tests.faults import mover
from tests.traffic import SPEC, batch_of, clock, recording
from trajax.models.contract import Model
from trajax.models.retiming import own_window, retimed
from trajax.scene.batch import Forecast


def repeat_last_step(params, key, batch):
    xy = -batch.history[:, -2, None, None] * jnp.arange(1, batch.future.shape[1] + 1)[:, None]
    return Forecast(xy, jnp.ones(xy.shape[:2]))


@pytest.mark.parametrize(("rate_hz", "past", "ahead"), [(2.5, 8, 12), (25, 50, 53), (10, 10, 30)])
def test_a_model_sees_its_own_window_and_answers_in_the_given_one(rate_hz, past, ahead):
    given = dataclasses.replace(SPEC, rate_hz=rate_hz, history_steps=past, horizon_steps=ahead)
    own = own_window(given, rate_hz=10.0, history_steps=20)
    model = retimed(Model(lambda key, batch: batch, None, repeat_last_step), own, given)
    batch = batch_of(recording(mover("a", clock(0, 12, rate_hz), 0, 5)), 4.0, given)

    seen = model.init(None, batch)
    is_known = np.arange(19, -1, -1) / 10 <= (past - 1) / rate_hz + 1e-9
    np.testing.assert_array_equal(seen.history_valid[0], is_known)
    np.testing.assert_allclose(seen.history[0, :, 0], np.arange(-19, 1) / 2 * is_known, atol=1e-4)
    known_steps = int(ahead / rate_hz * 10 + 1e-9)
    assert seen.future_valid[0].sum() == known_steps
    np.testing.assert_allclose(
        seen.future[0, :known_steps, 0], np.arange(1, known_steps + 1) / 2, atol=1e-4
    )
    forecast = model.predict(None, None, batch)
    np.testing.assert_allclose(
        forecast.xy[0, 0, :, 0], 5 * np.arange(1, ahead + 1) / rate_hz, atol=1e-3
    )
