"""One period of the Kalman filter and of its backward pass, for several columns of data that share a covariance.

Two filters have steps of their own, because a special structure makes them faster: `affine.filter` and the
disaster model's. Each says by how much.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from zoo.kernels.linalg import loop_matmul, matvec, outer, symmetric, vecmat

LOG_2PI = 1.8378770664093453
_MOST_UNROLLED_SERIES = 8

Belief = tuple[Array, Array]
"""The states' means (columns x states) and their covariance."""


def observe(belief: Belief, rows: tuple) -> tuple[Belief, tuple[Array, ...]]:
    """Update on each series in turn, and return each one's innovations, their variance, and the gain.

    `rows` holds, by series: the loadings, the noise variance, the columns' values, and None or whether it is seen.
    """
    return _by_series(_observe_one, belief, rows)


def innovation_log_density(innovation: Array, precision: Array, seen: Array) -> Array:
    """Each cell's term of the prediction-error decomposition; zero where it is not seen."""
    log_precision = jnp.log(jnp.where(seen, precision, 1.0))
    return jnp.where(seen, (log_precision - LOG_2PI - precision * innovation**2) / 2, 0.0)


def predict_covariance(transition: Array, covariance: Array, shocks: Array) -> Array:
    return symmetric(loop_matmul(transition, loop_matmul(covariance, transition.T))) + shocks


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
    information: Array, design: Array, gain: Array, precision: Array
) -> tuple[Array, tuple[Array, Array]]:
    """The same for the information. Also, by series: the later information times the gain, and that on the noise."""

    def one(information: Array, row: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        loading, gain, precision = row
        on_gain = vecmat(gain, information)
        on_noise = precision + (gain * on_gain).sum()
        earlier = information + outer(on_noise * loading - on_gain, loading) - outer(loading, on_gain)
        return earlier, (on_gain, on_noise)

    return _by_series(one, information, (design, gain, precision), reverse=True)


def _by_series(step: Callable[[Any, Any], tuple], carry: Any, rows: tuple, reverse: bool = False) -> tuple:
    return lax.scan(step, carry, rows, reverse=reverse, unroll=len(rows[0]) <= _MOST_UNROLLED_SERIES)


def _observe_one(belief: Belief, row: tuple) -> tuple[Belief, tuple[Array, ...]]:
    means, covariance = belief
    loading, noise, cell, seen = row
    if seen is not None:
        loading, noise = jnp.where(seen, loading, 0.0), jnp.where(seen, noise, 1.0)
    with_state = vecmat(loading, covariance)
    variance = (with_state * loading).sum() + noise
    innovation = cell - matvec(means, loading)
    gain = with_state / variance
    belief = means + outer(innovation, gain), covariance - outer(gain, with_state)
    return belief, (innovation, variance, gain)
