"""The densities of the collapsed moves, by normal equations, at a quarter of the cost of `states`' rotations.

Each shock is linear in a date's window (cycle[t], ..., cycle[t-lags], 1), so minus twice the log density is a sum of
quadratic forms. One pass from the last date to the first eliminates the cycle. Its own shock may be arbitrarily small:
that precision only ever enters a pivot, so nothing cancels. The other shocks rely on their variances' floor.
"""

from functools import reduce
from itertools import combinations_with_replacement
from operator import add
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from zoo.kernels import var
from zoo.kernels.gibbs import Position
from zoo.kernels.linalg import matmul, symmetric
from zoo.kernels.normal_equations import products
from zoo.models.financial_cycle import states
from zoo.models.financial_cycle.design import CycleDesign, Series


class Regression(NamedTuple):
    """The data, as the moves see them. Rows begin with the starting dates, where all is zero."""

    slopes: Float[Array, "lags+t other"]
    """Each orthogonal shock's, in the `other_rows` of its own equation's coefficients."""
    errors: Float[Array, "lags+t n+1"]
    """The VAR's residuals and the trend's shock, if the cycle were zero."""


class _Elimination(NamedTuple):
    """By date, with `size` = lags + 2 entries in a window."""

    log_normaliser: Array
    squares: Array
    """What no cycle explains."""
    loadings: Float[Array, "n size-1"]
    """Of the auxiliaries' shocks and the trend's."""
    targets: Float[Array, "lags+t n"]
    precisions: Float[Array, "lags+t n"]
    pivots: Float[Array, " lags+t"]
    own_shares: Float[Array, " lags+t"]
    """The cycle's own equation's share in the pivot."""
    rest: Float[Array, " lags+t"]
    """The pivot without it."""
    on_pivot_row: list[Float[Array, " lags+t"]]
    on_own_row: list[Float[Array, " lags+t"]]
    """For each entry but the first, the multiples of those two rows that its row loses."""


def other_rows(design: CycleDesign) -> np.ndarray:
    """The rows of the coefficients that multiply lagged auxiliaries, and the intercept's."""
    return np.setdiff1d(np.arange(design.size * design.lags + 1), design.on_cycle)


def regression(design: CycleDesign, series: Series, position: Position) -> Regression:
    """It holds for every position with the same `other_rows`."""
    lagged = var.lag_matrix(states.var_series(design, series, 0.0), design.lags)
    changes = jnp.diff(series[:, 0], prepend=design.start[-1, 0])
    errors = jnp.column_stack([states.residuals(design, series, position, 0.0), changes])
    parts = -lagged[:, other_rows(design)], errors
    return Regression(*(jnp.pad(design.masked(part), ((design.lags, 0), (0, 0))) for part in parts))


def log_likelihood(design: CycleDesign, data: Regression, position: Position) -> Array:
    """`states.log_likelihood`."""
    found = _eliminate(design, data, position)
    return found.log_normaliser - 0.5 * found.squares


def integrate_others(
    design: CycleDesign, data: Regression, position: Position, whitener: Array
) -> states.Gaussian:
    """Likelihood times the coefficients' untruncated prior, up to a constant, over cycle and `other_rows`."""
    found = _eliminate(design, data, position)
    gram = _gram(found, data.slopes) + states.prior_gram(design, position, whitener, other_rows(design))
    normaliser = len(position["coefficients"]) * jnp.log(whitener.diagonal()).sum()
    return states.integrate(found.log_normaliser + normaliser, gram)


def loadings(design: CycleDesign, position: Position) -> Float[Array, "n lags+1"]:
    """Of the auxiliaries' shocks and the trend's, on the cycle and its lags."""
    contemporaneous = position["contemporaneous"]
    on_cycle = position["coefficients"][: design.lags * design.size : design.size]
    in_var = jnp.column_stack([contemporaneous[:, 0], -matmul(contemporaneous, on_cycle.T)])
    return jnp.vstack([in_var[1:], np.pad([-1.0, 1.0], (0, design.lags - 1))])


