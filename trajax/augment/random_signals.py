"""Random amounts and random signals over a window, drawn for each road user."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

_UNIFORMS = 96  # One call draws them all, since each call of the generator compiles slowly.
_NOISE_LENGTH = 2**17  # Cutting signals from one long noise is several times faster than drawing.


class Draws:
    """Hands out independent draws. Each has the shape (agents, 1, 1), unless it is a signal.

    Args:
        steps: The length of the signals.
        signals: How many channels of white noise may be asked for.
    """

    def __init__(self, key: PRNGKeyArray, agents: int, *, steps: int = 0, signals: int = 0) -> None:
        uniform_key, noise_key = jax.random.split(key)
        self._uniforms = jax.random.uniform(uniform_key, (_UNIFORMS, agents, 1, 1))
        starts = jax.random.randint(noise_key, (signals, agents), 0, _NOISE_LENGTH - steps)
        cut = functools.partial(jax.lax.dynamic_slice_in_dim, _long_noise(), slice_size=steps)
        self._noise = jax.vmap(jax.vmap(cut))(starts)
        self._next_uniform = iter(range(_UNIFORMS))
        self._next_signal = iter(range(signals))

    def uniform(self, low: float = 0.0, high: float = 1.0) -> Float[Array, "agents 1 1"]:
        return low + (high - low) * self._uniforms[next(self._next_uniform)]

    def chance(self, share: float) -> Bool[Array, "agents 1 1"]:
        """Picks that share of the road users."""
        return self.uniform() < share

    def amount(self, share: float, least: float, most: float) -> Float[Array, "agents 1 1"]:
        """Gives that share of the road users a log-uniform amount, and the others zero."""
        draw = self.uniform() / max(share, 1e-9)
        return jnp.where(draw < 1, least * (most / least) ** jnp.minimum(draw, 1), 0.0)

    def choice(self, shares: tuple[float, ...]) -> Array:
        """Gives each road user an index into `shares`, as an array of one axis."""
        bounds = np.cumsum(shares)[:-1] / sum(shares)
        return (self.uniform()[:, 0] > bounds).sum(axis=1)

    def white(self, channels: int) -> Float[Array, "agents steps channels"]:
        """Draws normal noise that is independent from step to step."""
        return jnp.stack([self._noise[next(self._next_signal)] for _ in range(channels)], axis=-1)

    def correlated(
        self, channels: int, spans: tuple[float, ...], *, rough: bool = False
    ) -> Float[Array, "agents steps channels"]:
        """Draws noise of deviation 1, which changes over one of these numbers of steps.

        Args:
            rough: Whether it has kinks, as an Ornstein-Uhlenbeck process does, or is smooth.
        """
        noise = self.white(channels)
        kernels = np.stack([_noise_kernel(noise.shape[1], span, rough) for span in spans])
        return filtered(noise, kernels, self.choice((1,) * len(spans)))


def filtered(
    signal: Float[Array, "agents steps channels"],
    filters: Float[np.ndarray, "filters steps steps"],
    chosen: Array,
) -> Float[Array, "agents steps channels"]:
    """Passes each road user's signal through the linear filter that was chosen for it."""
    by_filter = jnp.einsum("acs,fts->acft", signal.swapaxes(1, 2), filters.astype(np.float32))
    is_chosen = jax.nn.one_hot(chosen, len(filters))[:, None, :, None]
    return (by_filter * is_chosen).sum(axis=2).swapaxes(1, 2)


def smoothing_filter(steps: int, span: float) -> Float[np.ndarray, "steps steps"]:
    """Makes a Gaussian smoother that fits a line, and so does not flatten a trend at the ends."""
    if not span:
        return np.eye(steps)
    apart = np.arange(steps) - np.arange(steps)[:, None]
    weights = np.exp(-((apart / span) ** 2) / 2)
    first, second = ((weights * apart**power).sum(axis=1, keepdims=True) for power in (1, 2))
    weights *= second - first * apart
    return weights / weights.sum(axis=1, keepdims=True)


@functools.cache
def _noise_kernel(steps: int, span: float, rough: bool) -> Float[np.ndarray, "steps steps"]:
    """Makes the matrix that turns white noise into noise with this correlation."""
    apart = np.abs(np.arange(steps) - np.arange(steps)[:, None]) / span
    correlation = np.exp(-apart) if rough else np.exp(-(apart**2) / 4)
    variances, axes = np.linalg.eigh(correlation)
    return axes * np.sqrt(variances.clip(0))


@functools.cache
def _long_noise() -> Float[np.ndarray, " steps"]:
    return np.random.default_rng(0).standard_normal(_NOISE_LENGTH, np.float32)
