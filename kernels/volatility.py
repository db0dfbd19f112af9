"""Draws of a log-variance path, given the shocks whose variance it sets.

    shocks[t] ~ N(0, exp(path[t + 1])),    path[t + 1] ~ N(drift + persistence * path[t], variance)

`path[0]` comes before the first shock. A shock that is NaN is missing. Use `vmap` for several paths.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from zoo.kernels.gibbs import accept

__all__ = ["Law", "PathDraw", "build_path", "draw_by_date", "draw_law_and_path", "draw_path", "ladder"]

# Omori, Chib, Shephard and Nakajima (2007): ten normals that approximate the log of a chi-square(1).
_WEIGHTS, _MEANS, _VARIANCES = np.array(
    [
        (0.00609, 0.04775, 0.13057, 0.20674, 0.22715, 0.18842, 0.12047, 0.05591, 0.01575, 0.00115),
        (1.92677, 1.34744, 0.73504, 0.02266, -0.85173, -1.97278, -3.46788, -5.55246, -8.68384, -14.65),
        (0.11265, 0.17788, 0.26768, 0.40611, 0.62699, 0.98583, 1.57469, 2.54498, 4.16591, 7.33342),
    ]
)
_ZERO_SHARE = 1e-8
_CHUNK = 16


class Law(NamedTuple):
    """The prior of a path: a random walk by default, else an AR(1) with mean drift / (1 - persistence).

    Args:
        variance: Of the path's innovations.
        start_mean, start_variance: Of `path[0]`.
        persistence, drift: The slope and the intercept of the AR(1).
    """

    variance: Array | float
    start_mean: Array | float
    start_variance: Array | float
    persistence: Array | float = 1.0
    drift: Array | float = 0.0


class PathDraw(NamedTuple):
    """The outcome of a Metropolis-Hastings step on a whole path.

    Attributes:
        path: The new path, or the old one if the proposal was rejected: (t + 1,).
        choice: Which of the candidate laws goes with it.
        accepted: Whether the proposal was accepted.
    """

    path: Float[Array, " t+1"]
    choice: Array
    accepted: Bool[Array, ""]


def _log_likelihood(shocks: Float[Array, " t"], log_variances: Float[Array, " t"]) -> Float[Array, " t"]:
    """Each shock's log density, without the constant; zero where it is missing."""
    missing = jnp.isnan(shocks)
    squares = jnp.where(missing, 0.0, shocks) ** 2
    return jnp.where(missing, 0.0, -0.5 * (log_variances + squares * jnp.exp(-log_variances)))


def build_path(law: Law, noise: Float[Array, " t+1"]) -> Float[Array, " t+1"]:
    """The path that standard normal `noise` gives under the prior.

    Args:
        law: The prior.
        noise: The start's, then the innovations': (t + 1,).

    Returns:
        The log variances: (t + 1,).

    Example:
        >>> from zoo.kernels.volatility import Law, build_path
        >>> build_path(Law(variance=4.0, start_mean=0.0, start_variance=1.0), jnp.ones(3)).tolist()
        [1.0, 3.0, 5.0]
    """

    def step(last: Array, innovation: Array) -> tuple[Array, Array]:
        value = law.drift + law.persistence * last + innovation
        return value, value

    first = law.start_mean + jnp.sqrt(law.start_variance) * noise[0]
    return jnp.concatenate([first[None], lax.scan(step, first, jnp.sqrt(law.variance) * noise[1:])[1]])


def draw_by_date(key: Array, shocks: Float[Array, " t"], path: Float[Array, " t+1"], law: Law) -> Array:
    """Jacquier, Polson and Rossi's step: propose each date from its neighbours, even dates and then odd.

    Args:
        key: A random key.
        shocks: (t,).
        path: The current log variances: (t + 1,).
        law: Their prior.

    Returns:
        The next log variances: (t + 1,).

    Example:
        >>> from zoo.kernels.volatility import Law, draw_by_date
        >>> draw_by_date(jax.random.key(0), jnp.ones(8), jnp.zeros(9), Law(0.1, 0.0, 1.0)).shape
        (9,)
    """
    noise_key, accept_key = jax.random.split(key)
    noise = jax.random.normal(noise_key, path.shape)
    uniforms = jax.random.uniform(accept_key, path.shape)
    dates = jnp.arange(path.size)
    shocks = jnp.concatenate([jnp.full(1, jnp.nan), shocks])
    own_precision = 1 / jnp.where(dates == 0, law.start_variance, law.variance)
    pull = jnp.where(dates == dates[-1], 0.0, law.persistence / law.variance)
    precision = own_precision + pull * law.persistence
    for parity in (0, 1):
        expected = jnp.where(dates == 0, law.start_mean, law.drift + law.persistence * jnp.roll(path, 1))
        mean = (own_precision * expected + pull * (jnp.roll(path, -1) - law.drift)) / precision
        proposal = mean + noise / jnp.sqrt(precision)
        log_ratio = _log_likelihood(shocks, proposal) - _log_likelihood(shocks, path)
        path, _ = accept(uniforms, jnp.where(dates % 2 == parity, log_ratio, -jnp.inf), proposal, path)
    return path


