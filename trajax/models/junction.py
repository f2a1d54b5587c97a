"""The model that joins the five papers' ideas. See docs/models/junction.md.

Its networks are in nets/junction/, and its presets in configs/junction.py.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray
from ml_collections import ConfigDict

from trajax.augment.config import AugmentConfig
from trajax.augment.input_dropout import hide_crossing_traffic, mask_context
from trajax.augment.pipeline import augment
from trajax.data.windows import WindowSpec
from trajax.dynamics.jump_removal import remove_jumps
from trajax.errors import InputError
from trajax.losses.displacement import displacement_error, error_vectors, first_good_mode
from trajax.losses.likelihood import mixture_nll
from trajax.losses.limits import limit_shares
from trajax.models import driver
from trajax.models.contract import Model, Params, Term
from trajax.models.retiming import own_window, retimed
from trajax.models.terms import collision_term, lane_term, sparse_steps
from trajax.nets.junction.crowd import CrowdNet
from trajax.nets.junction.driver import JunctionDriver
from trajax.nets.junction.mixture import Modes
from trajax.nets.junction.network import JunctionNet
from trajax.nets.junction.sizes import Sizes
from trajax.nets.layers.frenet import required_paths, to_frenet
from trajax.scene.batch import Batch, Forecast
from trajax.scene.context import Crossings, Paths

_COSTLY_EVERY = 5  # Steps between those at which the costlier terms look.
_SAFE_SHARE_OF_LIMIT = 0.85
_AS_GOOD_A_MODE_M = 0.03
_AS_GOOD_A_PATH_M = 0.5
_GIVING_WAY_WITHIN_M = 15.0
# The network for any site works on this window, whatever the config's.
_ANY_SITE_RATE_HZ = 10.0
_ANY_SITE_HISTORY_STEPS = 20


def build(config: ConfigDict) -> Model:
    _check(config)
    window = WindowSpec.from_config(config)
    net = config.net
    if net.drives:
        driving_net = JunctionDriver(window.step_s, net.decoder_width, net.decoder_layers)
        return driver.build(config, driving_net)
    if net.any_site:
        own = own_window(window, rate_hz=_ANY_SITE_RATE_HZ, history_steps=_ANY_SITE_HISTORY_STEPS)
        return retimed(_forecaster(config, own), own, window)
    return _forecaster(config, window)


def _forecaster(config: ConfigDict, window: WindowSpec) -> Model:
    dt = window.step_s
    augmentation = AugmentConfig(**config.augment).scaled()
    network = CrowdNet if config.net.crowd else JunctionNet
    net: Any = network(dt, window.horizon_steps, _sizes(config.net, augmentation))

    def as_seen(batch: Batch) -> Batch:
        if config.net.any_site:
            batch = remove_jumps(batch, dt)
        return mask_context(
            hide_crossing_traffic(batch, not config.net.crossing_traffic),
            no_lanes=jnp.array(not config.net.lanes),
            no_neighbours=jnp.array(not config.net.neighbours),
            no_signals=jnp.array(not config.net.signals),
        )

    def init(key: PRNGKeyArray, batch: Batch) -> Params:
        return net.init(key, batch)["params"]

    def loss(params: Params, key: PRNGKeyArray, batch: Batch) -> dict[str, Term]:
        augment_key, dropout_key = jax.random.split(key)
        batch = augment(augment_key, batch, augmentation, dt=dt)
        winners = functools.partial(_winners, batch, by_final_error=bool(config.loss.final))
        seen = as_seen(batch)
        inputs = [seen] if config.net.crowd else [seen, winners]
        modes = net.apply({"params": params}, *inputs, rngs={"dropout": dropout_key})
        return loss_terms(modes, batch._replace(paths=seen.paths), config.loss, dt)

    def predict(params: Params, key: PRNGKeyArray, batch: Batch) -> Forecast:
        modes = net.apply({"params": params}, as_seen(batch))
        probability = jax.nn.softmax(modes.logits)
        return Forecast(modes.xy, probability, modes.covariance, attention=modes.attention)

    return Model(init, loss, predict)


def loss_terms(modes: Modes, batch: Batch, weights: ConfigDict, dt: float) -> dict[str, Term]:
    """Gives the terms of the loss.

    The first mode always has the highest probability, and learns from every future.
    The term "best" is winner-takes-all: each mode learns from the futures to which it is nearest.
    A term that moves any other mode must name it in `_winners`.
    """
    scored = batch.scored
    reaches_horizon = scored[:, -1]
    some_steps = sparse_steps(scored.shape[1], _COSTLY_EVERY)
    first_mode = modes.xy[:, 0]

    errors = displacement_error(modes.xy, batch.future[:, None], scored[:, None])
    mode_errors = errors.sum(axis=-1)
    is_best = jax.nn.one_hot(mode_errors.argmin(axis=1), mode_errors.shape[1])
    best_errors = (errors * is_best[..., None]).sum(axis=1)
    credited = first_good_mode(mode_errors, scored.sum(axis=1), within_m=_AS_GOOD_A_MODE_M)
    cross_entropy = optax.softmax_cross_entropy_with_integer_labels(modes.logits, credited)
    terms = {
        "likeliest": Term.mean(errors[:, 0], scored, weights.likeliest),
        "best": Term.mean(best_errors, scored, weights.best),
        "confidence": Term.mean(cross_entropy, reaches_horizon, weights.confidence),
        "nll": Term.mean(_nll(modes, batch, some_steps), scored[:, some_steps], weights.nll),
    }

    if modes.paths is not None and modes.path_logits is not None:
        choice_loss = _path_choice_loss(modes.paths, modes.path_logits, batch, some_steps)
        # Not the network's own paths, so that counting the term takes none of its work.
        has_path = reaches_horizon & required_paths(batch).valid[:, 0]
        # "way" is the name under which runs have logged this term.
        terms["way"] = Term.mean(choice_loss, has_path, weights.path_choice)
    if weights.giving_way and batch.crossings is not None:
        may_wait = _may_have_to_wait(batch.crossings)[:, None]
        terms["giving_way"] = Term.mean(errors[:, 0], scored & may_wait, weights.giving_way)
    if weights.final:
        terms["final"] = Term.mean(errors[..., -1].min(axis=1), reaches_horizon, weights.final)
    if weights.limits:
        terms["limits"] = Term.mean(
            _limit_loss(first_mode, batch, dt), batch.target, weights.limits
        )
    if weights.lane:
        on_map = batch.on_map(first_mode[:, some_steps])
        terms["lane"] = lane_term(on_map, batch, weights.lane, free_m=weights.lane_free_m)
    if weights.collision:
        terms["collision"] = collision_term(
            first_mode[:, some_steps], batch, weights.collision, margin_m=weights.margin_m
        )
    return terms


def _may_have_to_wait(crossings: Crossings) -> Bool[Array, " agents"]:
    """Picks those who are about to give way, and see somebody with priority coming."""
    is_near = (crossings.give_way_m > 0) & (crossings.give_way_m < _GIVING_WAY_WITHIN_M)
    return (is_near & (crossings.valid & (crossings.priority < 0)).any(axis=-1)).any(axis=-1)


def _winners(
    batch: Batch, xy: Float[Array, "agents modes steps 2"], *, by_final_error: bool
) -> Int[Array, "agents winners"]:
    """Picks among these modes the ones that the terms "best" and "final" would learn from."""
    errors = displacement_error(xy, batch.future[:, None], batch.scored[:, None])
    costs = [errors.sum(axis=-1), errors[..., -1]] if by_final_error else [errors.sum(axis=-1)]
    return jnp.stack(costs, axis=-1).argmin(axis=1)


def _nll(modes: Modes, batch: Batch, steps: slice) -> Float[Array, "agents steps"]:
    """Gives the mixture's negative log likelihood at these steps.

    Only the covariances get its gradient. It would pull the means away from the least distance.
    """
    xy, logits = jax.lax.stop_gradient((modes.xy[:, :, steps], modes.logits))
    error = error_vectors(xy, batch.future[:, None, steps], batch.scored[:, None, steps])
    return mixture_nll(error, modes.covariance[:, :, steps], jax.nn.softmax(logits))


def _path_choice_loss(
    paths: Paths, logits: Float[Array, "agents paths"], batch: Batch, steps: slice
) -> Float[Array, " agents"]:
    """Gives the negative log probability of the paths that the true future kept to best."""
    future = jnp.where(batch.scored[:, steps, None], batch.future[:, steps], 0.0)
    from_now = jnp.pad(future, ((0, 0), (1, 0), (0, 0)))
    left = jax.vmap(to_frenet, (1, None), 1)(paths.points, from_now).left
    # The drift across a path counts most, since a map may lie beside the tracks.
    misfit_m = jnp.abs(left[..., -1] - left[..., 0]) + 0.3 * jnp.abs(left[..., -1])
    misfit_m = jnp.where(paths.valid, misfit_m, 1e3)
    is_good = misfit_m <= misfit_m.min(axis=1, keepdims=True) + _AS_GOOD_A_PATH_M
    log_probability = jax.nn.log_softmax(jnp.where(paths.valid, logits, -1e3))
    return -jax.nn.logsumexp(jnp.where(is_good, log_probability, -1e4), axis=1)


def _limit_loss(
    path: Float[Array, "agents steps 2"], batch: Batch, dt: float
) -> Float[Array, " agents"]:
    """Sums how far a path goes beyond a safe share of each physical limit of its class."""
    excess = [
        jax.nn.relu(share - _SAFE_SHARE_OF_LIMIT) * known
        for share, known in limit_shares(batch, path, dt).values()
    ]
    return jnp.concatenate(excess, axis=1).sum(axis=1)


def _sizes(net: ConfigDict, augmentation: AugmentConfig) -> Sizes:
    return Sizes(
        width=net.width,
        heads=net.heads,
        modes=net.modes,
        decoder_width=net.decoder_width,
        decoder_layers=net.decoder_layers,
        chunk_s=net.chunk_s,
        controls=net.controls,
        dropout=augmentation.strength * net.dropout,
        distortion=augmentation.distortion,
        any_site=net.any_site,
    )


def _check(config: ConfigDict) -> None:
    net = config.net
    if not config.inputs.paths and not net.crowd:
        remedy = "To go without, use the variant no_lanes"
        raise InputError("config.inputs.paths", "junction needs one at least", remedy)
    if net.drives:
        for part in ("lanes", "neighbours", "signals", "controls"):
            if not net[part]:
                cause = "the driver cannot do without"
                raise InputError(f"config.net.{part}", cause, "Ablate the preset small")
        return
    if net.crowd and net.any_site:
        raise InputError("config.net.any_site", "it cannot go with net.crowd", "Turn one off")
    if net.width % (2 * net.heads) or net.width < 4:
        cause = f"{net.heads} heads cannot share half of a width of {net.width}"
        remedy = f"Give a width that is a multiple of {2 * net.heads}"
        raise InputError("config.net.heads", cause, remedy)
    if config.augment.reverse and (not net.crowd or config.loss.lane):
        cause = "traffic on lanes cannot be played backwards"
        remedy = "Set it to 0, or use the preset eth_ucy without the lane loss"
        raise InputError("config.augment.reverse", cause, remedy)
