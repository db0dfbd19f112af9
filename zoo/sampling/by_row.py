"""A compiled function over many rows, such as posterior draws."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from zoo.base.parallel import thread_map
from zoo.kernels.fuse import is_for_cpu, map_draws
from zoo.sampling.programs import cached_jit

# How many times larger a GPU's chunks are. A guess: no GPU has been measured.
_WIDER = 5


def by_row(function: Callable[[Any, Any], Any], size: int = 100) -> Callable[..., Any]:
    """From `function(row, shared)` to a function of `(rows, shared)`, with NumPy results on a first axis.

    Rows go to the cores in chunks of one `size`, so that their number compiles nothing and changes no result.
    A GPU takes larger chunks, one at a time, and vectorises over their rows.
    """
    jitted = cached_jit(lambda rows, shared: map_draws(lambda row: function(row, shared), rows))

    def over(rows: Any, shared: Any) -> Any:
        count = len(jax.tree.leaves(rows)[0])
        width, cores = (size, None) if is_for_cpu() else (_WIDER * size, 1)

        def chunk(first: int) -> Any:
            chosen = np.minimum(np.arange(first, first + width), count - 1)
            return jax.tree.map(lambda values: values[chosen], rows)

        program = jitted.compiled_for(chunk(0), shared)
        parts = thread_map(
            lambda first: jax.device_get(program(chunk(first), shared)), range(0, count, width), cores
        )
        return jax.tree.map(lambda *values: np.concatenate(values)[:count], *parts)

    return over
