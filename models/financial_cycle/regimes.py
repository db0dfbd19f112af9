"""Leaps between regimes of the posterior that differ in which shock carries a series' volatility.

A step variance and its path pin each other down, so a chain takes hundreds of sweeps from one such regime to another.
A leap maps the one onto the other: the parameters by their standardised values in a mixture, and each path by its
standardised innovations under a normal stand-in for the likelihood. The pilot fits both. The VAR's volatility must
be stochastic.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from zoo.kernels import elementary, mixture
from zoo.kernels.gibbs import Position
from zoo.kernels.linalg import solve_lower
from zoo.models.financial_cycle import hidden_shocks, states
from zoo.models.financial_cycle.conditionals import Posterior

Paths = Float[Array, "t+1 path"]


class Regimes(NamedTuple):
    mixture: mixture.Mixture
    """Of the `coordinates`."""
    precisions: Float[Array, "regime t+1 path"]
    slopes: Float[Array, "regime t+1 path"]
    """The stand-in for the log likelihood of a log variance h is slope h - precision h² / 2."""


class Features(NamedTuple):
    """Of one draw, for the pilot to fit."""

    point: Float[Array, " size"]
    paths: Paths
    information: Paths


def features(posterior: Posterior, position: Position) -> Features:
    seen = 1 - hidden_shocks.shares(posterior.design, position)[:, : posterior.variant.paths]
    information = jnp.pad(posterior.design.masked(seen**2 / 2), ((1, 0), (0, 0)))
    return Features(coordinates(posterior, position), _paths(posterior, position, 0.0), information)


def coordinates(posterior: Posterior, position: Position) -> Array:
    """The log step variances, the level of the cycle's log variance, the impacts, and the coefficients on the cycle.

    The cycle's shock has its impact per standard deviation, which the data tell far better than either factor.
    """
    design, size = posterior.design, posterior.design.size
    level = design.mean(position["log_variance"][:, 0])
    impact = states.impact(position) * jnp.where(np.arange(size) == 0, jnp.exp(level / 2), 1.0)
    below = [impact[row, :row] for row in range(1, size)]
    on_cycle = position["coefficients"][: design.lags * size : size].ravel()
    return jnp.concatenate([jnp.log(position["step_variance"]), level[None], *below, on_cycle])


def _paths(posterior: Posterior, position: Position, level: Array | float) -> Paths:
    """The moving log variances, with the cycle's at this level."""
    paths = position["log_variance"][:, : posterior.variant.paths]
    return paths + (np.arange(paths.shape[1]) == 0) * (level - posterior.design.mean(paths[:, 0]))


def _placed(posterior: Posterior, position: Position, point: Array, paths: Paths) -> Position:
    design, size, count = posterior.design, posterior.design.size, posterior.variant.paths
    ends = np.cumsum([count, 1, *range(size)])
    log_steps, level, *below, on_cycle = jnp.split(point, ends)
    impact = jnp.stack([jnp.pad(row, (0, size - len(row))) for row in below])
    impact = jnp.eye(size) + impact * jnp.where(np.arange(size) == 0, jnp.exp(-level / 2), 1.0)
    paths += (np.arange(count) == 0) * (level - design.mean(paths[:, 0]))
    return {
        "coefficients": design.on_cycle_set(position["coefficients"], on_cycle.reshape(design.lags, size)),
        "contemporaneous": solve_lower(impact, jnp.eye(size)),
        "log_variance": jnp.hstack([paths, position["log_variance"][:, count:]]),
        "step_variance": jnp.exp(log_steps),
    }


def _transported(paths: Paths, precisions: Array, slopes: Array, variances: Array) -> tuple[Paths, Array]:
    """From one normal law of the paths to another, with the log Jacobian. The laws are on the last axis but one."""

    def backward(later: tuple[Array, Array], date: tuple[Array, Array]) -> tuple[tuple, tuple]:
        kept = 1 / (1 + variances * later[0])
        return ((date[0] + kept * later[0], date[1] + kept * later[1]),) * 2

    nothing = jnp.zeros(variances.shape)
    precisions, slopes = lax.scan(backward, (nothing, nothing), (precisions, slopes), reverse=True)[1]
    pulls = (jnp.arange(len(paths)) > 0)[:, None, None] / variances
    spreads = 1 / (precisions + pulls)
    on_last, means = pulls * spreads, slopes * spreads
    ratios = spreads[:, 1] / spreads[:, 0]
    innovations = paths - on_last[:, 0] * jnp.pad(paths[:-1], ((1, 0), (0, 0))) - means[:, 0]
    dates = on_last[:, 1], means[:, 1] + jnp.sqrt(ratios) * innovations
    moved = lax.scan(lambda last, date: (date[0] * last + date[1],) * 2, nothing[0], dates)[1]
    return moved, 0.5 * elementary.log(ratios).sum()


def leap(
    posterior: Posterior, regimes: Regimes, current: Position, uniforms: Float[Array, " 2"], normal: Array
) -> tuple[Position, Array]:
    """A proposal, and what to add to the log ratio of densities that leave out the paths' steps and variances."""
    design, count = posterior.design, posterior.variant.paths
    point = coordinates(posterior, current)
    proposal = mixture.exchange(regimes.mixture, point, uniforms)
    precisions, slopes = (
        jnp.stack([part[proposal.source], part[proposal.destination]], axis=1)
        for part in (regimes.precisions, regimes.slopes)
    )
    log_steps = jnp.stack([point[:count], proposal.point[:count]])
    # The level is among the coordinates, so the cycle's path travels at a random one, which is dropped again.
    weights = precisions[..., 0].sum(axis=0)
    paths = _paths(posterior, current, normal * lax.rsqrt(weights[0]))
    moved, log_jacobian = _transported(paths, precisions, slopes, jnp.exp(log_steps))

    def rest(end: int, point: Array, paths: Paths) -> Array:
        steps = (jnp.diff(paths, axis=0) ** 2).sum(axis=0) * jnp.exp(-log_steps[end])
        steps += (len(paths) - 1) * log_steps[end]
        level = weights[end] * design.mean(paths[:, 0]) ** 2 - jnp.log(weights[end])
        return -0.5 * (steps.sum() + level + (design.size - 1) * point[count])

    priors = design.prior.step_logdensity(log_steps).sum(axis=1)
    change = rest(1, proposal.point, moved) - rest(0, point, paths) + priors[1] - priors[0]
    return _placed(posterior, current, proposal.point, moved), proposal.log_correction + log_jacobian + change
