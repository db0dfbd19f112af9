"""The Kalman log-likelihood, its gradient and the simulation smoothers, in microseconds a chain.

JAX programs run 4 chains, several times over in one compiled loop, as a sampler does. dynamax gets the faster of
`vmap` and `lax.map` over chains, and statsmodels the faster of its two filters. "No shortcut" keeps every program
updating a covariance that has settled, as gaps and time-varying matrices do.
"""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from statsmodels.tsa.statespace.simulation_smoother import SIMULATION_STATE

from benchmarks import peers
from benchmarks.peers import Problem, in_statsmodels, random_problem
from benchmarks.timing import Rows, compiled_call, interleaved
from zoo.kernels import kalman, smoother

SIZES = [(1, 1, 250), (8, 5, 184), (20, 7, 200)]  # states, series, periods
CHAINS, SWEEPS = 4, 8
CALLS = CHAINS * SWEEPS

Kernel = Callable[[Array, Problem], Any]


def _value(key: Array, problem: Problem) -> Array:
    return kalman.log_likelihood(*problem)


def _full_value(key: Array, problem: Problem) -> Array:
    return kalman.log_likelihood(*problem, jnp.isfinite(problem.data))


def _gradient(key: Array, problem: Problem) -> Any:
    return jax.value_and_grad(kalman.log_likelihood, (0, 1))(*problem)


def _full_gradient(key: Array, problem: Problem) -> Any:
    return jax.value_and_grad(kalman.log_likelihood, (0, 1))(*problem, jnp.isfinite(problem.data))


def _durbin_koopman(key: Array, problem: Problem) -> Array:
    return smoother.durbin_koopman(key, *problem)


def _full_durbin_koopman(key: Array, problem: Problem) -> Array:
    return smoother.durbin_koopman(key, *problem, jnp.isfinite(problem.data))


def _carter_kohn(key: Array, problem: Problem) -> Array:
    return smoother.carter_kohn(key, *problem)


JOBS: dict[
    str, tuple[Kernel, str, bool]
] = {  # the kernel, what it gives, and whether it may take the shortcut
    "log-likelihood": (_value, "value", True),
    "log-likelihood, no shortcut": (_full_value, "value", False),
    "with gradient": (_gradient, "gradient", True),
    "with gradient, no shortcut": (_full_gradient, "gradient", False),
    "Durbin-Koopman draw": (_durbin_koopman, "draw", True),
    "Durbin-Koopman draw, no shortcut": (_full_durbin_koopman, "draw", False),
    "Carter-Kohn draw": (_carter_kohn, "draw", True),
}


def looped(kernel: Kernel, problem: Problem, vectorise: bool) -> Callable[[], Any]:
    def sweep(chains: tuple[Array, Problem]) -> Any:
        return jax.vmap(kernel)(*chains) if vectorise else lax.map(lambda chain: kernel(*chain), chains)

    shape = (SWEEPS, CHAINS) if vectorise else (1, CALLS)
    copies = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (*shape, *leaf.shape)).copy(), problem)
    return compiled_call(partial(lax.map, sweep), (jax.random.split(jax.random.key(0), shape), copies))


def _contenders(problem: Problem, device: str) -> dict[tuple, Callable[[], Any]]:
    """By (program, what it gives, shortcut, its setting). Each makes `CALLS` calls, but statsmodels one."""
    found = {
        ("ours", gives, settle, job): looped(kernel, problem, device != "cpu")
        for job, (kernel, gives, settle) in JOBS.items()
    }
    for settle in (True, False):
        for univariate in (True, False):
            model = in_statsmodels(problem, univariate=univariate, settle=settle)
            drawer = model.simulation_smoother(simulation_output=SIMULATION_STATE, rng=0)
            found["statsmodels", "value", settle, univariate] = model.loglike
            found["statsmodels", "draw", settle, univariate] = partial(_statsmodels_draw, drawer)
        if find_spec("numba"):
            from benchmarks.compiled_filter import compiled_likelihood

            found["numba", "value", settle, None] = compiled_likelihood(problem, settle=settle, repeats=CALLS)
    if find_spec("dynamax"):
        for gives, kernel in (("value", peers.dynamax_likelihood), ("draw", peers.dynamax_draw)):
            for vectorise in (True, False):
                found["dynamax", gives, None, vectorise] = looped(kernel, problem, vectorise)
    return found


def _statsmodels_draw(drawer: Any) -> np.ndarray:
    drawer.simulate()
    return drawer.simulated_state.T


def _require_agreement(problem: Problem, contenders: dict[tuple, Callable[[], Any]]) -> None:
    exact = in_statsmodels(problem, settle=False).smooth()
    mean, sd = exact.smoothed_state.T, np.sqrt(np.diagonal(exact.smoothed_state_cov))
    for name, call in contenders.items():
        program, gives = name[:2]
        if gives == "draw":
            draws = [call().copy() for _ in range(CALLS)] if program == "statsmodels" else call()
            errors = (np.reshape(draws, (CALLS, -1)) - mean.ravel()) / sd.ravel()
            for moment in (errors, errors**2 - 1):
                by_draw = moment.mean(axis=1)
                assert abs(by_draw.mean()) < 5 * by_draw.std() / np.sqrt(CALLS), (
                    f"{name} draws from another law"
                )
        else:  # dynamax adds 1e-9 to the variances
            np.testing.assert_allclose(jax.tree.leaves(call())[0], exact.llf, rtol=1e-8, err_msg=str(name))


def prepared(states: int, series: int, periods: int, device: str) -> dict[tuple, Callable[[], Any]]:
    problem = random_problem(states, series, periods)
    contenders = _contenders(problem, device)
    _require_agreement(problem, contenders)
    return contenders


def timed(contenders: dict[tuple, Callable[[], Any]]) -> Rows:
    micros = {
        name: 1e6 * seconds / (1 if name[0] == "statsmodels" else CALLS)
        for name, seconds in interleaved(contenders, rounds=7).items()
    }

    def best(program: str, gives: str, settle: bool) -> float:
        matches = (name for name in micros if name[:2] == (program, gives) and name[2] in (settle, None))
        return min(map(micros.__getitem__, matches), default=np.nan)

    rows = []
    for job, (_, gives, settle) in JOBS.items():
        ours = micros["ours", gives, settle, job]
        others = {program: best(program, gives, settle) for program in ("statsmodels", "dynamax", "numba")}
        ratios = {
            "speed_up": np.fmin(others["statsmodels"], others["dynamax"]) / ours,
            "over_numba": ours / others["numba"],
            "over_value": ours / best("ours", "value", settle),
        }
        rows.append({"job": job, "ours": ours} | others | ratios)
    return rows


def beside_peers(device: str = "cpu") -> Rows:
    """Microseconds a chain. `speed_up` is against the faster of statsmodels and dynamax."""
    return [{"states": size[0]} | row for size in SIZES for row in timed(prepared(*size, device))]


def growth(device: str = "cpu") -> Rows:
    """Microseconds a chain with no shortcut, and their growth with 10 times the periods or the states."""
    rows = []
    for job in (job for job in JOBS if job.endswith("no shortcut")):
        sizes = {"base": (4, 3, 200), "periods": (4, 3, 2000), "states": (40, 3, 200)}
        calls = {
            name: looped(JOBS[job][0], random_problem(*size), device != "cpu") for name, size in sizes.items()
        }
        seconds = interleaved(calls, rounds=3)
        ratios = {f"10x_{name}": seconds[name] / seconds["base"] for name in ("periods", "states")}
        rows.append({"job": job, "4_states_200_periods": 1e6 * seconds["base"] / CALLS} | ratios)
    return rows
