import functools
import json
import shutil
import time

import jax
import numpy as np
import pytest

import trajax
from tests import runs, traffic
from trajax.errors import InputError
from trajax.training.checkpoints import Checkpoints
from trajax.training.cores import training_devices

pytestmark = pytest.mark.slow
TINY = runs.config_flags(runs.TINY)
# It trains as `twin` does, but its forecasts never change.
# So each validation is a plateau, however a machine rounds.
STALLED = """
import jax.numpy as jnp
from trajax.configs.loading import load_config
from trajax.models import Forecast, twin

def get_config():
    config = load_config("twin")
    config.model = "stalled.py"
    return config

def build(config):
    def predict(params, key, batch):
        return Forecast(jnp.zeros((len(batch.scene), 1, 30, 2)), jnp.ones((len(batch.scene), 1)))

    return twin.build(config)._replace(predict=predict, first_step=None)
"""


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def copy(workdir, tmp_path):
    return shutil.copytree(workdir, tmp_path / "copy[1]")


@pytest.fixture
def train_twin(data, cli):
    """Runs the command that trained `workdir`, with further flags."""
    return functools.partial(cli, "train", *TINY, config="twin", data=data.folder)


@pytest.fixture
def train_linear(data, linear, tmp_path, cli):
    """Trains the linear model into `tmp_path`/run, with further flags."""
    flags = dict(config=linear, data=data.folder, workdir=tmp_path / "run")
    return functools.partial(cli, "train", **flags)


def test_a_killed_run_ends_with_the_parameters_of_one_left_alone(data, tmp_path, cli):
    changes = {
        "train.steps": 120,
        "augment.rotate": True,
        "train.schedule": "plateau",
        "train.plateau_patience": 1,
        "train.patience": 99,
        "train.optimiser": "muon",  # Muon's state holds AdamW's too.
    }
    (tmp_path / "stalled.py").write_text(STALLED)
    flags = [
        f"--config={tmp_path / 'stalled.py'}",
        f"--data={data.folder}",
        *runs.config_flags(runs.TINY | changes),
    ]
    killed = Checkpoints(tmp_path / "killed")
    alone = Checkpoints(tmp_path / "alone")
    with runs.start("train", *flags, f"--workdir={tmp_path / 'killed'}") as process:
        while process.poll() is None and max(killed.steps(), default=0) < 50:
            time.sleep(0.01)
        process.kill()
    assert "resuming from step" in cli("train", *flags, workdir=tmp_path / "killed").err
    assert cli("train", *flags, workdir=tmp_path / "alone").status == 0

    assert killed.steps() == alone.steps()
    assert alone.progress(120)["rate_scale"] == 0.5**11
    earlier, last = (jax.tree.leaves(alone.params(step))[0] for step in (110, 120))
    assert not np.array_equal(earlier, last)
    assert killed.progress(120) == alone.progress(120)
    jax.tree.map(np.testing.assert_array_equal, killed.params(120), alone.params(120))


def test_a_run_by_epochs_validates_after_each_and_ends_after_the_last(linear, tmp_path):
    # Each split has two cars at each of 100 moments. So an epoch is four batches of 50.
    time_s = traffic.clock(0, 10)[:100]
    cars = [traffic.track(name, time_s, 10 * time_s, y) for name, y in (("a", 0.0), ("b", 4.0))]
    table = traffic.recording(*cars).tracks
    for split in ("train", "val"):
        (tmp_path / "source" / split).mkdir(parents=True)
        table.write_parquet(tmp_path / "source" / split / f"{split}.parquet")
    data = trajax.prepare(tmp_path / "source", tmp_path / "data")
    changes = {"train.epochs": 3, "train.batch_size": 50}
    trajax.train(linear, data, tmp_path / "run", overrides=changes)

    checkpoints = Checkpoints(tmp_path / "run")
    assert checkpoints.steps()[-2:] == [8, 12]


def test_a_run_keeps_its_best_and_last_checkpoints_and_logs_to_tensorboard(workdir):
    checkpoints = Checkpoints(workdir)
    assert set(checkpoints.steps()) == {30, 40, checkpoints.choose("best")}
    assert b"validation/ade" in next((workdir / "tensorboard").iterdir()).read_bytes()
    with pytest.raises(InputError, match="no checkpoint '7'"):
        trajax.load(workdir, checkpoint="7")


def test_a_finished_run_is_left_as_it_is_and_another_config_or_data_is_refused(
    train_twin, copy, tmp_path
):
    before = contents(copy)
    assert "already trained" in train_twin(workdir=copy).err
    other = train_twin("--config.seed=5", workdir=copy)
    assert other.status == 2
    assert "seed is 0, not 5" in other.err
    other_data = runs.prepared(tmp_path, traffic.traffic(seed=1)).folder
    assert "other data" in train_twin(data=other_data, workdir=copy).err
    assert contents(copy) == before


def overwrite_two_bytes(path):
    """Damages the middle of a file, if it is large enough to hold weights."""
    content = path.read_bytes()
    if len(content) > 1000:
        middle = len(content) // 2
        path.write_bytes(content[:middle] + b"\x55\xaa" + content[middle + 2 :])


