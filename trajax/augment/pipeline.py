"""Applies the augmentations that change a Batch, one after another."""

import jax
from jaxtyping import PRNGKeyArray

from trajax.augment.config import AugmentConfig
from trajax.augment.crowd import add_jitter, reverse_some_scenes
from trajax.augment.input_dropout import drop_lanes_and_neighbours, drop_observations_and_signals
from trajax.augment.recovery import start_off_course
from trajax.augment.sensor_noise import add_sensor_noise
from trajax.augment.simulated_sensors import simulate_sensors
from trajax.augment.site_errors import add_site_errors
from trajax.scene.batch import Batch


def augment(key: PRNGKeyArray, batch: Batch, config: AugmentConfig, *, dt: float) -> Batch:
    """Adds noise to a training batch, and hides some observations, signals, lanes and neighbours.

    Args:
        config: The share of road users that each fault affects. `strength` is not applied here.
        dt: Seconds between steps.

    Returns:
        A batch of the same shapes. Hidden inputs are masked, not removed.
    """
    noise_key, observation_key, context_key = jax.random.split(key, 3)
    # The sensor noise splits `noise_key` in four, so the later keys are still unused.
    if config.reverse:
        batch = reverse_some_scenes(jax.random.fold_in(noise_key, 4), batch, config.reverse)
    if config.jitter:
        batch = add_jitter(jax.random.fold_in(noise_key, 5), batch, config.jitter)
    if config.sensor_noise:
        batch = add_sensor_noise(noise_key, batch, config.sensor_noise, dt=dt)
    if config.simulated_sensors:
        sensor_key, site_key = jax.random.split(jax.random.fold_in(noise_key, 6))
        batch = add_site_errors(site_key, batch, config.simulated_sensors, dt=dt)
        batch = simulate_sensors(sensor_key, batch, config.simulated_sensors, dt=dt)
    batch = drop_observations_and_signals(observation_key, batch, config, dt=dt)
    return drop_lanes_and_neighbours(context_key, batch, config)


def augment_tracks(key: PRNGKeyArray, batch: Batch, config: AugmentConfig, *, dt: float) -> Batch:
    """Varies the tracks of a training batch, and hides nothing. The papers' models use this.

    Args:
        key: The caller may use it again, since the draws come from keys that are derived from it.
        dt: Seconds between steps.
    """
    if config.sensor_noise:
        batch = add_sensor_noise(jax.random.fold_in(key, 6), batch, config.sensor_noise, dt=dt)
    if config.recovery:
        batch = start_off_course(jax.random.fold_in(key, 7), batch, config.recovery, dt=dt)
    return batch
