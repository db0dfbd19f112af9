"""The shortcut for a covariance that has settled, against the full recursion, which a mask always takes."""

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

from support.gaussian import in_statsmodels, random_system
from zoo.kernels import kalman, smoother, statespace
from zoo.kernels.statespace import System, Varying

SHAPES = [(1, 1, True, 0), (4, 2, False, 0), (3, 2, True, 2), (11, 9, True, 0)]  # states, series, noise, flat
ONE = np.ones((1, 1))
WALK = np.cumsum(np.random.default_rng(0).normal(size=(100, 1)), axis=0)


def problem_of(seed, periods, states, series, noise, flat):
    system, observations = random_system(seed, periods, states, series, shocks=states, noise=noise)
    if flat:  # intercepts that move do not keep the covariance from settling
        moving = np.random.default_rng(seed).normal(size=(periods, series + states))
        system = system._replace(
            observation_intercept=Varying(moving[:, :series]), state_intercept=Varying(moving[:, series:])
        )
    proper = statespace.known(np.ones(states - flat), np.eye(states - flat))
    return system, statespace.by_block(statespace.diffuse(flat), proper), observations


@jax.jit
def everything(system, start, observations, present):
    gradient = jax.grad(kalman.log_likelihood, (0, 1, 2))(system, start, observations, present)
    path = smoother.durbin_koopman(jax.random.key(0), system, start, observations, present)
    return kalman.log_likelihood(system, start, observations, present), ravel_pytree(gradient)[0], path


@pytest.mark.parametrize("shape", [pytest.param(s, marks=pytest.mark.smoke) if s[-1] else s for s in SHAPES])
def test_the_shortcut_changes_no_value_gradient_or_draw(shape):
    for seed in range(10):
        problem = problem_of(seed, 150, *shape)
        quick, full = everything(*problem, None), everything(*problem, np.ones(problem[2].shape, bool))
        assert quick[0] == pytest.approx(in_statsmodels(*problem).loglike(), abs=1e-8)
        for ours, expected in zip(quick, full, strict=True):
            assert_allclose(ours, expected, rtol=0, atol=1e-9 * np.abs(expected).max())


def test_the_shortcut_is_taken_and_a_slow_covariance_runs_to_the_end():
    start = statespace.known(0.0, 5.0)
    settled_at = jax.jit(lambda system: kalman.forward(system, start, WALK, settle=True).settled.period)
    brisk, slow = (System(ONE, ONE, ONE, variance, 1.0) for variance in (1.0, 1e-6))
    assert settled_at(brisk) < 30
    assert settled_at(slow) == len(WALK) - 1
    for ours, expected in zip(
        *(everything(slow, start, WALK, mask) for mask in (None, WALK == WALK)), strict=True
    ):
        assert_allclose(ours, expected, rtol=1e-9, atol=1e-9)


def test_vectorised_gradients_equal_single_ones():
    def value(variance):
        return kalman.log_likelihood(System(ONE, ONE, ONE, variance, 1.0), statespace.diffuse(1), WALK)

    both, variances = jax.value_and_grad(value), np.array([0.01, 1.0, 30.0])
    expected = jax.jit(lambda: jax.lax.map(both, variances))()
    assert_allclose(jax.jit(jax.vmap(both))(variances), expected, rtol=1e-9)
    assert_allclose(jax.jit(jax.grad(lambda x: jax.vmap(value)(x).sum()))(variances), expected[1], rtol=1e-9)


def test_a_covariance_that_starts_settled_still_has_the_right_derivatives():
    @jax.jit
    def value(shock_variance):
        start = statespace.known(0.0, 2.0)  # the fixed point when the shock variance is one
        return kalman.log_likelihood(System(ONE, ONE, ONE, shock_variance, 2.0), start, WALK)

    slope, curvature = jax.jit(jax.grad(value)), jax.jit(jax.hessian(value))
    assert slope(1.0) == pytest.approx(float(value(1 + 1e-5) - value(1 - 1e-5)) / 2e-5, rel=1e-6)
    assert curvature(1.0) == pytest.approx(float(slope(1 + 1e-5) - slope(1 - 1e-5)) / 2e-5, rel=1e-6)
