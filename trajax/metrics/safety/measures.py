"""Time to collision and post-encroachment time between boxes, as the FHWA's SSAM defines them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial import KDTree

from trajax.lanes.polylines import as_pairs
from trajax.metrics.safety.bodies import Bodies, Boxes
from trajax.stop_lines.vehicles import RATE_HZ

_PROBE_S = 0.05  # At 40 m/s, two boxes close in by 2 m between two probes.
_HALVINGS = 6
_SAMPLES_AT_ONCE = 8192
_PROBES_AT_ONCE = 2_000_000
_FINE_STEPS = np.linspace(-1.5, 1.5, 61)  # Around the best pair of samples.


class Encroachment(NamedTuple):
    """The shortest time from one leaving a place until the other reaches it."""

    pet_s: float
    is_in_order: bool  # Whether the one who was named first was there first.


def times_to_collision(
    bodies: Bodies, pairs: Int[np.ndarray, "pairs 2"], most_s: float
) -> Float[np.ndarray, " pairs"]:
    """Gives the time until the projected boxes of two samples touch; infinite beyond `most_s`."""
    probes_s = np.linspace(0, most_s, int(np.ceil(most_s / _PROBE_S)) + 1)
    used, place = np.unique(pairs, return_inverse=True)
    one, other = place.reshape(-1, 2).T
    ahead = bodies.projected(used[:, None], probes_s)
    radius_m = _radius_m(bodies, used)
    apart_m = np.abs(ahead.centre[one] - ahead.centre[other])
    pair, probe = np.nonzero(apart_m < (radius_m[one] + radius_m[other])[:, None])
    near = [Boxes(*(part[side[pair], probe] for part in ahead)) for side in (one, other)]
    touches = near[0].overlap(near[1])

    ttc_s = np.full(len(pairs), np.inf)
    np.minimum.at(ttc_s, pair[touches], probes_s[probe[touches]])
    found = np.flatnonzero(np.isfinite(ttc_s) & (ttc_s > 0))
    high_s, span_s = ttc_s[found], probes_s[1]
    for _ in range(_HALVINGS):
        span_s /= 2
        sooner = [bodies.projected(side, high_s - span_s) for side in pairs[found].T]
        high_s = high_s - span_s * sooner[0].overlap(sooner[1])
    ttc_s[found] = high_s - span_s / 2
    return ttc_s


def collision_courses(
    bodies: Bodies, most_s: float
) -> tuple[Int[np.ndarray, "pairs 2"], Float[np.ndarray, " pairs"]]:
    """Finds all pairs of samples at one tick whose time to collision is `most_s` at most."""
    by_tick = np.argsort(bodies.tick, kind="stable")
    ticks = bodies.tick[by_tick]
    cuts = np.unique(np.searchsorted(ticks, ticks[_SAMPLES_AT_ONCE::_SAMPLES_AT_ONCE]))
    pairs_at_once = round(_PROBES_AT_ONCE * _PROBE_S / max(most_s, 1.0))
    found, times_s = [np.zeros((0, 2), int)], [np.zeros(0)]
    for samples in np.split(by_tick, cuts):
        near = _within_reach(bodies, samples, most_s)
        for first in range(0, len(near), pairs_at_once):
            pairs = near[first : first + pairs_at_once]
            ttc_s = times_to_collision(bodies, pairs, most_s)
            found.append(pairs[np.isfinite(ttc_s)])
            times_s.append(ttc_s[np.isfinite(ttc_s)])
    return np.concatenate(found), np.concatenate(times_s)


def _radius_m(bodies: Bodies, samples: np.ndarray) -> np.ndarray:
    return np.linalg.norm(bodies.size[samples], axis=-1) / 2


def _within_reach(bodies: Bodies, samples: np.ndarray, most_s: float) -> np.ndarray:
    """Pairs the samples whose circles around their projected paths meet. One of them must move."""
    middle = bodies.projected(samples, most_s / 2).centre
    speed = np.abs(bodies.velocity[samples])
    reach_m = _radius_m(bodies, samples) + speed * most_s / 2
    most_m = 2 * reach_m.max(initial=1.0)
    # On the third axis, different ticks lie out of each other's reach.
    keys = np.column_stack([as_pairs(middle), bodies.tick[samples] * 2 * most_m])
    near = KDTree(keys).query_pairs(most_m, output_type="ndarray")
    one, other = near.T
    can_meet = np.abs(middle[one] - middle[other]) < reach_m[one] + reach_m[other]
    return np.sort(samples[near[can_meet & (speed[one] + speed[other] > 0)]], axis=1)


def encroachment(bodies: Bodies, one: np.ndarray, other: np.ndarray) -> Encroachment | None:
    """Measures the post-encroachment time among these samples of two pieces of track.

    Returns:
        None if the two never cover the same ground.
    """
    reach_m = _radius_m(bodies, one)[:, None] + _radius_m(bodies, other)
    i, j = np.nonzero(np.abs(bodies.position[one, None] - bodies.position[other]) < reach_m)
    i, j = one[i], other[j]
    shared = bodies.boxes(i).overlap(bodies.boxes(j))
    if not shared.any():
        return None
    i, j = i[shared], j[shared]
    best = np.abs(bodies.tick[j] - bodies.tick[i]).argmin()
    fine = [(n + _FINE_STEPS).clip(bodies.first[n], bodies.last[n]) for n in (i[best], j[best])]
    fine_i, fine_j = np.meshgrid(*fine)
    later = bodies.tick[j[best]] + fine_j - j[best] - (bodies.tick[i[best]] + fine_i - i[best])
    later = later[bodies.boxes(fine_i).overlap(bodies.boxes(fine_j))]
    shortest = later[np.abs(later).argmin()]
    return Encroachment(abs(float(shortest)) / RATE_HZ, is_in_order=shortest >= 0)
