import jax
import jax.numpy as jnp
import numpy as np
import pytest
from statsmodels.tsa.vector_ar import var_model

from zoo.families.var.responses import variance_shares
from zoo.kernels import var


@pytest.mark.smoke
@pytest.mark.parametrize(("size", "lags"), [(1, 1), (4, 2), (5, 4)])
def test_roots_match_eigenvalues(size, lags):
    rng = np.random.default_rng(0)
    draws = (
        rng.normal(size=(300, size * lags + 1, size))
        / np.sqrt(size * lags)
        * rng.uniform(0.3, 1.3, (300, 1, 1))
    )
    roots = np.abs(np.linalg.eigvals(jax.vmap(lambda b: var.companion(b, lags))(draws))).max(axis=1)
    assert 0.1 < (roots < 1).mean() < 0.9
    np.testing.assert_array_equal(jax.vmap(lambda b: var.is_stationary(b, lags))(draws), roots < 1)
    np.testing.assert_allclose(jax.vmap(lambda b: var.largest_root(b, lags))(draws), roots, rtol=1e-9)


@pytest.mark.parametrize(
    ("matrix", "stationary"),
    [
        ([[1 - 1e-9, 1e12], [0, 0.5]], True),
        ([[1, 0], [0, 0.5]], False),
        ([[0, -1], [1, 0]], False),
        ([[0, 0], [0, 0]], True),
        ([[np.nan, 0], [0, 0]], False),
    ],
)
def test_stationarity_at_the_edges(matrix, stationary):
    assert var.is_stationary(jnp.array(matrix, float), 1) == stationary


def test_lags_responses_and_shares_match_statsmodels():
    series = np.random.default_rng(1).normal(size=(60, 3)).cumsum(axis=0)
    fit = var_model.VAR(series).fit(2)
    coefficients = jnp.vstack([fit.params[1:], fit.params[:1]])
    np.testing.assert_allclose(series[2:] - var.lag_matrix(series, 2) @ coefficients, fit.resid, atol=1e-10)
    np.testing.assert_allclose(var.simulate(coefficients, series[:2], fit.resid), series[2:], atol=1e-9)
    responses = var.impulse_responses(coefficients, np.eye(3), 7).transpose(1, 2, 0)
    np.testing.assert_allclose(responses, fit.ma_rep(7), atol=1e-12)
    root = np.linalg.cholesky(fit.sigma_u)
    (shares,) = variance_shares(coefficients, (root / root.diagonal()).T, root.diagonal() ** 2, 1, [8])
    np.testing.assert_allclose(shares, fit.fevd(8).decomp[1, -1])


def test_contemporaneous_draws_are_weighted_regressions():
    rng = np.random.default_rng(2)
    residuals, precisions = rng.normal(size=(12, 3)), rng.uniform(0.2, 3, (12, 3))
    mean, variance = rng.normal(size=(3, 3)), rng.uniform(0.1, 1, (3, 3))
    count = 20_000
    draws = jax.vmap(
        lambda key: var.draw_contemporaneous(key, jnp.array(residuals), precisions, mean, variance)
    )(jax.random.split(jax.random.key(0), count))
    assert (np.triu(draws) == np.eye(3)).all()
    weighted = -residuals[:, :2].T * precisions[:, 2]
    covariance = np.linalg.inv(np.diag(1 / variance[2, :2]) - weighted @ residuals[:, :2])
    centre = covariance @ (mean[2, :2] / variance[2, :2] + weighted @ residuals[:, 2])
    scores = np.linalg.solve(np.linalg.cholesky(covariance), (draws[:, 2, :2] - centre).T)
    np.testing.assert_allclose(scores.mean(axis=1), 0, atol=4 / count**0.5)
    np.testing.assert_allclose(np.cov(scores), np.eye(2), atol=4 * (2 / count) ** 0.5)
