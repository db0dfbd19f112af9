"""The program, for the series less its sample mean and over its sample sd."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from zoo.contract import Arrays, Sites
from zoo.families.level_variance.posterior import (
    OBSERVATIONS,
    VARIANCE,
    Posterior,
    sample_parameters,
    sample_relative_variance,
)
from zoo.kernels.tailored.path import PathLikelihood, VarianceLaw
from zoo.language.priors import Prior


class LevelSvDesign(NamedTuple):
    seen: Array
    centre: Array
    unit: Array

    def units(self) -> dict[str, tuple[Array | float, Array | float]]:
        """The shift and factor that take each parameter to the data's own units."""
        return {
            "mean": (self.centre, self.unit),
            "sigma": (0.0, self.unit),
            "rho_sigma": (0.0, 1.0),
            "phi_sigma": (0.0, self.unit**2),
        }


def variance_law(parameters: Sites) -> tuple[Array, VarianceLaw]:
    level = parameters["sigma"] ** 2
    return level, VarianceLaw(parameters["rho_sigma"], parameters["phi_sigma"] / level)


def program(priors: Mapping[str, Prior], design: LevelSvDesign) -> None:
    parameters = sample_parameters(priors)
    level, law = variance_law(parameters)
    variance = level * sample_relative_variance(level, law, len(design.seen))
    returns = dist.Normal(parameters["mean"], jnp.sqrt(variance), validate_args=False)
    numpyro.sample(OBSERVATIONS, returns.mask(design.seen).to_event(1))


def _path_likelihood(parameters: Sites, path: Array, arrays: Arrays) -> PathLikelihood:
    def log_density(carry: None, inputs: tuple[Array, Array], relative: Array) -> Array:
        square, seen = inputs
        return jnp.where(seen, -(jnp.log(relative) + square / relative) / 2, 0.0)

    squares = ((arrays.observed[OBSERVATIONS] - parameters["mean"]) / parameters["sigma"]) ** 2
    return PathLikelihood(log_density, (squares, arrays.design.seen))


def posterior(priors: Mapping[str, Prior]) -> Posterior:
    return Posterior(partial(program, priors), priors, variance_law, _path_likelihood)


def in_data_units(sites: Sites, design: LevelSvDesign) -> Sites:
    parameters = {name: shift + factor * sites[name] for name, (shift, factor) in design.units().items()}
    return parameters | {"volatility": design.unit * jnp.sqrt(sites[VARIANCE])}


def in_standard_units(results: Sites, design: LevelSvDesign) -> Sites:
    parameters = {name: (results[name] - shift) / factor for name, (shift, factor) in design.units().items()}
    return parameters | {VARIANCE: (results["volatility"] / design.unit) ** 2}