def draw_path(key: Array, shocks: Float[Array, " t"], path: Float[Array, " t+1"], law: Law) -> PathDraw:
    """Propose the whole path from the ten-normal mixture, and correct it to the exact likelihood.

    Args:
        key: A random key.
        shocks: (t,).
        path: The current log variances: (t + 1,).
        law: Their prior.

    Returns:
        The next path, and whether it is new.

    Example:
        >>> from zoo.kernels.volatility import Law, draw_path
        >>> draw_path(jax.random.key(0), jnp.ones(8), jnp.zeros(9), Law(0.1, 0.0, 1.0)).path.shape
        (9,)
    """
    return draw_law_and_path(key, shocks, path, law, jnp.zeros(1), jnp.array(0))


def draw_law_and_path(
    key: Array,
    shocks: Float[Array, "t *n"],
    path: Float[Array, " t+1"],
    laws: Law,
    log_priors: Float[Array, " candidate"],
    current: Array,
) -> PathDraw:
    """As `draw_path`, but first choose among candidate laws with the path integrated out.

    The step is exact if the same candidates were as likely to be put forward from any one of them, as in `ladder`.

    Args:
        key, path: As in `draw_path`.
        shocks: (t,); or (t, n), for n shocks a date that share the path.
        laws: Each field is a scalar, or has one entry a candidate.
        log_priors: The candidates' log prior masses, up to a constant: (candidate,).
        current: The index of the present law.

    Returns:
        The next path, and the index of its law.

    Example:
        >>> from zoo.kernels.volatility import Law, draw_law_and_path
        >>> laws = Law(jnp.array([0.01, 0.1]), 0.0, 1.0)
        >>> drawn = draw_law_and_path(jax.random.key(0), jnp.ones(8), jnp.zeros(9), laws, jnp.zeros(2), 0)
        >>> variance = laws.variance[drawn.choice]
    """
    uniform_key, noise_key = jax.random.split(key)
    shocks, each = shocks.ravel(), shocks.size // len(shocks)
    uniforms = jax.random.uniform(uniform_key, (shocks.size + 2,))
    laws = Law(*(jnp.broadcast_to(field, log_priors.shape) for field in laws))
    squares = shocks**2
    # Only the proposal sees this stand-in for an exact zero.
    logs = jnp.log(jnp.where(squares == 0, _ZERO_SHARE * jnp.nanmean(squares), squares))
    seen = jnp.isfinite(logs)
    logs = jnp.where(seen, logs, 0.0)

    def mixture(values: Array) -> tuple[Array, Array]:
        """The components' densities, and the log ratio of the exact likelihood to the mixture's."""
        values = jnp.repeat(values[1:], each)
        gaps = logs - values - _MEANS[:, None]
        exponents = -0.5 * gaps**2 / _VARIANCES[:, None]
        peak = exponents.max(axis=0)
        parts = (_WEIGHTS / np.sqrt(_VARIANCES))[:, None] * jnp.exp(exponents - peak)
        approximate = jnp.where(seen, peak + jnp.log(parts.sum(axis=0)), 0.0)
        return parts, (_log_likelihood(shocks, values) - approximate).sum()

    parts, old_weight = mixture(path)
    component = pick(parts, uniforms[2:])
    precisions = jnp.where(seen, jnp.asarray(1 / _VARIANCES)[component], 0.0)
    readings = logs - jnp.asarray(_MEANS)[component]
    if each > 1:  # a date's readings enter by their weighted mean
        weighted, precisions = (part.reshape(-1, each).sum(1) for part in (readings * precisions, precisions))
        readings = weighted / jnp.where(precisions > 0, precisions, 1.0)
    means, variances, evidence = _filter(readings, precisions, laws)
    scores = evidence + log_priors
    choice = pick(jnp.exp(scores - scores.max()), uniforms[0])
    noise = jax.random.normal(noise_key, path.shape)
    law = jax.tree.map(lambda field: field[choice], laws)
    proposal = _draw_backward(means[:, choice], variances[:, choice], law, noise)
    chosen, accepted = accept(
        uniforms[1], mixture(proposal)[1] - old_weight, (proposal, choice), (path, current)
    )
    return PathDraw(*chosen, accepted)


