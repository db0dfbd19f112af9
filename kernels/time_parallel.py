"""The Kalman recursions as associative scans, whose depth grows with the logarithm of the periods.

Each function here stands in for `lax.scan` over one kind of step. It reads every period's map off the step itself,
composes the maps in parallel to get the carries, and then runs all the steps at once. So the sequential and the
parallel recursions share their formulas. The parallel ones do several times the arithmetic.

The filter's maps are those of Särkkä and García-Fernández (2021), with one change. Theirs condition on the last
state, which leaves an observation without measurement error no variance. Ours start from a reference covariance,
and carry the difference from it. The algebra is the same, and holds although that difference is not positive.

Inside `with shortest_series(n)`, `kalman` and `smoother` take these recursions for series of n periods or more.

Example:
    >>> from zoo.kernels import kalman, statespace, time_parallel
    >>> level = statespace.System(np.eye(1), np.eye(1), np.eye(1), noise_variance=1.0)
    >>> with time_parallel.shortest_series(1):
    ...     value = jax.jit(kalman.log_likelihood)(level, statespace.diffuse(1), np.ones((3, 1)))
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from zoo.kernels.linalg import solve

__all__ = ["shortest_series"]

Step = Callable[[Any, Any], tuple[Any, Any]]

LONG_SERIES = 512
"""The periods from which an accelerator takes the parallel recursions. A guess: no GPU has been measured."""

shortest_series = jax.make_user_context(math.inf)
"""Inside `with shortest_series(n)`, series of n periods or more are filtered and smoothed in parallel."""

# What composing the maps leaves of a variance that is zero, as a share of the reference.
_ROUNDING = 1e-13


def is_chosen(periods: int) -> bool:
    return periods >= shortest_series.value


def affine_scan(step: Step, first: Float[Array, "... states"], inputs: Any, reverse: bool = False) -> Any:
    """The outputs of `lax.scan`, for a step that is affine in its carry, with one slope for all the carry's rows."""
    if not is_chosen(len(jax.tree.leaves(inputs)[0])):
        return lax.scan(step, first, inputs, reverse=reverse)[1]

    def line(row: Any) -> tuple[Array, Array]:
        shift, slope = _with_slope(lambda carry: step(carry, row)[0], first)
        return slope.reshape(len(slope), -1, len(slope))[:, 0], shift.reshape(-1, len(slope))

    def then(earlier: tuple[Array, Array], later: tuple[Array, Array]) -> tuple[Array, Array]:
        return earlier[0] @ later[0], earlier[1] @ later[0] + later[1]

    lines = jax.vmap(line)(inputs)
    constant = jnp.zeros_like(lines[0][0]), first.reshape(lines[1][0].shape)
    carries = _before_each(then, constant, lines, reverse)[1]
    return jax.vmap(step)(carries.reshape(-1, *first.shape), inputs)[1]


def information_scan(
    step: Step, last: Float[Array, "states states"], periods: Array, slope: Callable[[Array], Array]
) -> tuple[Array, Any]:
    """A reversed `lax.scan`, for a step from N to L' N L + C, where L is `slope` of the period."""
    if not is_chosen(len(periods)):
        return lax.scan(step, last, periods, reverse=True)

    def then(earlier: tuple[Array, Array], later: tuple[Array, Array]) -> tuple[Array, Array]:
        return earlier[0] @ later[0], later[0].mT @ earlier[1] @ later[0] + later[1]

    zero = jnp.zeros_like(last)
    maps = jax.vmap(lambda period: (slope(period), step(zero, period)[0]))(periods)
    carries, outputs = jax.vmap(step)(_before_each(then, (zero, last), maps, reverse=True)[1], periods)
    return carries[0], outputs


class _Span(NamedTuple):
    """Some periods of the filter, as a map of the predicted means m (rows) and of D, the covariance less the reference:

    m -> (m + score D) (I + information D)⁻¹ slope + means,   D -> slope' D (I + information D)⁻¹ slope + excess.
    """

    slope: Float[Array, "states states"]
    means: Float[Array, "columns states"]
    excess: Float[Array, "states states"]
    score: Float[Array, "columns states"]
    information: Float[Array, "states states"]


