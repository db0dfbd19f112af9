"""Priors and posteriors, the volatility path, and predictive checks."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo.contract import Fitted, Sites
from zoo.contract.content import Analysis
from zoo.families.level_variance.reporting import data_table, parameter_table, positive_path, predictive_table
from zoo.kernels.fuse import map_draws
from zoo.models.level_sv.figures import volatility_chart
from zoo.models.level_sv.options import LevelSvOptions
from zoo.models.level_sv.program import variance_law

_REPLICAS = 1000


def analyse(options: LevelSvOptions, fit: Fitted) -> Analysis:
    data, priors = fit.problem.context, options.priors.parsed()

    def replica(pair: tuple[Array, Sites]) -> Array:
        (path_key, noise_key), draw = jax.random.split(pair[0]), pair[1]
        level, law = variance_law(draw)
        volatility = jnp.sqrt(level * positive_path(path_key, law, len(data)))
        return (draw["mean"] + volatility * jax.random.normal(noise_key, (len(data),)))[:, None]

    draws = {name: fit.draws(name, _REPLICAS) for name in priors}
    replicas = map_draws(replica, (jax.random.split(jax.random.key(0), len(draws["mean"])), draws))
    tables = [
        data_table(data),
        parameter_table(fit, priors, fit.problem.arrays.design.units()),
        *predictive_table(data, np.asarray(replicas)),
    ]
    return Analysis(tables, [volatility_chart(fit, options.recessions)])
