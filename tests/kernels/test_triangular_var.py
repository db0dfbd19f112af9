from functools import partial

import jax
import numpy as np
import pytest
from scipy.stats import ks_2samp, multivariate_t

from zoo.kernels import triangular_var
from zoo.kernels.conjugate import Prior
from zoo.kernels.triangular_var import Triangular, free_weights
from zoo.kernels.var import impulse_responses


@pytest.mark.parametrize("by_qr", [True, False])
def test_posterior_equals_each_equations_own_regression(by_qr):
    random, free = np.random.default_rng(0), free_weights(4, lags=2, instruments=2)
    series = random.standard_normal((22, 4))
    prior = Prior(
        random.standard_normal(free.shape) * free,
        random.uniform(1, 5, free.shape),
        *random.uniform(2, 3, (2, 4)),
    )
    found = jax.jit(lambda: triangular_var.posterior(prior, free, series, by_qr=by_qr))()
    assert free.sum(1).tolist() == [0, 1, 11, 12]
    everything = np.hstack([-series[2:], series[1:-1], series[:-2], np.ones((20, 1))])
    for i, used in enumerate(free):
        z, mean, precision = everything[:, used], prior.mean[i, used], prior.precision[i, used]
        expected = np.linalg.solve(np.diag(precision) + z.T @ z, precision * mean + z.T @ series[2:, i])
        np.testing.assert_allclose(np.asarray(found.mean)[i, used], expected, atol=1e-12)
        spread = prior.scale[i] / prior.shape[i] * (np.eye(20) + z / precision @ z.T)
        marginal = multivariate_t(z @ mean, spread, df=2 * prior.shape[i])
        assert found.log_marginal[i] == pytest.approx(marginal.logpdf(series[2:, i]), abs=1e-10)


def test_responses_solve_the_structural_equations():
    random, free = np.random.default_rng(1), free_weights(3, lags=2, instruments=0)
    var = Triangular(0.3 * random.standard_normal(free.shape) * free, random.uniform(1, 2, 3))

    @jax.jit
    def errors(var):
        coefficients, root = triangular_var.reduced_form(var)
        paths = jax.numpy.pad(impulse_responses(coefficients, root.T, 5), ((0, 0), (2, 0), (0, 0)))
        return jax.vmap(partial(triangular_var.residuals, var))(paths) + var.weights[:, -1]

    expected = np.zeros((3, 6, 3))
    expected[:, 0] = np.diag(np.sqrt(var.variance))
    np.testing.assert_allclose(errors(var), expected, atol=1e-13)


@pytest.mark.parametrize("correlation", [-0.95, -0.43, 0.0, 0.6])
def test_sign_restrictions_equal_rejection_of_uniform_rotations(correlation):
    random = np.random.default_rng(2)
    covariance = np.array([[4, 6 * correlation, 0.1], [6 * correlation, 9, -0.2], [0.1, -0.2, 1]])
    root = np.linalg.cholesky(covariance)
    draw = jax.jit(jax.vmap(triangular_var.sign_restricted_impact, (None, 0)))
    found = np.asarray(draw(root, (np.arange(4000) + 0.5) / 4000))
    assert (np.sign(found[:, :, :2]) == [[1, -1], [1, 1]]).all()
    np.testing.assert_allclose(
        (found.mT @ found)[:, :2], np.broadcast_to(covariance[:2], (4000, 2, 3)), atol=1e-12
    )

    rotations, upper = np.linalg.qr(random.standard_normal((100_000, 2, 2)))
    tried = (root[:, :2] @ (rotations * np.sign(np.diagonal(upper, axis1=1, axis2=2))[:, None])).mT
    accepted = tried[(np.sign(tried[:, :, :2]) == [[1, -1], [1, 1]]).all((1, 2))]
    for shock in range(2):
        assert ks_2samp(found[:, shock, 0], accepted[:, shock, 0]).pvalue > 0.001
