"""The risk-adjusted affine solution, in the notation that the package states."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from zoo.kernels import linalg
from zoo.kernels.affine.equilibration import equilibrate, row_scales
from zoo.kernels.affine.quadratic import Status, stable_solution


class Linearised(NamedTuple):
    """A model's derivatives at its steady state, with as many equations as variables.

    Args:
        lead, current, lag: (equations, variables).
        shock: (equations, shocks).
        risky: (equations,), true for those that get the risk term.
    """

    lead: Array
    current: Array
    lag: Array
    shock: Array
    risky: Array


class Solution(NamedTuple):
    """A model's law of motion. It means nothing unless `status` is `Status.UNIQUE`.

    Attributes:
        transition: (variables, variables).
        impact: (variables, shocks), the response to one unit of each shock.
        on_variance, mean: (variables,).
        risk: (equations,). Half the variance of each risky residual that the shocks cause, at v = 1.
        status: A `Status`, as an integer.
    """

    transition: Array
    impact: Array
    on_variance: Array
    mean: Array
    risk: Array
    status: Array


def solve(
    model: Linearised,
    shock_root: Array,
    persistence: Array | float = 0.0,
    variance_sd: Array | float = 0.0,
    *,
    in_logs: bool = False,
) -> Solution:
    """Solve a model by cyclic reduction, with implicit derivatives.

    The risk terms depend on the solution and the solution on them, but in a triangle: one pass is exact.

    Args:
        model: Its derivatives.
        shock_root: (shocks, shocks), a root of the shocks' covariance at v = 1.
        persistence, variance_sd: Of v[t] - 1 = persistence (v[t-1] - 1) + variance_sd N(0, 1).
        in_logs: Whether no variable has units, which saves the search for their scales.

    Example:
        x[t] = 0.5 E x[t+1] + 0.375 x[t-1] + e[t].

        >>> from zoo.kernels import affine
        >>> one = np.eye(1)
        >>> model = affine.Linearised(0.5 * one, -one, 0.375 * one, one, risky=np.array([False]))
        >>> solution = jax.jit(affine.solve)(model, shock_root=one)
        >>> affine.Status(int(solution.status)).name, round(solution.transition.item(), 6)
        ('UNIQUE', 0.5)
    """
    matrices = jnp.stack(model[:3])
    rows, units = (row_scales(matrices), jnp.ones(len(model.lead))) if in_logs else equilibrate(matrices)
    lead, current, lag = (matrix * rows[:, None] * units for matrix in model[:3])
    transition, status = stable_solution(lead, current, lag)
    today = lead @ transition + current
    transition = units[:, None] * transition / units
    impact = -units[:, None] * linalg.solve(today, rows[:, None] * model.shock)
    risk = model.risky * ((model.lead @ impact @ shock_root) ** 2).sum(axis=1) / 2
    on_variance = -units * linalg.solve(today + persistence * lead, rows * risk)
    variance_risk = model.risky * (model.lead @ on_variance * variance_sd) ** 2 / 2
    mean = -units * linalg.solve(lead + current + lag, rows * (risk + variance_risk))
    undefined = (status == Status.UNIQUE) & ~(jnp.isfinite(impact).all() & jnp.isfinite(mean).all())
    status = jnp.where(undefined, Status.UNDEFINED, status)
    return Solution(transition, impact, on_variance, mean, risk, status)
