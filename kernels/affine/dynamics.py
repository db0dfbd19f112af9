"""What a solution implies for linear measures of it: responses, variance shares, and paths.

The sources of movement are the shocks and then the variance's own innovation. Responses and variances are those to
the orthogonal shocks behind `shock_root`.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from zoo.kernels.affine.reduction import Measurement
from zoo.kernels.affine.solution import Solution
from zoo.kernels.linalg import solve_lyapunov
from zoo.kernels.tailored.path import VarianceLaw


def measured_path(solution: Solution, measures: Measurement, start: Array, pushes: Array) -> Array:
    """The measures less their means, where x[t] = transition x[t-1] + pushes[t] after `start`."""

    def step(last: Array, push: Array) -> tuple[Array, Array]:
        state = solution.transition @ last + push
        return state, measures.current @ state + measures.lag @ last

    return lax.scan(step, start, pushes)[1]


def responses(
    solution: Solution, measures: Measurement, shock_root: Array, law: VarianceLaw, horizon: int
) -> Array:
    """Responses (source, 0..horizon, measure) to one standard deviation, at the mean variance."""
    steps = jnp.arange(horizon + 1)
    by_shock = (steps == 0)[:, None] * (solution.impact @ shock_root).T[:, None, :]
    by_variance = (law.sd * law.persistence**steps)[:, None] * solution.on_variance
    start = jnp.zeros_like(solution.mean)
    pushes = jnp.concatenate([by_shock, by_variance[None]])
    return jax.vmap(lambda push: measured_path(solution, measures, start, push))(pushes)


def stationary_variances(
    solution: Solution, measures: Measurement, shock_root: Array, law: VarianceLaw
) -> Array:
    """The variance (source, measure) that each source causes in the long run."""
    size = len(solution.mean)
    carried = jnp.append(solution.on_variance, 1.0)
    transition = jnp.pad(solution.transition, (0, 1)).at[:, size].set(law.persistence * carried)
    impacts = jnp.vstack([jnp.pad((solution.impact @ shock_root).T, ((0, 0), (0, 1))), law.sd * carried])
    loading = measures.current @ transition[:size] + jnp.pad(measures.lag, ((0, 0), (0, 1)))

    def caused_by(impact: Array) -> Array:
        covariance = solve_lyapunov(transition, jnp.outer(impact, impact))
        return (loading @ covariance * loading).sum(axis=1) + (measures.current @ impact[:size]) ** 2

    return lax.map(caused_by, impacts)


def contributions(
    solution: Solution, measures: Measurement, start: Array, shocks: Array, variance: Array
) -> Array:
    """A history of the measures less their means, split (source then start, date, measure).

    `shocks` are (date, shock) in their own units, and `variance` is the relative variance.
    """
    by_shock = shocks.T[:, :, None] * solution.impact.T[:, None, :]
    by_variance = (variance - 1)[:, None] * solution.on_variance
    pushes = jnp.concatenate([by_shock, by_variance[None], jnp.zeros_like(by_variance)[None]])
    starts = jnp.zeros((len(pushes), len(start))).at[-1].set(start)
    return jax.vmap(lambda first, push: measured_path(solution, measures, first, push))(starts, pushes)
