"""The log-likelihood of a constant, fully observed system, whose covariance settles after some periods.

From then on the filter is one fixed linear map, from (mean, data) to (next mean, standardised innovations).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from zoo.kernels.linalg import matmul, outer, vecmat
from zoo.kernels.statespace import Start, System, state_covariance
from zoo.kernels.steps import LOG_2PI, observe, predict_covariance

# A change in every covariance, as a share of its two states' sds, that is close to rounding error.
_SETTLED = 1e-13


class _Progress(NamedTuple):
    period: Array
    mean: Array
    covariance: Array
    deviance: Array  # by series
    settled: Array


def log_likelihood(system: System, start: Start, observations: Float[Array, "periods series"]) -> Array:
    """`system` must be complete, and `start` proper. It cannot be differentiated in reverse."""

    # XLA makes one kernel of a loop whose length it cannot see, in place of dozens that hop between threads.
    def once(state: tuple[Array, Array]) -> tuple[Array, Array]:
        problem, count = lax.optimization_barrier(((system, start, observations), state[0]))
        return count + 1, _log_likelihood(*problem)

    return lax.while_loop(
        lambda state: state[0] < lax.optimization_barrier(1), once, (jnp.array(0), jnp.array(0.0))
    )[1]


def _log_likelihood(system: System, start: Start, observations: Float[Array, "periods series"]) -> Array:
    periods, series = observations.shape
    states = len(start.mean)
    shocks, forwards = state_covariance(system), system.transition.T

    def data_at(period: Array) -> Array:
        row = lax.dynamic_index_in_dim(observations, period, keepdims=False, allow_negative_indices=False)
        return row - system.observation_intercept

    def update(means: Array, covariance: Array, cells: Array) -> tuple:
        return observe((means, covariance), (system.design, system.noise_variance, cells, None))

    def full_step(now: _Progress) -> _Progress:
        (means, filtered), (innovation, variance, _) = update(
            now.mean[None], now.covariance, data_at(now.period)[:, None]
        )
        covariance = predict_covariance(system.transition, filtered, shocks)
        scale = _SETTLED * jnp.diag(covariance)
        return _Progress(
            now.period + 1,
            vecmat(means[0], forwards) + system.state_intercept,
            covariance,
            now.deviance + jnp.log(variance) + innovation[:, 0] ** 2 / variance,
            ((covariance - now.covariance) ** 2 - outer(scale, scale) > 0).sum(0).sum() == 0,
        )

    first = _Progress(jnp.zeros((), int), start.mean, start.covariance, jnp.zeros(series), jnp.array(False))
    head = lax.while_loop(lambda now: ~now.settled & (now.period < periods), full_step, first)

    # The map's rows are the update of each unit vector.
    units = jnp.eye(states + series)
    (means, _), (innovations, variance, _) = update(units[:, :states], head.covariance, units[states:])
    fixed = jnp.concatenate([matmul(means, forwards), innovations.T / jnp.sqrt(variance)], axis=1)
    intercept = jnp.concatenate([system.state_intercept, jnp.zeros(series)])

    def settled_step(period: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        both = vecmat(carry[0][:states], fixed[:states]) + vecmat(data_at(period), fixed[states:]) + intercept
        return both, carry[1] + both[states:] ** 2

    last = jnp.concatenate([head.mean, jnp.zeros(series)])
    _, deviance = lax.fori_loop(head.period, periods, settled_step, (last, head.deviance))
    tail = jnp.where(head.period < periods, (periods - head.period) * jnp.log(variance), 0.0)
    return -0.5 * (periods * series * LOG_2PI + (deviance + tail).sum())
