"""The generative program of a DSGE model. Its Gaussian states are integrated out by the filter."""

from functools import lru_cache, partial

import jax
import jax.numpy as jnp
import numpyro
from jax import Array

from zoo.contract import Arrays, Sites
from zoo.declare.dsge.economy import Economy
from zoo.declare.dsge.sample import DsgeDesign
from zoo.distributions import FromFunctions
from zoo.families.level_variance import posterior
from zoo.families.level_variance.posterior import OBSERVATIONS, Posterior
from zoo.kernels.affine import filter as kalman
from zoo.kernels.affine.conditional import path_likelihood
from zoo.kernels.affine.quadratic import Status
from zoo.kernels.tailored.path import PathLikelihood, VarianceLaw
from zoo.program import restrict


def _system_at(economy: Economy, sites: Sites, design: DsgeDesign) -> tuple[kalman.System, Array]:
    return economy.system({name: sites[name] for name in economy.priors}, design.sample_sd, design.plan)


def _variance_law(economy: Economy, parameters: Sites) -> tuple[Array, VarianceLaw]:
    return economy.volatility_scale(parameters) ** 2, economy.variance_law(parameters)


def program(economy: Economy, design: DsgeDesign) -> None:
    parameters = posterior.sample_parameters(economy.priors)
    system, status = _system_at(economy, parameters, design)
    restrict("unique_solution", status == Status.UNIQUE)
    periods = len(design.seen)
    if economy.has_volatility:
        path = posterior.sample_relative_variance(*_variance_law(economy, parameters), periods)
    else:
        path = jnp.ones(periods)

    def draw(key: Array) -> Array:
        return kalman.simulate(jax.random.split(key, 1)[0], system, path).observed

    density = partial(kalman.log_likelihood, system, path, seen=design.seen)
    numpyro.sample(OBSERVATIONS, FromFunctions(design.seen.shape, draw, density))


def _path_likelihood(economy: Economy, parameters: Sites, path: Array, arrays: Arrays) -> PathLikelihood:
    system, _ = _system_at(economy, parameters, arrays.design)
    return path_likelihood(system, path, arrays.observed[OBSERVATIONS], arrays.design.seen)


@lru_cache(maxsize=32)
def posterior_of(economy: Economy) -> Posterior:
    law = partial(_variance_law, economy) if economy.has_volatility else None
    return Posterior(partial(program, economy), economy.priors, law, partial(_path_likelihood, economy))
