"""The paper's sweep, and NUTS in two sets of coordinates."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from numpyro import handlers

from zoo.contract import Arrays, Sampler, Sites
from zoo.families.level_variance.posterior import (
    VARIANCE,
    Coordinates,
    PathTransform,
    Posterior,
    sample_parameters,
)
from zoo.families.level_variance.samplers import joint_nuts, tailored_sweep
from zoo.kernels import gibbs
from zoo.models.level_sv.program import variance_law


def _start(posterior: Posterior, key: Array, chain: Array, arrays: Arrays) -> Sites:
    """Parameters from the prior, and a path from its law bent to stay positive."""
    parameter_key, path_key = jax.random.split(key)
    parameters = handlers.seed(sample_parameters, parameter_key)(posterior.priors)
    innovations = jax.random.normal(path_key, (posterior.periods(arrays),))
    path = PathTransform(*variance_law(parameters), Coordinates(innovations=True))(innovations)
    return parameters | {VARIANCE: path}


def samplers(posterior: Posterior) -> dict[str, Sampler]:
    def paper_sweep(arrays: Arrays) -> gibbs.Sweep:
        anchor, scale = jnp.array([[prior.centre, prior.spread] for prior in posterior.priors.values()]).T
        return tailored_sweep(posterior, arrays, anchor, scale, join_probability=1.0)

    start = partial(_start, posterior)
    return {
        "gibbs": Sampler(
            "Rapach and Tan's sweep: the four parameters as one tailored block, then each date's variance.",
            paper_sweep,
            start,
            thin=10,
            warmup=2000,
            first_draws=20_000,
            max_draws=400_000,
        ),
        "nuts": joint_nuts(
            "NUTS on the parameters and the variance path together.",
            posterior,
            Coordinates(power=0.0),
            start,
            learn_covariance=True,
        ),
        "fast": joint_nuts(
            "NUTS on the parameters and the variance's innovations.",
            posterior,
            Coordinates(innovations=True),
            start,
            learn_covariance=True,
            target_acceptance=0.95,
        ),
    }
