"""The driver's loss, on its own rollouts among others that it drives too."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PRNGKeyArray

from trajax.driving.envelope import Envelope, bounds
from trajax.driving.episodes import STEP_S, Episode
from trajax.driving.network import DriverNet, counted
from trajax.driving.perception import Sight, on_path
from trajax.driving.stepping import Attention, Step, moved_on, step
from trajax.driving.traffic import Lights, State
from trajax.models.contract import Term
from trajax.scene.geometry import unit_vector

_ATTENTION = Attention(obstacles=3, crossings=4)
_JUDGED_EVERY = 4  # Steps between those at which the envelope looks.
_FELT_STEPS = 4  # Accelerations are compared over so many steps, which evens out a sensor's noise.
_REPLAYED_SHARE = 0.5  # Of the vehicles, in half of the episodes.
_OFF_COURSE_SHARE = 0.25
_WITHOUT_HASTE_SHARE = 0.15
_IN_ITS_LANE_M = 1.3
_WIDEST_OFFSET_M = 0.7
_ELBOW_ROOM_M = 0.45  # With less beside it, a driver should move over.


def episode_terms(
    net: DriverNet, envelope: Envelope, params: Any, key: PRNGKeyArray, episode: Episode
) -> dict[str, Term]:
    """Drives an episode, and gives the terms of the loss."""
    role_key, start_key, haste_key, envelope_key = jax.random.split(key, 4)
    driven = _driven(role_key, episode)
    start, is_off_course = _start(start_key, episode, driven)
    has_haste = jax.random.uniform(haste_key, driven.shape) > _WITHOUT_HASTE_SHARE
    cast = episode.cast._replace(habit=episode.cast.habit.at[:, 0].multiply(has_haste))
    truth = jax.tree.map(lambda part: part[1:], episode.truth)

    def advance(now: State, given: tuple[State, Lights]) -> tuple[State, Step]:
        recorded, lights = given
        done = step(net, params, cast, now, lights, STEP_S, _ATTENTION)
        recorded = recorded._replace(stood_s=done.after.stood_s)
        after = jax.tree.map(
            lambda one, other: jnp.where(driven, one.T, other.T).T, done.after, recorded
        )
        after = after._replace(present=recorded.present)
        return after, done._replace(after=after)

    _, steps = jax.lax.scan(advance, start, (truth, episode.lights))
    after = steps.after
    drives = driven & truth.present
    _, left_m = jax.vmap(on_path, (None, 0, 0))(cast, after.xy, after.along_m)
    true_left_m = episode.left_m[1:]
    # One who changes lanes where its path does not is no example.
    keeps_lane = jax.lax.cummax(jnp.abs(true_left_m)) < _IN_ITS_LANE_M
    imitates = drives & keeps_lane & ~is_off_course
    wanted_left_m = jnp.where(keeps_lane, true_left_m, 0.0).clip(
        -_WIDEST_OFFSET_M, _WIDEST_OFFSET_M
    )
    moving = jax.lax.stop_gradient(after.speed)
    felt = jnp.where(moving > 0, steps.acceleration, 0.0)
    sideways = steps.curvature * moving**2
    crowding = jax.nn.relu(_ELBOW_ROOM_M - steps.sight.side_m) @ jnp.array([2.5, -2.5])
    terms = {
        "along": Term.mean(_cauchy(after.along_m - truth.along_m, 1.5), imitates, 0.3),
        "speed": Term.mean(_cauchy(after.speed - truth.speed, 0.6), imitates, 0.5),
        "across": Term.mean(_soft_abs(left_m - wanted_left_m + crowding), drives & (moving > 1)),
        "jerk": Term.mean(jnp.diff(felt, axis=0).clip(-2, 2) ** 2, drives[1:], 0.05),
        "swerving": Term.mean(_soft_abs(jnp.diff(sideways, axis=0)), drives[1:], 0.1),
    }
    if envelope.matches_spread:
        terms["spread"] = _spread_term(after.speed, truth.speed, drives & ~is_off_course)
    judged = jax.tree.map(
        lambda part: part[::_JUDGED_EVERY].reshape(-1, *part.shape[2:]), (steps.sight, drives)
    )
    return terms | _envelope_terms(net, envelope, params, envelope_key, *judged)


def _spread_term(speed: Array, true_speed: Array, counts: Array) -> Term:
    """Gives the Wasserstein distance between the driven and the recorded accelerations.

    Imitation alone learns the mean driver, who neither starts nor brakes as sharply as people do.
    """
    counts = counts[_FELT_STEPS:] & (true_speed[_FELT_STEPS // 2 : -_FELT_STEPS // 2] > 1)

    def ranked(speed: Array) -> Array:
        acceleration = (speed[_FELT_STEPS:] - speed[:-_FELT_STEPS]) / (_FELT_STEPS * STEP_S)
        return jnp.sort(jnp.where(counts, acceleration, 100.0), axis=None)

    is_counted = jnp.arange(counts.size) < counts.sum()
    return Term.mean(jnp.abs(ranked(speed) - ranked(true_speed)), is_counted, 2.0)


def _cauchy(error: Array, scale: float) -> Array:
    """Grows ever more slowly, so that a recorded driver who decided otherwise pulls little."""
    return scale * jnp.log1p((error / scale) ** 2)


def _soft_abs(error: Array) -> Array:
    return jnp.sqrt(error**2 + 0.01) - 0.1


def _driven(key: PRNGKeyArray, episode: Episode) -> Bool[Array, " agents"]:
    """Picks those whom the network drives. The others do what they did."""
    episode_key, agent_key = jax.random.split(key)
    has_path = episode.cast.has_path
    share = _REPLAYED_SHARE * jax.random.bernoulli(episode_key)
    return has_path & (jax.random.uniform(agent_key, has_path.shape) >= share)


def _start(key: PRNGKeyArray, episode: Episode, driven: Array) -> tuple[State, Array]:
    """Starts some drivers off course, so that they learn to recover, and says which."""
    start = jax.tree.map(lambda part: part[0], episode.truth)
    choice_key, noise_key = jax.random.split(key)
    is_off = driven & (jax.random.uniform(choice_key, driven.shape) < _OFF_COURSE_SHARE)
    aside, turn, faster = jax.random.normal(noise_key, (3, *driven.shape)) * is_off
    changed = start._replace(
        xy=start.xy + 0.4 * aside[:, None] * unit_vector(start.heading + jnp.pi / 2),
        heading=start.heading + 0.05 * turn,
        speed=start.speed * jnp.exp(0.25 * faster),
    )
    return changed, is_off


def _envelope_terms(
    net: DriverNet, envelope: Envelope, params: Any, key: PRNGKeyArray, sight: Sight, drives: Array
) -> dict[str, Term]:
    """Holds each wish within its bounds, in the rollout's moments and in varied ones."""
    seen = jax.lax.stop_gradient(sight)
    sight = jax.tree.map(lambda *both: jnp.concatenate(both), seen, _varied(key, seen))
    wishes: Any = net.apply({"params": params}, sight, method=DriverNet.wishes)
    wish, counts, lowest, highest = (
        jnp.concatenate(parts, axis=-1)
        for parts in (wishes, counted(sight), *bounds(sight, envelope))
    )
    drives = jnp.tile(drives, 2)
    return {
        "unsafe": Term.mean((jax.nn.relu(wish - highest) * counts).sum(axis=-1), drives, 3.0),
        "dawdling": Term.mean((jax.nn.relu(lowest - wish) * counts).sum(axis=-1), drives, 1.5),
    }


