import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from zoo.kernels import conjugate

RNG = np.random.default_rng(0)
REGRESSORS, TARGET = RNG.normal(size=(15, 3)), RNG.normal(size=15)
PRIOR = conjugate.Prior(np.array([0.5, 0, -1]), np.array([2, 0.5, 1]), 3.0, 2.0)
SPREAD = np.eye(15) + REGRESSORS / PRIOR.precision @ REGRESSORS.T
UPDATES = [jax.jit(conjugate.update), jax.jit(conjugate.update_by_qr)]


@pytest.mark.parametrize("update", UPDATES)
def test_marginal_likelihoods_equal_the_multivariate_t_and_normal(update):
    posterior, centre = update(PRIOR, REGRESSORS, TARGET), REGRESSORS @ PRIOR.mean
    student = stats.multivariate_t(centre, SPREAD * PRIOR.scale / PRIOR.shape, df=2 * PRIOR.shape)
    assert posterior.log_marginal == pytest.approx(student.logpdf(TARGET), abs=1e-10)
    normal = stats.multivariate_normal(centre, 0.7 * SPREAD)
    assert conjugate.log_marginal_given_variance(PRIOR, posterior, 0.7) == pytest.approx(
        normal.logpdf(TARGET)
    )


@pytest.mark.parametrize("update", UPDATES)
@pytest.mark.parametrize("unit", [1e-7, 1e3])
def test_units_do_not_matter(update, unit):
    plain = update(PRIOR, REGRESSORS, TARGET)
    scaled = update(
        PRIOR._replace(mean=PRIOR.mean * unit, scale=PRIOR.scale * unit**2), REGRESSORS, TARGET * unit
    )
    assert_allclose(scaled.mean / unit, plain.mean, rtol=1e-10)
    assert scaled.log_marginal + 15 * np.log(unit) == pytest.approx(float(plain.log_marginal), abs=1e-9)


def test_draws_have_the_posterior_moments():
    count, posterior = 20_000, UPDATES[0](PRIOR, REGRESSORS, TARGET)
    keys = jax.random.split(jax.random.key(0), count)
    coefficients, variance = map(np.array, jax.jit(jax.vmap(conjugate.draw, (0, None)))(keys, posterior))
    assert (
        stats.kstest(
            variance, stats.invgamma(float(posterior.shape), scale=float(posterior.scale)).cdf
        ).pvalue
        > 1e-3
    )
    precision = REGRESSORS.T @ REGRESSORS + np.diag(PRIOR.precision)
    mean = np.linalg.solve(precision, REGRESSORS.T @ TARGET + PRIOR.precision * PRIOR.mean)
    white = (coefficients - mean) @ np.linalg.cholesky(precision) / np.sqrt(variance)[:, None]
    assert np.abs(white.mean(0)).max() < 4 / count**0.5
    assert np.abs(np.cov(white.T) - np.eye(3)).max() < 4 * (2 / count) ** 0.5
