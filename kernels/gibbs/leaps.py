"""Metropolis-Hastings whose steps take turns: a random walk, then a leap to a draw from a fitted Student t.

Leaps cross a posterior of a few dimensions at once. The walk tunes them, and serves where they fit badly.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from zoo.kernels.gibbs import adaptive
from zoo.kernels.gibbs.blocks import Block, Info, LogDensity, Position, choose, label
from zoo.kernels.gibbs.clock import Clock
from zoo.kernels.linalg import matvec, semidefinite_cholesky, solve_lower

_FREEDOM = 5


def _kernel(
    pairs: int,
    centre: Array,
    key: Array,
    free: Array,
    density: Callable[[Array], Array],
    tuning: adaptive.Tuning,
) -> tuple[Array, Info]:
    size, steps = free.size, 2 * pairs + 1
    normal_key, uniform_key = jax.random.split(key)
    normals = jax.random.normal(normal_key, (steps, size + _FREEDOM))
    root = semidefinite_cholesky(tuning.covariance)
    inverse = solve_lower(root, jnp.eye(size))
    leaps = jnp.arange(steps) % 2 == 1
    scales = jnp.where(
        leaps,
        (normals[:, size:] ** 2).mean(axis=1) ** -0.5,
        tuning.step_size * adaptive.WALK_SCALE / size**0.5,
    )
    # The first step stays where it is. It finds the current density, which is then compiled only once.
    jumps = scales.at[0].set(0.0)[:, None] * matvec(root, normals[:, :size])
    thresholds = jnp.log(jax.random.uniform(uniform_key, (steps,)))

    def log_student(point: Array) -> Array:
        return -(_FREEDOM + size) / 2 * jnp.log1p((matvec(inverse, point - centre) ** 2).sum() / _FREEDOM)

    def step(state: tuple[Array, Array], inputs: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        (point, height), (is_leap, jump, threshold) = state, inputs
        proposal = jnp.where(is_leap, centre, point) + jump
        new_height = density(proposal)
        gain = new_height - height + jnp.where(is_leap, log_student(point) - log_student(proposal), 0.0)
        rate = jnp.nan_to_num(jnp.exp(jnp.minimum(gain, 0.0)))
        return choose(threshold < gain, (proposal, new_height), state), rate

    (free, _), rates = lax.scan(step, (free, jnp.array(-jnp.inf, float)), (leaps, jumps, thresholds))
    return free, {"acceptance_rate": rates[2::2].mean(), "leap_acceptance_rate": rates[1::2].mean()}


def leaping(
    names: Sequence[str],
    logdensity: LogDensity,
    *,
    transforms: Mapping[str, adaptive.Transform] | None = None,
    steps: int = 1,
    covariance: Array | None = None,
    integrates: Sequence[str] = (),
    name: str | None = None,
) -> Block:
    """As `metropolis`, with a leap before each of its `steps`. The t has the moments of warm-up's last window."""
    chart = adaptive.Chart(tuple(names), transforms or {})
    metric = adaptive.Metric(dense=True, first=covariance, learn=True)

    def around(centre: Any) -> Block:
        kernel = partial(_kernel, steps, centre)
        return adaptive.tuned_block(
            label(names, name), chart, logdensity, kernel, adaptive.walk_acceptance, metric, integrates
        )

    def init(position: Position) -> tuple[adaptive.Tuning, Array]:
        return around(None).init(position), chart.flatten(position)[0]

    def step(key: Array, position: Position, tuning: Any, clock: Clock) -> tuple[Position, Any, Info]:
        walk, centre = tuning
        values, tuned, info = around(centre).step(key, position, walk, clock)
        return values, (tuned, jnp.where(clock.adapting & clock.ends_window, walk.moments.mean, centre)), info

    return replace(around(None), init=init, step=step)
