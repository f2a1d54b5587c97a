"""Makes the package's two models from nothing: generates sites, and trains on them."""

import itertools
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np

import trajax
from trajax import files
from trajax.augment.config import AugmentConfig
from trajax.augment.pipeline import augment
from trajax.configs.loading import load_config
from trajax.configs.overrides import flatten
from trajax.console import progress_bar
from trajax.data.batching import make_batch, pack
from trajax.data.windows import Needs
from trajax.dataset.prepared import PreparedData
from trajax.dataset.preparing import prepare
from trajax.dataset.scenes import sampled_scenes
from trajax.driving.learning import Settings, train_driver
from trajax.formats.sources import find
from trajax.formats.sumo.record import record
from trajax.formats.sumo.sites.layouts import KINDS
from trajax.inference.loading import load
from trajax.inference.predictor import SLOTS, Predictor
from trajax.metrics import regions
from trajax.pretrained import stored
from trajax.scene.batch import Batch
from trajax.training import compiling, loop
from trajax.training.process import core_count

# The kinds of the sites take turns like this. Those that users record most come more often.
_KINDS_IN_TURN = (
    *("signals", "priority", "roundabout", "signals", "merge", "shared_space", "signals", "bends"),
    *("priority", "signals", "roundabout", "all_way_stop", "signals", "priority", "car_park"),
    *("roundabout", "priority", "roundabout", "priority"),
)
_DURATION_S = {"merge": 200, "car_park": 200, "signals": 300}  # Busy sites fill a set sooner.
_USUAL_DURATION_S = 600
_VALIDATING_EVERY = 16  # The last of so many sites is for validation alone.
_REGION_WINDOWS = 20_000


def pretrain(
    out: files.PathLike,
    *,
    sites: int,
    duration_s: float | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Path:
    """Does all the steps, or those that an earlier call has left.

    Args:
        duration_s: Of each site's traffic. By default it depends on the kind of site.
        overrides: Of the config `junction:any_site`.

    Returns:
        The folder with the files that the package holds as `pretrained`.

    Raises:
        InterruptedError: If the process got SIGTERM in training. The run is saved first.
    """
    config = load_config("junction:any_site", overrides)
    folder = files.make_folder(out)
    data = _generated_data(folder, sites, duration_s)
    progress = loop.train(config, data, folder / "run")
    if not progress.finished:
        raise InterruptedError(f"Stopped and saved at step {progress.step}.")

    predictor = load(folder / "run")
    run = {"trajax": trajax.__version__, "simulated": True, "sites": sites, "trained_on": []}
    run["track_hours"] = round(data.total("train", "track_seconds") / 3600, 1)
    about = {"config": flatten(config), "step": predictor.step, "run": run}
    about["regions"] = _regions_through_sensors(predictor, data)
    stored.FORECASTER._replace(folder=folder / "package").write(
        jax.device_get(predictor.params), about
    )
    return folder / "package"


def pretrain_driver(
    out: files.PathLike,
    *,
    sites: int,
    duration_s: float | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Path:
    """Is `pretrain` for `pretrained_driver`. The folder that it returns serves as a --model."""
    Settings().changed(overrides or {})
    folder = files.make_folder(out)
    train_driver([_generated_data(folder, sites, duration_s)], folder / "driver", overrides or {})
    return folder / "driver"


def _generated_data(folder: Path, sites: int, duration_s: float | None) -> PreparedData:
    files.refuse_foreign_folder(folder, "sites")
    record_sites(folder / "sites", sites, duration_s)
    return prepare(find(folder / "sites"), folder / "data")


def site_numbers(count: int) -> list[int]:
    """Lists the numbers of the generated sites to learn from. None is 10,000 or more."""
    names = [kind.__name__ for kind in KINDS]
    kinds = itertools.islice(itertools.cycle(_KINDS_IN_TURN), count)
    return [len(KINDS) * place + names.index(kind) for place, kind in enumerate(kinds)]


def record_sites(folder: Path, count: int, duration_s: float | None) -> None:
    """Records each site that is still missing, into the folder of its split."""

    def record_site(place: int, number: int) -> None:
        validates = (count - 1 - place) % _VALIDATING_EVERY == 0
        site = folder / ("val" if validates else "train") / f"site_{number}"
        if not (site / "fcd.parquet").exists():
            usual_s = _DURATION_S.get(KINDS[number % len(KINDS)].__name__, _USUAL_DURATION_S)
            record(f"generated-{number}", duration_s or usual_s, 0, site)

    with progress_bar("recording", count) as advance, ThreadPoolExecutor(core_count()) as pool:
        for _ in pool.map(record_site, itertools.count(), site_numbers(count)):
            advance()


def _regions_through_sensors(predictor: Predictor, data: PreparedData) -> dict[str, Any]:
    """Fits regions on the validation sites, seen through the simulated sensors.

    Training fits them on the exact tracks, which makes them too small for any real one.
    """
    spec = predictor.spec
    faults = AugmentConfig(**predictor.config.augment).scaled()

    @compiling.jit
    def count(params: Any, key: jax.Array, batch: Batch) -> jax.Array:
        seen = augment(key, batch, faults, dt=spec.step_s)
        return regions.histogram(seen, predictor.model.predict(params, key, seen))

    scenes = list(sampled_scenes(data, "val", spec, Needs.complete(spec), windows=_REGION_WINDOWS))
    slots = max(SLOTS, *map(len, scenes))
    counts = []
    packs = pack(scenes, slots, most_scenes=data.map_cache.scenes_per_batch)
    for number, packed in enumerate(packs):
        batch = make_batch(packed, spec, data.map_cache, slots=slots)
        counts.append(count(predictor.params, jax.random.key(number), batch))
    radii = regions.fitted_radii(np.sum(counts, axis=0)).round(4).tolist()
    return {"step": predictor.step, "levels": list(regions.LEVELS), "radii": radii, "adapt": True}
