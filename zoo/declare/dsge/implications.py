"""What one parameter draw implies: responses, variance shares, history, a replicated sample, and the future."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo.contract import Arrays, Sites
from zoo.contract.forecaster import Span
from zoo.declare.dsge.economy import Economy
from zoo.families.level_variance.forecast import variance_onward
from zoo.families.level_variance.posterior import OBSERVATIONS
from zoo.families.level_variance.reporting import positive_path
from zoo.kernels.affine import dynamics
from zoo.kernels.affine import filter as kalman
from zoo.kernels.affine.reduction import Plan
from zoo.kernels.linalg import sandwich
from zoo.kernels.statespace import Start, System, Varying, known

SHARE_HORIZONS = (1, 4, 8, 40)


class Implications(NamedTuple):
    """Measures are the variables, the observables and the reported quantities, in that order."""

    responses: Array
    """(source, horizon, measure)."""
    shares: Array
    """(source then measurement error, SHARE_HORIZONS and the long run, measure), in percent."""
    history: Array
    """(source then first state, mean and measurement error; date; observable)."""
    smoothed: Array
    """(date, variable), from the deterministic steady state."""
    replica: Array
    """(date, observable)."""


def implications(economy: Economy, horizon: int, key: Array, draw: Sites, arrays: Arrays) -> Implications:
    smoother_key, path_key, replica_key = jax.random.split(key, 3)
    parameters = {name: draw[name] for name in economy.priors}
    solved, law = economy.solve(parameters), economy.variance_law(parameters)
    solution, measures = solved.solution, economy.all_measures(solved, 100.0)
    sources, variables = len(economy.sources), len(economy.equations.variables)

    responses = dynamics.responses(solution, measures, solved.shock_root, law, max(horizon, *SHARE_HORIZONS))
    long_run = dynamics.stationary_variances(solution, measures, solved.shock_root, law)
    variances = jnp.cumsum(responses**2, axis=1)[:, np.array(SHARE_HORIZONS) - 1]
    variances = jnp.concatenate([variances, long_run[:, None]], axis=1)[:sources]
    # An observable's error is new in each period, so it adds its variance once at every horizon.
    noise = jnp.pad(economy.noise_variance(parameters, arrays.design.sample_sd), (variables, 0))
    variances = jnp.concatenate([variances, jnp.broadcast_to(noise, variances[:1].shape)])
    total = variances.sum(axis=0)
    # What is known a period ahead has no forecast error but rounding, and so no shares.
    shares = jnp.where(total > 1e-20 * total[-1], 100 * variances / total, jnp.nan)

    observed, seen = arrays.observed[OBSERVATIONS], arrays.design.seen
    path = economy.relative_variance(draw) if economy.has_volatility else jnp.ones(len(seen))
    system = economy.state_space(parameters, solved, arrays.design.sample_sd, Plan())
    first, shocks = kalman.draw_shocks(smoother_key, system, path, observed, seen)
    start = jnp.zeros(economy.layout.size).at[economy.layout.lagged].set(first)
    parts = dynamics.contributions(solution, measures, start, shocks @ solved.shock_root.T, path)
    means = measures.intercept + (measures.current + measures.lag) @ solution.mean
    parts = jnp.concatenate([parts[:sources], parts[-1:], jnp.broadcast_to(means, parts[:1].shape)])
    history = parts[:, :, variables : variables + seen.shape[1]]
    errors = jnp.where(seen, observed - history.sum(axis=0), 0.0)

    return Implications(
        responses[:sources, : horizon + 1],
        shares,
        jnp.concatenate([history, errors[None]]),
        parts.sum(axis=0)[:, :variables],
        kalman.simulate(replica_key, system, positive_path(path_key, law, len(seen))).observed,
    )


def forecast_system(economy: Economy, key: Array, draw: Sites, span: Span) -> tuple[System, Start]:
    """The state is this period's measures, without their errors, and then the solved model's states."""
    parameters = {name: draw[name] for name in economy.priors}
    solution = economy.solve(parameters)
    solved = economy.state_space(parameters, solution, span.design, Plan(), with_reported=True)
    measures, size = len(solved.noise_variance), len(solved.intercept)
    variance, intercept = jnp.ones(span.periods), jnp.zeros((span.periods, measures))
    if economy.has_volatility:
        scale, law = economy.volatility_scale(parameters), economy.variance_law(parameters)
        variance = variance_onward(key, economy.relative_variance(draw), law, span.periods)
        intercept = jnp.column_stack([intercept, scale * jnp.sqrt(variance)])
    rows, offset = intercept.shape[1], kalman.known_part(solved, variance, kalman.lagged(variance))
    by_date = Varying(jnp.outer(variance, jnp.ones(solved.impact.shape[1])))
    system = System(
        design=jnp.pad(jnp.eye(measures, size), ((0, rows - measures), (0, 0))),
        transition=jnp.pad(solved.loading, ((0, 0), (measures, 0))),
        selection=solved.impact,
        shock_variance=by_date if economy.has_volatility else 1.0,
        noise_variance=jnp.pad(solved.noise_variance, (0, rows - measures)),
        observation_intercept=Varying(intercept),
        state_intercept=Varying(jnp.roll(offset, -1, axis=0)),
    )
    covariance = sandwich(solved.loading, solved.initial_covariance) + solved.impact @ solved.impact.T
    return system, known(offset[0], covariance)
