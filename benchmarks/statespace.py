"""The Kalman log-likelihood and the simulation smoothers beside statsmodels: python benchmarks/statespace.py

Both sides get the same time-invariant system as arguments, and return their answer to the host at every call.
statsmodels runs with its steady-state shortcut, and with the faster of its two filters.
"""

import argparse
import json
import platform
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
import statsmodels
from statsmodels.tsa.statespace.simulation_smoother import SIMULATION_STATE, SimulationSmoother
from timing import interleaved

from zoo.kernels import kalman, smoother, statespace

SIZES = [(1, 1, 250), (8, 5, 184), (20, 7, 200)]  # states, series, periods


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


def measure(states: int, series: int, periods: int) -> list[dict[str, Any]]:
    problem = random_problem(states, series, periods)
    peers = [in_statsmodels(*problem, univariate) for univariate in (False, True)]
    value, gradient = jax.jit(kalman.log_likelihood), jax.jit(jax.value_and_grad(kalman.log_likelihood))
    for peer in peers:
        np.testing.assert_allclose(value(*problem), peer.loglike(), rtol=1e-9)
    drawers = [peer.simulation_smoother(simulation_output=SIMULATION_STATE) for peer in peers]
    key, rng = jax.random.key(0), np.random.default_rng(0)

    def waited(function: Any, *arguments: Any) -> Any:
        return lambda: function(*arguments).block_until_ready()

    seconds = interleaved(
        {
            "log-likelihood": waited(value, *problem),
            "with gradient": lambda: gradient(*problem)[0].block_until_ready(),
            "Durbin-Koopman": waited(jax.jit(smoother.durbin_koopman), key, *problem),
            "Carter-Kohn": waited(jax.jit(smoother.carter_kohn), key, *problem),
            **{f"filter {i}": peer.loglike for i, peer in enumerate(peers)},
            **{f"draw {i}": partial(drawer.simulate, random_state=rng) for i, drawer in enumerate(drawers)},
        }
    )
    filtering, drawing = (min(seconds[f"{job} 0"], seconds[f"{job} 1"]) for job in ("filter", "draw"))
    against = {
        "log-likelihood": filtering,
        "with gradient": None,
        "Durbin-Koopman": drawing,
        "Carter-Kohn": drawing,
    }
    return [
        {"states": states, "series": series, "periods": periods, "job": job, "zoo_us": 1e6 * seconds[job]}
        | {"statsmodels_us": peer and 1e6 * peer, "times_faster": peer and peer / seconds[job]}
        for job, peer in against.items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true")
    as_json = parser.parse_args().json
    versions = {
        "python": platform.python_version(),
        "jax": jax.__version__,
        "statsmodels": statsmodels.__version__,
    }
    rows = [row for size in SIZES for row in measure(*size)]
    table = pd.DataFrame(rows).to_string(index=False, float_format="{:.1f}".format, na_rep="")
    print(json.dumps({"versions": versions, "rows": rows}, indent=2) if as_json else f"{versions}\n{table}")


if __name__ == "__main__":
    main()
