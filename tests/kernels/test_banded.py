from fractions import Fraction

import jax
import numpy as np
import pytest
from scipy.stats import multivariate_normal

from zoo.kernels import banded


def example(width, dates=9, count=3, columns=2):
    rng = np.random.default_rng(width)
    return banded.Equations(
        rng.normal(size=(dates, count, width + 1)),
        rng.uniform(0.3, 3, (dates, count)),
        rng.normal(size=(dates, count, columns)),
        rng.uniform(0.1, 1, width),
        rng.normal(size=(width, columns)),
    )


def dense(equations):
    dates, count, span = equations.loadings.shape
    rows = np.zeros((dates, count, dates + span - 1))
    for date in range(dates):
        rows[date, :, date : date + span] = equations.loadings[date]
    return (
        np.vstack([np.eye(span - 1, rows.shape[2]), *rows]),
        np.concatenate([equations.start_precisions, *equations.precisions]),
        np.vstack([equations.start_targets, *equations.targets]),
    )


@pytest.mark.parametrize("width", [1, pytest.param(2, marks=pytest.mark.smoke), 4])
def test_factor_equals_dense_algebra(width):
    equations = example(width)
    design, weights, targets = dense(equations)
    covariance = np.linalg.inv(design.T * weights @ design)
    mean = covariance @ (design.T * weights) @ targets
    errors = targets - design @ mean
    factored = jax.jit(banded.factor)(equations)
    centre, *units = jax.vmap(lambda noise: banded.path(factored, noise))(
        np.eye(len(mean) + 1, len(mean), -1)
    )
    root = np.array(units) - centre
    np.testing.assert_allclose(centre, mean[:, -1], atol=1e-11)
    np.testing.assert_allclose(root.T @ root, covariance, atol=1e-11)
    np.testing.assert_allclose(factored.residuals.T @ factored.residuals, errors.T * weights @ errors)

    point = np.linspace(-1, 1, len(mean))
    conditional = multivariate_normal(mean[:, -1], covariance).logpdf(point)
    joint = multivariate_normal(design @ point, np.diag(1 / weights)).logpdf(targets[:, -1])
    marginal = banded.log_normaliser(equations, factored) - 0.5 * (factored.residuals[:, -1] ** 2).sum()
    np.testing.assert_allclose(
        [banded.log_density(factored, point), marginal], [conditional, joint - conditional]
    )


@pytest.mark.parametrize("scale", [1e-7, 1e3])
def test_units_do_not_matter(scale):
    plain = example(2)
    loadings, precisions, targets, start_precisions, start_targets = plain
    scaled = banded.Equations(
        loadings, precisions / scale**2, targets * scale, start_precisions / scale**2, start_targets * scale
    )
    paths = [banded.path(jax.jit(banded.factor)(equations), np.ones(11)) for equations in (plain, scaled)]
    np.testing.assert_allclose(paths[1] / scale, paths[0], rtol=1e-10)


def test_an_almost_exact_equation_matches_rational_arithmetic():
    equations = example(2)
    equations.precisions[:, 0] = 1e20
    equations.loadings[:, 0, -1] = 1
    design, weights, targets = (np.vectorize(Fraction)(part) for part in dense(equations))
    system = (design.T * weights) @ np.column_stack([design, targets[:, -1]])
    for pivot in range(len(system)):
        row = system[pivot] / system[pivot, pivot]
        system -= np.outer(system[:, pivot], row)
        system[pivot] = row
    mean = banded.path(jax.jit(banded.factor)(equations), np.zeros(11))
    np.testing.assert_allclose(mean, system[:, -1].astype(float), rtol=1e-10)


def test_the_likelihood_s_gradient_matches_finite_differences():
    @jax.jit
    def density(change):
        equations = example(1)
        equations = equations._replace(
            loadings=equations.loadings + change, precisions=equations.precisions + change
        )
        factored = banded.factor(equations)
        return banded.log_normaliser(equations, factored) - 0.5 * (factored.residuals**2).sum()

    np.testing.assert_allclose(jax.grad(density)(0.0), (density(1e-6) - density(-1e-6)) / 2e-6, rtol=1e-6)
