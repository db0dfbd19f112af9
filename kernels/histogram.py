"""Metropolis-Hastings for one number, proposing from a histogram of its own density."""

from collections.abc import Callable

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
) -> gibbs.Block:
    """Nearly independent draws of `name`, whose density depends on nothing else in the position.

    The histogram is built here, once, between `lower` and `upper`.
    """
    width = jnp.subtract(upper, lower) / _CELLS
    centres = lower + width * (jnp.arange(_CELLS) + 0.5)
    shares = jax.nn.softmax(or_impossible(jax.lax.map(logdensity, centres)))
    cumulative, middle, spread = jnp.cumsum(shares), centres.mean(), width * _CELLS / 4

    def propose(key: Array) -> gibbs.Position:
        source, cell, place = jax.random.uniform(key, (3,))
        binned = centres[jnp.minimum((cumulative < cell).sum(), _CELLS - 1)] + width * (place - 0.5)
        return {
            name: jnp.where(source < _CAUCHY_SHARE, middle + spread * jnp.tan(jnp.pi * (place - 0.5)), binned)
        }

    def proposal_logdensity(position: gibbs.Position) -> Array:
        cell = jnp.floor((position[name] - lower) / width)
        binned = jnp.where(jnp.arange(_CELLS) == cell, shares, 0.0).sum() / width
        return jnp.log(
            (1 - _CAUCHY_SHARE) * binned + _CAUCHY_SHARE * stats.cauchy.pdf(position[name], middle, spread)
        )

    return gibbs.independent(
        [name],
        lambda position: logdensity(position[name]),
        propose,
        proposal_logdensity,
        integrates=integrates,
    )