def _varied(key: PRNGKeyArray, sight: Sight) -> Sight:
    """Moves each driver, changes its speed, signal and priority. Good driving meets few dangers."""
    normal_key, uniform_key, signal_key = jax.random.split(key, 3)
    shape = sight.own.speed.shape
    gone, faster, other_faster, aside = jax.random.normal(normal_key, (4, *shape))
    sudden, swapped, timed = jax.random.uniform(uniform_key, (3, *shape))
    speed = sight.own.speed * jnp.exp(0.25 * faster) + 6 * jax.nn.relu(sudden - 0.5)
    sight = moved_on(sight, gone * (1.5 + 0.4 * speed), speed)

    signal = sight.signal._replace(
        valid=sight.signal.valid & (sight.signal.gap_m > 0),
        state=jax.random.randint(signal_key, shape, 0, 6),
        elapsed_s=3 * timed,
        remaining_s=jnp.where(swapped < 0.5, 8 * swapped, -1.0),
    )
    obstacles = sight.obstacles._replace(
        speed=sight.obstacles.speed * jnp.exp(0.3 * other_faster),
        clearance_m=sight.obstacles.clearance_m + jnp.where(swapped < 0.3, 1.8 + aside / 2, 0.0),
    )
    other = sight.crossings.other
    crossings = sight.crossings._replace(
        other=other._replace(speed=other.speed * jnp.exp(0.3 * other_faster)),
        priority=jnp.where(swapped < 0.4, jnp.floor(3 * timed) - 1, sight.crossings.priority),
    )
    return sight._replace(signal=signal, obstacles=obstacles, crossings=crossings)
