"""The recursions that are parallel in time, against the sequential ones."""

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose
from statsmodels.datasets import nile

from support.gaussian import random_system
from zoo.kernels import kalman, smoother, statespace, time_parallel
from zoo.kernels.statespace import System

PERIODS = 13
NILE = nile.load_pandas().data[["volume"]].to_numpy()


def everything(system, start, observations, present):
    problem, key = (system, start, observations, present), jax.random.key(0)
    value, gradient = jax.value_and_grad(kalman.log_likelihood, (0, 2))(*problem)
    return {
        "value": value,
        "gradient": gradient,
        "smoothed": smoother.smooth(*problem),
        "durbin_koopman": smoother.durbin_koopman(key, *problem),
        "carter_kohn": smoother.carter_kohn(key, *problem),
    }


def in_parallel(function):
    jitted = jax.jit(function)

    def call(*arguments):
        with time_parallel.shortest_series(1):
            return jitted(*arguments)

    return call


def problem_of(name, seed=0, periods=PERIODS):
    rng = np.random.default_rng(seed)
    if name == "companion":
        system = System(np.array([[1.0, 0]]), np.array([[1.2, -0.4], [1, 0]]), np.array([[1.0], [0]]), 0.7)
        observations, start = rng.normal(size=(periods, 1)), statespace.known(np.zeros(2), np.eye(2))
    elif name == "varying":
        system, observations = random_system(seed, periods, 3, 2, shocks=2, varying=System._fields)
        start = statespace.known(np.ones(3), np.eye(3))
    else:
        system, observations = random_system(seed, periods, 3, 2, shocks=3, noise=False)
        start = statespace.by_block(statespace.diffuse(1), statespace.known(np.ones(2), np.eye(2)))
    present = rng.uniform(size=observations.shape) > 0.2
    return system, start, np.where(present, observations, np.nan), present


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("diffuse, no noise", marks=pytest.mark.slow),
        pytest.param("varying", marks=pytest.mark.long),
        pytest.param("companion", marks=pytest.mark.long),
    ],
)
def test_values_gradients_moments_and_draws_equal_the_sequential_ones(name):
    sequential, parallel = jax.jit(everything), in_parallel(everything)
    for seed in range(10):
        expected, found = sequential(*problem_of(name, seed)), parallel(*problem_of(name, seed))
        for part in expected:
            pair = (ravel_pytree(result[part])[0] for result in (found, expected))
            assert_allclose(*pair, rtol=1e-8, atol=1e-8, equal_nan=False, err_msg=f"{part}, seed {seed}")


@pytest.mark.long
def test_nile_from_a_diffuse_start_in_any_units():
    @in_parallel
    def results(unit):
        one = np.ones((1, 1))
        system = System(one, one, one, shock_variance=1469.1 * unit**2, noise_variance=15099.0 * unit**2)
        problem = system, statespace.diffuse(1), NILE * unit
        return kalman.log_likelihood(*problem), smoother.smooth(*problem).mean[:, 0] / unit

    for unit in (1.0, 1e-7, 1e3):
        value, level = jax.device_get(results(unit))
        assert value + 99 * np.log(unit) == pytest.approx(-633.464564, abs=1e-6)
        assert_allclose(level[[0, -1]], [1111.668319, 798.370293], atol=1e-6, rtol=0)


@pytest.mark.long
def test_a_long_series_with_a_unit_root_and_a_vague_start_keeps_its_digits():
    system = System(np.array([[1.0, 0]]), np.array([[1.0, 1], [0, 1]]), np.eye(2), np.array([1, 1e-4]), 2.0)
    observations = np.random.default_rng(0).normal(size=(2000, 1)).cumsum(0)
    problem = system, statespace.known(np.zeros(2), 1e6 * np.eye(2)), observations
    expected = jax.jit(kalman.log_likelihood)(*problem)
    assert in_parallel(kalman.log_likelihood)(*problem) == pytest.approx(float(expected), abs=1e-6)


@pytest.mark.slow
def test_no_loop_runs_over_the_periods_and_all_lowers_for_cuda():
    problem, loop = problem_of("companion"), f"length={PERIODS}"
    assert loop in str(jax.make_jaxpr(everything)(*problem))
    with time_parallel.shortest_series(PERIODS):
        jitted = jax.jit(everything)
        assert loop not in str(jitted.trace(*problem).jaxpr)
        assert jax.export.export(jitted, platforms=["cuda"])(*problem).platforms == ("cuda",)
