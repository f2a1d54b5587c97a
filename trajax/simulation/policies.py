"""What decides the next pose of the vehicles that SUMO does not drive."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from trajax.data.batching import anchors_of
from trajax.driving.driver import Driver
from trajax.dynamics.vehicles import tightest_curvature
from trajax.inference.live import LiveTracks, Observations
from trajax.inference.predictor import Predictor
from trajax.lanes.map_cache import MapCache
from trajax.scene.geometry import safe_angle, safe_norm, unit_vector, wrap_angle
from trajax.simulation.driver_policy import DriverPolicy
from trajax.simulation.policy import Changes, Policy, Poses, slots_for
from trajax.simulation.world import World


def policy_of(model: Predictor | Driver, world: World, *, expected: int = 0) -> Policy:
    """Makes the policy with which a model drives."""
    if isinstance(model, Driver):
        return DriverPolicy(model, world, expected=expected)
    return ModelPolicy(model, world, expected=expected)


class ModelPolicy:
    """Moves each vehicle along a forecaster's most likely mode, as far as it can steer.

    Args:
        expected: The most road users at once in the reference run. The batch has room for half as
            many again.
    """

    def __init__(self, predictor: Predictor, world: World, *, expected: int = 0) -> None:
        self._predictor = _cheapest(predictor, world.step_s)
        self._world = world
        map_key = world.road_map.fingerprint
        self._map_cache = MapCache.of({map_key: world.road_map})
        self._tracks = LiveTracks(self._predictor.spec, map_key)
        self._slots = slots_for(expected)

    def __call__(self, seen: Observations, changes: Changes, driven: Sequence[int]) -> Poses:
        world = self._world
        for group, state in changes:
            self._tracks.note_signal(world.time_s, group, state, world.signal_ends_s[group])
        scene = self._tracks.push(world.time_s, seen, world.routes)
        if scene is None or not driven:
            return Poses(np.zeros((0, 2)), np.zeros(0))

        packs = self._predictor.forecasts([scene], self._map_cache, slots=self._slots)
        ((_, batch, forecast),) = packs
        # Only a jam that outgrows the batch compiles again, and the batch then stays doubled.
        self._slots = len(batch.scene)

        slot_of = {name: slot for slot, name in enumerate(scene.track_ids)}
        slots = np.array([slot_of[seen.ids[index]] for index in driven])
        paths = forecast.xy[slots, forecast.probability[slots].argmax(axis=1)]
        motion = _position_after(paths, world.step_s * self._predictor.rate_hz)
        moved = seen.take(list(driven))
        motion, heading = _steered(moved, motion, world.step_s)
        return Poses(anchors_of([scene])[slots] + motion, heading)


def _cheapest(predictor: Predictor, step_s: float) -> Predictor:
    """Forecasts only the first step, if the model can and that step reaches far enough."""
    if not predictor.model.first_step or step_s > predictor.spec.step_s + 1e-9:
        return predictor
    model = predictor.model._replace(predict=predictor.model.first_step)
    return Predictor(predictor.config, predictor.params, name=predictor.name, model=model)


def _position_after(
    paths: Float[np.ndarray, "agents steps 2"], steps: float
) -> Float[np.ndarray, "agents 2"]:
    """Interpolates paths that start at zero, after a number of steps that need not be whole."""
    from_start = np.pad(paths, ((0, 0), (1, 0), (0, 0)))
    whole_steps, share = divmod(steps - 1e-9, 1)  # So that a whole number needs no step beyond it.
    before = int(whole_steps)
    return from_start[:, before] * (1 - share) + from_start[:, before + 1] * share


def _steered(
    seen: Observations, motion: Float[np.ndarray, "driven 2"], step_s: float
) -> tuple[np.ndarray, np.ndarray]:
    """Turns each body towards the motion that is wanted, as far as lock and grip allow.

    Returns:
        The motion along the turned body, which may be backwards, and the new heading.
    """
    distance_m = safe_norm(motion)
    curvature = tightest_curvature(seen.agent_type, distance_m / step_s)
    most = curvature * distance_m
    turn = wrap_angle(safe_angle(motion) - seen.heading, np.pi).clip(-most, most)
    heading = wrap_angle(seen.heading + turn)
    forward = unit_vector(heading)
    return forward * (motion * forward).sum(axis=1, keepdims=True), heading
