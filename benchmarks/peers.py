"""One random state-space problem, in the terms of each program that we are timed against."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from statsmodels.tsa.statespace.simulation_smoother import SimulationSmoother

from zoo.kernels import statespace
from zoo.kernels.statespace import Start, System


class Problem(NamedTuple):
    system: System
    start: Start
    data: Array


def random_problem(states: int, series: int, periods: int) -> Problem:
    """Dense matrices, a shock to every state, a largest root of 0.95, and data from the system itself."""
    rng = np.random.default_rng(0)
    transition = rng.normal(size=(states, states))
    transition *= 0.95 / np.abs(np.linalg.eigvals(transition)).max()
    variances = rng.uniform(0.5, 1.5, states), rng.uniform(0.5, 1.5, series)

    @jax.jit
    def simulated(system: System) -> Problem:
        system = statespace.complete(system)
        start = statespace.stationary(system)
        return Problem(system, start, statespace.simulate(jax.random.key(0), system, start, periods)[1])

    return jax.device_get(
        simulated(System(rng.normal(size=(series, states)), transition, np.eye(states), *variances))
    )


def in_statsmodels(problem: Problem, *, univariate: bool = False, settle: bool = True) -> Any:
    """The bound Cython filter, without the model classes' overhead."""
    system, start, data = problem
    model = SimulationSmoother(*statespace.sizes(system))
    model.bind(np.array(data))
    model["design"], model["transition"], model["selection"] = map(np.array, system[:3])
    model["state_cov"], model["obs_cov"] = np.diag(system.shock_variance), np.diag(system.noise_variance)
    model.initialize_known(np.array(start.mean), np.array(start.covariance))
    model.filter_univariate = univariate
    if not settle:
        model.tolerance = 0
    return model


def _in_dynamax(problem: Problem) -> Any:
    from dynamax.linear_gaussian_ssm.inference import make_lgssm_params

    system, start, _ = problem
    shocks, noise = statespace.state_covariance(system), jax.numpy.diag(system.noise_variance)
    return make_lgssm_params(start.mean, start.covariance, system.transition, shocks, system.design, noise)


def dynamax_likelihood(key: Array, problem: Problem) -> Array:
    from dynamax.linear_gaussian_ssm import lgssm_filter

    return lgssm_filter(_in_dynamax(problem), problem.data).marginal_loglik


def dynamax_draw(key: Array, problem: Problem) -> Array:
    from dynamax.linear_gaussian_ssm import lgssm_posterior_sample

    return lgssm_posterior_sample(key, _in_dynamax(problem), problem.data)
