"""One period of the Kalman filter, for several columns of data that share a covariance."""

import jax.numpy as jnp
from jax import Array, lax

from zoo.kernels.linalg import matvec, outer, sandwich, symmetric, vecmat

LOG_2PI = 1.8378770664093453
_MOST_UNROLLED_SERIES = 8

Belief = tuple[Array, Array]
"""The states' means (columns x states) and their covariance."""


def observe(belief: Belief, rows: tuple) -> tuple[Belief, tuple[Array, ...]]:
    """Update on each series in turn, and return each one's innovations, their variance, and the gain.

    `rows` holds, by series: the loadings, the noise variance, the columns' values, and None or whether it is seen.
    """
    return lax.scan(_observe_one, belief, rows, unroll=len(rows[0]) <= _MOST_UNROLLED_SERIES)


def predict_covariance(transition: Array, covariance: Array, shocks: Array) -> Array:
    return symmetric(sandwich(transition, covariance)) + shocks


def _observe_one(belief: Belief, row: tuple) -> tuple[Belief, tuple[Array, ...]]:
    means, covariance = belief
    loading, noise, cell, seen = row
    if seen is not None:
        loading, noise = jnp.where(seen, loading, 0.0), jnp.where(seen, noise, 1.0)
    with_state = vecmat(loading, covariance)
    variance = (with_state * loading).sum() + noise
    innovation = cell - matvec(means, loading)
    gain = with_state / variance
    return (means + outer(innovation, gain), covariance - outer(gain, with_state)), (
        innovation,
        variance,
        gain,
    )
