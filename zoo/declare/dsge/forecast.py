"""A solved model as a system over the sample and the horizon."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from zoo.contract import Problem, Sites, Tables
from zoo.declare.dsge.economy import Economy
from zoo.families.level_variance.forecast import POSITIVE, variance_onward
from zoo.forecasting import Forecaster, Span, lengthened, padded
from zoo.kernels import statespace
from zoo.kernels.affine import filter as affine
from zoo.kernels.affine.reduction import Plan, state_space
from zoo.kernels.linalg import sandwich
from zoo.kernels.statespace import Start, System, Varying


def forecaster(economy: Economy, problem: Problem, read: Callable[[Tables], pd.DataFrame]) -> Forecaster:
    design, volatility = problem.arrays.design, ["volatility"] * economy.has_volatility

    def pad(count: int) -> Problem:
        return lengthened(problem, count, design._replace(seen=padded(design.seen, count)))

    return Forecaster(
        read,
        series=list(economy.equations.observables),
        latent=[*economy.equations.reported, *volatility],
        needs=[*economy.scope.priors, *volatility],
        system=partial(_system, economy),
        design=design.sample_sd,
        # A longer variance path would have to stay positive for longer, which changes the posterior.
        pad=None if volatility else pad,
        notes=[POSITIVE] * economy.has_volatility,
    )


def _system(economy: Economy, key: Array, draw: Sites, span: Span) -> tuple[System, Start]:
    """The state is this period's measures, without their errors, and then the solved model's states."""
    parameters = {name: draw[name] for name in economy.scope.priors}
    solved = _with_reported(economy, parameters, span.design)
    measures, size = len(solved.noise_variance), len(solved.intercept)
    variance, intercept = jnp.ones(span.periods), jnp.zeros((span.periods, measures))
    if economy.has_volatility:
        scale, law = economy.volatility_scale(parameters), economy.variance_law(parameters)
        variance = variance_onward(key, (draw["volatility"] / scale) ** 2, law, span.periods)
        intercept = jnp.column_stack([intercept, scale * jnp.sqrt(variance)])
    rows, known = intercept.shape[1], affine.known_part(solved, variance, affine.lagged(variance))
    system = System(
        design=jnp.pad(jnp.eye(measures, size), ((0, rows - measures), (0, 0))),
        transition=jnp.pad(solved.loading, ((0, 0), (measures, 0))),
        selection=solved.impact,
        shock_variance=Varying(jnp.outer(variance, jnp.ones(solved.impact.shape[1])))
        if rows > measures
        else 1.0,
        noise_variance=jnp.pad(solved.noise_variance, (0, rows - measures)),
        observation_intercept=Varying(intercept),
        state_intercept=Varying(jnp.roll(known, -1, axis=0)),
    )
    covariance = sandwich(solved.loading, solved.initial_covariance) + solved.impact @ solved.impact.T
    return system, statespace.known(known[0], covariance)


def _with_reported(economy: Economy, parameters: Sites, sample_sd: Array) -> affine.System:
    """The likelihood's state space keeps only what the observables need; the reported quantities may need more."""
    solved, layout = economy.solve(parameters), economy.layout
    solution, extra = solved.solution, len(economy.equations.reported)
    if not economy.has_volatility:
        solution = solution._replace(on_variance=jnp.zeros_like(solution.mean))
    noise = jnp.pad(economy.noise_sd(parameters, sample_sd) ** 2, (0, extra))
    on_lags = (layout.source < layout.source.max())[layout.size :, 2 * layout.size : 3 * layout.size]
    lagged = np.union1d(layout.lagged, np.flatnonzero(on_lags.any(axis=0)))
    return state_space(
        solution, solved.measures._replace(noise_variance=noise), solved.shock_root, lagged, Plan()
    )
