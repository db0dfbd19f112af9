"""Predictive densities of a state-space system, from a period that may be traced.

The filter runs over the sample once. The short stretch after it can then run for many versions of the system,
such as draws of its future volatilities.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from zoo.kernels import kalman, statespace
from zoo.kernels.linalg import matmul, matvec
from zoo.kernels.statespace import Start, System
from zoo.kernels.steps import Belief, innovation_log_density, observe, predict_covariance

# A variance this small beside the one that the shocks give a row is rounding error.
_DETERMINED = 1e-11
_SCALE_STEPS = 4


class Cells(NamedTuple):
    values: Float[Array, "periods series"]
    present: Bool[Array, "periods series"]

    def before(self, period: Array | int) -> "Cells":
        return self._replace(present=self.present & (jnp.arange(len(self.present)) < period)[:, None])


class Densities(NamedTuple):
    """Log densities at each step, given the periods before it. A missing cell adds zero."""

    own: Float[Array, " steps"]
    """Of the step's own period."""
    joint: Float[Array, " steps"]
    """Of the period `horizon` - 1 later."""
    marginal: Float[Array, "steps series"]
    """Of each series alone in that later period."""


def advanced(system: System, start: Start) -> Start:
    """A proper law of the state, one period on. The system's matrices must be constant."""
    system = statespace.complete(system)
    return statespace.known(
        system.state_intercept + matvec(system.transition, start.mean),
        predict_covariance(system.transition, start.covariance, statespace.state_covariance(system)),
    )


def belief_before(system: System, start: Start, cells: Cells, period: Array | int) -> Belief:
    """The law of state[period - 1] given the data through it, with diffuse states integrated out."""
    run = kalman.forward(system, start, *cells.before(period))
    mean, covariance = kalman.combine(
        kalman.diffuse_states(run), run.filtered_mean[period - 1], run.filtered_covariance[period - 1]
    )
    return mean[None], covariance


def densities(
    system: System,
    start: Start,
    belief: Belief,
    cells: Cells,
    first: Array | int,
    steps: int,
    horizon: int = 1,
) -> Densities:
    """Filter `steps` periods from `first`, after `belief_before` it. At period 0, a proper `start` stands in."""
    system = statespace.complete(system)

    def predicted(belief: Belief, period: Array) -> Belief:
        last = statespace.at_period(system, jnp.maximum(period - 1, 0))
        mean, covariance, _ = advanced(last, statespace.known(belief[0][0], belief[1]))
        mean = jnp.where(period > 0, mean, start.mean)
        return mean[None], jnp.where(period > 0, covariance, start.covariance)

    def observed(belief: Belief, period: Array) -> tuple[Belief, Array, Array]:
        now, seen = statespace.at_period(system, period), cells.present[period]
        gap = jnp.where(seen, cells.values[period] - now.observation_intercept, 0.0)
        after, (error, variance, _) = observe(belief, (now.design, now.noise_variance, gap[:, None], seen))
        alone = (matmul(now.design, belief[1]) * now.design).sum(1) + now.noise_variance
        marginal = innovation_log_density(gap - matvec(now.design, belief[0][0]), 1 / alone, seen)
        return after, innovation_log_density(error[:, 0], 1 / variance, seen).sum(), marginal

    def step(belief: Belief, period: Array) -> tuple[Belief, Densities]:
        belief = predicted(belief, period)
        after, own, marginal = observed(belief, period)
        if horizon == 1:
            return after, Densities(own, own, marginal)
        later = lax.fori_loop(1, horizon, lambda ahead, belief: predicted(belief, period + ahead), belief)
        return after, Densities(own, *observed(later, period + horizon - 1)[1:])

    return lax.scan(step, belief, first + jnp.arange(steps))[1]


def determined(system: System, start: Start, cells: Cells) -> Bool[Array, "periods series"]:
    """The present cells that earlier ones fix exactly, and which therefore have no density."""
    system, periods = statespace.complete(system), len(cells.values)
    variance = kalman.forward(system, start, *cells).variance
    # The first period sets the scale, because a drawn volatility may wander far.
    states = kalman.natural_variances(statespace.at_period(system, 0), 1, _SCALE_STEPS)
    scale = matvec(statespace.over_periods(system.design, periods) ** 2, states)
    return cells.present & (variance <= _DETERMINED * scale)
