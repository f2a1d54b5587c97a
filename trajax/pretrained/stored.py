"""Reads and writes the two files of the model `pretrained`. docs/pretrained.md describes it."""

import hashlib
import io
from pathlib import Path
from typing import Any

import numpy as np

from trajax import files
from trajax.errors import InputError

PRETRAINED = "pretrained"
FORMAT_VERSION = 1
_FOLDER = Path(__file__).parent
_ABOUT = "forecaster.json"
_WEIGHTS = "forecaster.npz"
_RECORDS_OF_A_MODEL = ("run.json", "export.json")
_REMEDY = "Install trajax again"


def names_pretrained(model: object) -> bool:
    """Tells whether a --model or an --init_from means the package's own weights.

    A user's work directory or export of that name keeps its meaning.
    """
    if not isinstance(model, str) or model != PRETRAINED:
        return False
    return not any(Path(model, record).is_file() for record in _RECORDS_OF_A_MODEL)


def read_about() -> dict[str, Any]:
    """Reads its `config`, `step`, `run` and `regions`."""
    return files.read_versioned(_FOLDER / _ABOUT, newest=FORMAT_VERSION, remedy=_REMEDY)


def read_params() -> dict[str, Any]:
    """Reads its weights, and checks them against their digest."""
    from flax.traverse_util import unflatten_dict  # An export opens without Flax.

    path = _FOLDER / _WEIGHTS
    content = path.read_bytes() if path.is_file() else b""
    if hashlib.sha256(content).hexdigest() != read_about()["sha256"]:
        raise InputError(path, "these weights are missing or damaged", _REMEDY)
    return unflatten_dict(dict(np.load(io.BytesIO(content), allow_pickle=False)), sep="/")


def write(folder: Path, params: dict[str, Any], about: dict[str, Any]) -> None:
    """Writes both files into a folder. Copied beside this module, they become `pretrained`."""
    from flax.traverse_util import flatten_dict

    archive = io.BytesIO()
    np.savez(archive, allow_pickle=False, **flatten_dict(params, sep="/"))
    with files.replacing(files.make_folder(folder) / _WEIGHTS) as partial:
        partial.write_bytes(archive.getvalue())
    digest = hashlib.sha256(archive.getvalue()).hexdigest()
    document = {"format_version": FORMAT_VERSION, **about, "sha256": digest}
    files.write_json(folder / _ABOUT, document, indent=None)
