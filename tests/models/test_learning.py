"""Every registered model can learn, in its `small` preset."""

import dataclasses

import jax
import numpy as np
import pytest

from tests import signalled
from tests.traffic import batch_of
from tests.weights import KEY, random_params
from trajax.configs.loading import load_config
from trajax.data.windows import WindowSpec
from trajax.models.registry import MODELS, build_model
from trajax.scene.road_map import Lane

pytestmark = pytest.mark.slow
TINY = {"net.width": 16, "history_s": 1.0, "horizon_s": 1.0, "inputs.radius_m": 30.0}
TIMES_S = [4.5, 9.0]  # At each, one road user is seen for the first time.


def site_with_a_turn():
    """Lets the cars that come from the west choose, so that attention has two paths to weigh."""
    road_map = signalled.road_map()
    entry, *others = road_map.lanes
    entry = dataclasses.replace(entry, successors=(*entry.successors, "turn"))
    points = np.array([[-10.0, 0], [-3, 3], [0, 10]])
    turn = Lane("turn", points, successors=("north_out",), in_junction=True)
    return signalled.recording(road_map=dataclasses.replace(road_map, lanes=(entry, turn, *others)))


class Learner:
    """A model with random weights, and one batch of traffic at a signalled crossroads."""

    def __init__(self, name):
        config = load_config(f"{name}:small", TINY)
        model = build_model(config)
        batch = batch_of(site_with_a_turn(), TIMES_S, WindowSpec.from_config(config), slots=12)
        self.params = random_params(model, batch)

        def loss(params, batch):
            terms = model.loss(params, KEY, batch).values()
            return sum(term.weight * term.total / term.count.clip(min=1) for term in terms)

        compiled = jax.jit(jax.value_and_grad(loss))
        self.loss_and_gradient = lambda params: jax.device_get(compiled(params, batch))


@pytest.fixture(scope="module", params=MODELS)
def learner(request):
    return Learner(request.param)


def test_every_layer_has_a_part_in_the_loss(learner):
    _, gradient = learner.loss_and_gradient(learner.params)
    idle = []
    for path, leaf in jax.tree.leaves_with_path(gradient):
        name = jax.tree_util.keystr(path)
        assert np.isfinite(leaf).all(), name
        # A softmax cancels a bias that all its scores share.
        if not leaf.any() and not name.endswith("['bias']"):
            idle.append(name)
    assert idle == []


def test_the_loss_falls_on_one_batch(learner):
    def downhill(weights, slope):
        return weights - np.float32(0.002) * np.sign(slope)

    params = learner.params
    losses = []
    for _ in range(20):
        loss, gradient = learner.loss_and_gradient(params)
        losses.append(loss)
        params = jax.tree.map(downhill, params, gradient)
    assert losses[-1] < 0.8 * losses[0]
