"""Given the parameters the model is linear and Gaussian: its two forms, and what integrates out of them.

A position holds `coefficients`, the unit triangular `contemporaneous`, and `log_variance`, with a row for the
last starting date and each later one and a column for each shock. A constant variance is a flat column.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag
from jaxtyping import Float

from zoo.kernels import banded, elementary, statespace, var
from zoo.kernels.gibbs import Position
from zoo.kernels.linalg import loop_matmul, matmul, matvec, solve_lower
from zoo.kernels.normal_equations import cholesky, solve_root
from zoo.models.financial_cycle.design import CycleDesign, Series

MOST_WRITTEN = 48
"""The largest system that is solved without a library call, which would break the sweep into many kernels."""


class Gaussian(NamedTuple):
    """Unknowns that were integrated out: the density that remains, and their conditional law."""

    log_marginal: Array
    root: Float[Array, "unknown unknown"]  # of the precision, lower triangular
    whitened_mean: Float[Array, " unknown"]

    def draw(self, noise: Array) -> Array:
        return solve_root(self.root, self.whitened_mean + noise, transposed=True, most=MOST_WRITTEN)


def impact(position: Position) -> Float[Array, "n n"]:
    """The residuals' responses to the orthogonal shocks."""
    return solve_lower(position["contemporaneous"], jnp.eye(len(position["contemporaneous"])))


def var_series(design: CycleDesign, series: Series, cycle: Array | float) -> Float[Array, "lags+t n"]:
    rows = jnp.vstack([design.start, series])
    return jnp.where(jnp.arange(design.size) == 0, jnp.reshape(cycle, (-1, 1)), rows)


def residuals(design: CycleDesign, series: Series, position: Position, cycle: Array | float) -> Series:
    rows = var_series(design, series, cycle)
    expected = loop_matmul(var.lag_matrix(rows, design.lags), position["coefficients"])
    return design.masked(rows[design.lags :] - expected)


def variances(design: CycleDesign, position: Position) -> Float[Array, "t n+1"]:
    return jnp.exp(position["log_variance"][1:]) + design.prior.least_variance


def precisions(design: CycleDesign, position: Position, padding: float = 0.0) -> Float[Array, "t n+1"]:
    return design.masked(1 / variances(design, position), padding)


def shocks(
    design: CycleDesign, series: Series, position: Position, cycle: Array | float
) -> Float[Array, "t n+1"]:
    """The VAR's orthogonal shocks, and then the trend's."""
    trend = jnp.concatenate([design.start[:, 0], series[:, 0]]) - cycle
    orthogonal = loop_matmul(residuals(design, series, position, cycle), position["contemporaneous"].T)
    return jnp.column_stack([orthogonal, design.masked(jnp.diff(trend)[design.lags - 1 :])])


def equations(
    design: CycleDesign, series: Series, position: Position, extra: Array | None = None
) -> banded.Equations:
    """The shocks as equations in the cycle. `extra` holds their slopes in any further unknowns."""
    lags, contemporaneous = design.lags, position["contemporaneous"]
    on_lags = matmul(contemporaneous, position["coefficients"][design.on_cycle[::-1]].T)
    on_trend = np.concatenate([np.zeros(lags - 1), [-1.0, 1.0]])
    loadings = jnp.vstack([jnp.column_stack([on_lags, -contemporaneous[:, 0]]), on_trend])
    targets = shocks(design, series, position, 0.0)[..., None]
    unknowns = 0 if extra is None else extra.shape[-1]
    by_date = loadings[None]
    if design.inside is not None:
        noise = jnp.zeros_like(loadings).at[0, -1].set(1.0)
        by_date = jnp.where(design.inside[:, None, None], loadings, noise)
    return banded.Equations(
        by_date,
        precisions(design, position, padding=1.0),
        targets if extra is None else jnp.concatenate([extra, targets], axis=-1),
        jnp.full(lags, 1 / design.prior.cycle_variance),
        jnp.pad(design.prior.cycle_mean[:, None], ((0, 0), (unknowns, 0))),
    )


def cycle_factor(design: CycleDesign, series: Series, position: Position) -> banded.Factor:
    return banded.factor(equations(design, series, position))


def log_likelihood(design: CycleDesign, series: Series, position: Position) -> Array:
    """The density of complete series, with trend and cycle integrated out."""
    system = equations(design, series, position)
    factored = banded.factor(system)
    return log_normaliser(design, position, factored.diagonal) - 0.5 * (factored.residuals**2).sum()


