"""Trains a driver on prepared data, from nothing or from another driver's weights."""

import dataclasses
import functools
import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

import trajax
from trajax import files
from trajax.console import progress_bar
from trajax.dataset.prepared import PreparedData
from trajax.driving.driver import Driver, files_in
from trajax.driving.envelope import REAL, SIMULATED, Envelope
from trajax.driving.episodes import Episode, episodes_of
from trajax.driving.loss import episode_terms
from trajax.driving.network import DriverNet
from trajax.driving.perception import look
from trajax.errors import InputError
from trajax.training import compiling

_log = logging.getLogger(__name__)
_VALIDATION_EPISODES = 256
_VALIDATIONS = 6
_SMALLEST = {"seed": 0, "learning_rate": 0.0, "width": 2}


@dataclasses.dataclass(frozen=True)
class Settings:
    """What `--config.KEY` may set.

    Attributes:
        episodes: How many to cut from the training split.
        batch_size: Episodes in each step.
    """

    steps: int = 8000
    episodes: int = 6000
    batch_size: int = 4
    learning_rate: float = 4e-3
    width: int = 64
    seed: int = 0

    def changed(self, overrides: Mapping[str, Any]) -> "Settings":
        """Applies overrides. `train.steps` means `steps`, as in the other configs."""
        values = dataclasses.asdict(self)
        for key, text in overrides.items():
            name, flag = key.removeprefix("train."), f"--config.{key}"
            if name not in values:
                raise InputError(flag, "the driver has no such key", f"Use {', '.join(values)}")
            least = _SMALLEST.get(name, 1)
            try:
                values[name] = type(values[name])(text)
            except ValueError:
                values[name] = np.nan
            if not least <= values[name] < 2**31:
                raise InputError(flag, f"{text!r} is no value for it", f"Give {least} or more")
        return Settings(**values)


FINE_TUNING = Settings(steps=1500, episodes=1500, learning_rate=2e-3)


def train_driver(
    data: Sequence[PreparedData],
    workdir: Path,
    overrides: Mapping[str, Any],
    start: Driver | None = None,
) -> Driver:
    """Trains, and leaves in `workdir` the weights that did best on the validation split."""
    settings = Settings().changed(overrides)
    if start:
        settings = dataclasses.replace(FINE_TUNING, width=start.net.width).changed(overrides)
        if settings.width != start.net.width:
            cause = f"{start.name} has a width of {start.net.width}"
            raise InputError("--config.width", cause, "Drop it, or drop --init_from")
    files.refuse_foreign_folder(workdir, files_in(workdir).about_file.name)
    training = _episodes(data, "train", settings.episodes, settings.seed)
    if not training:
        cause = "its train split has no vehicle that follows the lanes of a map"
        raise InputError(data[0].folder, cause, "Prepare it with --map, and look at `trajax show`")
    validation = _episodes(data, "val", min(_VALIDATION_EPISODES, settings.episodes), settings.seed)
    run = {"trajax": trajax.__version__, "simulated": all(one.simulated for one in data)}
    run["started_from"] = start.name if start else None
    about = {"settings": dataclasses.asdict(settings), "run": run}
    return fit(training, validation, settings, start.params if start else None, workdir, about)