def _eliminate(design: CycleDesign, data: Regression, position: Position) -> _Elimination:
    lags, prior, contemporaneous = design.lags, design.prior, position["contemporaneous"]
    on_cycle = position["coefficients"][: lags * design.size : design.size]
    on_window = loadings(design, position)
    mixing = jnp.eye(design.size + 1).at[:-1, :-1].set(contemporaneous)[1:]
    targets = reduce(
        add, (data.errors[:, shock, None] * mixing[:, shock] for shock in range(design.size + 1))
    )
    inverses = states.precisions(design, position)
    precisions = jnp.pad(inverses[:, 1:], ((lags, 0), (0, 0)))

    # At a starting date the cycle's own equation is its prior.
    is_start = np.arange(len(targets)) < lags
    own = jnp.pad(design.masked(inverses[:, 0], 1.0), (lags, 0))
    own = jnp.where(is_start, 1 / prior.cycle_variance, own)
    own_row = [jnp.where(is_start, 0.0, -slope) for slope in on_cycle[:, 0]]
    own_row += [data.errors[:, 0] - jnp.pad(prior.cycle_mean, (0, len(design.dates)))]

    columns, target = [*on_window.T, targets], lags + 1
    pairs = list(combinations_with_replacement(range(lags + 2), 2))
    forms = {(i, j): _by_date(precisions * columns[i] * columns[j]) for i, j in pairs}

    def date(carried: dict, inputs: tuple) -> tuple[dict, list[Array]]:
        form, weight, row = inputs
        form = {pair: entry + carried[pair] if pair in carried else entry for pair, entry in form.items()}
        first = [form[0, j] for j in range(lags + 2)]
        on_pivot, on_own = _multiples(first, weight, row)[2:]
        return {
            (moved(i), moved(j)): form[i, j] - on_pivot[i - 1] * first[j] - on_own[i - 1] * row[j - 1]
            for i, j in pairs
            if i
        }, first

    def moved(entry: int) -> int:
        """Its place in the window of the date before."""
        return entry if entry == target else entry - 1

    nothing = {(moved(i), moved(j)): jnp.zeros(()) for i, j in pairs if i}
    left, first = lax.scan(date, nothing, (forms, own, own_row), reverse=True)
    pivots, shares, on_pivot, on_own = _multiples(first, own, own_row)
    normaliser = states.log_normaliser(design, position, pivots)
    found = on_window, targets, precisions, pivots, shares, first[0], on_pivot, on_own
    return _Elimination(normaliser, left[target, target], *found)


def _by_date(terms: Array) -> Array:
    return sum((terms[:, column] for column in range(1, terms.shape[1])), terms[:, 0])


def _multiples(first: list[Array], weight: Array, row: list[Array]) -> tuple[Array, Array, list, list]:
    """Schur's complement of form + weight (1, row)(1, row)', with the terms in `weight` cancelled on paper."""
    pivot = first[0] + weight
    inverse = 1 / pivot
    share, entries = weight * inverse, list(zip(first[1:], row, strict=True))
    on_pivot = [entry * inverse + share * own for entry, own in entries]
    return pivot, share, on_pivot, [share * (entry - first[0] * own) for entry, own in entries]


def _gram(found: _Elimination, slopes: Array) -> Array:
    """The quadratic form in (each equation's other coefficients, 1)."""
    dates, count = slopes.shape
    size, lags = found.loadings.shape[0], found.loadings.shape[1] - 1
    is_own, is_target = np.arange(size) == 0, np.arange(count + 1)[:, None] == count

    def by_equation(own: Array | float, others: Array) -> Array:
        """The trend's shock, which has no coefficients, makes room for the cycle's."""
        return jnp.where(is_own, jnp.reshape(own, (-1, 1)), jnp.pad(others[:, :-1], ((0, 0), (1, 0))))

    own_row: list[Array | float] = [0.0, *found.on_own_row]
    *weights, on_target = (
        by_equation(-own, found.precisions * column)
        for own, column in zip(own_row, [*found.loadings.T, found.targets], strict=True)
    )

    def date(carried: list[Array], inputs: tuple) -> tuple[list[Array], Array]:
        weight, slope, on_pivot = inputs
        first, *later = (old + new * slope for old, new in zip([*carried, 0.0], weight, strict=True))
        return [row - multiple * first for row, multiple in zip(later, on_pivot, strict=True)], first

    # Arrays are by date, coefficient and equation. A last, empty coefficient leaves room for the targets.
    wide = jnp.pad(slopes, ((0, 0), (0, 1)))[..., None]
    nothing = [jnp.zeros((count + 1, size))] * lags
    first = lax.scan(date, nothing, (weights, wide, found.on_pivot_row[:-1]), reverse=True)[1]

    explained = first / found.pivots[:, None, None] + 2 * is_own * found.own_shares[:, None, None] * wide
    explained = jnp.where(is_target, found.on_pivot_row[-1][:, None, None], explained)
    lost = products(first.reshape(dates, -1), explained.reshape(dates, -1))
    lost = lost.reshape(count + 1, size, count + 1, size)[:-1].transpose(1, 0, 3, 2)
    own = by_equation(found.own_shares * found.rest, found.precisions)[:, None] * wide
    own = products(slopes, jnp.where(is_target, on_target[:, None], own).reshape(dates, -1))
    own = own.reshape(count, count + 1, size).transpose(2, 0, 1)
    among = jnp.eye(size)[:, None, :, None] * own[:, :, None, :-1] - lost[..., :-1]
    linear = (own[..., -1] - lost[..., 0, -1]).reshape(1, -1)
    return jnp.block([[symmetric(among.reshape(size * count, -1)), linear.T], [linear, found.squares]])
