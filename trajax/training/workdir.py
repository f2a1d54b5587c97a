"""A work directory's record of its run: the config, the data, and a user's own model file."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

from etils import epath
from ml_collections import ConfigDict

import trajax
from trajax import files
from trajax.augment.strength import AMPLE_S
from trajax.configs.loading import stored_config
from trajax.configs.old_presets import has_old_presets
from trajax.configs.overrides import current_values, flatten
from trajax.dataset.mixture import Mixture
from trajax.errors import InputError
from trajax.pretrained.stored import PRETRAINED, names_pretrained
from trajax.training.checkpoints import Checkpoints

FORMAT_VERSION = 1
RUN = "run.json"
_MODEL_COPY = "model.py"
_TRUST = "TRAJAX_TRUST_MODEL_CODE"
_REQUIRED_KEYS = {"config", "data", "map_offsets", "trained_on"}


def claim(workdir: epath.Path, config: ConfigDict, data: Mixture, init_from: str | None) -> None:
    """Records a new run, or makes sure that the run found here is this one."""
    if Checkpoints(workdir).steps():
        refuse_other_run(workdir, config, data, init_from)
        return
    files.refuse_foreign_folder(workdir, RUN)
    trained_on = _training_spans(data)
    if init_from and init_from != PRETRAINED:
        trained_on += read_run(epath.Path(init_from))["trained_on"]
    run = {
        "format_version": FORMAT_VERSION,
        "trajax": trajax.__version__,
        "config": flatten(config),
        "init_from": init_from,
        "data": data.fingerprint,
        "simulated": data.simulated,
        "mapped": all(recording["map"] for recording in data.recordings),
        "map_offsets": data.map_offsets,
        "signal_links": data.signal_links,
        "ample_s": AMPLE_S,
        "trained_on": trained_on,
    }
    files.write_json(workdir / RUN, run)
    if config.model.endswith(".py"):
        files.write_text(workdir / _MODEL_COPY, Path(config.model).read_text("utf-8"))


def read_run(workdir: epath.Path) -> dict[str, Any]:
    """Reads the record that `claim` wrote."""
    if not (files.located(workdir) / RUN).is_file():
        cause = "no such folder"
        if workdir.exists():
            cause = f"this is no work directory: it has no {RUN}"
        raise InputError(workdir, cause, "Give the --workdir of `trajax train`")
    remedy = "Restore it from a copy, or train again in a new folder"
    run = files.read_versioned(workdir / RUN, newest=FORMAT_VERSION, remedy=remedy)
    if not run.keys() >= _REQUIRED_KEYS or "model" not in run["config"]:
        raise InputError(workdir / RUN, "this file is damaged (parts are missing)", remedy)
    return run


def read_config(workdir: epath.Path) -> ConfigDict:
    """Reads the run's config. A model file that came with the folder runs only if it is trusted."""
    config = stored_config(read_run(workdir)["config"])
    if config.model.endswith(".py"):
        copy = workdir / _MODEL_COPY
        if not _is_users_own(Path(config.model), workdir) and os.environ.get(_TRUST) != "1":
            cause = (
                "this model is Python code, "
                "and the file that it was copied from has gone or changed"
            )
            raise InputError(copy, cause, f"Read it, and set {_TRUST}=1 to let it run")
        config.model = str(_on_this_machine(copy))
    return config


def start_of(init_from: files.PathLike | None) -> str | None:
    """Gives --init_from as a run records it: an absolute path, or the name of `pretrained`."""
    if names_pretrained(init_from):
        return PRETRAINED
    return str(files.absolute(os.path.expanduser(init_from))) if init_from else None


def inherited(init_from: files.PathLike | None, *workdirs: files.PathLike) -> dict[str, bool]:
    """Gives the options of `load_config` that follow from a run's start, and from its own past."""
    source = _trained_runs(init_from)
    begun = _trained_runs(*workdirs)
    from_pretrained = names_pretrained(init_from)
    from_pretrained |= any(run["config"].get("net.any_site", False) for run in source)
    from_pretrained |= any(run["init_from"] == PRETRAINED for run in begun)
    old_presets = any(has_old_presets(run["config"]) for run in (*source, *begun))
    return {"old_presets": old_presets, "from_pretrained": from_pretrained}


def _trained_runs(*workdirs: files.PathLike | None) -> list[dict[str, Any]]:
    folders = [files.absolute(os.path.expanduser(workdir)) for workdir in workdirs if workdir]
    return [read_run(one) for one in folders if (one / RUN).is_file() and Checkpoints(one).steps()]


def refuse_other_run(
    workdir: epath.Path, config: ConfigDict, data: Mixture, init_from: str | None = None
) -> None:
    """Raises an InputError if the run here had another config, model file, data or start."""
    run = read_run(workdir)
    remedy = "Choose another --workdir; --init_from starts it from this one's weights"
    if changes := _changes(stored_config(run["config"]), config):
        cause = f"it holds a run with another config ({'; '.join(changes[:4])})"
        raise InputError(workdir, cause, remedy)
    if config.model.endswith(".py") and not _equals_copy(Path(config.model), workdir):
        raise InputError(workdir, f"it holds a run of another version of {config.model}", remedy)
    if run["data"] != data.fingerprint:
        raise InputError(workdir, "it holds a run on other data", remedy)
    if init_from not in (None, run["init_from"]):
        raise InputError(workdir, "it holds a run that began from other weights", remedy)


def _training_spans(data: Mixture) -> list[list[Any]]:
    """Lists the name, first and last moment and digest of each recording's training part."""
    return [
        [recording["name"], shard["start_s"], shard["end_s"], recording["digest"]]
        for recording in data.recordings
        for shard in recording["shards"]
        if shard["split"] == "train"
    ]


def _changes(stored: ConfigDict, wanted: ConfigDict) -> list[str]:
    old, new = current_values(stored), current_values(wanted)
    changed = [key for key in old | new if old.get(key) != new.get(key)]
    return [f"{key} is {old.get(key)!r}, not {new.get(key)!r}" for key in changed]


def _is_users_own(original: Path, workdir: epath.Path) -> bool:
    """Says whether the copied model file still stands unchanged outside the work directory."""
    if not original.is_absolute() or not original.is_file():
        return False
    is_inside = files.absolute(workdir) in original.resolve().parents
    return not is_inside and _equals_copy(original, workdir)


def _on_this_machine(path: epath.Path) -> files.AnyPath:
    """Fetches a file that is in a bucket, and keeps it until the process ends."""
    if not files.is_remote(path):
        return path
    folder = tempfile.mkdtemp(prefix="trajax-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    local = Path(folder, path.name)
    local.write_bytes(path.read_bytes())
    return local


def _equals_copy(original: Path, workdir: epath.Path) -> bool:
    return original.read_text("utf-8") == (workdir / _MODEL_COPY).read_text("utf-8")
