"""The forward and backward passes over a sample, on which the likelihood, its gradient and the smoothers are built.

With constant matrices and no gaps, the covariance settles after some periods. From then on a period is one fixed
linear map, from (mean, data) to (next mean, innovations), and the backward pass is that map's transpose.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jaxtyping import Bool, Float

from zoo.kernels import statespace, time_parallel
from zoo.kernels.fuse import fused_call, is_for_cpu
from zoo.kernels.linalg import matmul, outer, solve_lower, vecmat
from zoo.kernels.statespace import Start, System, Varying, entry
from zoo.kernels.steps import Belief, backward_scores, observe, predict_covariance

Present = Bool[Array, "periods series"] | None

# What an exact observation leaves of a state's variance, through rounding alone.
ROUNDING = 1e-13
# A change in every covariance, as a share of its two states' sds, that is close to rounding error.
_SETTLED = 1e-13


class Pass(NamedTuple):
    """A forward pass. Under `jit`, only the fields that are used are computed."""

    innovation: Float[Array, "periods series columns"]  # zero in a missing cell
    variance: Float[Array, "periods series"]  # one in a missing cell
    gain: Float[Array, "periods series states"]  # zero in a missing cell
    predicted_mean: Float[Array, "periods columns states"]
    predicted_covariance: Float[Array, "periods states states"]
    filtered_mean: Float[Array, "periods columns states"]
    filtered_covariance: Float[Array, "periods states states"]
    settled: "Settled | None" = None


class FixedMap(NamedTuple):
    """A settled period, as it acts on rows. Whole matrices fill the vector lanes, where slices of one do not."""

    mean_to_mean: Float[Array, "states states"]
    data_to_mean: Float[Array, "series states"]
    mean_to_innovation: Float[Array, "states series"]
    data_to_innovation: Float[Array, "series series"]


class Settled(NamedTuple):
    """From `period` on, the gain and covariances stay as they are there, and no filtered means are stored."""

    period: Array
    fixed: FixedMap
    log_determinant: Array
    """The sum of the logs of all innovation variances."""


def with_steady_state(
    function: Callable[..., Any],
    system: System,
    start: Start,
    observations: Array,
    present: Present,
    *rest: Any,
) -> Any:
    """`function` of the other arguments, with `settle=True` and as one kernel if the covariance may settle.

    Three things take the full recursion: derivatives, since a covariance may settle before its derivative does;
    `vmap`, under which a loop of unknown length would copy all of its output at each step; and a GPU.
    """
    full = partial(function, settle=False)
    spread = system._replace(observation_intercept=0.0, state_intercept=0.0)
    varies = present is not None or any(isinstance(part, Varying) for part in spread)
    if varies or not is_for_cpu() or time_parallel.is_chosen(len(observations)):
        return full(system, start, observations, present, *rest)
    mapped = custom_vmap(
        lambda *arguments: fused_call(lambda fresh: function(*fresh, settle=True), arguments)
    )

    @mapped.def_vmap
    def map_in_full(size: int, batched: Any, *arguments: Any) -> tuple[Any, Any]:
        axes = jax.tree.map(lambda flag: 0 if flag else None, tuple(batched))
        result = jax.vmap(full, axes, axis_size=size)(*arguments)
        return result, jax.tree.map(lambda _: True, result)

    shortcut = jax.custom_jvp(lambda *arguments: mapped(*arguments))
    shortcut.defjvp(partial(jax.jvp, full))
    return shortcut(system, start, observations, present, *rest)


def run_forward(
    system: System,
    first: Belief,
    columns: Float[Array, "periods series columns"],
    present: Present,
    *,
    exact_zeros: bool = False,
    settle: bool = False,
) -> Pass:
    """Filter the columns, of which only the first gets the state intercept. `system` must be complete."""
    periods, series, count = columns.shape
    is_data = (jnp.arange(count) == 0).astype(float)
    shocks = statespace.state_covariance(system)

    def step(predicted: Belief, period: Array) -> tuple[Belief, Pass]:
        now = statespace.at_period(system, period)
        rows = now.design, now.noise_variance, *row_of((columns, present), period)
        (means, covariance), (innovation, variance, gain) = observe(predicted, rows)
        if exact_zeros:
            unknown = ~(jnp.diag(covariance) <= ROUNDING * jnp.diag(predicted[1]))
            covariance = covariance * outer(unknown, unknown)
        next_means = vecmat(means, now.transition.T) + outer(is_data, now.state_intercept)
        next_covariance = predict_covariance(now.transition, covariance, entry(shocks, period))
        return (next_means, next_covariance), Pass(innovation, variance, gain, *predicted, means, covariance)

    if not settle and time_parallel.is_chosen(periods):
        parts = system.transition, shocks, system.noise_variance
        transitions, variances, noises = (statespace.over_periods(part, periods) for part in parts)
        scales = time_parallel.reference_variances(transitions, variances, noises, first[1])
        return time_parallel.filter_scan(step, first, periods, scales, exact_zeros)
    if not settle:
        return lax.scan(step, first, jnp.arange(periods))[1]

    step = jax.jit(step)

    def full_step(carry: tuple) -> tuple:
        period, _, belief, run, logs = carry
        following, row = step(belief, period)
        settled = has_settled(belief[1], following[1])
        return period + 1, settled, following, with_row(run, row, period), logs + jnp.log(row.variance)

    zero = jnp.zeros((), int)
    run = jax.tree.map(lambda row: jnp.zeros((periods, *row.shape)), step.eval_shape(first, zero)[1])
    head, _, (means, _), run, logs = lax.while_loop(
        lambda carry: ~carry[1] & (carry[0] < periods),
        full_step,
        (zero, jnp.array(False), first, run, jnp.zeros(series)),
    )
    gain, variance = row_of((run.gain, run.variance), head - 1)
    fixed = _fixed_map(system, gain)

    def settled_step(period: Array, carry: tuple) -> tuple:
        means, stored = carry
        cells, intercept = row_of(columns, period).T, outer(is_data, entry(system.state_intercept, period))
        following = vecmat(means, fixed.mean_to_mean) + (vecmat(cells, fixed.data_to_mean) + intercept)
        innovation = vecmat(means, fixed.mean_to_innovation) + vecmat(cells, fixed.data_to_innovation)
        return following, with_row(stored, (innovation.T, means), period)

    _, (innovation, means) = lax.fori_loop(
        head, periods, settled_step, (means, (run.innovation, run.predicted_mean))
    )
    logs += jnp.where(head < periods, (periods - head) * jnp.log(variance), 0.0)
    return run._replace(
        innovation=innovation,
        variance=jnp.where((jnp.arange(periods) < head)[:, None], run.variance, variance),
        predicted_mean=means,
        settled=Settled(head - 1, fixed, logs.sum()),
    )


def _fixed_map(system: System, gain: Float[Array, "series states"]) -> FixedMap:
    # An innovation is the series' surprise, less what the earlier series' innovations explain of it.
    series = len(gain)
    explained = jnp.tril(matmul(system.design, gain.T), -1)
    on_data = solve_lower(jnp.eye(series) + explained, jnp.eye(series)).T
    on_mean, onwards = -matmul(system.design.T, on_data), matmul(gain, system.transition.T)
    mean_to_mean = system.transition.T + matmul(on_mean, onwards)
    return FixedMap(mean_to_mean, matmul(on_data, onwards), on_mean, on_data)


class Scores(NamedTuple):
    """Gradients of the log density of the data from a period on."""

    state: Float[Array, "periods columns states"]  # in the predicted mean
    noise: Float[Array, "periods series columns"]  # in the noises' means
    shift: Float[Array, "periods columns states"]  # the smoothed mean less the predicted one


def run_backward(system: System, run: Pass, innovation: Float[Array, "periods series columns"]) -> Scores:
    """The scores of any linear combinations of a pass's columns, given as their `innovation`."""
    periods, _, count = innovation.shape
    states = run.gain.shape[-1]
    scaled = innovation / run.variance[..., None]

    def step(scores: Array, period: Array) -> tuple[Array, Scores]:
        gain, covariance, cells = row_of((run.gain, run.predicted_covariance, scaled), period)
        scores = vecmat(scores, entry(system.transition, period))
        scores, noise = backward_scores(scores, entry(system.design, period), gain, cells)
        return scores, Scores(scores, noise, vecmat(scores, covariance))

    last = jnp.zeros((count, states))
    if run.settled is None:
        return time_parallel.affine_scan(step, last, jnp.arange(periods), reverse=True)

    head, back = run.settled.period, FixedMap(*(part.T for part in run.settled.fixed))
    covariance = row_of(run.predicted_covariance, head)

    def settled_step(scores: Array, period: Array) -> tuple[Array, Scores]:
        cells = row_of(scaled, period).T
        noise = vecmat(cells, back.data_to_innovation) - vecmat(scores, back.data_to_mean)
        scores = vecmat(scores, back.mean_to_mean) - vecmat(cells, back.mean_to_innovation)
        return scores, Scores(scores, noise.T, vecmat(scores, covariance))

    def downwards(step: Callable[..., tuple], top: Array | int, bottom: Array | int, carry: tuple) -> tuple:
        def store(done: Array, carry: tuple) -> tuple:
            scores, row = step(carry[0], top - 1 - done)
            return scores, with_row(carry[1], row, top - 1 - done)

        return lax.fori_loop(0, top - bottom, store, carry)

    by_state = jnp.zeros((periods, count, states))
    carry = downwards(settled_step, periods, head, (last, Scores(by_state, jnp.zeros_like(scaled), by_state)))
    return downwards(step, head, 0, carry)[1]


def score_slope(system: System, run: Pass, period: Array) -> Float[Array, "states states"]:
    """The matrix that takes the next period's scores, as rows, to this one's."""
    gain = row_of(run.gain, period)
    return backward_scores(entry(system.transition, period), entry(system.design, period), gain, 0 * gain)[0]


def has_settled(before: Float[Array, "n n"], after: Float[Array, "n n"]) -> Array:
    """Whether a covariance has stopped moving, to rounding error."""
    scale = _SETTLED * jnp.diag(after)
    return ((after - before) ** 2 - outer(scale, scale) > 0).sum(0).sum() == 0


def row_of(tables: Any, period: Array) -> Any:
    """One period's entry of each leaf."""
    return jax.tree.map(lambda table: entry(Varying(table), period), tables)


def with_row(tables: Any, rows: Any, period: Array) -> Any:
    """The leaves with one period's entry replaced."""
    write = partial(lax.dynamic_update_index_in_dim, index=period, axis=0, allow_negative_indices=False)
    return jax.tree.map(write, tables, rows)
