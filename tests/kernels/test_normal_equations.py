"""Each size range against NumPy: unrolled, in a loop, and the library's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from zoo.kernels.normal_equations import cholesky, cross_products, solve_root


def solution(rows, right):
    root = cholesky(cross_products(rows))
    return solve_root(root, solve_root(root, right), transposed=True)


def regression(size):
    random = np.random.default_rng(size)
    return random.normal(size=(43, size)), random.normal(size=size)


@pytest.mark.smoke
@pytest.mark.parametrize("size", [1, 4, 13, 21])
def test_the_steps_equal_dense_algebra(size):
    rows, right = regression(size)
    gram = rows.T @ rows
    np.testing.assert_allclose(jax.jit(cholesky)(gram), np.linalg.cholesky(gram), atol=1e-12)
    np.testing.assert_allclose(jax.jit(solution)(rows, right), np.linalg.solve(gram, right), atol=1e-12)


def test_the_gradient_equals_its_closed_form():
    rows, right = regression(6)
    by_rows, by_right = jax.jit(jax.grad(lambda *pair: pair[1] @ solution(*pair), (0, 1)))(rows, right)
    solved = np.linalg.solve(rows.T @ rows, right)
    np.testing.assert_allclose(by_right, 2 * solved, atol=1e-12)
    np.testing.assert_allclose(by_rows, -2 * np.outer(rows @ solved, solved), atol=1e-12)


@pytest.mark.parametrize("size", [2, 6])
@pytest.mark.parametrize("last", [0.0, -1.0])
def test_a_matrix_that_is_not_definite_gives_nan(size, last):
    assert np.isnan(cholesky(jnp.eye(size).at[-1, -1].set(last))).any()


@pytest.mark.parametrize(("size", "calls_lapack"), [(2, False), (20, False), (21, True)])
def test_a_small_regression_calls_no_library(size, calls_lapack):
    assert ("lapack" in jax.jit(solution).lower(*regression(size)).as_text()) == calls_lapack
