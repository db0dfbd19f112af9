"""Small general linear systems without a library call.

OpenBLAS wakes its threads even for a 16 x 16 triangular solve, and they then spin on the cores that the other
chains need. Gauss-Jordan elimination in a loop is one kernel, on one thread.
"""

import jax.numpy as jnp
from jax import Array, lax

_MOST_ROWS = 48


def eliminate(matrix: Array, right: Array) -> tuple[Array, Array]:
    """matrix⁻¹ right and log |det matrix|, with partial pivoting. `right` is a vector or a matrix."""
    size = len(matrix)
    if size > _MOST_ROWS:
        return jnp.linalg.solve(matrix, right), jnp.linalg.slogdet(matrix)[1]
    rows = jnp.arange(size)

    def clear(state: tuple[Array, Array], index: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        table, used = state
        column = table[:, index]
        chosen = jnp.argmax(jnp.where(used, -1.0, jnp.abs(column)))
        row, here = table[chosen] / column[chosen], rows == chosen
        table = jnp.where(here[:, None], row, table - column[:, None] * row)
        return (table, used | here), (chosen, column[chosen])

    (table, _), (order, pivots) = lax.scan(clear, (jnp.column_stack([matrix, right]), rows < 0), rows)
    return table[order, size:].reshape(right.shape), jnp.log(jnp.abs(pivots)).sum()


def solve(matrix: Array, right: Array) -> Array:
    """matrix⁻¹ right, with implicit derivatives."""
    return lax.custom_linear_solve(
        lambda unknown: matrix @ unknown,
        right,
        solve=lambda _, given: eliminate(matrix, given)[0],
        transpose_solve=lambda _, given: eliminate(matrix.T, given)[0],
    )
