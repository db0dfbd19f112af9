"""Forecasts: the mean, with noise whose variance goes on from its fitted path."""

import jax.numpy as jnp
from jax import Array

from zoo.contract import Problem, Sites
from zoo.data.columns import numeric
from zoo.families.level_variance.forecast import POSITIVE, variance_onward
from zoo.forecasting import Forecaster, Span
from zoo.kernels import statespace
from zoo.kernels.statespace import Start, System, Varying
from zoo.models.level_sv.program import variance_law


def forecaster(problem: Problem) -> Forecaster:
    series = list(problem.context.columns)
    return Forecaster(
        lambda tables: numeric(tables["data"], series),
        series,
        needs=["mean", "sigma", "rho_sigma", "phi_sigma", "volatility"],
        system=_system,
        latent=["volatility"],
        notes=[POSITIVE],
    )


def _system(key: Array, draw: Sites, span: Span) -> tuple[System, Start]:
    """Given the variances there is no state, so the system's only one is idle."""
    level, law = variance_law(draw)
    variance = level * variance_onward(key, draw["volatility"] ** 2 / level, law, span.periods)
    idle, zeros = jnp.zeros((1, 1)), jnp.zeros(span.periods)
    system = System(
        design=jnp.zeros((2, 1)),
        transition=idle,
        selection=idle,
        noise_variance=Varying(jnp.column_stack([variance, zeros])),
        observation_intercept=Varying(jnp.column_stack([zeros + draw["mean"], jnp.sqrt(variance)])),
    )
    return system, statespace.known(0.0, 0.0)