def log_normaliser(design: CycleDesign, position: Position, pivots: Array) -> Array:
    """`banded.log_normaliser`, without the padding."""
    return -0.5 * (
        design.masked(elementary.log(variances(design, position))).sum()
        + design.lags * jnp.log(design.prior.cycle_variance)
        + elementary.log(pivots).sum()
        + design.length() * design.size * jnp.log(2 * jnp.pi)
    )


def integrate(normaliser: Array, gram: Array) -> Gaussian:
    """Minus twice the log density is the quadratic form `gram` in (unknowns, 1)."""
    root = cholesky(gram, MOST_WRITTEN)
    volume = 0.5 * (len(root) - 1) * jnp.log(2 * jnp.pi) - jnp.log(root.diagonal()[:-1]).sum()
    return Gaussian(normaliser + volume - 0.5 * root[-1, -1] ** 2, root[:-1, :-1], -root[-1, :-1])


def integrate_gaps(design: CycleDesign, series: Series, position: Position) -> Gaussian:
    """The density of the observed cells. The unknowns are what must be added to the gaps in `series`."""

    def moved(change: Array) -> Array:
        return shocks(design, series.at[design.gap_dates, design.gap_series].add(change), position, 0.0)

    slopes = jax.jacfwd(moved)(jnp.zeros(len(design.gap_dates)))
    factored = banded.factor(equations(design, series, position, slopes))
    return integrate(
        log_normaliser(design, position, factored.diagonal), factored.residuals.T @ factored.residuals
    )


def prior_gram(design: CycleDesign, position: Position, whitener: Array, rows: np.ndarray) -> Array:
    """Minus twice the coefficients' log prior, as a quadratic form in (a change to `rows`, 1).

    The change is in the orthogonal equations. `whitener` undoes the prior's covariance across equations.
    """
    precision = design.prior.coefficient_precision
    deviation = matmul(whitener, (position["coefficients"] - design.prior.coefficient_mean).T)
    pull, across = matmul(deviation, precision), matmul(whitener, impact(position))
    quadratic = jnp.kron(matmul(across.T, across), precision[np.ix_(rows, rows)])
    linear = matmul(across.T, pull[:, rows]).reshape(1, -1)
    return jnp.block([[quadratic, linear.T], [linear, (pull * deviation).sum()]])


def changed_coefficients(position: Position, rows: np.ndarray, change: Array) -> Float[Array, "k n"]:
    placed = jnp.eye(len(position["coefficients"]))[:, rows]
    reduced = matmul(impact(position), change.reshape(-1, len(rows)))
    return position["coefficients"] + matmul(placed, reduced.T)


def state_space(position: Position) -> statespace.System:
    """The state is the VAR's latest `lags` rows, newest first, and then the trend. Shocks have variance 1."""
    cycle = var.state_space(position["coefficients"], impact(position))
    return statespace.System(
        design=jnp.column_stack([cycle.design, cycle.design[:, 0]]),
        transition=block_diag(cycle.transition, 1.0),
        selection=block_diag(cycle.selection, 1.0),
        state_intercept=jnp.append(cycle.state_intercept, 0.0),
    )


def state_at(rows: Float[Array, "lags n"], cycle: Float[Array, " lags"]) -> Array:
    """The state, from the latest observed rows and the cycle at their dates."""
    return jnp.append(jnp.asarray(rows).at[:, 0].set(cycle)[::-1].ravel(), rows[-1, 0] - cycle[-1])


@jax.jit
def state_start(design: CycleDesign) -> statespace.Start:
    """The state's law at the last starting row."""
    mean = jnp.asarray(design.prior.cycle_mean)
    slopes = jax.jacfwd(lambda cycle: state_at(design.start, cycle))(mean)
    return statespace.known(state_at(design.start, mean), design.prior.cycle_variance * slopes @ slopes.T)


def simulate(key: Array, design: CycleDesign, position: Position) -> tuple[Series, Float[Array, " lags+t"]]:
    """The series and the cycle."""
    start_key, shock_key = jax.random.split(key)
    noise = jax.random.normal(start_key, (design.lags,))
    first = design.prior.cycle_mean + design.prior.cycle_variance**0.5 * noise
    scales = jnp.sqrt(variances(design, position))
    drawn = scales * jax.random.normal(shock_key, scales.shape)
    start = jnp.asarray(design.start).at[:, 0].set(first)
    rows = var.simulate(position["coefficients"], start, matvec(impact(position), drawn[:, :-1]))
    trend = design.start[-1, 0] - first[-1] + jnp.cumsum(drawn[:, -1])
    return rows.at[:, 0].add(trend), jnp.concatenate([first, rows[:, 0]])
