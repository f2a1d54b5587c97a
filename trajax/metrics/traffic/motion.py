"""What each vehicle's own motion shows: braking and reversing."""

import numpy as np
from jaxtyping import Bool

from trajax.scene.geometry import safe_norm, unit_vector
from trajax.stop_lines.vehicles import RATE_HZ, Vehicles

BRAKING_G = {"mild": 0.35, "hard": 0.47, "extreme": 0.62}
_G_MPS2 = 9.8
_BRAKING_REACH = 2  # Samples to either side, which span 0.4 s.
_REVERSING_FRAMES = 10
_REVERSING_MPS = 0.05


def braking(vehicles: Vehicles) -> dict[str, Bool[np.ndarray, " tracks"]]:
    """Grades each vehicle by its hardest braking over 0.4 s. Hard and extreme count as unsafe."""
    samples = vehicles.samples
    # The speed at either end of the span takes one more sample.
    has_whole_span = (samples.earlier > _BRAKING_REACH) & (samples.later > _BRAKING_REACH)
    # True braking slows the centre along the heading, and the front bumper too.
    # A jump to the side or a swing at a lane's corner slows only one of them.
    forward = np.abs((vehicles.velocity * unit_vector(vehicles.heading)).sum(axis=1))
    forward = np.where(np.isnan(samples.heading), vehicles.speed, forward)
    at_front = safe_norm(vehicles.rate_of(vehicles.front, reach=1))
    gains = [vehicles.rate_of(speed, reach=_BRAKING_REACH) for speed in (forward, at_front)]
    braking_g = -np.maximum(*gains) / _G_MPS2
    reached = {
        grade: vehicles.any_of(has_whole_span & (braking_g >= least_g))
        for grade, least_g in BRAKING_G.items()
    }
    return {
        "braking_mild": reached["mild"] & ~reached["hard"],
        "braking_hard": reached["hard"] & ~reached["extreme"],
        "braking_extreme": reached["extreme"],
        "unsafe_braking": reached["hard"],
    }


def reversing(vehicles: Vehicles) -> Bool[np.ndarray, " tracks"]:
    """Finds the vehicles that move against their heading for more than ten frames on end."""
    samples = vehicles.samples
    continues = samples.earlier > 0
    displacement = np.diff(samples.true_xy, axis=0, prepend=0) * continues[:, None]
    forward_speed = (displacement * unit_vector(samples.heading)).sum(axis=1) * RATE_HZ
    backwards = forward_speed < -_REVERSING_MPS
    return vehicles.any_of(vehicles.run_lengths(backwards) > _REVERSING_FRAMES)
