"""What `zoo.kernels.elementary` gains: the kernels that use it, beside the same with JAX's own functions."""

import time
from unittest.mock import patch

import jax
import jax.numpy as jnp

from benchmarks.kernels import CALLS, JOBS, SIZES, looped
from benchmarks.peers import random_problem
from benchmarks.timing import Rows, interleaved
from zoo.kernels import elementary

_JAX_VERSIONS = {"log": jnp.log, "normal": lambda key, count: jax.random.normal(key, (count,))}
_USERS = {
    "log": ["log-likelihood, no shortcut"],
    "normal": ["Durbin-Koopman draw", "Durbin-Koopman draw, no shortcut"],
}


def beside_jax() -> Rows:
    """Microseconds of processor time a chain, with our function and with JAX's in its place."""
    rows = []
    for size in SIZES[:2]:
        problem = random_problem(*size)
        for function, jobs in _USERS.items():
            for job in jobs:
                calls = {"ours": looped(JOBS[job][0], problem, vectorise=False)}
                with patch.object(elementary, function, _JAX_VERSIONS[function]):
                    calls["jax"] = looped(JOBS[job][0], problem, vectorise=False)
                seconds = interleaved(calls, clock=time.process_time)
                row = {"states": size[0], "job": job, "function": function}
                micros = {name: 1e6 * value / CALLS for name, value in seconds.items()}
                rows.append(row | micros | {"speed_up": seconds["jax"] / seconds["ours"]})
    return rows
