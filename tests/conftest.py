import atexit
import importlib
import logging
import os
import shutil
import tempfile
from pathlib import Path
from typing import NamedTuple

import hypothesis
import jax
import pytest

# Some tests need two of JAX's devices. Were the variable set, training would take them too.
jax.config.update("jax_num_cpu_devices", 2)
# As `use_cores_as_devices` would, had JAX not started before it.
os.environ.setdefault("PJRT_NPROC", "4")
# As trajax.buckets would, had no test used `etils.epath` before importing it.
os.environ["EPATH_USE_TF"] = "false"
# Tests compile much and compute little, and must not meet what an earlier run has cached.
QUICK_COMPILING = (
    "--xla_backend_optimization_level=0",
    "--xla_llvm_disable_expensive_passes=true",
    "--xla_cpu_use_fusion_emitters=false",
)
os.environ.setdefault("XLA_FLAGS", " ".join(QUICK_COMPILING))
if "PYTEST_XDIST_WORKER" not in os.environ:  # The workers of one run share what they compile.
    os.environ["XDG_CACHE_HOME"] = tempfile.mkdtemp(prefix="trajax-tests-")
    atexit.register(shutil.rmtree, os.environ["XDG_CACHE_HOME"], ignore_errors=True)
hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None
)
hypothesis.settings.load_profile("seeded")
# These go first, so that no worker is left alone with one at the end.
SLOWEST_FILES = (
    "docs",
    "debugging",
    "commands",
    "hosts",
    "releases",
    "runs",
    "packaging",
    "junction",
    "tutorial",
    "sweep",
)
# A test with one of these fixtures needs a trained model, a browser or a run of SUMO.
SLOW_FIXTURES = {"workdir", "open_page", "sumo_output"}


@pytest.hookimpl(tryfirst=True)  # Before `-m` chooses by marks.
def pytest_collection_modifyitems(items):
    for item in items:
        if SLOW_FIXTURES & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)
    places = {f"test_{name}": place for place, name in enumerate(SLOWEST_FILES)}
    items.sort(key=lambda item: places.get(item.path.stem, len(places)))


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings, which the repository may not hold."""
    if not os.environ.get("TRAJAX_TEST_DATA"):
        pytest.skip("TRAJAX_TEST_DATA does not name a folder of real recordings (see BUILD.md)")
    return Path(os.environ["TRAJAX_TEST_DATA"])


@pytest.fixture
def cli(capsys):
    """Runs a command in this process: `cli("convert", source=path, out=path)`."""

    def run(name, *arguments, **flags):
        capsys.readouterr()
        command = importlib.import_module(f"launch.{name}").command
        try:
            command.main([*arguments, *(f"--{flag}={value}" for flag, value in flags.items())])
            status = 0
        except SystemExit as stop:
            status = stop.code
        return Outcome(status, *capsys.readouterr())

    yield run
    logger = logging.getLogger("trajax")
    logger.handlers, logger.propagate = [], True


@pytest.fixture
def linear(tmp_path):
    """The file of `runs.LINEAR`."""
    from tests import runs

    (tmp_path / "linear.py").write_text(runs.LINEAR)
    return tmp_path / "linear.py"


@pytest.fixture(scope="session")
def data(tmp_path_factory):
    """Two minutes of made-up traffic with a map, prepared."""
    from tests import runs, traffic

    return runs.prepared(
        tmp_path_factory.mktemp("made_up"),
        traffic.traffic(duration_s=120, road_map=traffic.crossroads()),
    )


@pytest.fixture(scope="session")
def workdir(data, tmp_path_factory):
    """A tiny `twin`, briefly trained on `data`."""
    from tests import runs
    from trajax.configs.loading import load_config
    from trajax.training.loop import train

    folder = tmp_path_factory.mktemp("twin")
    train(load_config("twin", runs.TINY), data, folder)
    return folder