def ladder(key: Array, value: Array, rungs: int, spacing: float) -> tuple[Float[Array, " rungs"], Array]:
    """Evenly spaced candidates for `draw_law_and_path`, with `value` at a random place among them.

    Args:
        key: A random key.
        value: The present value of a scalar, such as the log of `Law.variance`.
        rungs: How many candidates.
        spacing: Their typical distance. The one in use is random, from half to twice this.

    Returns:
        The candidates (rungs,), and the index of `value`.

    Example:
        >>> from zoo.kernels.volatility import ladder
        >>> candidates, current = ladder(jax.random.key(0), -2.0, rungs=4, spacing=0.5)
        >>> float(candidates[current])
        -2.0
    """
    place, stretch = jax.random.uniform(key, (2,))
    current = jnp.floor(place * rungs).astype(int)
    return value + spacing * 4 ** (stretch - 0.5) * (jnp.arange(rungs) - current), current


def blend_between(
    path: Float[Array, " t+1"], is_held: Bool[Array, " t+1"], law: Law, noise: Array, weight: Array
) -> Float[Array, " t+1"]:
    """A step that is reversible under a walk's law given the held dates. With `weight` 1 it is an independent draw."""

    def step(before: tuple[Array, Array], date: tuple[Array, Array]) -> tuple[tuple, tuple]:
        value, held = date
        mean, variance = jnp.where(held, value, before[0]), jnp.where(held, 0.0, before[1])
        return (mean, variance + law.variance), (mean, variance)

    first = jnp.asarray(law.start_mean, float), jnp.asarray(law.start_variance, float)
    means, variances = lax.scan(step, first, (path, is_held))[1]
    kept = jnp.sqrt(1 - weight**2)
    blend = kept * path + _draw_backward((1 - kept) * means, variances, law, weight * noise)
    return jnp.where(is_held, path, blend)


def pick(weights: Array, uniform: Array) -> Array:
    """An index along the first axis, in proportion to the weights."""
    running = [weights[0]]
    for weight in weights[1:]:
        running.append(running[-1] + weight)
    return sum((total < uniform * running[-1] for total in running[:-1]), jnp.zeros(uniform.shape, int))


def _filter(readings: Array, precisions: Array, laws: Law) -> tuple[Array, Array, Array]:
    """Filtered moments and the log likelihood, up to a constant, under each law."""

    def step(state: tuple[Array, Array], date: tuple[Array, Array]) -> tuple[tuple, tuple]:
        reading, precision = date
        mean = laws.drift + laws.persistence * state[0]
        variance = laws.persistence**2 * state[1] + laws.variance
        kept = 1 / (1 + variance * precision)
        error = reading - mean
        state = mean + variance * precision * kept * error, variance * kept
        return state, (*state, kept, precision * kept * error**2)

    first = jnp.asarray(laws.start_mean, float), jnp.asarray(laws.start_variance, float)
    means, variances, kept, squares = lax.scan(step, first, (readings, precisions))[1]
    # A logarithm costs more than a filter step, so take one of each short product.
    kept = jnp.pad(kept, ((0, -readings.size % _CHUNK), (0, 0)), constant_values=1.0)
    determinant = jnp.log(kept.reshape(-1, _CHUNK, kept.shape[1]).prod(axis=1)).sum(axis=0)
    evidence = 0.5 * (determinant - squares.sum(axis=0))
    return jnp.vstack([first[0], means]), jnp.vstack([first[1], variances]), evidence


def _draw_backward(means: Array, variances: Array, law: Law, noise: Array) -> Array:
    is_last = jnp.arange(means.size) == means.size - 1
    spread = law.persistence**2 * variances + law.variance
    slopes = jnp.where(is_last, 0.0, law.persistence * variances / spread)
    scales = jnp.sqrt(variances * jnp.where(is_last, 1.0, law.variance / spread))
    shifts = means - slopes * (law.drift + law.persistence * means) + scales * noise

    def step(later: Array, date: tuple[Array, Array]) -> tuple[Array, Array]:
        value = date[0] + date[1] * later
        return value, value

    return lax.scan(step, jnp.zeros(()), (shifts, slopes), reverse=True)[1]