def filter_scan(
    step: Step,
    first: tuple[Array, Array],
    periods: int,
    scales: Float[Array, "states"],
    exact_zeros: bool = False,
) -> Any:
    """The outputs of the filter's `step`, which must hold each series' `innovation` and its `variance`.

    `scales` are rough variances of the states, from `reference_variances`. They change only the rounding.
    """
    reference = jnp.diag(lax.stop_gradient(scales))

    def span(period: Array) -> _Span:
        def from_means(means: Array) -> tuple[Array, Array]:
            (following, _), row = step((means, reference), period)
            return following, row.innovation

        (means, covariance), row = step((jnp.zeros_like(first[0]), reference), period)
        slope, loadings = _with_slope(from_means, first[0])[1]
        weighted = -loadings[..., 0] / row.variance
        score, information = (weighted @ row.innovation).T, -weighted @ loadings[..., 0].T
        return _Span(slope[:, 0], means, covariance - reference, score, information)

    zero, dates = jnp.zeros_like(reference), jnp.arange(periods)
    start = _Span(zero, first[0], first[1] - reference, jnp.zeros_like(first[0]), zero)
    before = _before_each(jax.vmap(_joined), start, jax.vmap(span)(dates), reverse=False)
    covariances = before.excess + reference
    if exact_zeros:
        unknown = ~(jnp.diagonal(covariances, axis1=1, axis2=2) <= _ROUNDING * scales)
        covariances = covariances * unknown[:, :, None] * unknown[:, None, :]
    return jax.vmap(step)((before.means, covariances.at[0].set(first[1])), dates)[1]


def reference_variances(
    transition: Float[Array, "... states states"],
    shocks: Float[Array, "... states states"],
    noise: Array,
    start: Float[Array, "states states"],
) -> Float[Array, "states"]:
    """For each state, the variance that first reaches it: from shocks, or else from the start, if it is needed."""
    states = len(start)
    passed_on = (transition**2).reshape(-1, states, states).mean(0)

    def spread(variances: Array) -> Array:
        return lax.fori_loop(0, states - 1, lambda _, v: jnp.where(v > 0, v, passed_on @ v), variances)

    shocked = spread(jnp.diag(shocks.reshape(-1, states, states).mean(0)))
    # A vague start would cost digits, and only an exact observation needs a variance in a state without shocks.
    return spread(jnp.where((shocked > 0) | (noise > 0).all(), shocked, jnp.diag(start)))


def _joined(earlier: _Span, later: _Span) -> _Span:
    states, columns = len(earlier.slope), len(earlier.means)
    # In rows: everything that enters the later span is multiplied by (I + information excess)⁻¹.
    rows = jnp.concatenate([earlier.slope, earlier.excess, earlier.means + later.score @ earlier.excess])
    solved = solve(jnp.eye(states) + earlier.excess @ later.information, rows.T).T
    slope, excess, means = jnp.split(solved, [states, len(solved) - columns])
    excess = later.slope.T @ excess @ later.slope + later.excess
    information = earlier.slope @ later.information @ slope.T + earlier.information
    return _Span(
        slope @ later.slope,
        means @ later.slope + later.means,
        (excess + excess.T) / 2,
        (later.score - earlier.means @ later.information) @ slope.T + earlier.score,
        (information + information.T) / 2,
    )


def _before_each(then: Callable[[Any, Any], Any], constant: Any, maps: Any, reverse: bool) -> Any:
    """For each period, `constant` followed by the maps of the periods that are scanned before it."""

    def shifted(one: Array, rest: Array) -> Array:
        return jnp.concatenate([rest[1:], one[None]] if reverse else [one[None], rest[:-1]])

    return lax.associative_scan(then, jax.tree.map(shifted, constant, maps), reverse=reverse)


def _with_slope(function: Callable[[Array], Any], like: Array) -> tuple[Any, Any]:
    """An affine function's value at zero, and by state its change when that state moves by one in every row."""
    value, linear = jax.linearize(function, jnp.zeros_like(like))
    return value, jax.vmap(lambda unit: linear(jnp.broadcast_to(unit, like.shape)))(jnp.eye(like.shape[-1]))
