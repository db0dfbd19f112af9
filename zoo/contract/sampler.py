"""What a model provides for each of its samplers: see `Model.samplers`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from blackjax.base import SamplingAlgorithm
from jax import Array

from zoo.program import Arrays, Program, Sites


def _as_is(key: Array, position: Sites, arrays: Arrays) -> Sites:
    return position


class Form(NamedTuple):
    """A form of a model's program that has the same marginal likelihood."""

    program: Program
    recover: Callable[[Array, Sites, Arrays], Sites] | None = None
    """(key, its sites, arrays) -> the augmented form's sites."""


@dataclass(frozen=True)
class Sampler:
    """One exact way to draw from a program's posterior. All but `pilot` and `retune` run under `jit`, for one chain.

    Args:
        about: One sentence on it.
        build: arrays -> a sweep from `gibbs.compose`, or any `blackjax.SamplingAlgorithm` whose state has a
            `position`. Work done here, outside its steps, is done once a chunk.
        start: (key, chain number, arrays) -> a dispersed first position, as a dict of arrays.
        recover: (key, position, arrays) -> the augmented program's sites. It runs for kept draws only.
        enter: The reverse of `recover`, for `zoo check`. Names that the sampler does not draw are dropped.
        pilot: (key, arrays) -> a pytree of arrays for `Arrays.pilot`, such as a mode or a proposal. It runs once,
            on the host, and counts as warm-up. The sampler must be exact whatever it returns.
        warmup, thin: The defaults of these settings.
        first_draws: Draws a chain before convergence is first judged.
        max_draws: Draws a chain at which a run gives up on converging.
        blank_pilot: arrays -> any values of the shapes that `pilot` returns. The sampler is then compiled while
            the pilot runs.
        form: For `nuts`: the program whose prior and likelihood `smc` tempers.
        population: Whether its chains learn from one another, in groups that start at one point or as particles.
        retune: (results by chain and draw, arrays) -> a better pilot of the same shapes, or None. It runs on the host
            if a run's first draws are far from converged. They then count as warm-up.
    """

    about: str
    build: Callable[[Arrays], SamplingAlgorithm]
    start: Callable[[Array, Array, Arrays], Sites]
    recover: Callable[[Array, Sites, Arrays], Sites] = _as_is
    enter: Callable[[Array, Sites, Arrays], Sites] = _as_is
    pilot: Callable[[Array, Arrays], Any] | None = None
    warmup: int = 1000
    thin: int = 1
    first_draws: int = 1000
    max_draws: int = 50_000
    blank_pilot: Callable[[Arrays], Any] | None = None
    form: Form | None = None
    population: Literal["superchains", "particles"] | None = None
    retune: Callable[[dict[str, Any], Arrays], Any] | None = None
