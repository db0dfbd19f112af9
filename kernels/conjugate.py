"""Linear regression under the normal-inverse-gamma prior.

target = regressors coefficients + N(0, variance)
coefficients | variance ~ N(mean, variance / precision),   variance ~ InverseGamma(shape, scale)
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import gammaln
from jaxtyping import ArrayLike, Float

from zoo.kernels.linalg import matmul
from zoo.kernels.normal_equations import cholesky, cross_products, solve_root


class Prior(NamedTuple):
    mean: Float[Array, "k"]
    precision: Float[Array, "k"]  # of independent coefficients, per unit of variance
    shape: Float[Array, ""]
    scale: Float[Array, ""]


class Posterior(NamedTuple):
    mean: Float[Array, "k"]
    root: Float[Array, "k k"]  # lower Cholesky factor of the precision, per unit of variance
    shape: Float[Array, ""]
    scale: Float[Array, ""]
    log_marginal: Float[Array, ""]  # of the target, with coefficients and variance integrated out


def update(
    prior: Prior,
    regressors: Float[Array, "rows k"],
    target: Float[Array, "rows"],
    *,
    gram: Float[Array, "k k"] | None = None,
    rows: ArrayLike | None = None,
) -> Posterior:
    """The posterior, by a Cholesky factor.

    `gram` is regressors' regressors, where the caller has it already. `rows` counts the observations, where
    missing ones stand as rows of zeros.
    """
    gram = cross_products(regressors) if gram is None else gram
    root = cholesky(gram + jnp.diag(prior.precision))
    score = matmul(_residuals(regressors, target, prior.mean)[None], regressors)[0]
    shift = solve_root(root, solve_root(root, score), transposed=True)
    return _posterior(prior, regressors, target, root, shift, rows)


def update_by_qr(
    prior: Prior,
    regressors: Float[Array, "rows k"],
    target: Float[Array, "rows"],
    *,
    rows: ArrayLike | None = None,
) -> Posterior:
    """The same posterior without squaring the regressors: slower, and accurate for large collinear levels."""
    size = len(prior.mean)
    data = jnp.column_stack([regressors, target - regressors @ prior.mean])
    dummies = jnp.column_stack([jnp.diag(jnp.sqrt(prior.precision)), jnp.zeros(size)])
    upper = jnp.linalg.qr(jnp.concatenate([data, dummies]), mode="r")[:size]
    upper *= jnp.sign(jnp.diag(upper))[:, None]
    shift = solve_triangular(upper[:, :size], upper[:, size])
    return _posterior(prior, regressors, target, upper[:, :size].T, shift, rows)


def draw_variance(key: Array, posterior: Posterior) -> Float[Array, ""]:
    """The variance, with the coefficients integrated out."""
    return posterior.scale / jax.random.gamma(key, posterior.shape)


def draw_coefficients(key: Array, posterior: Posterior, variance: ArrayLike) -> Float[Array, "k"]:
    """The coefficients given the variance."""
    noise = solve_root(posterior.root, jax.random.normal(key, posterior.mean.shape), transposed=True)
    return posterior.mean + jnp.sqrt(variance) * noise


def draw(key: Array, posterior: Posterior) -> tuple[Float[Array, "k"], Float[Array, ""]]:
    """The coefficients and the variance."""
    coefficients_key, variance_key = jax.random.split(key)
    variance = draw_variance(variance_key, posterior)
    return draw_coefficients(coefficients_key, posterior, variance), variance


def log_marginal_given_variance(prior: Prior, posterior: Posterior, variance: ArrayLike) -> Float[Array, ""]:
    """The log density of the target with the coefficients alone integrated out."""
    return (
        _log_shrinkage(prior, posterior.root)
        - (posterior.shape - prior.shape) * jnp.log(2 * jnp.pi * variance)
        - (posterior.scale - prior.scale) / variance
    )


def _residuals(regressors: Array, target: Array, coefficients: Array) -> Array:
    return target - matmul(regressors, coefficients[:, None])[:, 0]


def _log_shrinkage(prior: Prior, root: Array) -> Array:
    return 0.5 * jnp.log(prior.precision).sum() - jnp.log(jnp.diag(root)).sum()


def _posterior(
    prior: Prior, regressors: Array, target: Array, root: Array, shift: Array, rows: ArrayLike | None
) -> Posterior:
    half_rows = 0.5 * jnp.asarray(len(target) if rows is None else rows)
    mean = prior.mean + shift
    # From residuals, because target'target less the fitted sum of squares cancels.
    scale = prior.scale + 0.5 * (
        (_residuals(regressors, target, mean) ** 2).sum() + (prior.precision * shift**2).sum()
    )
    shape = prior.shape + half_rows
    log_marginal = (
        _log_shrinkage(prior, root)
        - half_rows * jnp.log(2 * jnp.pi)
        + (prior.shape * jnp.log(prior.scale) - gammaln(prior.shape))
        - (shape * jnp.log(scale) - gammaln(shape))
    )
    return Posterior(mean, root, shape, scale, log_marginal)
