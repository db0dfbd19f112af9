"""A VAR in triangular form, whose equations are separate conjugate regressions.

    A w[t] = B_1 w[t-1] + ... + B_p w[t-p] + B_0 + e[t],   e[t] ~ N(0, diag(variance)),

with A unit lower triangular. Row i of `weights` holds equation i's coefficients on the regressors
(-w[t], w[t-1], ..., w[t-p], 1), and zeros where a regressor is left out.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import ArrayLike, Bool, Float

from zoo.kernels import conjugate
from zoo.kernels.fuse import map_draws
from zoo.kernels.linalg import matvec, outer
from zoo.kernels.normal_equations import solve_root
from zoo.kernels.var import lag_matrix


class Triangular(NamedTuple):
    weights: Float[Array, "n n+n*lags+1"]
    variance: Float[Array, " n"]

    @property
    def lags(self) -> int:
        size, regressors = self.weights.shape
        return (regressors - 1) // size - 1

    @property
    def contemporaneous(self) -> Float[Array, "n n"]:
        size = len(self.variance)
        return jnp.eye(size) + self.weights[:, :size]


def free_weights(size: int, lags: int, instruments: int) -> Bool[np.ndarray, "n n+n*lags+1"]:
    """Which weights are estimated. The first `instruments` equations have no lags and no intercept."""
    dynamic = np.repeat(np.arange(size)[:, None] >= instruments, size * lags + 1, axis=1)
    return np.hstack([np.tri(size, k=-1, dtype=bool), dynamic])


def spread(values: Float[Array, " free"], free: Bool[np.ndarray, "n k"]) -> Float[Array, "n k"]:
    """The reverse of `weights[free]`, as a gather, which is far cheaper than a scatter."""
    return jnp.append(values, 0.0)[np.where(free, free.cumsum().reshape(free.shape) - 1, free.sum())]


def regressors(series: Float[Array, "row n"], lags: int) -> Float[Array, "t n+n*lags+1"]:
    """The regressors of `series[lags:]`."""
    return jnp.hstack([-series[lags:], lag_matrix(series, lags)])


def residuals(var: Triangular, series: Float[Array, "row n"]) -> Float[Array, "t n"]:
    """The structural errors of `series[lags:]`."""
    return series[var.lags :] - regressors(series, var.lags) @ var.weights.T


def shifted(weights: Float[Array, "n k"], by: Float[Array, " n"]) -> Float[Array, "n k"]:
    """The weights of the same VAR in w + by. Only the intercepts change, so the Jacobian is one."""
    lags = (weights.shape[1] - 1) // len(by) - 1
    moved = by - matvec(weights[:, :-1], jnp.hstack([-by, jnp.tile(by, lags)]))
    return jnp.column_stack([weights[:, :-1], weights[:, -1] + moved])


def posterior(
    prior: conjugate.Prior,
    free: Bool[np.ndarray, "n k"],
    series: Float[Array, "row n"],
    *,
    by_qr: bool = True,
) -> conjugate.Posterior:
    """Every equation's posterior, along a leading axis.

    Args:
        prior: One row an equation. Weights that are not free need prior means of 0.
        free: (n, k), from `free_weights`.
        series: (lags + t, n).
        by_qr: Slower than the normal equations, and accurate for large collinear levels.
    """
    size = len(free)
    design = regressors(series, (free.shape[1] - 1) // size - 1)
    rows = len(design)
    if by_qr:
        # The targets are among the regressors, so one rotation shortens all the equations.
        design = jnp.linalg.qr(design, mode="r")
    gram = design.T @ design

    def equation(one: tuple[conjugate.Prior, Array, Array]) -> conjugate.Posterior:
        prior, used, target = one
        if by_qr:
            return conjugate.update_by_qr(prior, design * used, target, rows=rows)
        return conjugate.update(prior, design * used, target, gram=gram * jnp.outer(used, used))

    return map_draws(equation, (prior, jnp.asarray(free), -design[:, :size].T))


def weights_at(
    posterior: conjugate.Posterior, variance: Float[Array, " n"], noise: Float[Array, "n k"]
) -> Float[Array, "n k"]:
    """The weights (n, k) given the variances.

    Args:
        posterior: One row an equation.
        variance: (n,).
        noise: (n, k). Standard normal for the free weights, and 0 for the rest, gives a draw.
    """
    solve = partial(solve_root, transposed=True, most=noise.shape[1])
    shift = map_draws(lambda one: solve(*one), (posterior.root, noise))
    return posterior.mean + jnp.sqrt(variance)[:, None] * shift


def reduced_form(var: Triangular) -> tuple[Float[Array, "n*lags+1 n"], Float[Array, "n n"]]:
    """The coefficients as `kernels.var` lays them out, and the Cholesky factor of the errors' covariance."""
    size = len(var.variance)
    both = jnp.hstack([jnp.diag(jnp.sqrt(var.variance)), var.weights[:, size:]])

    # Forward substitution by hand: at this size LAPACK spends far longer waking its threads than solving.
    def substitute(rest: Array, row: Array) -> tuple[Array, None]:
        return rest - outer(var.weights[:, row], rest[row]), None

    solved = lax.scan(substitute, both, jnp.arange(size - 1))[0]
    return solved[:, size:].T, solved[:, :size]


def sign_restricted_impact(root: Float[Array, "n n"], position: Float[ArrayLike, ""]) -> Float[Array, "2 n"]:
    """Two unit-variance shocks that move the first two variables with the signs (+, -) and (+, +).

    The rotations of the first two columns of the Cholesky factor that do so form one arc, which `position`
    crosses from 0 to 1. A uniform position is therefore uniform on the identified set, with no rejection.

    Args:
        root: (n, n), the lower Cholesky factor of the errors' covariance.
        position: A number from 0 to 1.

    Returns:
        (2, n), each shock's impact.
    """
    tilt = jnp.arctan2(root[1, 0], root[1, 1])  # the arcsine of the two errors' correlation
    angle = jnp.maximum(tilt, 0) + position * (jnp.pi / 2 - jnp.abs(tilt))
    cos, sin = jnp.cos(angle), jnp.sin(angle)
    return jnp.stack([cos * root[:, 0] - sin * root[:, 1], sin * root[:, 0] + cos * root[:, 1]])
