"""One period of the Kalman filter and of its backward pass, for several columns of data that share a covariance.

Two filters have steps of their own, because a special structure makes them faster: `affine.filter` and the
disaster model's. Each says by how much.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from zoo.kernels.linalg import loop_matmul, matvec, outer, row_product, symmetric, vecmat

LOG_2PI = 1.8378770664093453
_MOST_UNROLLED_SERIES = 8

Belief = tuple[Array, Array]
"""The states' means (columns x states) and their covariance."""


def observe(belief: Belief, rows: tuple) -> tuple[Belief, tuple[Array, ...]]:
    """Update on each series in turn, and return each one's innovations, their variance, and the gain.

    `rows` holds, by series: the loadings, the noise variance, the columns' values, and None or whether it is seen.
    """
    design, noise, cells, seen = rows
    design = design if seen is None else jnp.where(seen[:, None], design, 0.0)
    covariance, (variance, gain) = update_covariance(belief[1], design, noise, seen)
    means, innovation = update_means(belief[0], design, gain, cells)
    return (means, covariance), (innovation, variance, gain)


def update_covariance(
    covariance: Array, design: Array, noise: Array, seen: Array | None
) -> tuple[Array, tuple[Array, Array]]:
    """The filtered covariance, the innovations' variances and the gains. Unseen series must have no loadings."""

    def one(covariance: Array, row: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        loading, noise = row
        with_state = row_product(loading[None], covariance)[0]
        variance = (with_state * loading).sum() + noise
        gain = with_state / variance
        return covariance - outer(gain, with_state), (variance, gain)

    return _by_series(one, covariance, (design, noise if seen is None else jnp.where(seen, noise, 1.0)))


def update_means(means: Array, design: Array, gain: Array, cells: Array) -> tuple[Array, Array]:
    """The filtered means (columns x states), and the innovations (series x columns)."""

    def one(means: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        loading, gain, cell = row
        innovation = cell - matvec(means, loading)
        return means + outer(innovation, gain), innovation

    return _by_series(one, means, (design, gain, cells))


def innovation_log_density(innovation: Array, precision: Array, seen: Array) -> Array:
    """Each cell's term of the prediction-error decomposition; zero where it is not seen."""
    log_precision = jnp.log(jnp.where(seen, precision, 1.0))
    return jnp.where(seen, (log_precision - LOG_2PI - precision * innovation**2) / 2, 0.0)


def predict_covariance(
    transition: Array, covariance: Array, shocks: Array, transposed: Array | None = None
) -> Array:
    """A loop should transpose the transition beforehand."""
    carried = row_product(covariance, transition.T if transposed is None else transposed)
    return symmetric(row_product(transition, carried)) + shocks


def backward_scores(scores: Array, design: Array, gain: Array, scaled: Array) -> tuple[Array, Array]:
    """From the scores (columns x states) of the filtered state to those of the predicted one, and of the noises.

    `scaled` holds the innovations over their variance.
    """

    def one(scores: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        loading, gain, scaled = row
        noise_score = scaled - matvec(scores, gain)
        return scores + outer(noise_score, loading), noise_score

    return _by_series(one, scores, (design, gain, scaled), reverse=True)


def backward_information(
    information: Array, covariance: Array, design: Array, gain: Array, variance: Array, seen: Array | None
) -> tuple[Array, tuple[Array, Array]]:
    """The same for the information, given the filtered `covariance`. Also the terms on the design and the noise."""

    def one(information: Array, row: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        loading, gain, precision = row
        on_gain = vecmat(gain, information)
        on_noise = precision + (gain * on_gain).sum()
        earlier = information + outer(on_noise * loading - on_gain, loading) - outer(loading, on_gain)
        return earlier, (on_gain, on_noise)

    precision = (1.0 if seen is None else seen) / variance
    information, (on_gain, on_noise) = _by_series(one, information, (design, gain, precision), reverse=True)
    # The covariance after each series is the filtered one, plus what the later series took from it.
    taken = jnp.triu(loop_matmul(on_gain, gain.T) * variance, 1)
    return information, (gain - loop_matmul(on_gain, covariance) - loop_matmul(taken, gain), on_noise)


def _by_series(step: Callable[[Any, Any], tuple], carry: Any, rows: tuple, reverse: bool = False) -> tuple:
    return lax.scan(step, carry, rows, reverse=reverse, unroll=len(rows[0]) <= _MOST_UNROLLED_SERIES)
