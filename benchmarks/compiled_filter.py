"""The practical limit: a Kalman log-likelihood in Numba, compiled for fixed sizes, with fast maths.

Every inner loop runs along a row, so that it fills the vector lanes.
"""

from collections.abc import Callable
from functools import partial

import numba
import numpy as np

from benchmarks.peers import Problem
from zoo.kernels import statespace


def compiled_likelihood(problem: Problem, *, settle: bool, repeats: int) -> Callable[[], float]:
    """Computes the log-likelihood `repeats` times, and gives its mean. `settle` is the zoo's shortcut."""
    system, start, data = problem
    series, states, _ = statespace.sizes(system)

    @numba.njit(fastmath=True, error_model="numpy")
    def once(design, transposed, shocks, noise, first_mean, first_covariance, data):  # noqa: ANN001, ANN202
        mean, covariance, previous = first_mean.copy(), first_covariance.copy(), first_covariance.copy()
        half, row = np.empty((states, states)), np.empty(states)
        gains, precisions = np.empty((series, states)), np.empty(series)
        total, logs, settled = 0.0, 0.0, False
        for t in range(len(data)):
            if not settled:
                product = 1.0
                for s in range(series):
                    row[:] = 0.0
                    for i in range(states):
                        for j in range(states):
                            row[j] += design[s, i] * covariance[i, j]
                    variance = noise[s]
                    for j in range(states):
                        variance += row[j] * design[s, j]
                    product *= variance
                    precisions[s] = 1 / variance
                    for i in range(states):
                        gain = row[i] / variance
                        gains[s, i] = gain
                        for j in range(states):
                            covariance[i, j] -= gain * row[j]
                logs = np.log(product)
                for i in range(states):
                    row[:] = 0.0
                    for k in range(states):
                        for j in range(states):
                            row[j] += covariance[i, k] * transposed[k, j]
                    for j in range(states):
                        half[i, j] = row[j]
                for i in range(states):
                    for j in range(states):
                        row[j] = shocks[i, j]
                    for k in range(states):
                        for j in range(states):
                            row[j] += transposed[k, i] * half[k, j]
                    for j in range(states):
                        covariance[i, j] = row[j]
                if settle:
                    moving = 0
                    for i in range(states):
                        for j in range(states):
                            change = covariance[i, j] - previous[i, j]
                            moving += change**2 > 1e-26 * covariance[i, i] * covariance[j, j]
                            previous[i, j] = covariance[i, j]
                    settled = moving == 0
            total += logs
            for s in range(series):
                innovation = data[t, s]
                for j in range(states):
                    innovation -= design[s, j] * mean[j]
                total += innovation**2 * precisions[s]
                for j in range(states):
                    mean[j] += gains[s, j] * innovation
            row[:] = 0.0
            for k in range(states):
                for j in range(states):
                    row[j] += mean[k] * transposed[k, j]
            for j in range(states):
                mean[j] = row[j]
        return -0.5 * (total + data.size * np.log(2 * np.pi))

    @numba.njit
    def repeated(arrays):  # noqa: ANN001, ANN202
        total = 0.0
        for _ in range(repeats):
            total += once(*arrays)
        return total / repeats

    shocks = statespace.state_covariance(system)
    parts = (
        system.design,
        system.transition.T,
        shocks,
        system.noise_variance,
        start.mean,
        start.covariance,
        data,
    )
    return partial(repeated, tuple(np.array(part, order="C") for part in parts))
