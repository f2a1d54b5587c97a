"""The `augment` section of a config. docs/training.md says which model heeds which key."""

from typing import Any, NamedTuple

# With any amount of data, a model must learn to cope with gaps and without a map or signals.
_LEAST_DROPOUT_STRENGTH = 0.15


class AugmentConfig(NamedTuple):
    """All kinds of augmentation. Zero turns one off, and most are the share of road users affected.

    A model's config has some of these keys, and the others stay off:
    `AugmentConfig(**config.augment)`.
    """

    strength: float = 1.0  # From 0 to 1; see `scaled` and strength.py.
    follows_strength: bool = False  # Whether a paper's model heeds it. `junction` always does.

    # geometry.py
    rotate: bool = False  # Turns each scene by a random angle.
    distortion: float = 0.0  # Mirrors half of the agent frames, and scales all by about this much.
    # sensor_noise.py
    sensor_noise: float = 0.0
    # simulated_sensors.py and site_errors.py
    simulated_sensors: float = 0.0
    # input_dropout.py
    missed_detections: float = 0.0  # The most that a road user loses of its past observations.
    drop_signal_timing: float = 0.0  # The share of scenes whose signals announce no end.
    drop_signals: float = 0.0  # The share of scenes whose signals show no state.
    drop_lanes: float = 0.0
    drop_neighbours: float = 0.0
    drop_crossings: float = 0.0
    context_dropout: float = 0.0  # Blanks a road user's context inside the network.
    # crowd.py
    reverse: float = 0.0  # The share of scenes that are played backwards.
    jitter: float = 0.0
    # perturbation.py
    perturbation: float = 0.0  # How far a driver's rollouts start off course.
    # recovery.py
    recovery: float = 0.0  # The share of road users that start off course, and find their way back.

    @classmethod
    def of(cls, config: Any) -> "AugmentConfig":
        """Reads the section from the config of a paper's model."""
        settings = cls(**config.augment)
        return settings.scaled() if settings.follows_strength else settings

    def scaled(self) -> "AugmentConfig":
        """Applies `strength` to the settings that it governs. Input dropout never vanishes."""
        strength = abs(self.strength)  # It is -1 until the trainer has decided it from the data.
        dropout_strength = max(strength, _LEAST_DROPOUT_STRENGTH)
        return self._replace(
            strength=strength,
            distortion=strength * self.distortion,
            sensor_noise=strength * self.sensor_noise,
            simulated_sensors=strength * self.simulated_sensors,
            context_dropout=strength * self.context_dropout,
            reverse=strength * self.reverse,
            jitter=strength * self.jitter,
            missed_detections=dropout_strength * self.missed_detections,
            drop_signal_timing=dropout_strength * self.drop_signal_timing,
            drop_signals=dropout_strength * self.drop_signals,
            drop_lanes=dropout_strength * self.drop_lanes,
            drop_neighbours=dropout_strength * self.drop_neighbours,
            drop_crossings=dropout_strength * self.drop_crossings,
        )
