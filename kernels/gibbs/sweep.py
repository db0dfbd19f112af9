"""Blocks in order, checked, as one BlackJAX sampling algorithm."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm
from jax import Array
from jaxtyping import Int

from zoo.kernels.gibbs.blocks import Block, Info, Position, choose
from zoo.kernels.gibbs.clock import Clock, start_clock


class GibbsState(NamedTuple):
    """All that a chain carries from one sweep to the next, as plain arrays.

    Attributes:
        position: The values, by name.
        tuning: What each block carries along.
        clock: Where the chain stands in its warm-up.
        faults: By block, how many draws were not finite, and the first one's iteration.
    """

    position: Position
    tuning: dict[str, Any]
    clock: Clock
    faults: dict[str, Int[Array, "2"]]


class Sweep(SamplingAlgorithm):
    """A sampling algorithm that remembers its blocks.

    Attributes:
        blocks: In their order.
    """

    blocks: tuple[Block, ...]

    @property
    def names(self) -> set[str]:
        """All that the blocks draw."""
        return {name for block in self.blocks for name in block.draws}


def compose(*blocks: Block) -> Sweep:
    """A Gibbs sweep. A block whose draw is not finite keeps its old values, and is counted in `state.faults`.

    Args:
        *blocks: In the order in which they run. None may depend on what an earlier one left integrated out.

    Returns:
        A BlackJAX sampling algorithm. `init(position, warmup=0)` starts a chain whose blocks adapt for `warmup`
        sweeps, and `step(key, state)` returns the next `GibbsState` and each block's info.

    Example:
        >>> from zoo.kernels import gibbs
        >>> sweep = gibbs.compose(gibbs.exact(["x"], lambda key, at: {"x": jax.random.normal(key)}))
        >>> state, info = sweep.step(jax.random.key(0), sweep.init({"x": 0.0}))
    """
    _check_order(blocks)
    labels = distinct([block.name for block in blocks])

    def init(position: Position, rng_key: Array | None = None, *, warmup: int = 0) -> GibbsState:
        _check_cover(sweep.names, set(position))
        position = _settled(position)
        tuning = {label: _settled(block.init(position)) for label, block in zip(labels, blocks, strict=True)}
        return GibbsState(
            position, tuning, start_clock(warmup), {label: jnp.array([0, -1]) for label in labels}
        )

    def step(key: Array, state: GibbsState) -> tuple[GibbsState, dict[str, Info]]:
        position, clock = dict(state.position), state.clock
        tuning, faults, infos = {}, {}, {}
        for label, block, block_key in zip(labels, blocks, jax.random.split(key, len(blocks)), strict=True):
            values, tuning[label], infos[label] = block.step(
                block_key, dict(position), state.tuning[label], clock
            )
            values = _conformed(block, values, position)
            finite = jnp.stack([jnp.isfinite(value).all() for value in values.values()]).all()
            position |= choose(finite, values, {name: position[name] for name in values})
            count, first = state.faults[label]
            faults[label] = jnp.stack(
                [count + ~finite, jnp.where(~finite & (count == 0), clock.iteration, first)]
            )
        return GibbsState(position, tuning, clock._replace(iteration=clock.iteration + 1), faults), infos

    sweep = Sweep(init, step)
    sweep.blocks = blocks
    return sweep


def _check_order(blocks: Sequence[Block]) -> None:
    """A name that a block integrates out is stale until an exact block draws it (van Dyk and Park 2008)."""
    stale: dict[str, str] = {}
    for block in blocks:
        if both := set(block.draws) & set(block.integrates):
            raise ValueError(f"Block {block.name!r} both draws and integrates out {sorted(both)}.")
        for name, culprit in stale.items():
            if name not in block.integrates and not (block.is_exact and name in block.draws):
                raise ValueError(
                    f"Block {block.name!r} depends on {name!r}, which block {culprit!r} integrated out. "
                    f"Draw {name!r} exactly in between, or integrate it out here too."
                )
        stale = {name: stale.get(name, block.name) for name in block.integrates}
    if stale:
        raise ValueError(
            f"The sweep ends without drawing {sorted(stale)} again after integrating them out. "
            "Add an exact block, or leave them out of the position."
        )


def _check_cover(drawn: set[str], given: set[str]) -> None:
    if given - drawn:
        raise ValueError(f"No block draws {sorted(given - drawn)}, so they would never move.")
    if drawn - given:
        raise ValueError(f"The first position lacks {sorted(drawn - given)}, which the sweep draws.")


def _conformed(block: Block, values: Position, position: Position) -> Position:
    if set(values) != set(block.draws):
        raise ValueError(
            f"Block {block.name!r} returned {sorted(values)}, but declares {sorted(block.draws)}."
        )
    for name, value in values.items():
        if jnp.shape(value) != position[name].shape:
            raise ValueError(
                f"Block {block.name!r} drew {name!r} with shape {jnp.shape(value)}, not {position[name].shape}."
            )
    return {name: jnp.asarray(value, position[name].dtype) for name, value in values.items()}


def _settled(tree: Any) -> Any:
    """Arrays without JAX's weak types, which would make the second chunk compile anew."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.asarray(leaf).dtype), tree)


def distinct(names: Sequence[str]) -> list[str]:
    """The blocks' labels: a name that repeats gets a number."""
    counts = [names[: i + 1].count(name) for i, name in enumerate(names)]
    return [name if count == 1 else f"{name}_{count}" for name, count in zip(names, counts, strict=True)]
