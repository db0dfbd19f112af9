"""Started from exact draws, a tailored sweep must return exact draws, and must move."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from zoo.kernels.tailored.blocks import random_blocks, sweep_blocks, tailor
from zoo.kernels.tailored.path import PathLikelihood, VarianceLaw, sweep_path

COUNT = 4000
KEYS = jax.random.split(jax.random.key(0), COUNT)


def test_blocks_have_the_expected_number():
    blocks = jax.jit(jax.vmap(lambda key: random_blocks(key, 14, 0.6)))(KEYS)
    assert abs((blocks.max(axis=1) + 1).mean() - (1 + 13 * 0.4)) < 4 * (13 * 0.24 / COUNT) ** 0.5


def test_tailoring_finds_a_gaussians_conditional_in_any_units():
    precision = np.array([[2, 0.5, 0.3], [0.5, 1, -0.4], [0.3, -0.4, 3]])
    units, active = np.array([1e-7, 1, 1e3]), np.array([True, False, True])

    def log_density(point):
        return -(point / units) @ precision @ (point / units) / 2

    found = jax.jit(lambda start: tailor(log_density, start, active, units))(units * np.array([5, 2, -4]))
    block = precision[active][:, active]
    np.testing.assert_allclose(
        (found.centre / units)[active], -np.linalg.solve(block, 2 * precision[active, 1])
    )
    np.testing.assert_allclose((found.vectors * found.precisions @ found.vectors.T)[active][:, active], block)


@pytest.mark.smoke
def test_random_blocks_keep_a_skewed_bounded_target():
    def log_density(point):
        size, child, share = point
        inside = (size > 0) & (share > 0) & (share < 1)
        return jnp.where(
            inside, 2 * jnp.log(size) - size - (child - size) ** 2 / 2 + jnp.log(share), -jnp.inf
        )

    random = np.random.default_rng(0)
    size = random.gamma(3, size=COUNT)
    before = np.c_[size, size + random.normal(size=COUNT), random.beta(2, 1, COUNT)]

    def sweeps(pair):
        def sweep(point, key):
            return sweep_blocks(key, log_density, point, jnp.array([6, 0, 0.5]), jnp.array([2, 2, 0.3]))

        return jax.lax.scan(sweep, pair[1], jax.random.split(pair[0], 3))

    after, info = jax.jit(lambda *pairs: jax.lax.map(sweeps, pairs))(KEYS, before)
    after = np.asarray(after)
    laws = [stats.gamma(3), stats.norm(), stats.beta(2, 1)]
    for draws, law in zip([after[:, 0], after[:, 1] - after[:, 0], after[:, 2]], laws, strict=True):
        assert stats.kstest(draws, law.cdf).pvalue > 1e-3
    assert (after != before).mean() > 0.7
    assert info.impossible.sum() > 0


@pytest.mark.smoke
def test_the_path_sweep_keeps_the_joint_law_near_zero():
    law, random = VarianceLaw(0.7, 0.6), np.random.default_rng(0)
    paths = np.asarray(jax.vmap(law.path)(random.normal(size=(6 * COUNT, 4))))
    before, fresh = paths[(paths > 0).all(axis=1)][: 2 * COUNT].reshape(2, COUNT, 4)
    squares = before * random.normal(size=before.shape) ** 2

    def sweeps(case):
        key, path, squares = case
        likelihood = PathLikelihood(lambda _, square, value: -(jnp.log(value) + square / value) / 2, squares)
        return jax.lax.scan(
            lambda path, key: sweep_path(key, law, likelihood, path), path, jax.random.split(key, 5)
        )

    after, accepted = map(
        np.asarray, jax.jit(lambda *cases: jax.lax.map(sweeps, cases))(KEYS, before, squares)
    )
    for date in range(4):
        assert stats.ks_2samp(after[:, date], fresh[:, date]).pvalue > 1e-3
        assert stats.kstest(squares[:, date] / after[:, date], stats.chi2(1).cdf).pvalue > 1e-3
    assert stats.ks_2samp(after[:, 2] - after[:, 1], fresh[:, 2] - fresh[:, 1]).pvalue > 1e-3
    assert accepted.mean() > 0.7
