"""A Gaussian path whose precision matrix is banded, factored without ever forming that matrix.

The path has `width` starting values with independent normal priors, and then one value a date. Each date has
the same number of equations,

    targets[t, i] = loadings[t, i] @ path[t : t + width + 1] + error,    error ~ N(0, 1 / precisions[t, i]),

and the first of them must load on the newest value with a positive precision. Givens rotations without square
roots (Gentleman, 1973) fold the equations into the banded Cholesky factor one at a time. A plain Cholesky
would square the condition number, and fail where one equation is 1e16 times as precise as another.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

__all__ = ["Equations", "Factor", "factor", "log_density", "log_normaliser", "path"]


class Equations(NamedTuple):
    """A path's equations. Several columns of targets share one factor, which is how regressors are integrated out.

    Args:
        loadings: (dates or 1, equations, width + 1), oldest value first.
        precisions: (dates, equations). They may be zero, except in each date's first equation.
        targets: (dates, equations, columns).
        start_precisions: (width,), of the starting values' priors.
        start_targets: (width, columns), those priors' means.
    """

    loadings: Float[Array, "#t equation width+1"]
    precisions: Float[Array, "t equation"]
    targets: Float[Array, "t equation column"]
    start_precisions: Float[Array, " width"]
    start_targets: Float[Array, "width column"]


class Factor(NamedTuple):
    """Given the targets, path[s] + upper[s] @ path[s+1 : s+1+width] ~ N(rotated[s], 1 / diagonal[s]).

    Attributes:
        diagonal: (dates + width,).
        upper: (dates + width, width).
        rotated: (dates + width, columns).
        residuals: (dates * (equations - 1), columns). What no path explains, as independent standard normals.
    """

    diagonal: Float[Array, " t+width"]
    upper: Float[Array, "t+width width"]
    rotated: Float[Array, "t+width column"]
    residuals: Float[Array, "t*(equation-1) column"]


def factor(equations: Equations) -> Factor:
    """Factor the path's posterior precision, and rotate the targets with it.

    Args:
        equations: The path's prior and its observations.

    Example:
        A random walk, seen through noise.

        >>> from zoo.kernels import banded
        >>> step_and_observation, y = np.array([[[-1.0, 1.0], [0.0, 1.0]]]), np.arange(8.0)
        >>> targets = np.column_stack([np.zeros(8), y])[..., None]
        >>> level = banded.Equations(step_and_observation, np.ones((8, 2)), targets, np.ones(1), np.zeros((1, 1)))
        >>> smoothed = banded.path(banded.factor(level), np.zeros(9))
    """
    dates, count, columns = equations.targets.shape
    width = equations.start_precisions.shape[0]
    loadings = jnp.broadcast_to(equations.loadings, (dates, count, width + 1))

    # A row of the factor is (its precision, its entries right of the diagonal, its rotated targets).
    def fold(rows: list, equation: tuple) -> tuple[list, tuple]:
        loading, weight, target = equation
        entries, folded = list(loading), []
        for precision, upper, rotated in rows:
            pivot, *entries = entries
            total = precision + weight * pivot**2
            kept, gain = precision / total, weight * pivot / total
            new_upper = [kept * old + gain * entry for old, entry in zip(upper, entries, strict=True)]
            folded.append((total, new_upper, kept * rotated + gain * target))
            entries = [entry - pivot * old for old, entry in zip(upper, entries, strict=True)]
            weight, target = weight * kept, target - pivot * rotated
        return folded, (weight, target)

    def date(rows: list, equation: tuple) -> tuple[list, tuple]:
        rows, (weights, targets) = lax.scan(fold, [*rows, (zero, [], jnp.zeros(columns))], equation)
        precision, upper, rotated = rows[0]
        shifted = [(row[0], [*row[1], zero], row[2]) for row in rows[1:]]
        # The first equation is absorbed whole, and the root of its zero weight has no derivative.
        residuals = jnp.sqrt(weights[1:, None]) * targets[1:]
        return shifted, (precision, jnp.array(upper), rotated, residuals)

    zero = jnp.zeros(())
    first = [
        (equations.start_precisions[i], [zero] * (width - i), equations.start_targets[i])
        for i in range(width)
    ]
    last, (diagonal, upper, rotated, residuals) = lax.scan(
        date, first, (loadings, equations.precisions, equations.targets)
    )
    return Factor(
        jnp.concatenate([diagonal, jnp.array([row[0] for row in last])]),
        jnp.concatenate([upper, jnp.array([row[1] + [zero] * i for i, row in enumerate(last)])]),
        jnp.concatenate([rotated, jnp.array([row[2] for row in last])]),
        residuals.reshape(-1, columns),
    )


def log_normaliser(equations: Equations, factored: Factor) -> Float[Array, ""]:
    """A column's log density, path integrated out, is this less half the sum of its squared residuals.

    Args:
        equations: With no precision of zero.
        factored: Their `factor`.

    Example:
        >>> from zoo.kernels import banded
        >>> steps = np.array([[[-1.0, 1.0]]])  # a random walk of 8 steps
        >>> walk = banded.Equations(steps, np.ones((8, 1)), np.zeros((8, 1, 1)), np.ones(1), np.zeros((1, 1)))
        >>> float(banded.log_normaliser(walk, banded.factor(walk)).round(9)) == 0  # nothing is observed
        True
    """
    return 0.5 * (
        jnp.log(equations.precisions).sum()
        + jnp.log(equations.start_precisions).sum()
        - jnp.log(factored.diagonal).sum()
        - factored.residuals.shape[0] * jnp.log(2 * jnp.pi)
    )


def path(factored: Factor, noise: Float[Array, " t+width"]) -> Float[Array, " t+width"]:
    """The path given the last column of targets, of shape (dates + width,).

    Args:
        factored: From `factor`.
        noise: (dates + width,). Standard normals give a draw, and zeros the mean.

    Example:
        >>> from zoo.kernels import banded
        >>> steps = np.array([[[-1.0, 1.0]]])  # a random walk of 8 steps
        >>> walk = banded.Equations(steps, np.ones((8, 1)), np.zeros((8, 1, 1)), np.ones(1), np.zeros((1, 1)))
        >>> draw = banded.path(banded.factor(walk), jax.random.normal(jax.random.key(0), (9,)))
    """

    def step(later: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        upper, shifted = row
        value = shifted - (upper * later).sum()
        return jnp.concatenate([value[None], later[:-1]]), value

    shifted = factored.rotated[:, -1] + noise / jnp.sqrt(factored.diagonal)
    return lax.scan(step, jnp.zeros_like(factored.upper[0]), (factored.upper, shifted), reverse=True)[1]


def log_density(factored: Factor, values: Float[Array, " t+width"]) -> Float[Array, ""]:
    """The log density of a path given the last column of targets.

    Args:
        factored: From `factor`.
        values: The path, (dates + width,).

    Example:
        >>> from zoo.kernels import banded
        >>> steps = np.array([[[-1.0, 1.0]]])  # a random walk of 8 steps
        >>> walk = banded.Equations(steps, np.ones((8, 1)), np.zeros((8, 1, 1)), np.ones(1), np.zeros((1, 1)))
        >>> round(float(banded.log_density(banded.factor(walk), np.zeros(9))), 4)
        -8.2704
    """
    length, width = factored.upper.shape
    padded = jnp.pad(values, (0, width))
    later = jnp.stack([padded[lead : lead + length] for lead in range(1, width + 1)], axis=1)
    errors = values + (factored.upper * later).sum(axis=1) - factored.rotated[:, -1]
    return 0.5 * (jnp.log(factored.diagonal / (2 * jnp.pi)) - factored.diagonal * errors**2).sum()
