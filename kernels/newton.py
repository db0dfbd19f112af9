"""A root of a small nonlinear system, by a damped Newton's method, with implicit derivatives."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

Residuals = Callable[[Array], Array]

_MAX_STEPS = 100


def _search(residuals: Residuals, start: Array, max_step: Array) -> Array:
    def unfinished(state: tuple) -> Array:
        return (state[0] < _MAX_STEPS) & ~state[2]

    def improve(state: tuple) -> tuple:
        count, point, _ = state
        value, linear = jax.linearize(residuals, point)
        size = jnp.where(jnp.isfinite(max_step), 1.0, 1 + jnp.abs(point))
        jacobian = jax.vmap(linear, out_axes=1)(jnp.diag(size))
        rows = 1 / jnp.maximum(jnp.abs(jacobian).max(axis=1), 1e-150)
        # A first guess often makes the Jacobian singular.
        inverse = jnp.linalg.pinv(jnp.nan_to_num(jacobian * rows[:, None]), rtol=1e-13) * rows
        step = -inverse @ value
        lengths = 0.5 ** jnp.arange(12) / jnp.maximum(jnp.abs(step * size / max_step).max(), 1)
        trials = point + lengths[:, None] * step * size
        # Deuflhard's test: the next step must be shorter than this one, whatever the equations' units.
        left = jnp.linalg.norm(jax.vmap(residuals)(trials) @ inverse.T, axis=1)
        better = left <= (1 - lengths / 4) * jnp.linalg.norm(step)
        point = jnp.where(better.any(), trials[better.argmax()], point)
        return count + 1, point, ~better.any() | (jnp.abs(step).max() < 1e-9)

    return lax.while_loop(unfinished, improve, (0, start, False))[1]


def find_root(residuals: Residuals, start: Array, max_step: Array) -> Array:
    """Where the search from `start` ends, in bounded time. The caller judges the residuals there.

    `max_step` caps each coordinate's move in one iteration, and may be infinite.
    """

    def solve_linear(linear: Residuals, right: Array) -> Array:
        return jnp.linalg.solve(jax.jacfwd(linear)(jnp.zeros_like(right)), right)

    return lax.custom_root(
        residuals, start, lambda function, at: _search(function, at, max_step), solve_linear
    )
