"""The Kalman log-likelihood and the simulation smoothers beside statsmodels: python benchmarks/statespace.py

"once" is one call from Python, JAX's dispatch included. "looped" is the cost of each call inside a compiled loop over
stacked systems, as in a sampler. statsmodels is called on its bound matrices, with the faster of its two filters.
Both sides stop updating a covariance that has settled; "no shortcut" switches that off in both, as gaps do.
"""

import argparse
import json
import platform
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import statsmodels
from statsmodels.tsa.statespace.simulation_smoother import SIMULATION_STATE, SimulationSmoother
from timing import interleaved

from zoo.kernels import kalman, smoother, statespace

SIZES = [(1, 1, 250), (8, 5, 184), (20, 7, 200)]  # states, series, periods
BATCH = 8


class Problem(NamedTuple):
    system: statespace.System
    start: statespace.Start
    data: jax.Array
    key: jax.Array


def random_problem(
    states: int, series: int, periods: int
) -> tuple[statespace.System, statespace.Start, jax.Array]:
    rng = np.random.default_rng(0)
    transition = rng.normal(size=(states, states))
    transition *= 0.95 / np.abs(np.linalg.eigvals(transition)).max()
    variances = rng.uniform(0.5, 1.5, states), rng.uniform(0.5, 1.5, series)
    system = statespace.complete(
        statespace.System(rng.normal(size=(series, states)), transition, np.eye(states), *variances)
    )
    start = statespace.stationary(system)
    return system, start, statespace.simulate(jax.random.key(0), system, start, periods)[1]


def in_statsmodels(
    system: statespace.System, start: statespace.Start, data: jax.Array, univariate: bool
) -> Any:
    model = SimulationSmoother(*statespace.sizes(system))
    model.bind(np.array(data))
    model["design"], model["transition"], model["selection"] = map(np.array, system[:3])
    model["state_cov"], model["obs_cov"] = np.diag(system.shock_variance), np.diag(system.noise_variance)
    model.initialize_known(np.array(start.mean), np.array(start.covariance))
    model.filter_univariate = univariate
    return model


def measure(states: int, series: int, periods: int, everything: bool) -> list[dict[str, Any]]:
    system, start, data = random_problem(states, series, periods)
    peers = [in_statsmodels(system, start, data, univariate) for univariate in (False, True)]
    drawers = [peer.simulation_smoother(simulation_output=SIMULATION_STATE) for peer in peers]
    # Everything is an argument, so the compiler can precompute nothing.
    problem = Problem(system, start, data, jax.random.key_data(jax.random.key(0)))
    batch = jax.tree.map(lambda leaf: jnp.stack([leaf] * BATCH), problem)

    def value(problem: Problem) -> jax.Array:
        return kalman.log_likelihood(*problem[:3])

    def with_mask(problem: Problem) -> jax.Array:
        return kalman.log_likelihood(*problem[:3], jnp.isfinite(problem.data))

    def with_gradient(problem: Problem) -> Any:
        return jax.value_and_grad(kalman.log_likelihood, (0, 1))(*problem[:3])

    def drawn_by(draw: Any) -> Any:
        return lambda problem: draw(jax.random.wrap_key_data(problem.key), *problem[:3])

    for function, peer in product((value, with_mask), peers):
        np.testing.assert_allclose(jax.jit(function)(problem), peer.loglike(), rtol=1e-9)
    jobs = {
        "log-likelihood": (value, "filter"),
        "log-likelihood, no shortcut": (with_mask, "full filter"),
        "value and gradient": (with_gradient, None),
        "Durbin-Koopman draw": (drawn_by(smoother.durbin_koopman), "draw"),
        "Carter-Kohn draw": (drawn_by(smoother.carter_kohn), "draw"),
    }
    if not everything:
        jobs = {job: jobs[job] for job in jobs if job.startswith("log-likelihood")}
    contenders = {}
    for job, (function, _) in jobs.items():
        contenders[f"{job} once"] = partial(_wait, jax.jit(function), problem)
        contenders[f"{job} looped"] = partial(_wait, jax.jit(partial(jax.lax.map, function)), batch)
    for univariate, (peer, drawer) in enumerate(zip(peers, drawers, strict=True)):
        full = in_statsmodels(system, start, data, bool(univariate))
        full.tolerance = 0
        contenders |= {f"filter {univariate}": peer.loglike, f"full filter {univariate}": full.loglike}
        contenders[f"draw {univariate}"] = drawer.simulate
    micros = {name: 1e6 * seconds for name, seconds in interleaved(contenders, rounds=15).items()}

    rows = []
    for job, (_, against) in jobs.items():
        ours = {"looped": micros[f"{job} looped"] / BATCH, "once": micros[f"{job} once"]}
        theirs = against and min(micros[f"{against} 0"], micros[f"{against} 1"])
        rows.append(
            {"states": states, "series": series, "periods": periods, "job": job, "statsmodels_us": theirs}
            | {f"{how}_us": time for how, time in ours.items()}
            | {f"{how}_speedup": theirs and theirs / time for how, time in ours.items()}
        )
    return rows


def _wait(function: Any, argument: Problem) -> None:
    jax.block_until_ready(function(argument))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--filter-only", action="store_true", help="leave out gradients and draws")
    flags = parser.parse_args()
    jax.config.update("jax_cpu_enable_async_dispatch", False)  # statsmodels has no helper thread either
    versions = {
        "python": platform.python_version(),
        "jax": jax.__version__,
        "statsmodels": statsmodels.__version__,
    }
    rows = [row for size in SIZES for row in measure(*size, not flags.filter_only)]
    table = pd.DataFrame(rows).to_string(index=False, float_format="{:.1f}".format, na_rep="")
    print(
        json.dumps({"versions": versions, "rows": rows}, indent=2) if flags.json else f"{versions}\n{table}"
    )


if __name__ == "__main__":
    main()
