"""Vector autoregressions: z[t] = coefficients.T @ (z[t-1], ..., z[t-lags], 1) + residual[t].

A column of `coefficients` is an equation. Rows after the lags, such as the intercept's, are optional.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

_SQUARINGS = 52  # 2**52 steps tell a root from 1 to rounding error


def lag_matrix(series: Float[Array, "row n"], lags: int, *, intercept: bool = True) -> Float[Array, "t k"]:
    """The regressors of `series[lags:]`: first lags, second lags and so on, then ones."""
    rows = series.shape[0]
    blocks = [series[lags - lag : rows - lag] for lag in range(1, lags + 1)]
    return jnp.concatenate([*blocks, jnp.ones((rows - lags, int(intercept)))], axis=1)


def companion(coefficients: Float[Array, "k n"], lags: int) -> Float[Array, "n*lags n*lags"]:
    """The transition matrix of (z[t], ..., z[t-lags+1])."""
    size = coefficients.shape[1]
    return jnp.concatenate([coefficients[: size * lags].T, jnp.eye(size * (lags - 1), size * lags)])


def moving_average(coefficients: Float[Array, "k n"], lags: int, steps: int) -> Float[Array, "steps n n"]:
    """Responses of z[t+h] to residual[t], for h = 0, ..., steps - 1."""
    size = coefficients.shape[1]
    transition = companion(coefficients, lags)
    first = jnp.eye(size * lags, size)
    return lax.scan(lambda state, _: (transition @ state, state[:size]), first, length=steps)[1]


def simulate(
    coefficients: Float[Array, "k n"], start: Float[Array, "lags n"], residuals: Float[Array, "t n"]
) -> Float[Array, "t n"]:
    """The rows that follow `start`, whose oldest row comes first."""
    slopes, intercept = coefficients[: start.size], coefficients[start.size :].sum(axis=0)

    def step(recent: Array, residual: Array) -> tuple[Array, Array]:
        value = (recent[:, None] * slopes).sum(axis=0) + intercept + residual
        return jnp.concatenate([value, recent])[: start.size], value

    return lax.scan(step, start[::-1].ravel(), residuals)[1]


def _square(matrix: Array) -> Array:
    if matrix.shape[0] > 16:
        return matrix @ matrix
    return (matrix[:, :, None] * matrix[None]).sum(axis=1)


def is_stationary(coefficients: Float[Array, "k n"], lags: int) -> Bool[Array, ""]:
    """Whether every root is inside the unit circle; false for NaN. It needs no eigenvalues.

    That holds if and only if some power of the companion matrix has a norm below one.
    """

    def undecided(state: tuple[Array, Array, Array]) -> Array:
        count, _, norm = state
        return (count < _SQUARINGS) & (norm >= 0.5) & (norm < 1e100)

    def square(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        power = _square(state[1])
        return state[0] + 1, power, jnp.abs(power).sum()

    first = companion(lax.stop_gradient(coefficients), lags)
    return lax.while_loop(undecided, square, (jnp.array(0), first, jnp.abs(first).sum()))[2] < 0.5


def largest_root(coefficients: Float[Array, "k n"], lags: int) -> Float[Array, ""]:
    """The largest modulus of the companion matrix's eigenvalues, from the growth of its powers."""

    def square(power: Array, _: None) -> tuple[Array, Array]:
        norm = jnp.abs(power).max()
        return _square(power / jnp.where(norm > 0, norm, 1.0)), norm

    norms = lax.scan(square, companion(coefficients, lags), length=_SQUARINGS)[1]
    return jnp.exp((jnp.log(norms) * 0.5 ** jnp.arange(_SQUARINGS)).sum())


def variance_shares(
    responses: Float[Array, "steps shock"], variances: Float[Array, "*batch shock"]
) -> Float[Array, "*batch shock"]:
    """Each orthogonal shock's share in one series' forecast-error variance, given its responses to them."""
    parts = variances * (responses**2).sum(axis=0)
    return parts / parts.sum(axis=-1, keepdims=True)


def draw_contemporaneous(
    key: Array,
    residuals: Float[Array, "t n"],
    precisions: Float[Array, "t n"],
    prior_mean: Float[Array, "n n"],
    prior_variance: Float[Array, "n n"],
) -> Float[Array, "n n"]:
    """Draw the unit lower triangular A for which A @ residuals[t] has independent entries of given precision.

    The entries below the diagonal have independent normal priors; the others are not read.
    """
    size = residuals.shape[1]

    def row(index: Array, weights: Array, mean: Array, variance: Array, noise: Array) -> Array:
        free = jnp.arange(size) < index
        regressors = jnp.where(free, -residuals, 0.0)
        prior_precision = 1 / jnp.where(free, variance, 1.0)
        weighted = regressors.T * weights
        root = jnp.linalg.cholesky(weighted @ regressors + jnp.diag(prior_precision))
        shift = weighted @ residuals[:, index] + jnp.where(free, mean, 0.0) * prior_precision
        return jnp.where(free, jax.scipy.linalg.cho_solve((root, True), shift + root @ noise), 0.0)

    noise = jax.random.normal(key, (size, size))
    return jnp.eye(size) + jax.vmap(row)(jnp.arange(size), precisions.T, prior_mean, prior_variance, noise)
