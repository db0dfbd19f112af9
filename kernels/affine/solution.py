"""The risk-adjusted affine solution.

Variables x are deviations from the deterministic steady state, and each equation's residual is

    lead x[t+1] + current x[t] + lag x[t-1] + shock e[t].

A risky equation says that E exp(residual) = 1, any other that E residual = 0. The shocks are
e[t] = shock_root √v[t-1] N(0, I), where last period's relative variance v has a mean of one. The solution is

    x[t] - mean = transition (x[t-1] - mean) + impact e[t] + on_variance (v[t] - 1).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from zoo.kernels import elimination
from zoo.kernels.affine.equilibration import equilibrate, row_scales
from zoo.kernels.affine.quadratic import Status, stable_solution


class Linearised(NamedTuple):
    lead: Array
    current: Array
    lag: Array
    shock: Array
    risky: Array
    """Which equations get the risk term."""


class Solution(NamedTuple):
    transition: Array
    impact: Array
    """The response to each shock, per unit."""
    on_variance: Array
    mean: Array
    risk: Array
    """Half the variance of each risky residual that the shocks cause, at v = 1."""
    status: Array


def solve(
    model: Linearised,
    shock_root: Array,
    persistence: Array | float = 0.0,
    variance_sd: Array | float = 0.0,
    *,
    in_logs: bool = False,
) -> Solution:
    """Solve, where v[t] - 1 = persistence (v[t-1] - 1) + variance_sd N(0, 1).

    The risk terms depend on the solution and the solution on them, but in a triangle: one pass is exact.
    `in_logs` says that no variable has units, which saves the search for their scales.
    """
    matrices = jnp.stack(model[:3])
    rows, units = (row_scales(matrices), jnp.ones(len(model.lead))) if in_logs else equilibrate(matrices)
    lead, current, lag = (matrix * rows[:, None] * units for matrix in model[:3])
    transition, status = stable_solution(lead, current, lag)
    today = lead @ transition + current
    transition = units[:, None] * transition / units
    impact = -units[:, None] * elimination.solve(today, rows[:, None] * model.shock)
    risk = model.risky * ((model.lead @ impact @ shock_root) ** 2).sum(axis=1) / 2
    on_variance = -units * elimination.solve(today + persistence * lead, rows * risk)
    variance_risk = model.risky * (model.lead @ on_variance * variance_sd) ** 2 / 2
    mean = -units * elimination.solve(lead + current + lag, rows * (risk + variance_risk))
    undefined = (status == Status.UNIQUE) & ~(jnp.isfinite(impact).all() & jnp.isfinite(mean).all())
    return Solution(
        transition, impact, on_variance, mean, risk, jnp.where(undefined, Status.UNDEFINED, status)
    )
