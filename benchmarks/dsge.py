"""The cost of the DSGE model's gradient and Gibbs sweep, and of a whole fit, on the paper's data.

python benchmarks/dsge.py kernels    the gradient beside statsmodels' log-likelihood; a Gibbs sweep
python benchmarks/dsge.py cold       `zoo fit dsge-sv` in a new process with an empty cache
python benchmarks/dsge.py samplers   ESS per second of `fast` beside `gibbs`
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import zoo
from zoo.declare.dsge.program import posterior_of
from zoo.level_variance.posterior import Coordinates
from zoo.models.dsge_sv import DsgeSv
from zoo.models.dsge_sv.data import FREE_POSTERIOR
from zoo.parallel import one_blas_thread
from zoo.runs.case import open_case

CALLS, ROUNDS = 50, 15


def seconds_a_call(call: Callable[[], object]) -> float:
    began = time.perf_counter()
    for _ in range(CALLS):
        call()
    return (time.perf_counter() - began) / CALLS


def statsmodels_likelihood(observed: np.ndarray, states: int = 8) -> Callable[[], float]:
    """Shock variances change with the date, as ours do, so the filter cannot settle into a steady state."""
    random, (periods, series) = np.random.default_rng(0), observed.shape
    peer = KalmanFilter(series, states)
    peer.bind(np.ascontiguousarray(observed))
    transition = random.normal(size=(states, states))
    peer["transition"] = 0.9 * transition / np.linalg.norm(transition, 2)
    peer["design"] = random.normal(size=(series, states))
    peer["selection"], peer["obs_cov"] = np.eye(states), np.eye(series)
    peer["state_cov"] = np.eye(states)[:, :, None] * random.uniform(0.5, 2, periods)
    peer.initialize_known(np.zeros(states), np.eye(states))
    return peer.loglike


def kernels(arguments: argparse.Namespace) -> None:
    model = DsgeSv()
    arrays = jax.device_put(open_case(model, "paper").problem.arrays)
    posterior = posterior_of(model.economy)
    sites = {name: np.float64(mean) for name, (mean, _) in FREE_POSTERIOR.items()}
    sites["variance"] = sites["sigma_pct"] ** 2 * (1 + 0.2 * np.sin(0.3 * np.arange(184)))
    point = jax.jit(lambda sites: posterior.unconstrain(sites, Coordinates()))(sites)

    def gradient() -> np.ndarray:
        return np.asarray(posterior.gradient(point, 1.0, arrays))

    assert np.isfinite(gradient()).all()
    peer = statsmodels_likelihood(np.asarray(arrays.observed["observations"]))
    ours, theirs = np.median(
        [[seconds_a_call(gradient), seconds_a_call(peer)] for _ in range(ROUNDS)], axis=0
    )
    print(f"log posterior and its 198 derivatives: {1e6 * ours:.0f} µs")
    print(f"statsmodels' 8-state log-likelihood: {1e6 * theirs:.0f} µs; ratio {ours / theirs:.2f}")

    fit = zoo.fit(model, "paper", sampler="gibbs", chains=1, warmup=10, draws=60, progress=False)
    print(f"gibbs, one chain: {fit.record['seconds']['sampling'] / 60:.3f} s a sweep")


def cold(arguments: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as temporary:
        folder = arguments.keep or temporary
        Path(folder).mkdir(exist_ok=not arguments.keep)
        command = ["fit", "dsge-sv", "--data", "paper", "--set", f"variant={arguments.variant}", "--json"]
        began = time.perf_counter()
        done = subprocess.run(
            [
                sys.executable,
                "-c",
                "from zoo.cli import main; main()",
                *command,
                "--out",
                Path(folder, "run"),
            ],
            env=os.environ | {"ZOO_CACHE": folder},
            stdout=subprocess.PIPE,
            check=True,
        )
        seconds, record = time.perf_counter() - began, json.loads(done.stdout)
    print(f"{seconds:.0f} s with the report; converged: {record['converged']}; {record['seconds']}")
    if sys.platform != "win32":
        import resource

        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
        print(f"peak memory: {peak * (1 if sys.platform == 'darwin' else 1024) / 1e9:.2f} GB")


def samplers(arguments: argparse.Namespace) -> None:
    model = DsgeSv(variant=arguments.variant)
    found = zoo.compare(model, "paper", samplers=["fast", "gibbs"], budget=arguments.budget).record()[
        "samplers"
    ]
    print(json.dumps(found, indent=2))
    print(
        f"ratio of ESS per second: {found['fast']['ess_per_second'] / found['gibbs']['ess_per_second']:.0f}"
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (kernels, cold, samplers)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", choices=parts, nargs="+")
    parser.add_argument("--variant", default="free")
    parser.add_argument("--keep", help="a new folder in which to keep the cold run")
    parser.add_argument("--budget", type=float, default=120, help="seconds for each sampler")
    chosen = parser.parse_args()
    for name in chosen.parts:
        with one_blas_thread():
            parts[name](chosen)
