"""Independence Metropolis with a Student t proposal that is fitted in warm-up, between steps of a random walk.

The t crosses a posterior of a few dimensions at once. The walk tunes it, and serves where it fits badly. Both
kinds of step share one loop, with their random numbers drawn ahead, which BlackJAX's kernels do not allow.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from zoo.kernels.gibbs.acceptance import accept
from zoo.kernels.gibbs.adaptive import WALK_SCALE, Adaptation, Density, Tuning, bijector_of, tuned_block
from zoo.kernels.gibbs.bijector import Transform
from zoo.kernels.gibbs.blocks import Block, Info, LogDensity, Position
from zoo.kernels.gibbs.clock import Clock
from zoo.kernels.linalg import matvec, semidefinite_cholesky, solve_lower

_FREEDOM = 5


def _kernel(
    pairs: int, centre: Array, key: Array, free: Array, density: Density, tuning: Tuning
) -> tuple[Array, Info]:
    size, steps = free.size, 2 * pairs + 1
    normal_key, uniform_key = jax.random.split(key)
    normals = jax.random.normal(normal_key, (steps, size + _FREEDOM))
    root = semidefinite_cholesky(tuning.covariance)
    inverse = solve_lower(root, jnp.eye(size))
    independent = jnp.arange(steps) % 2 == 1
    student_scales = (normals[:, size:] ** 2).mean(axis=1) ** -0.5
    scales = jnp.where(independent, student_scales, tuning.step_size * WALK_SCALE / size**0.5)
    # The first step stays where it is. It finds the current density, which is then compiled only once.
    shifts = scales.at[0].set(0.0)[:, None] * matvec(root, normals[:, :size])
    uniforms = jax.random.uniform(uniform_key, (steps,))

    def log_student(point: Array) -> Array:
        return -(_FREEDOM + size) / 2 * jnp.log1p((matvec(inverse, point - centre) ** 2).sum() / _FREEDOM)

    def step(state: tuple[Array, Array], inputs: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        (point, logdensity), (is_independent, shift, uniform) = state, inputs
        proposal = jnp.where(is_independent, centre, point) + shift
        proposed = density(proposal)
        correction = jnp.where(is_independent, log_student(point) - log_student(proposal), 0.0)
        log_ratio = proposed - logdensity + correction
        rate = jnp.nan_to_num(jnp.exp(jnp.minimum(log_ratio, 0.0)))
        return accept(uniform, log_ratio, (proposal, proposed), state)[0], rate

    (free, _), rates = lax.scan(step, (free, jnp.array(-jnp.inf, float)), (independent, shifts, uniforms))
    # Stored runs hold the t's rate under this name.
    return free, {"acceptance_rate": rates[2::2].mean(), "leap_acceptance_rate": rates[1::2].mean()}


def independence_metropolis(
    names: Sequence[str],
    logdensity: LogDensity,
    *,
    transforms: Mapping[str, Transform] | None = None,
    steps: int = 1,
    covariance: Array | None = None,
    integrates: Sequence[str] = (),
    name: str | None = None,
) -> Block:
    """As `metropolis`, with a proposal from a Student t before each step. The t has the moments of late warm-up.

    Args:
        names, logdensity, transforms, covariance, integrates, name: As for `metropolis`.
        steps: Pairs of steps a sweep.

    Returns:
        A block for `compose`.

    Example:
        >>> from zoo.kernels import gibbs
        >>> block = gibbs.independence_metropolis(["mean"], lambda position: -position["mean"] ** 2 / 2)
    """

    def around(centre: Any) -> Block:
        kernel = partial(_kernel, steps, centre)
        return tuned_block(kernel, Adaptation(covariance), names, logdensity, transforms, integrates, name)

    def init(position: Position) -> tuple[Tuning, Array]:
        return around(None).init(position), bijector_of(names, transforms).to_vector(position)

    def step(key: Array, position: Position, tuning: Any, clock: Clock) -> tuple[Position, Any, Info]:
        walk, centre = tuning
        values, tuned, info = around(centre).step(key, position, walk, clock)
        return values, (tuned, jnp.where(clock.adapting & clock.ends_window, walk.moments.mean, centre)), info

    return replace(around(None), init=init, step=step)
