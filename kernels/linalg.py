"""Linear algebra for small matrices inside long loops.

A library call costs more than the arithmetic of a small product, and keeps XLA from compiling the loop
around it as one kernel. The choice between the two is made here, by static size.
"""

from functools import reduce

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

_MOST_FUSED_PRODUCTS = 1000
_MOST_WRITTEN_PRODUCTS, _MOST_WRITTEN_TERMS = 32**3, 24
_MOST_UNROLLED_ROWS = 4
_MOST_ELIMINATED_ROWS = 48
_MOST_DOUBLINGS = 50
_EPSILON = 2.0**-52
# A pivot this small beside its own diagonal entry is rounding error, whatever the units.
_ZERO_PIVOT = 1e-12


def matmul(left: Float[Array, "m k"], right: Float[Array, "k n"]) -> Float[Array, "m n"]:
    """`left @ right`."""
    if left.shape[0] * left.shape[1] * right.shape[1] > _MOST_FUSED_PRODUCTS:
        return left @ right
    return (left[:, :, None] * right[None, :, :]).sum(1)


def loop_matmul(left: Float[Array, "m k"], right: Float[Array, "k n"]) -> Float[Array, "m n"]:
    """`matmul` in a hot loop. Written out term by term, mid-sized products beat the library but compile slowly."""
    products = left.shape[0] * left.shape[1] * right.shape[1]
    if not _MOST_FUSED_PRODUCTS < products <= _MOST_WRITTEN_PRODUCTS or len(right) > _MOST_WRITTEN_TERMS:
        return matmul(left, right)
    return reduce(jnp.add, (left[:, k, None] * right[k] for k in range(len(right))))


def matvec(matrix: Float[Array, "... m n"], vector: Float[Array, "... n"]) -> Float[Array, "... m"]:
    """`matrix @ vector`, over any leading axes."""
    return (matrix * vector[..., None, :]).sum(-1)


def vecmat(vector: Float[Array, "... m"], matrix: Float[Array, "m n"]) -> Float[Array, "... n"]:
    """`vector @ matrix`. It adds whole rows, which fills the vector lanes better than `matvec` does."""
    return (vector[..., :, None] * matrix).sum(-2)


def outer(left: Float[Array, "m"], right: Float[Array, "n"]) -> Float[Array, "m n"]:
    return left[:, None] * right[None, :]


def symmetric(matrix: Float[Array, "... n n"]) -> Float[Array, "... n n"]:
    return 0.5 * (matrix + matrix.mT)


def sandwich(outside: Float[Array, "m n"], inside: Float[Array, "n n"]) -> Float[Array, "m m"]:
    """`outside @ inside @ outside.T`."""
    return matmul(matmul(outside, inside), outside.T)


def solve_lower(lower: Float[Array, "n n"], right: Float[Array, "n k"]) -> Float[Array, "n k"]:
    """Solve a lower-triangular system, with no library call."""
    size = len(lower)

    def substitute(rest: Array, j: Array) -> tuple[Array, Array]:
        row = rest[j] / lower[j, j]
        return rest - outer(lower[:, j], row), row

    return lax.scan(substitute, right, jnp.arange(size), unroll=size <= _MOST_UNROLLED_ROWS)[1]


def eliminate(matrix: Array, right: Array) -> tuple[Array, Array]:
    """matrix⁻¹ right and log |det matrix|, with partial pivoting. `right` is a vector or a matrix.

    OpenBLAS wakes its threads even for a 16 x 16 triangular solve, and they then spin on the cores that the other
    chains need. Gauss-Jordan elimination in a loop is one kernel, on one thread.
    """
    size = len(matrix)
    if size > _MOST_ELIMINATED_ROWS:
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


def semidefinite_cholesky(
    matrix: Float[Array, "n n"], rounding: Float[Array, "n"] | float = 0.0
) -> Float[Array, "n n"]:
    """A lower-triangular root of a covariance that may be singular: a redundant variable gets a zero column.

    `rounding` is the error in each variance, if that is a small difference of large ones. There is no library call
    here, so it may stand in a small loop or be mapped over many matrices.
    """
    size = len(matrix)
    floors = _ZERO_PIVOT * jnp.abs(jnp.diag(matrix)) + rounding

    def eliminate(rest: Array, j: Array) -> tuple[Array, Array]:
        redundant = rest[j, j] <= floors[j]
        column = rest[j] / jnp.sqrt(jnp.where(redundant, 1.0, rest[j, j]))
        column = jnp.where(redundant | (jnp.arange(size) < j), 0.0, column)
        return rest - outer(column, column), column

    return lax.scan(eliminate, matrix, jnp.arange(size), unroll=size <= _MOST_UNROLLED_ROWS)[1].T


def whitener(covariance: Float[Array, "n n"]) -> tuple[Float[Array, "n n"], Bool[Array, "n"]]:
    """W such that W'W is a generalised inverse of `covariance`, and which variables are not redundant."""
    root = semidefinite_cholesky(covariance)
    kept = jnp.diag(root) != 0
    inverse = solve_lower(root + jnp.diag(~kept), jnp.eye(len(root)))
    return inverse * kept[:, None], kept


def solve_lyapunov(transition: Float[Array, "n n"], covariance: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """X = transition X transition' + covariance, by doubling; NaN unless `transition` is stable."""
    return solve_stein(transition, transition.T, covariance)


def solve_stein(
    left: Float[Array, "m m"], right: Float[Array, "n n"], constant: Float[Array, "m n"]
) -> Float[Array, "m n"]:
    """X = left X right + constant, by doubling, with implicit derivatives; NaN unless it converges."""
    return lax.custom_linear_solve(
        lambda x: x - matmul(matmul(left, x), right),
        constant,
        solve=lambda _, first: _sum_by_doubling(left, right, first),
        transpose_solve=lambda _, first: _sum_by_doubling(left.T, right.T, first),
    )


def _sum_by_doubling(left: Array, right: Array, first: Array) -> Array:
    def tail(left: Array, right: Array) -> Array:
        return jnp.abs(left).max() * jnp.abs(right).max()

    def unfinished(carry: tuple) -> Array:
        count, left, right, _ = carry
        return (count < _MOST_DOUBLINGS) & (tail(left, right) > _EPSILON**2)

    def double(carry: tuple) -> tuple:
        count, left, right, total = carry
        further = loop_matmul(loop_matmul(left, total), right)
        return count + 1, loop_matmul(left, left), loop_matmul(right, right), total + further

    _, left, right, total = lax.while_loop(unfinished, double, (jnp.array(0), left, right, first))
    return jnp.where(tail(left, right) <= _EPSILON**2, total, jnp.nan)
