"""A driver with its weights, and where those are kept."""

import dataclasses
from pathlib import Path
from typing import Any

from trajax.driving.network import DriverNet
from trajax.errors import InputError
from trajax.pretrained import stored


@dataclasses.dataclass(frozen=True)
class Driver:
    """`pretrained_driver`, or what `trajax train --config=driver` has made.

    Attributes:
        name: What reports call it.
        about: Its settings, and the record of its training.
    """

    name: str
    params: Any
    about: dict[str, Any]

    @property
    def net(self) -> DriverNet:
        return DriverNet(self.about["settings"]["width"])


def files_in(folder: Path) -> stored.Stored:
    """Names the driver's two files in a work directory."""
    return stored.DRIVER._replace(folder=folder)


def names_driver(model: str) -> bool:
    """Tells whether a --model or an --init_from is a driver, and no forecaster."""
    is_packaged = stored.names_pretrained(model, stored.PRETRAINED_DRIVER)
    return is_packaged or files_in(Path(model)).about_file.is_file()


def load_driver(model: str) -> Driver:
    """Opens `pretrained_driver`, or a driver's work directory."""
    if not names_driver(model):
        remedy = "Give pretrained_driver, or the --workdir of a run with --config=driver"
        raise InputError(model, "this is no driver", remedy)
    if stored.names_pretrained(model, stored.PRETRAINED_DRIVER):
        kept, name = stored.DRIVER, stored.PRETRAINED_DRIVER
    else:
        kept, name = files_in(Path(model)), "driver"
    return Driver(name, kept.read_params(), kept.read_about())
