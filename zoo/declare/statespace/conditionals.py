"""Draws given the states.

A stationary start depends on the parameters and on the first variances, which no conjugate formula allows for.
So each draw is a proposal, accepted by the ratio of the first states' densities.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve, solve_triangular

from zoo.contract import Arrays, Sites
from zoo.declare.statespace.conjugacy import Scale
from zoo.declare.statespace.log_variance import innovations_of
from zoo.declare.statespace.program import LOG_VARIANCE, STATES
from zoo.declare.statespace.structure import Point, Structure
from zoo.families.level_variance.posterior import OBSERVATIONS
from zoo.kernels import gibbs, volatility
from zoo.kernels.gibbs.blocks import choose

Drawn = tuple[Sites, gibbs.Info]


def standard_shocks(structure: Structure, arrays: Arrays, position: Sites) -> tuple[Sites, Sites]:
    """Every shock in units of its standard deviation, and the dates at which the states reveal it."""
    point = Point(structure, position, arrays.design)
    shocks, revealed = point.shocks(position[STATES], arrays.observed[OBSERVATIONS])
    variances = {name: point.variances([name], position.get(LOG_VARIANCE))[..., 0] for name in shocks}
    return {name: values / jnp.sqrt(variances[name]) for name, values in shocks.items()}, revealed


def corrected(structure: Structure, arrays: Arrays, key: Array, position: Sites, proposal: Sites) -> Drawn:
    if not len(structure.starts.rest):
        return proposal, {}

    def log_density(sites: Sites) -> Array:
        first = Point(structure, sites, arrays.design).first(sites.get(LOG_VARIANCE))
        return structure.starts.log_density(first, sites[STATES][0])

    accepted = jnp.log(jax.random.uniform(key)) < log_density(position | proposal) - log_density(position)
    return choose(accepted, proposal, {name: position[name] for name in proposal}), {
        "acceptance_rate": accepted
    }


def draw_coefficients(
    structure: Structure, names: Sequence[str], arrays: Arrays, key: Array, position: Sites
) -> Drawn:
    """The normal regression, in units of the priors. The shocks are affine in these coefficients."""
    draw_key, accept_key = jax.random.split(key)
    mean, sd = jnp.array([structure.priors[name].normal for name in names]).T

    def named(standard: Array) -> Sites:
        return dict(zip(names, mean + sd * standard, strict=True))

    def residuals(standard: Array) -> Array:
        shocks = standard_shocks(structure, arrays, position | named(standard))[0]
        if structure.equations.correlated:
            joint = jnp.stack([shocks[name] for name in structure.layout.shocks], axis=1)
            independent = Point(structure, position, arrays.design).decorrelated(joint)[0]
            shocks |= dict(zip(structure.layout.shocks, independent.T, strict=True))
        return jnp.concatenate(list(shocks.values()))

    zero = jnp.zeros(len(names))
    slopes = jax.jacfwd(residuals)(zero)
    root = jnp.linalg.cholesky(jnp.eye(len(names)) + slopes.T @ slopes)
    centre = -cho_solve((root, True), slopes.T @ residuals(zero))
    standard = centre + solve_triangular(root.T, jax.random.normal(draw_key, zero.shape))
    return corrected(structure, arrays, accept_key, position, named(standard))


def draw_scale(structure: Structure, scale: Scale, arrays: Arrays, key: Array, position: Sites) -> Drawn:
    """The inverse gamma."""
    draw_key, accept_key = jax.random.split(key)
    prior = structure.priors[scale.name].inverse_gamma
    assert prior
    shocks, revealed = standard_shocks(structure, arrays, position)
    standard = [shocks[name] for name in scale.shocks]
    count = sum((revealed[name].sum() for name in scale.shocks), jnp.zeros(()))
    for name in scale.volatilities:
        laws = Point(structure, position, arrays.design).laws()
        standard.append(innovations_of(laws, position[LOG_VARIANCE])[structure.volatile.index(name)])
        count += len(standard[-1])
    squares = sum((values**2).sum() for values in standard) * position[scale.name] ** prior.power
    variance = (prior.rate + squares / 2) / jax.random.gamma(draw_key, prior.shape + count / 2)
    proposal = {scale.name: variance ** (1 / prior.power)}
    if not set(scale.shocks) & set(structure.layout.shocks):
        return proposal, {}
    return corrected(structure, arrays, accept_key, position, proposal)


def draw_log_variances(structure: Structure, arrays: Arrays, key: Array, position: Sites) -> Drawn:
    """Each whole path from the ten-normal mixture, corrected to the exact likelihood."""
    draw_key, accept_key = jax.random.split(key)
    point = Point(structure, position, arrays.design)
    shocks, revealed = point.shocks(position[STATES], arrays.observed[OBSERVATIONS])
    seen = jnp.stack([jnp.where(revealed[name], shocks[name], jnp.nan) for name in structure.volatile])
    # The kernel's path begins a period earlier, with a value that it draws afresh and never reads.
    paths = jnp.pad(position[LOG_VARIANCE], ((0, 0), (1, 0)))
    drawn = jax.vmap(volatility.draw_path)(jax.random.split(draw_key, len(paths)), seen, paths, point.laws())
    values, info = corrected(structure, arrays, accept_key, position, {LOG_VARIANCE: drawn.path[:, 1:]})
    return values, {"acceptance_rate": drawn.accepted.mean() * info.get("acceptance_rate", 1.0)}
