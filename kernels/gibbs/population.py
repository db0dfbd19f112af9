"""Chains that run side by side on named axes, so that a block can learn from all of them."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

DEVICE, CHAIN = AXES = "device", "chain"
"""The outer axis runs over devices, and the inner one over each device's chains."""

MOST_GROUPS = 16


def group_count(chains: int) -> int:
    """The number of equal groups of neighbouring chains, each of at least two."""
    return max(
        (count for count in range(1, MOST_GROUPS + 1) if 2 * count <= chains and not chains % count),
        default=1,
    )


def together(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """`function(a chain's own, what all share)` for a population on one device, with the chains on the first axis."""
    chains = jax.vmap(function, (0, None), axis_name=CHAIN)

    def run(own: Any, common: Any) -> Any:
        found = jax.vmap(lambda _: chains(own, common), axis_name=DEVICE)(jnp.zeros(1))
        return jax.tree.map(lambda leaf: leaf[0], found)

    return run


def everyone(value: Any) -> Any:
    """All chains' values, on a new first axis. What is computed from them is computed once a device."""

    def gathered(leaf: Array) -> Array:
        return lax.all_gather(lax.all_gather(leaf, CHAIN), DEVICE, tiled=True)

    return jax.tree.map(gathered, value)


def shared(value: Any) -> Any:
    """A value that is the same in every chain, as one: a loop of this length then needs no masking."""
    return jax.tree.map(lambda leaf: lax.all_gather(leaf, CHAIN)[0], value)


def own_row(values: Array) -> Array:
    """The reverse of `everyone`."""
    return values[lax.axis_index(DEVICE) * lax.axis_size(CHAIN) + lax.axis_index(CHAIN)]


def by_group(values: Array) -> Array:
    """(chain, ...) as (group, member, ...)."""
    groups = group_count(len(values))
    return values.reshape(groups, len(values) // groups, *values.shape[1:])
