"""Metropolis-Hastings for one number, proposing from a histogram of its own density."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy import stats
from jaxtyping import ArrayLike

from zoo.kernels import gibbs
from zoo.kernels.gibbs.blocks import or_impossible

_CELLS = 128
# Cauchy proposals reach whatever the histogram misses, so the step is exact on the whole line.
_CAUCHY_SHARE = 0.02


def histogram_block(
    name: str,
    logdensity: Callable[[Array], Array],
    lower: ArrayLike,
    upper: ArrayLike,
    integrates: tuple[str, ...] = (),
    remembered_as: str | None = None,
) -> gibbs.Block:
    """Nearly independent draws of a number. A chain builds the histogram once, and keeps it as its tuning.

    Args:
        name: The number's name in the position.
        logdensity: A function of the number alone.
        lower: Where the histogram starts.
        upper: Where it ends.
        integrates: The names that `logdensity` integrates out.
        remembered_as: The name under which the position holds the current log density, if it does. A step then
            evaluates the density once instead of twice.
    """
    names = (name, remembered_as) if remembered_as else (name,)
    width = jnp.subtract(upper, lower) / _CELLS
    centres = lower + width * (jnp.arange(_CELLS) + 0.5)
    middle, spread = centres.mean(), width * _CELLS / 4

    def histogram(position: gibbs.Position) -> Array:
        return jax.nn.softmax(or_impossible(jax.lax.map(logdensity, centres)))

    def propose(shares: Array, key: Array) -> gibbs.Position:
        source, cell, place = jax.random.uniform(key, (3,))
        binned = centres[jnp.minimum((jnp.cumsum(shares) < cell).sum(), _CELLS - 1)] + width * (place - 0.5)
        value = jnp.where(source < _CAUCHY_SHARE, middle + spread * jnp.tan(jnp.pi * (place - 0.5)), binned)
        return {name: value} | ({remembered_as: logdensity(value)} if remembered_as else {})

    def proposal_logdensity(shares: Array, position: gibbs.Position) -> Array:
        cell = jnp.floor((position[name] - lower) / width)
        binned = jnp.where(jnp.arange(_CELLS) == cell, shares, 0.0).sum() / width
        return jnp.log(
            (1 - _CAUCHY_SHARE) * binned + _CAUCHY_SHARE * stats.cauchy.pdf(position[name], middle, spread)
        )

    def target(position: gibbs.Position) -> Array:
        return position[remembered_as] if remembered_as else logdensity(position[name])

    def step(key: Array, position: gibbs.Position, shares: Array, clock: gibbs.Clock) -> tuple:
        block = gibbs.independent(
            names, target, partial(propose, shares), partial(proposal_logdensity, shares)
        )
        return block.step(key, position, shares, clock)

    return gibbs.Block(name, names, step, histogram, integrates)
