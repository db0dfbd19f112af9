"""What a model provides for each of its samplers: see `Model.samplers`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from blackjax.base import SamplingAlgorithm
from jax import Array

from zoo.program import Arrays, Sites


def _as_is(key: Array, position: Sites, arrays: Arrays) -> Sites:
    return position


@dataclass(frozen=True)
class Sampler:
    """One exact way to draw from a program's posterior. All but `pilot` run under `jit`, for one chain."""

    about: str
    build: Callable[[Arrays], SamplingAlgorithm]
    """The sweep, from `gibbs.compose`. Work done here, outside the blocks, is done once a chunk."""
    start: Callable[[Array, Array, Arrays], Sites]
    """(key, chain number, arrays) -> a dispersed first position."""
    recover: Callable[[Array, Sites, Arrays], Sites] = _as_is
    """(key, position, arrays) -> the augmented program's sites. It runs for kept draws only."""
    enter: Callable[[Array, Sites, Arrays], Sites] = _as_is
    """The reverse of `recover`, for `zoo check`. Names that the sweep does not draw are dropped."""
    pilot: Callable[[Array, Arrays], Any] | None = None
    """(key, arrays) -> a pytree of arrays for `Arrays.pilot`, such as a mode or a proposal. It runs once, on
    the host, and counts as warm-up. The sweep must be exact whatever it returns."""
    warmup: int = 1000
    thin: int = 1
    first_draws: int = 1000
    """Draws a chain before convergence is first judged."""
    max_draws: int = 50_000
    """Draws a chain at which a run gives up on converging."""
    blank_pilot: Callable[[Arrays], Any] | None = None
    """arrays -> any values of the shapes that `pilot` returns. The sweep is then compiled while the pilot runs."""
