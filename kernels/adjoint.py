"""The log-likelihood's gradient in every part of a system, from one backward pass.

The gradient is the expected score of the joint density of states and data (Fisher's identity; Koopman and
Shephard 1992), written so that no covariance is inverted. Each part's has a term that is quadratic in the data,
from the scores, and a term that does not depend on them, from the information.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from zoo.kernels import statespace, time_parallel
from zoo.kernels.linalg import loop_matmul, matmul, outer, vecmat
from zoo.kernels.passes import Pass, Present, has_settled, row_of, run_backward, score_slope, with_row
from zoo.kernels.statespace import Start, System, Varying, entry
from zoo.kernels.steps import backward_information


class _Terms(NamedTuple):
    """One value for each part that has both terms; a value for each period if the part is `Varying`."""

    design: Any
    transition: Any
    shocks: Any
    noise_variance: Any


def gradient(
    system: System, run: Pass, present: Present, mixing: Float[Array, "columns columns"]
) -> tuple[System, Start, Float[Array, "periods series"]]:
    """The gradient in a complete system, its start and the observations.

    `mixing`'s first row combines the pass's columns into the residual, and the others into the diffuse states'
    standardised directions, whose squares make up the derivative of their log determinant.
    """
    innovation, means = run.innovation, run.predicted_mean
    if len(mixing) > 1:
        innovation, means = vecmat(innovation, mixing.T), vecmat(means.mT, mixing.T).mT
    scores = run_backward(system, run, innovation)
    smoothed, noise = means + scores.shift, scores.noise.mT
    later = jnp.concatenate([scores.state[1:], jnp.zeros_like(scores.state[:1])])

    shocks, to_parts = jax.vjp(statespace.state_covariance, system)
    parts = _Terms(system.design, system.transition, shocks, system.noise_variance)
    quadratic = _Terms(
        _products(parts.design, noise, smoothed),
        _products(parts.transition, later, smoothed),
        _products(parts.shocks, later, later),
        _total(parts.noise_variance, (noise**2).sum(1)),
    )
    information, fixed = _information_terms(system, parts, run, present)
    both = jax.tree.map(jnp.subtract, quadratic, fixed)
    halved = jax.tree.map(lambda term: term / 2, both)
    in_system = to_parts(halved.shocks)[0]._replace(
        design=both.design,
        transition=both.transition,
        noise_variance=halved.noise_variance,
        observation_intercept=_total(system.observation_intercept, noise[:, 0]),
        state_intercept=_total(system.state_intercept, later[:, 0]),
    )
    first = scores.state[0]
    in_start = Start(first[0], (matmul(first.T, first) - information) / 2, matmul(first.T, mixing[:, 1:]))
    return in_system, in_start, -noise[:, 0]


def _total(part: Any, by_period: Array) -> Any:
    return Varying(by_period) if isinstance(part, Varying) else by_period.sum(0)


def _products(
    part: Any, left: Float[Array, "periods columns m"], right: Float[Array, "periods columns n"]
) -> Any:
    if isinstance(part, Varying):
        return Varying((left[..., None] * right[..., None, :]).sum(1))
    rows = left.reshape(-1, left.shape[-1]), right.reshape(-1, right.shape[-1])
    if time_parallel.is_chosen(len(left)):
        return rows[0].T @ rows[1]
    # A loop, since a library call would break the gradient into many kernels.
    return lax.scan(lambda total, row: (total + outer(*row), None), jnp.zeros(part.shape), rows)[0]


def _information_terms(system: System, parts: _Terms, run: Pass, present: Present) -> tuple[Array, _Terms]:
    """The information on the first state, and the terms that do not depend on the data."""
    periods, series, states = run.gain.shape
    precision = (1.0 if present is None else present) / run.variance
    after = jnp.triu(jnp.ones((series, series)), 1)

    def step(later: Array, period: Array) -> tuple[Array, _Terms]:
        design, transition = entry(system.design, period), entry(system.transition, period)
        gain, variance, covariance, weight = row_of(
            (run.gain, run.variance, run.filtered_covariance, precision), period
        )
        carried = loop_matmul(later, transition)
        filtered = loop_matmul(carried.T, transition)
        information, (on_gain, on_noise) = backward_information(filtered, design, gain, weight)
        # The covariance after each series is the filtered one, plus what the later series took from it.
        taken = loop_matmul(on_gain, gain.T) * variance * after
        on_design = gain - loop_matmul(on_gain, covariance) - loop_matmul(taken, gain)
        return information, _Terms(on_design, loop_matmul(carried, covariance), later, on_noise)

    first = jnp.zeros((states, states)), jax.tree.map(jnp.zeros_like, parts)
    if run.settled is None and time_parallel.is_chosen(periods):
        information, terms = time_parallel.information_scan(
            step, first[0], jnp.arange(periods), partial(score_slope, system, run)
        )
        return information, _Terms(*map(_total, parts, terms))
    if run.settled is None:

        def add(done: Array, carry: tuple[Array, _Terms]) -> tuple[Array, _Terms]:
            period = periods - 1 - done
            information, terms = step(carry[0], period)
            totals = (
                with_row(total, Varying(term), period) if isinstance(total, Varying) else total + term
                for total, term in zip(carry[1], terms, strict=True)
            )
            return information, _Terms(*totals)

        return lax.fori_loop(0, periods, add, first)

    head = run.settled.period

    def settled_step(carry: tuple) -> tuple:
        # Going back, the information settles as the covariance did. The periods between the two are all alike.
        period, later, totals = carry
        information, terms = step(later, jnp.minimum(period, head))
        alike = jnp.where((period > head) & has_settled(later, information), period - head + 1, 1)
        totals = jax.tree.map(lambda total, term: total + alike * term, totals, terms)
        return period - alike, information, totals

    return lax.while_loop(lambda carry: carry[0] >= 0, settled_step, (jnp.array(periods - 1), *first))[1:]
