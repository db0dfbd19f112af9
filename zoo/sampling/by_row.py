"""A compiled function over many rows, such as posterior draws."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from zoo.base.parallel import thread_map
from zoo.sampling.programs import cached_jit


def by_row(function: Callable[[Any, Any], Any], size: int = 100) -> Callable[..., Any]:
    """From `function(row, shared)` to a function of `(rows, shared)`, with NumPy results on a first axis.

    Rows go to the cores in chunks of one `size`, so that their number compiles nothing and changes no result.
    """
    jitted = cached_jit(lambda rows, shared: jax.lax.map(lambda row: function(row, shared), rows))

    def over(rows: Any, shared: Any) -> Any:
        count = len(jax.tree.leaves(rows)[0])

        def chunk(first: int) -> Any:
            chosen = np.minimum(np.arange(first, first + size), count - 1)
            return jax.tree.map(lambda values: values[chosen], rows)

        program = jitted.compiled_for(chunk(0), shared)
        parts = thread_map(lambda first: jax.device_get(program(chunk(first), shared)), range(0, count, size))
        return jax.tree.map(lambda *values: np.concatenate(values)[:count], *parts)

    return over
