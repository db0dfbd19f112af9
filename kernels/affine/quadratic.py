"""The stable solution G of lead G² + current G + lag = 0, by cyclic reduction, and whether it is unique."""

from enum import IntEnum

import jax
import jax.numpy as jnp
from jax import Array, lax

from zoo.kernels.linalg import solve_stein

# Each halving squares the roots, so 36 tell a root of 1 - 1e-9 from a unit root.
_MAX_HALVINGS = 36
_VANISHED = 1e-9
_EXPLODED = 1e60
# Any value in (-1, 1) gives the same solution. An odd one will not coincide with a model's own numbers.
_SHIFT = 0.0731


class Status(IntEnum):
    """The verdict on a model at one point. Compiled code returns it as an integer."""

    UNIQUE = 0
    INDETERMINATE = 1
    """Too many stable roots."""
    EXPLOSIVE = 2
    """Too few stable roots."""
    DEGENERATE = 3
    """A unit root, dependent equations, or a failure of the rank condition."""
    UNDEFINED = 4
    """No steady state, or derivatives that are not finite there."""


def _equilibrate(matrices: Array) -> tuple[Array, Array]:
    """The matrices with rows and columns of like size, so that units do not matter; the column scales."""
    size = jnp.abs(matrices).max(axis=0)
    rows, columns = jnp.ones(len(size)), jnp.ones(len(size))
    for _ in range(2):
        rows = 1 / jnp.maximum((size * columns).max(axis=1), 1e-300)
        columns = 1 / jnp.maximum((size * rows[:, None]).max(axis=0), 1e-300)
    return matrices * rows[:, None] * columns, columns


def _reduce_cyclically(lead: Array, current: Array, lag: Array) -> tuple[Array, Array, Array]:
    """The matrix -lag G⁻¹, and what is left of `lead` and of `lag`.

    `lag` vanishes if the smaller half of the roots is stable, and `lead` if the larger half is unstable.
    """
    size = len(lead)

    def unfinished(state: tuple) -> Array:
        left = jnp.abs(state[1]).max()
        return (state[0] < _MAX_HALVINGS) & (left > _VANISHED) & (left < _EXPLODED)

    def halve(state: tuple) -> tuple:
        count, outer, middle, limit = state
        solved = jnp.linalg.solve(middle, jnp.hstack([outer[:size], outer[size:]]))
        products = outer @ solved
        forward, backward = products[:size, size:], products[size:, :size]
        outer = -jnp.vstack([products[:size, :size], products[size:, size:]])
        return count + 1, outer, middle - forward - backward, limit - forward

    _, outer, _, limit = lax.while_loop(unfinished, halve, (0, jnp.vstack([lead, lag]), current, current))
    return limit, jnp.abs(outer[:size]).max(), jnp.abs(outer[size:]).max()


@jax.custom_jvp
def stable_solution(lead: Array, current: Array, lag: Array) -> tuple[Array, Array]:
    """The transition matrix and its `Status`. Unless the status is UNIQUE, the matrix is zero."""
    given = jnp.stack([lead, current, lag])
    (lead, current, lag), columns = _equilibrate(given)
    # Cyclic reduction inverts `current`, which is singular when an Euler equation holds no variable dated t.
    # The map r -> (r - shift) / (1 - shift r) keeps each root on its side of the unit circle and mends that.
    shifted_lag = _SHIFT**2 * lead + _SHIFT * current + lag
    limit, lead_left, lag_left = _reduce_cyclically(
        lead + _SHIFT * current + _SHIFT**2 * lag,
        (1 + _SHIFT**2) * current + 2 * _SHIFT * (lead + lag),
        shifted_lag,
    )
    transition = jnp.linalg.solve(limit - _SHIFT * shifted_lag, _SHIFT * limit - shifted_lag)
    transition = jnp.where((lag != 0).any(axis=0), transition, 0.0)

    residual = jnp.abs((lead @ transition + current) @ transition + lag).max()
    accurate = residual <= 1e-8 * (1 + jnp.abs(transition).max()) ** 2
    status = jnp.select(
        [
            ~jnp.isfinite(given).all(),
            (lead_left <= _VANISHED) & (lag_left <= _VANISHED) & accurate,
            (lead_left >= _EXPLODED) & (lag_left < 1e6),
            (lag_left >= _EXPLODED) & (lead_left < 1e6),
        ],
        [Status.UNDEFINED, Status.UNIQUE, Status.INDETERMINATE, Status.EXPLOSIVE],
        Status.DEGENERATE,
    )
    return jnp.where(status == Status.UNIQUE, columns[:, None] * transition / columns, 0.0), status


@stable_solution.defjvp
def _stable_solution_jvp(primals: tuple, tangents: tuple) -> tuple:
    lead, current, _ = primals
    lead_dot, current_dot, lag_dot = tangents
    transition, status = stable_solution(*primals)
    solved = status == Status.UNIQUE
    inverse = jnp.where(solved, jnp.linalg.inv(lead @ transition + current), 0.0)
    moved = (lead_dot @ transition + current_dot) @ transition + lag_dot
    transition_dot = solve_stein(-inverse @ lead, transition, -inverse @ moved)
    return (transition, status), (transition_dot, jnp.zeros(status.shape, jax.dtypes.float0))
