"""The networks that no fixture stores still keep their weights under the same paths.

Flax names a layer after its class and its place, unless it has a `name`.
So renaming a class, or creating two layers in another order, would lose users' weights.
"""

import json
import re
from pathlib import Path

import jax
import pytest

from tests import traffic
from tests.weights import KEY
from trajax.configs.loading import load_config
from trajax.data.windows import WindowSpec
from trajax.models.registry import build_model

PINNED = [
    pytest.param(config, layers, id=f"{path.stem} {config}")
    for path in sorted(Path(__file__).with_name("weights").glob("*.json"))
    for config, layers in json.loads(path.read_text()).items()
]
SITE = traffic.traffic(road_map=traffic.crossroads())


@pytest.mark.parametrize(("name", "layers"), PINNED)
def test_each_layer_keeps_its_path(name, layers):
    overrides = {"targets": ()} | ({"net.layers": 1} if name == "i2xtraj:paper" else {})
    config = load_config(name, overrides, old_presets=True)
    batch = traffic.batch_of(SITE, 10.0, WindowSpec.from_config(config))
    params = jax.eval_shape(build_model(config).init, KEY, batch)
    paths = [path for path, _ in jax.tree.leaves_with_path(params)]
    names = [jax.tree_util.keystr(path, simple=True, separator="/") for path in paths]
    assert sorted({re.sub("/(kernel|bias|scale)$", "", name) for name in names}) == layers
