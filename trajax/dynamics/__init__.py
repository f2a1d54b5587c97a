"""Motion models and filters, as pure functions. docs/dynamics.md describes them."""

from trajax.dynamics.bicycle import bicycle_inverse, bicycle_rollout, bicycle_step, bounded_controls
from trajax.dynamics.point_mass import point_mass_step
from trajax.dynamics.vehicles import CAR, Vehicle, vehicle_of

__all__ = [
    "CAR",
    "Vehicle",
    "bicycle_inverse",
    "bicycle_rollout",
    "bicycle_step",
    "bounded_controls",
    "point_mass_step",
    "vehicle_of",
]
