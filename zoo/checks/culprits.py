"""Which block of a sweep that failed the joint-distribution test is at fault.

A block must keep the posterior by itself or, if it integrates sites out, together with the blocks that draw them
again. So the test is run once more for each block, with the rest of the sweep switched off.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo.kernels import gibbs

RECOVERY = "(recover)"
"""Stands for the sampler's `enter` and `recover`, which run with every block."""

_MOST_DOUBLINGS = 2


class Finding(NamedTuple):
    """The statistic that a part of a sweep changes most."""

    statistic: str
    z: float
    limit: float

    @property
    def fails(self) -> bool:
        return self.z > self.limit


Test = Callable[[np.ndarray, int], Finding]
"""(which blocks are on, a multiple of the replicates) -> what they change."""


def switched(sweep: gibbs.Sweep, on: Array) -> gibbs.Sweep:
    """The sweep with only the blocks that `on` marks. One compilation serves every choice."""
    return gibbs.compose(
        *(replace(block, step=partial(_step_if, on[at], block)) for at, block in enumerate(sweep.blocks))
    )


def find_culprits(labels: Sequence[str], integrating: Sequence[bool], test: Test) -> dict[str, str]:
    """What each faulty block does wrong, by label. A small fault gets up to four times the replicates."""
    if (idle := test(np.zeros(len(labels), bool), 1)).fails:
        return {RECOVERY: f"`enter` or `recover` disagrees with the program: with no block, {_change(idle)}"}
    for doublings in range(_MOST_DOUBLINGS + 1):
        if found := _failing(labels, integrating, test, 2**doublings):
            return found
    return {}


def _failing(labels: Sequence[str], integrating: Sequence[bool], test: Test, times: int) -> dict[str, str]:
    """From the last block back, so that a block is tested only with partners that have passed."""
    found: dict[str, str] = {}
    last = len(labels) - 1
    for first in reversed(range(len(labels))):
        last = last if integrating[first] else first
        partners = labels[first + 1 : last + 1]
        if found.keys() & set(partners):
            continue
        if (finding := test(np.isin(np.arange(len(labels)), range(first, last + 1)), times)).fails:
            company = f"followed by {', '.join(map(repr, partners))}" if partners else "on its own"
            found[labels[first]] = (
                f"block {labels[first]!r} disagrees with the program: {company}, {_change(finding)}"
            )
    return dict(reversed(found.items()))


def _change(finding: Finding) -> str:
    return f"it changes the distribution of {finding.statistic} (|z| = {finding.z:.1f})"


def _step_if(
    on: Array, block: gibbs.Block, key: Array, position: gibbs.Position, tuning: Any, clock: gibbs.Clock
) -> tuple[gibbs.Position, Any, gibbs.Info]:
    def drawn() -> gibbs.Position:
        values = block.step(key, position, tuning, clock)[0]
        return {name: jnp.asarray(values[name], position[name].dtype) for name in block.draws}

    return jax.lax.cond(on, drawn, lambda: {name: position[name] for name in block.draws}), tuning, {}