def empty(path):
    path.write_bytes(b"")


@pytest.mark.parametrize(
    ("part", "damage"), [("params", overwrite_two_bytes), ("params", empty), ("progress", empty)]
)
def test_a_damaged_checkpoint_is_named_and_left_alone(train_twin, copy, part, damage):
    for path in (copy / "checkpoints" / "40" / part).rglob("*"):
        if path.is_file() and not path.name.startswith("_"):
            damage(path)
    before = contents(copy)
    with pytest.raises(InputError, match=r"checkpoints/40: this checkpoint is damaged"):
        trajax.load(copy, checkpoint="last")
    outcome = train_twin(workdir=copy)
    assert (outcome.status, outcome.err.count("\n")) == (2, 1)
    assert contents(copy) == before
    assert trajax.load(copy, checkpoint=30).step == 30


def test_a_loss_that_is_not_finite_stops_the_run_and_spares_its_checkpoints(train_linear, tmp_path):
    outcome = train_linear("--config.loss.blow_up=0.035")
    assert outcome.status == 2
    assert "not finite: error, loss" in outcome.err
    assert 0.02 < trajax.load(tmp_path / "run", checkpoint="last").params["gain"] < 0.035


def test_a_users_own_model_learns_and_its_copy_runs_only_on_trust(
    train_linear, linear, tmp_path, monkeypatch
):
    rate = "--config.train.learning_rate=0.08"
    assert train_linear(rate).status == 0
    assert trajax.load(tmp_path / "run").params["gain"] == pytest.approx(1, abs=0.1)

    linear.write_text(runs.LINEAR + "# Changed.")
    assert "another version of" in train_linear(rate).err
    with pytest.raises(InputError, match="TRAJAX_TRUST_MODEL_CODE"):
        trajax.load(tmp_path / "run")
    monkeypatch.setenv("TRAJAX_TRUST_MODEL_CODE", "1")
    assert trajax.load(tmp_path / "run").name == "linear"


def test_init_from_starts_at_the_other_runs_best_weights(train_twin, workdir, tmp_path):
    frozen = runs.config_flags({"train.learning_rate": 0, "train.patience": 1, "train.average": 0})
    outcome = train_twin(*frozen, workdir=tmp_path / "frozen", init_from=workdir)
    assert "stopped early" in outcome.err
    first = trajax.load(workdir)
    second = trajax.load(tmp_path / "frozen")
    assert second.run["trained_on"] == 2 * first.run["trained_on"]
    jax.tree.map(np.testing.assert_array_equal, second.params, first.params)

    wider = train_twin("--config.net.width=24", workdir=tmp_path / "wider", init_from=workdir)
    assert "do not fit this network" in wider.err


def test_a_work_directory_of_a_later_format_is_refused(copy):
    run = json.loads((copy / "run.json").read_text())
    (copy / "run.json").write_text(json.dumps({**run, "format_version": 99}))
    with pytest.raises(InputError, match="Upgrade trajax"):
        trajax.load(copy)


def test_evaluate_follows_a_run_from_before_it_starts_to_its_end(data, linear, tmp_path, cli):
    run = tmp_path / "run"
    follow = functools.partial(cli, "evaluate", "--follow", data=data.folder, out=tmp_path / "out")
    flags = f"--config={linear}", f"--data={data.folder}", "--config.train.validate_every=30"
    with runs.start("train", *flags, f"--workdir={run}", "--profile") as training:
        outcome = follow(model=run, robustness=0)
    assert (training.returncode, outcome.status) == (0, 0)
    reports = sorted(tmp_path.glob("out/*/metrics.json"))
    assert [json.loads(path.read_text())["step"] for path in reports] == [30, 60]
    assert list(run.glob("tensorboard/**/*.xplane.pb"))

    assert "another run or split" in follow(model=run, split="val").err
    never = follow(model=tmp_path / "none", patience=0)
    assert never.status == 2
    assert "no new checkpoint" in never.err


def test_a_run_compiles_its_step_once_and_resumes_on_another_number_of_devices(
    data, linear, tmp_path, cli, caplog
):
    run = tmp_path / "run"
    keep_all = "--config.train.keep_checkpoints=99"
    flags = f"--config={linear}", f"--data={data.folder}", f"--workdir={run}", keep_all
    with jax.log_compiles():
        assert cli("train", *flags).status == 0
    cores = training_devices(packs=2).count  # Each looks the others' result up in the cache.
    for program, times in {"gradient": cores, "validation_sums": cores, "update": 1}.items():
        assert caplog.text.count(f"Compiling jit({program})") == times
    expected = float(trajax.load(run, checkpoint=60).params["gain"])

    Checkpoints(run).prune({30})
    with runs.start("train", *flags, env={"JAX_NUM_CPU_DEVICES": "1"}) as process:
        _, err = process.communicate()
    assert "on 1 CPU device" in err
    assert trajax.load(run, checkpoint=60).params["gain"] == pytest.approx(expected, rel=1e-5)
