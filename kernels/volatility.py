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

# Omori, Chib, Shephard and Nakajima (2007): ten normals that approximate the log of a chi-square(1).
_WEIGHTS = np.array(
    [0.00609, 0.04775, 0.13057, 0.20674, 0.22715, 0.18842, 0.12047, 0.05591, 0.01575, 0.00115]
)
_MEANS = np.array(
    [1.92677, 1.34744, 0.73504, 0.02266, -0.85173, -1.97278, -3.46788, -5.55246, -8.68384, -14.65]
)
_VARIANCES = np.array(
    [0.11265, 0.17788, 0.26768, 0.40611, 0.62699, 0.98583, 1.57469, 2.54498, 4.16591, 7.33342]
)
_ZERO_SHARE = 1e-8
_CHUNK = 16


class Law(NamedTuple):
    """The prior of a path: a random walk by default, else an AR(1) with mean drift / (1 - persistence)."""

    variance: Array | float
    start_mean: Array | float
    start_variance: Array | float
    persistence: Array | float = 1.0
    drift: Array | float = 0.0


class PathDraw(NamedTuple):
    path: Float[Array, " t+1"]
    choice: Array
    """Which of the candidate laws goes with the path."""
    accepted: Bool[Array, ""]


def log_likelihood(shocks: Float[Array, " t"], log_variances: Float[Array, " t"]) -> Float[Array, " t"]:
    """Each shock's log density, without the constant; zero where it is missing."""
    missing = jnp.isnan(shocks)
    squares = jnp.where(missing, 0.0, shocks) ** 2
    return jnp.where(missing, 0.0, -0.5 * (log_variances + squares * jnp.exp(-log_variances)))


def build_path(law: Law, noise: Float[Array, " t+1"]) -> Float[Array, " t+1"]:
    """The path that standard normal `noise` gives under the prior."""

    def step(last: Array, innovation: Array) -> tuple[Array, Array]:
        value = law.drift + law.persistence * last + innovation
        return value, value

    first = law.start_mean + jnp.sqrt(law.start_variance) * noise[0]
    return jnp.concatenate([first[None], lax.scan(step, first, jnp.sqrt(law.variance) * noise[1:])[1]])


def draw_by_date(key: Array, shocks: Float[Array, " t"], path: Float[Array, " t+1"], law: Law) -> Array:
    """Jacquier, Polson and Rossi's step: propose each date from its neighbours, even dates and then odd."""
    noise_key, accept_key = jax.random.split(key)
    noise = jax.random.normal(noise_key, path.shape)
    thresholds = jnp.log(jax.random.uniform(accept_key, path.shape))
    dates = jnp.arange(path.size)
    shocks = jnp.concatenate([jnp.full(1, jnp.nan), shocks])
    own_precision = 1 / jnp.where(dates == 0, law.start_variance, law.variance)
    pull = jnp.where(dates == dates[-1], 0.0, law.persistence / law.variance)
    precision = own_precision + pull * law.persistence
    for parity in (0, 1):
        expected = jnp.where(dates == 0, law.start_mean, law.drift + law.persistence * jnp.roll(path, 1))
        mean = (own_precision * expected + pull * (jnp.roll(path, -1) - law.drift)) / precision
        proposal = mean + noise / jnp.sqrt(precision)
        gain = log_likelihood(shocks, proposal) - log_likelihood(shocks, path)
        path = jnp.where((dates % 2 == parity) & (thresholds < gain), proposal, path)
    return path


def draw_path(key: Array, shocks: Float[Array, " t"], path: Float[Array, " t+1"], law: Law) -> PathDraw:
    """Propose the whole path from the ten-normal mixture, and correct it to the exact likelihood."""
    return draw_law_and_path(key, shocks, path, law, jnp.zeros(1), jnp.array(0))


def draw_law_and_path(
    key: Array,
    shocks: Float[Array, " t"],
    path: Float[Array, " t+1"],
    laws: Law,
    log_priors: Float[Array, " candidate"],
    current: Array,
) -> PathDraw:
    """As `draw_path`, but first choose among candidate laws with the path integrated out.

    A field of `laws` is a scalar or has one entry a candidate; `current` is the present law's index. The step
    is exact if the same candidates were as likely to be put forward from any one of them, as in `ladder`.
    """
    uniform_key, noise_key = jax.random.split(key)
    uniforms = jax.random.uniform(uniform_key, (shocks.size + 2,))
    laws = Law(*(jnp.broadcast_to(field, log_priors.shape) for field in laws))
    squares = shocks**2
    # Only the proposal sees this stand-in for an exact zero.
    logs = jnp.log(jnp.where(squares == 0, _ZERO_SHARE * jnp.nanmean(squares), squares))
    seen = jnp.isfinite(logs)
    logs = jnp.where(seen, logs, 0.0)

    def mixture(values: Array) -> tuple[Array, Array]:
        """The components' densities, and the log ratio of the exact likelihood to the mixture's."""
        gaps = logs - values[1:] - _MEANS[:, None]
        exponents = -0.5 * gaps**2 / _VARIANCES[:, None]
        peak = exponents.max(axis=0)
        parts = (_WEIGHTS / np.sqrt(_VARIANCES))[:, None] * jnp.exp(exponents - peak)
        approximate = jnp.where(seen, peak + jnp.log(parts.sum(axis=0)), 0.0)
        return parts, (log_likelihood(shocks, values[1:]) - approximate).sum()

    parts, old_weight = mixture(path)
    component = _pick(parts, uniforms[2:])
    precisions = jnp.where(seen, jnp.asarray(1 / _VARIANCES)[component], 0.0)
    means, variances, evidence = _filter(logs - jnp.asarray(_MEANS)[component], precisions, laws)
    scores = evidence + log_priors
    choice = _pick(jnp.exp(scores - scores.max()), uniforms[0])
    noise = jax.random.normal(noise_key, path.shape)
    proposal = _draw_backward(
        means[:, choice], variances[:, choice], jax.tree.map(lambda f: f[choice], laws), noise
    )
    accepted = jnp.log(uniforms[1]) < mixture(proposal)[1] - old_weight
    return PathDraw(jnp.where(accepted, proposal, path), jnp.where(accepted, choice, current), accepted)


def ladder(key: Array, value: Array, rungs: int, spacing: float) -> tuple[Float[Array, " rungs"], Array]:
    """Evenly spaced candidates with `value` on a random rung, and that rung. The spacing is random too."""
    place, stretch = jax.random.uniform(key, (2,))
    current = jnp.floor(place * rungs).astype(int)
    return value + spacing * 4 ** (stretch - 0.5) * (jnp.arange(rungs) - current), current


def _pick(weights: Array, uniform: Array) -> Array:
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
