"""The weights that a run takes over from another, with `--init_from`."""

import jax
from etils import epath

from trajax.errors import InputError
from trajax.models.contract import Params
from trajax.pretrained import stored
from trajax.training.checkpoints import Checkpoints
from trajax.training.workdir import read_run


def initial_params(source: str, like: Params) -> Params:
    """Reads those of `pretrained`, or a work directory's best. They must be shaped `like` these."""
    params = (
        stored.FORECASTER.read_params()
        if source == stored.PRETRAINED
        else _best(epath.Path(source))
    )
    found, wanted = _shapes(params), _shapes(like)
    for name in wanted | found:
        if found.get(name) != wanted.get(name):
            cause = (
                "its weights do not fit this network: "
                f"{name} has shape {found.get(name)}, not {wanted.get(name)}"
            )
            remedy = "Use the model, preset and net sizes that it was trained with"
            raise InputError(source, cause, remedy)
    return params


def _best(workdir: epath.Path) -> Params:
    read_run(workdir)  # Says so if it is no work directory.
    checkpoints = Checkpoints(workdir)
    return checkpoints.params(checkpoints.choose("best"))


def _shapes(params: Params) -> dict[str, tuple[int, ...]]:
    leaves = jax.tree.leaves_with_path(params)
    return {jax.tree_util.keystr(path): leaf.shape for path, leaf in leaves}
