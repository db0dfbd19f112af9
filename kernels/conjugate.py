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

__all__ = [
    "Posterior",
    "Prior",
    "draw",
    "draw_coefficients",
    "draw_variance",
    "log_marginal_given_variance",
    "update",
    "update_by_qr",
]


class Prior(NamedTuple):
    """A normal-inverse-gamma prior with independent coefficients.

    Args:
        mean: The coefficients' means: (k,).
        precision: Their precisions, per unit of variance: (k,).
        shape, scale: Of the variance's inverse gamma.
    """

    mean: Float[Array, "k"]
    precision: Float[Array, "k"]
    shape: Float[Array, ""]
    scale: Float[Array, ""]


class Posterior(NamedTuple):
    """A normal-inverse-gamma posterior.

    Attributes:
        mean: The coefficients' means: (k,).
        root: The lower Cholesky factor of their precision, per unit of variance: (k, k).
        shape, scale: Of the variance's inverse gamma.
        log_marginal: The log density of the target, with coefficients and variance integrated out.
    """

    mean: Float[Array, "k"]
    root: Float[Array, "k k"]
    shape: Float[Array, ""]
    scale: Float[Array, ""]
    log_marginal: Float[Array, ""]


def update(
    prior: Prior,
    regressors: Float[Array, "rows k"],
    target: Float[Array, "rows"],
    *,
    gram: Float[Array, "k k"] | None = None,
    rows: ArrayLike | None = None,
) -> Posterior:
    """The posterior, by a Cholesky factor.

    Args:
        prior: Of k coefficients and the variance.
        regressors: (rows, k).
        target: (rows,).
        gram: `regressors.T @ regressors`, where the caller has it already.
        rows: How many observations there are, where missing ones stand as rows of zeros.

    Example:
        >>> from zoo.kernels import conjugate
        >>> prior = conjugate.Prior(jnp.zeros(2), jnp.ones(2), shape=3.0, scale=2.0)
        >>> posterior = conjugate.update(prior, jnp.eye(2), jnp.ones(2))
        >>> posterior.mean.round(3).tolist()
        [0.5, 0.5]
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
    """The same posterior without squaring the regressors: slower, and accurate for large collinear levels.

    Args:
        prior, regressors, target, rows: As in `update`.

    Example:
        >>> from zoo.kernels import conjugate
        >>> prior = conjugate.Prior(jnp.zeros(2), jnp.ones(2), shape=3.0, scale=2.0)
        >>> posterior = conjugate.update_by_qr(prior, jnp.eye(2), jnp.ones(2))
    """
    size = len(prior.mean)
    data = jnp.column_stack([regressors, target - regressors @ prior.mean])
    dummies = jnp.column_stack([jnp.diag(jnp.sqrt(prior.precision)), jnp.zeros(size)])
    upper = jnp.linalg.qr(jnp.concatenate([data, dummies]), mode="r")[:size]
    upper *= jnp.sign(jnp.diag(upper))[:, None]
    shift = solve_triangular(upper[:, :size], upper[:, size])
    return _posterior(prior, regressors, target, upper[:, :size].T, shift, rows)


def draw_variance(key: Array, posterior: Posterior) -> Float[Array, ""]:
    """Draw the variance, with the coefficients integrated out.

    Args:
        key, posterior: As in `draw`.

    Example:
        >>> from zoo.kernels import conjugate
        >>> prior = conjugate.Prior(jnp.zeros(2), jnp.ones(2), shape=3.0, scale=2.0)
        >>> posterior = conjugate.update(prior, jnp.eye(2), jnp.ones(2))
        >>> variance = conjugate.draw_variance(jax.random.key(0), posterior)
    """
    return posterior.scale / jax.random.gamma(key, posterior.shape)


def draw_coefficients(key: Array, posterior: Posterior, variance: ArrayLike) -> Float[Array, "k"]:
    """Draw the coefficients (k,) given the variance.

    Args:
        key, posterior: As in `draw`.
        variance: A scalar.

    Example:
        >>> from zoo.kernels import conjugate
        >>> prior = conjugate.Prior(jnp.zeros(2), jnp.ones(2), shape=3.0, scale=2.0)
        >>> posterior = conjugate.update(prior, jnp.eye(2), jnp.ones(2))
        >>> coefficients = conjugate.draw_coefficients(jax.random.key(0), posterior, 0.5)
    """
    noise = solve_root(posterior.root, jax.random.normal(key, posterior.mean.shape), transposed=True)
    return posterior.mean + jnp.sqrt(variance) * noise


def draw(key: Array, posterior: Posterior) -> tuple[Float[Array, "k"], Float[Array, ""]]:
    """Draw from the joint posterior.

    Args:
        key: A random key.
        posterior: From `update` or `update_by_qr`.

    Returns:
        The coefficients (k,), and the variance.

    Example:
        >>> from zoo.kernels import conjugate
        >>> prior = conjugate.Prior(jnp.zeros(2), jnp.ones(2), shape=3.0, scale=2.0)
        >>> posterior = conjugate.update(prior, jnp.eye(2), jnp.ones(2))
        >>> coefficients, variance = conjugate.draw(jax.random.key(0), posterior)
    """
    coefficients_key, variance_key = jax.random.split(key)
    variance = draw_variance(variance_key, posterior)
    return draw_coefficients(coefficients_key, posterior, variance), variance


def log_marginal_given_variance(prior: Prior, posterior: Posterior, variance: ArrayLike) -> Float[Array, ""]:
    """The log density of the target with the coefficients alone integrated out.

    Args:
        prior, posterior: What `update` took, and what it gave.
        variance: A scalar.

    Example:
        >>> from zoo.kernels import conjugate
        >>> prior = conjugate.Prior(jnp.zeros(2), jnp.ones(2), shape=3.0, scale=2.0)
        >>> posterior = conjugate.update(prior, jnp.eye(2), jnp.ones(2))
        >>> round(float(conjugate.log_marginal_given_variance(prior, posterior, 0.5)), 3)
        -2.838
    """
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
    squares = (_residuals(regressors, target, mean) ** 2).sum() + (prior.precision * shift**2).sum()
    shape, scale = prior.shape + half_rows, prior.scale + 0.5 * squares
    log_marginal = (
        _log_shrinkage(prior, root)
        - half_rows * jnp.log(2 * jnp.pi)
        + (prior.shape * jnp.log(prior.scale) - gammaln(prior.shape))
        - (shape * jnp.log(scale) - gammaln(shape))
    )
    return Posterior(mean, root, shape, scale, log_marginal)
