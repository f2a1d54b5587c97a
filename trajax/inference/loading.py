"""Opens a model: a work directory, an export, `pretrained` or a baseline."""

from pathlib import Path

from etils import epath

from trajax import files
from trajax.errors import InputError
from trajax.inference import exported
from trajax.inference.predictor import Predictor, baseline
from trajax.inference.pretrained import Pretrained
from trajax.models.baselines import BASELINES
from trajax.pretrained.stored import DRIVER, PRETRAINED_DRIVER, names_pretrained


def load(model: files.PathLike, *, checkpoint: str | int = "best") -> Predictor:
    """Opens a model, ready to forecast.

    Args:
        model: A work directory, an export, "pretrained", "cv" or "kalman".
        checkpoint: Of a work directory: "best", "last" or a step.
    """
    if isinstance(model, str) and model in BASELINES:
        return baseline(model, {})
    if names_pretrained(model):
        if checkpoint != "best":
            raise InputError(model, "it has only one checkpoint", "Drop --checkpoint")
        return Pretrained()
    if names_pretrained(model, PRETRAINED_DRIVER) or Path(model, DRIVER.about_file.name).is_file():
        remedy = "Give it to `trajax simulate`, or forecast with pretrained"
        raise InputError(model, "this is a driver, which makes no forecasts", remedy)
    if Path(model, exported.MANIFEST).is_file():
        return _load_export(model, checkpoint)
    return _load_run(model, checkpoint)


def _load_export(folder: files.PathLike, checkpoint: str | int) -> Predictor:
    export = exported.Export(Path(folder))
    if str(checkpoint) not in ("best", str(export.about["step"])):
        cause = "an export holds only the checkpoint that it was made from"
        raise InputError(folder, cause, "Drop --checkpoint")
    return Predictor(export.config, export.params, model=export.model, **export.about)


def _load_run(model: files.PathLike, checkpoint: str | int) -> Predictor:
    # Orbax is slow to import, and an export does without it.
    from trajax.training.checkpoints import Checkpoints
    from trajax.training.workdir import read_config, read_run

    workdir = epath.Path(files.located(model))
    if not workdir.exists():
        remedy = f"Give the --workdir of `trajax train`, or pretrained, {' or '.join(BASELINES)}"
        raise InputError(model, "no such model", remedy)
    config = read_config(workdir)
    run = read_run(workdir)
    checkpoints = Checkpoints(workdir)
    step = checkpoints.choose(checkpoint)
    regions = checkpoints.progress(step).get("regions")
    return Predictor(
        config,
        checkpoints.params(step),
        name=Path(run["config"]["model"]).stem,
        step=step,
        run=run,
        # A checkpoint between two validations carries the regions of other weights.
        regions=regions if regions and regions["step"] == step else None,
    )
