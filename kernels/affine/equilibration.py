"""Scales for the equations and variables of a linear model, under which its units no longer show."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from zoo.kernels import linalg

_MOST_SWEEPS = 300
_EVEN = 0.05


def _reciprocal(values: Array) -> Array:
    return 1 / jnp.where(values > 0, values, 1.0)


def row_scales(matrices: Array) -> Array:
    """What brings each equation's largest coefficient to one. Enough, if all variables are in logs."""
    return _reciprocal(jnp.abs(lax.stop_gradient(matrices)).max(axis=(0, 2)))


@jax.jit
def equilibrate(matrices: Array) -> tuple[Array, Array]:
    """Row and column scales shared by a stack of square matrices.

    Least squares on the entries' logs (Curtis and Reid 1972) gives the same scaled matrices in any units, which
    scaling by the largest entries does not. Sinkhorn's sweeps then undo the pull of entries that are only rounding.
    """
    size = jnp.abs(lax.stop_gradient(matrices)).max(axis=0)
    used = 1.0 * (size > 0)
    logs = jnp.log(jnp.where(size > 0, size, 1.0))
    means = used * _reciprocal(used.sum(axis=1))[:, None]
    # Each unconnected part of the model has a free common factor, which the ridge settles.
    normal = jnp.diag(used.sum(axis=0) + 1e-9) - used.T @ means
    columns = jnp.exp(linalg.eliminate(normal, means.T @ logs.sum(axis=1) - logs.sum(axis=0))[0])

    def sweep(state: tuple) -> tuple:
        count, columns, _ = state
        sums = (_reciprocal(size @ columns) @ size) * columns
        return count + 1, columns * _reciprocal(sums), jnp.abs(sums - 1).max()

    _, columns, _ = lax.while_loop(
        lambda state: (state[0] < _MOST_SWEEPS) & (state[2] > _EVEN), sweep, (0, columns, jnp.inf)
    )
    return _reciprocal(size @ columns), columns
