"""The stable solution G of lead G² + current G + lag = 0, by cyclic reduction, and whether it is unique."""

from enum import IntEnum

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from zoo.kernels.linalg import loop_matmul, solve, solve_stein

# Each halving squares the roots, so 36 tell a root of 1 - 1e-9 from a unit root.
_MAX_HALVINGS = 36
_VANISHED = 1e-9
_EXPLODED = 1e60
# Where the rank condition fails, rounding makes a "solution" whose equilibrated entries are near 1 / epsilon.
_RANK_FAILURE = 1e8


class Status(IntEnum):
    """The verdict on a model at one point. Compiled code returns it as an integer.

    Attributes:
        UNIQUE: One stable solution.
        INDETERMINATE: Too many stable roots.
        EXPLOSIVE: Too few stable roots.
        DEGENERATE: A unit root, dependent equations, or a failure of the rank condition.
        UNDEFINED: No steady state, or derivatives that are not finite there.
    """

    UNIQUE = 0
    INDETERMINATE = 1
    EXPLOSIVE = 2
    DEGENERATE = 3
    UNDEFINED = 4


def _equilibrate(matrices: Array) -> tuple[Array, Array]:
    """The matrices with largest entries of one, as the thresholds above assume, and the column scales."""
    # Two sweeps do for that. `equilibration.equilibrate` removes the units, at a cost that models in logs skip.
    size = jnp.abs(matrices).max(axis=0)
    rows, columns = jnp.ones(len(size)), jnp.ones(len(size))
    for _ in range(2):
        rows = 1 / jnp.maximum((size * columns).max(axis=1), 1e-300)
        columns = 1 / jnp.maximum((size * rows[:, None]).max(axis=0), 1e-300)
    return matrices * rows[:, None] * columns, columns


def _reduce_cyclically(lead: Array, current: Array, lag: Array, rule: Array) -> tuple[Array, Array, Array]:
    """The solution, and how much today still depends on the far future and the far future on today.

    Each step joins two stretches of dates and eliminates those between their ends, so the horizon doubles.
    In this, the doubling form, the horizon ends with x[t+1] = rule x[t], whose effect dies out.
    """
    size = len(lead)
    onward, backward = jnp.hsplit(-solve(current + lead @ rule, jnp.hstack([lag, lead])), 2)

    def unfinished(state: tuple) -> Array:
        left = jnp.maximum(jnp.abs(state[1]).max(), jnp.abs(state[2]).max())
        return (state[0] < _MAX_HALVINGS) & (left > _VANISHED) & (left < _EXPLODED)

    def halve(state: tuple) -> tuple:
        count, onward, backward, first, last = state
        above, below = jnp.vsplit(loop_matmul(jnp.vstack([last, backward]), jnp.hstack([first, backward])), 2)
        middle = solve(jnp.eye(size) - above[:, :size], jnp.hstack([onward, above[:, size:]]))
        to_last, to_first = jnp.vsplit(loop_matmul(jnp.vstack([onward, below[:, :size]]), middle), 2)
        backward = below[:, size:] + to_first[:, size:]
        return count + 1, to_last[:, :size], backward, first + to_first[:, :size], last + to_last[:, size:]

    _, onward, backward, first, _ = lax.while_loop(
        unfinished, halve, (0, onward, backward, onward - rule, backward)
    )
    return first + rule, jnp.abs(backward).max(), jnp.abs(onward).max()


def _attempt(lead: Array, current: Array, lag: Array, rule: Array) -> tuple[Array, Array]:
    # What is left of `lead` vanishes if the larger half of the roots is unstable, and of `lag` if the smaller
    # half is stable.
    transition, lead_left, lag_left = _reduce_cyclically(lead, current, lag, rule)
    largest = jnp.abs(transition).max()
    transition = jnp.where((lag != 0).any(axis=0), transition, 0.0)
    residual = jnp.abs((lead @ transition + current) @ transition + lag).max()
    accurate = (residual <= 1e-10 * (1 + largest) ** 2) & (largest < _RANK_FAILURE)
    return transition, jnp.select(
        [
            (lead_left <= _VANISHED) & (lag_left <= _VANISHED) & accurate,
            (lead_left >= _EXPLODED) & (lag_left < 1e6),
            (lag_left >= _EXPLODED) & (lead_left < 1e6),
        ],
        [Status.UNIQUE, Status.INDETERMINATE, Status.EXPLOSIVE],
        Status.DEGENERATE,
    )


@jax.custom_jvp
def stable_solution(lead: Array, current: Array, lag: Array) -> tuple[Array, Array]:
    """The transition matrix and its `Status`. Unless the status is UNIQUE, the matrix is zero."""
    given = jnp.stack([lead, current, lag])
    (lead, current, lag), columns = _equilibrate(given)
    dense = np.random.default_rng(0).standard_normal(lead.shape) / np.sqrt(len(lead))

    # The textbook's rule of zero keeps tiny couplings exact, but is singular when an Euler equation holds no
    # variable dated t. An arbitrary dense rule is not, so it gets the second try.
    def attempt(state: tuple) -> tuple:
        return state[0] + 1, *_attempt(lead, current, lag, state[0] * dense)

    _, transition, status = lax.while_loop(
        lambda state: (state[0] < 2) & (state[2] != Status.UNIQUE),
        attempt,
        (0, jnp.zeros(lead.shape), jnp.array(int(Status.DEGENERATE))),
    )
    status = jnp.where(jnp.isfinite(given).all(), status, Status.UNDEFINED)
    return jnp.where(status == Status.UNIQUE, columns[:, None] * transition / columns, 0.0), status


@stable_solution.defjvp
def _stable_solution_jvp(primals: tuple, tangents: tuple) -> tuple:
    lead, current, _ = primals
    lead_dot, current_dot, lag_dot = tangents
    transition, status = stable_solution(*primals)
    solved = status == Status.UNIQUE
    inverse = jnp.where(solved, solve(lead @ transition + current, jnp.eye(len(lead))), 0.0)
    moved = (lead_dot @ transition + current_dot) @ transition + lag_dot
    transition_dot = solve_stein(-inverse @ lead, transition, -inverse @ moved)
    return (transition, status), (transition_dot, jnp.zeros(status.shape, jax.dtypes.float0))
