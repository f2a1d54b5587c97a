"""Chooses the moments of a file from which to forecast."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from trajax.data.clips import Clip
from trajax.data.rows import MAX_GAP_S, TOLERANCE_S
from trajax.errors import InputError


def moments_in(every: float, at: float | Sequence[float] | None) -> Callable[[Clip], np.ndarray]:
    """Makes the function that gives the moments to forecast from in a clip."""

    def given(clip: Clip) -> np.ndarray:
        times_s = np.atleast_1d(np.asarray(at, float))
        late_s = times_s + TOLERANCE_S
        return times_s[(late_s >= clip.start_s) & (late_s < clip.end_s)]

    def regular(clip: Clip) -> np.ndarray:
        return np.arange(clip.start_s // every, (clip.end_s + MAX_GAP_S) // every + 1) * every

    if at is not None:
        return given
    if not 0.01 <= every < math.inf:
        raise InputError("--every", f"{every:g} s is out of range", "Give 0.01 s or more")
    return regular


def seconds_to_learn_from(clip: Clip, at: float | Sequence[float] | None) -> np.ndarray:
    """Lists a clip's whole seconds, up to the last moment that is asked for."""
    seconds = moments_in(1.0, None)(clip)
    return seconds if at is None else seconds[seconds <= np.max(at) + TOLERANCE_S]


def nobody_present(flag: str, bounds_s: list[float]) -> InputError:
    span = f"{min(bounds_s, default=0):.3f} to {max(bounds_s, default=0):.3f} s"
    cause = f"no road user is present at any moment asked for; the rows run from {span}"
    return InputError(flag, cause, "Give --at a time on the source's own clock")
