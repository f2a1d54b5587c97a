"""The optimiser and its learning rate, from the config's `train` section."""

from typing import Any

import jax
import optax
from ml_collections import ConfigDict

from trajax.training.grouping import Grouped

_STACKED = optax.contrib.MuonDimensionNumbers(reduction_axis=1, output_axis=2)


def learning_rate(train: ConfigDict, steps: int) -> optax.Schedule:
    """Makes the schedule for a run of so many steps: a warm-up, then a cosine or a constant."""
    peak = train.learning_rate
    warmup_steps = min(train.warmup_steps, steps // 2)
    warmup = optax.linear_schedule(peak / 100, peak, max(warmup_steps, 1))
    rest = optax.constant_schedule(peak)
    if train.schedule == "cosine":
        rest = optax.cosine_decay_schedule(peak, steps - warmup_steps, alpha=0.01)
    return optax.join_schedules([warmup, rest], [warmup_steps])


def make_optimiser(train: ConfigDict, steps: int) -> optax.GradientTransformation:
    """Makes AdamW, or Muon for the hidden layers with AdamW for the rest. Only matrices decay.

    It works on `Grouped` parameters.
    """
    rate = learning_rate(train, steps)
    descent: optax.GradientTransformation
    descent = optax.adamw(rate, weight_decay=train.weight_decay, mask=_are_matrices)
    if train.optimiser == "muon":
        muon = optax.contrib.muon(
            rate,
            weight_decay=train.weight_decay,
            consistent_rms=0.2,  # Its steps get the size of AdamW's, so that one rate serves both.
            muon_weight_dimension_numbers=_matrix_axes,
        )
        descent = optax.partition({"muon": muon, "adamw": descent}, _optimiser_names)
    clipping = optax.clip_by_global_norm(train.clip_norm) if train.clip_norm else optax.identity()
    return optax.chain(clipping, descent)


def _are_matrices(params: Grouped) -> Any:
    return jax.tree.map(lambda group: group.ndim > 1, params)


def _optimiser_names(params: Grouped) -> Any:
    return jax.tree.map(lambda group: "muon" if group.ndim == 3 else "adamw", params)


def _matrix_axes(stacks: Grouped) -> Any:
    return jax.tree.map(lambda _: _STACKED, stacks)
