"""What one parameter draw implies: responses, variance shares, history, and a replicated sample."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo.contract import Arrays, Sites
from zoo.declare.dsge.economy import Economy, Solved
from zoo.families.level_variance.posterior import OBSERVATIONS
from zoo.families.level_variance.reporting import positive_path
from zoo.kernels.affine import dynamics
from zoo.kernels.affine import filter as kalman
from zoo.kernels.affine.reduction import Measurement, Plan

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


def source_names(economy: Economy) -> list[str]:
    return [*economy.equations.shocks, *["volatility"] * economy.has_volatility]


def measure_names(economy: Economy) -> list[str]:
    equations = economy.equations
    names = list(equations.variables)
    for kind, group in (("observed", equations.observables), ("reported", equations.reported)):
        names += [f"{name} ({kind})" if name in names else name for name in group]
    return names


def all_measures(economy: Economy, solved: Solved, log_unit: float) -> Measurement:
    """The declared measures, after the variables themselves, whose log deviations are times `log_unit`."""
    equations = economy.equations
    units = np.array([1.0 if name in equations.in_levels else log_unit for name in equations.variables])
    own = units[:, None] * np.eye(len(units), economy.layout.size)
    variables = Measurement(0 * units, own, 0 * own, 0 * units)
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), variables, solved.measures)


def implications(economy: Economy, horizon: int, key: Array, draw: Sites, arrays: Arrays) -> Implications:
    smoother_key, path_key, replica_key = jax.random.split(key, 3)
    parameters = {name: draw[name] for name in economy.scope.priors}
    solved, law = economy.solve(parameters), economy.variance_law(parameters)
    solution, measures = solved.solution, all_measures(economy, solved, 100.0)
    sources, variables = len(source_names(economy)), len(economy.equations.variables)

    responses = dynamics.responses(solution, measures, solved.shock_root, law, max(horizon, *SHARE_HORIZONS))
    long_run = dynamics.stationary_variances(solution, measures, solved.shock_root, law)
    variances = jnp.cumsum(responses**2, axis=1)[:, np.array(SHARE_HORIZONS) - 1]
    variances = jnp.concatenate([variances, long_run[:, None]], axis=1)[:sources]
    # An observable's error is new in each period, so it adds its variance once at every horizon.
    noise = economy.noise_sd(parameters, arrays.design.sample_sd) ** 2
    noise = jnp.pad(noise, (variables, len(economy.equations.reported)))
    variances = jnp.concatenate([variances, jnp.broadcast_to(noise, variances[:1].shape)])
    total = variances.sum(axis=0)
    # What is known a period ahead has no forecast error but rounding, and so no shares.
    shares = jnp.where(total > 1e-20 * total[-1], 100 * variances / total, jnp.nan)

    observed, seen = arrays.observed[OBSERVATIONS], arrays.design.seen
    path = (
        (draw["volatility"] / economy.volatility_scale(parameters)) ** 2
        if economy.has_volatility
        else jnp.ones(len(seen))
    )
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