def fit(
    training: list[Episode],
    validation: list[Episode],
    settings: Settings,
    params: Any,
    workdir: Path,
    about: dict[str, Any],
) -> Driver:
    """Descends on these episodes. Without any to validate on, the last weights are kept."""
    net = DriverNet(settings.width)
    key = jax.random.key(settings.seed)
    params = params or _first_params(net, key, training[0])
    loss_of = functools.partial(_loss, net, SIMULATED if about["run"]["simulated"] else REAL)
    optimiser = _optimiser(settings)
    gradient = jax.value_and_grad(loss_of, has_aux=True)

    @compiling.jit
    def update(params: Any, moments: Any, number: int, batch: Episode) -> tuple[Any, Any]:
        _, gradients = gradient(params, jax.random.fold_in(key, number), batch)
        updates, moments = optimiser.update(gradients, moments, params)
        return optax.apply_updates(params, updates), moments

    score = compiling.jit(loss_of)
    starts = range(0, len(validation) - settings.batch_size + 1, settings.batch_size)
    held_out = [_stacked(validation[first : first + settings.batch_size]) for first in starts]
    moments = optimiser.init(params)
    draw = np.random.default_rng(settings.seed)
    best_loss, best = np.inf, Driver("driver", params, about)
    with progress_bar("training the driver", settings.steps) as advance:
        for number in range(1, settings.steps + 1):
            chosen = draw.integers(len(training), size=settings.batch_size)
            params, moments = update(
                params, moments, number, _stacked([training[n] for n in chosen])
            )
            advance()
            if (settings.steps - number) % -(-settings.steps // _VALIDATIONS):
                continue
            scores = [
                score(params, jax.random.fold_in(key, n), one) for n, one in enumerate(held_out)
            ]
            loss = _logged(number, scores)
            if loss <= best_loss:
                best_loss = loss
                best = Driver("driver", jax.device_get(params), about | {"step": number})
                files_in(workdir).write(best.params, best.about)
    if "step" not in best.about:
        raise InputError(workdir, "the loss is not a number", "Lower --config.learning_rate")
    return best


def _episodes(data: Sequence[PreparedData], split: str, count: int, seed: int) -> list[Episode]:
    having = [one for one in data if one.shards(split)]
    episodes = []
    with progress_bar(f"cutting {split} episodes", count) as advance:
        for one in having:
            one.check_files(split)
            for episode in episodes_of(one, split, -(-count // len(having)), seed):
                episodes.append(episode)
                advance()
    return episodes


def _stacked(episodes: list[Episode]) -> Episode:
    return jax.tree.map(lambda *parts: np.stack(parts), *episodes)


def _first_params(net: DriverNet, key: jax.Array, episode: Episode) -> Any:
    def init(episode: Episode) -> Any:
        now, lights = jax.tree.map(lambda part: part[0], (episode.truth, episode.lights))
        sight = look(episode.cast, now, lights, obstacles=1, crossings=1)
        return net.init(key, episode.cast, now, sight)["params"]

    return compiling.jit(init, few_calls=True)(episode)


def _optimiser(settings: Settings) -> optax.GradientTransformation:
    warmup_steps = settings.steps // 30
    rate = optax.warmup_cosine_decay_schedule(
        0.0, settings.learning_rate, warmup_steps, settings.steps + 1, settings.learning_rate / 100
    )
    muon = optax.contrib.muon(rate, consistent_rms=0.2, weight_decay=0.01)
    return optax.chain(optax.zero_nans(), optax.clip_by_global_norm(2.0), muon)


def _loss(
    net: DriverNet, envelope: Envelope, params: Any, key: jax.Array, batch: Episode
) -> tuple[jax.Array, dict[str, jax.Array]]:
    keys = jax.random.split(key, len(batch.left_m))
    terms = jax.vmap(functools.partial(episode_terms, net, envelope, params))(keys, batch)
    means = {name: one.total.sum() / jnp.maximum(one.count.sum(), 1) for name, one in terms.items()}
    weighted = [jnp.mean(terms[name].weight) * mean for name, mean in means.items()]
    return jnp.stack(weighted).sum(), means


def _logged(number: int, scores: list[tuple[jax.Array, dict[str, jax.Array]]]) -> float:
    """Logs the mean of the validation scores, and gives their loss; zero if there are none."""
    if not scores:
        return 0.0
    loss, means = jax.tree.map(lambda *values: float(np.mean(values)), *scores)
    parts = ", ".join(f"{name} {mean:.3f}" for name, mean in means.items())
    _log.info("step %d: validation loss %.3f (%s)", number, loss, parts)
    return loss
