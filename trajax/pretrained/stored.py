"""Reads and writes weights as two plain files. The package's own models are kept so."""

import hashlib
import io
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from trajax import files
from trajax.errors import InputError

PRETRAINED = "pretrained"
PRETRAINED_DRIVER = "pretrained_driver"
FORMAT_VERSION = 1
_RECORDS_OF_A_MODEL = ("run.json", "export.json", "driver.json")


def names_pretrained(model: object, name: str = PRETRAINED) -> bool:
    """Tells whether a --model or an --init_from means the package's own weights of this name.

    A user's work directory or export of that name keeps its meaning.
    """
    if not isinstance(model, str) or model != name:
        return False
    return not any(Path(model, record).is_file() for record in _RECORDS_OF_A_MODEL)


class Stored(NamedTuple):
    """The files STEM.json and STEM.npz. Copied beside this module, they become the package's."""

    stem: str
    folder: Path = Path(__file__).parent

    @property
    def about_file(self) -> Path:
        return self.folder / f"{self.stem}.json"

    @property
    def weights_file(self) -> Path:
        return self.folder / f"{self.stem}.npz"

    def read_about(self) -> dict[str, Any]:
        """Reads how the weights were made."""
        return files.read_versioned(self.about_file, newest=FORMAT_VERSION, remedy=self._remedy())

    def read_params(self) -> dict[str, Any]:
        """Reads the weights, and checks them against their digest."""
        from flax.traverse_util import unflatten_dict  # An export opens without Flax.

        path = self.weights_file
        content = path.read_bytes() if path.is_file() else b""
        if hashlib.sha256(content).hexdigest() != self.read_about().get("sha256"):
            raise InputError(path, "these weights are missing or damaged", self._remedy())
        return unflatten_dict(dict(np.load(io.BytesIO(content), allow_pickle=False)), sep="/")

    def write(self, params: dict[str, Any], about: dict[str, Any]) -> None:
        from flax.traverse_util import flatten_dict

        archive = io.BytesIO()
        np.savez(archive, allow_pickle=False, **flatten_dict(params, sep="/"))
        files.make_folder(self.folder)
        with files.replacing(self.weights_file) as partial:
            partial.write_bytes(archive.getvalue())
        digest = hashlib.sha256(archive.getvalue()).hexdigest()
        document = {"format_version": FORMAT_VERSION, **about, "sha256": digest}
        files.write_json(self.about_file, document, indent=None)

    def _remedy(self) -> str:
        return "Install trajax again" if self.folder == FORECASTER.folder else "Train it again"


FORECASTER = Stored("forecaster")
DRIVER = Stored("driver")
