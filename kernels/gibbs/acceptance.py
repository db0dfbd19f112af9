"""The Metropolis-Hastings decision."""

from typing import TypeVar

import jax
import jax.numpy as jnp
from blackjax.mcmc.proposal import nonreversible_slice_sampling
from jax import Array

from zoo.kernels.gibbs.blocks import choose

Tree = TypeVar("Tree")


def accept(key: Array, log_ratio: Array, proposed: Tree, current: Tree) -> tuple[Tree, Array]:
    """Take `proposed` with probability min(1, exp(`log_ratio`)), and never where the ratio is NaN.

    Args:
        key: A random key. Or uniform draws in its place, which a tight loop should make ahead, all at once.
        log_ratio: A scalar, or an array of independent decisions.
        proposed: Any pytree, against whose leaves the decisions broadcast.
        current: A pytree like `proposed`.

    Returns:
        The chosen values, and whether each proposal was accepted.

    Example:
        >>> from zoo.kernels import gibbs
        >>> gibbs.accept(jax.random.key(0), jnp.array([0.0, jnp.nan]), 1, 0)[0].tolist()
        [1, 0]
    """
    is_uniform = jnp.issubdtype(key.dtype, jnp.floating)
    uniform = key if is_uniform else jax.random.uniform(key, jnp.shape(log_ratio))
    # A uniform draw may be exactly zero, and must not let an impossible proposal in.
    accepted = jnp.vectorize(_decide)(uniform, log_ratio) & (log_ratio > -jnp.inf)
    return choose(accepted, proposed, current), accepted


def _decide(uniform: Array, log_ratio: Array) -> Array:
    """Of BlackJAX's rules, this one is handed its uniform draw."""
    _, (accepted, _, _) = nonreversible_slice_sampling(uniform, log_ratio, None, None)
    return accepted
