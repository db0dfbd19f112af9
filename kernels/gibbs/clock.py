"""Where a chain stands in its warm-up. It is data, so one compiled sweep serves warm-up and sampling."""

from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.adaptation.window_adaptation import build_schedule
from jax import Array
from jaxtyping import Int

# Windows double in length, so this many outlast any run.
_MOST_WINDOWS = 32


class Clock(NamedTuple):
    """A chain's progress, for blocks that tune themselves.

    Attributes:
        iteration: The sweeps done.
        warmup: The sweeps of warm-up.
        first_window: The iteration at which Stan's windows for the metric begin.
        window_ends: Their last iterations, padded with -1.
    """

    iteration: Int[Array, ""]
    warmup: Int[Array, ""]
    first_window: Int[Array, ""]
    window_ends: Int[Array, "windows"]

    @property
    def adapting(self) -> Array:
        """Whether this sweep is part of warm-up."""
        return self.iteration < self.warmup

    @property
    def in_window(self) -> Array:
        """Whether its draw counts towards the metric."""
        return (self.iteration >= self.first_window) & (self.iteration <= self.window_ends.max())

    @property
    def ends_window(self) -> Array:
        """Whether the metric is renewed after it."""
        return (self.iteration == self.window_ends).any()

    @property
    def ends_warmup(self) -> Array:
        """Whether it is the last of warm-up."""
        return self.iteration == self.warmup - 1


def start_clock(warmup: int) -> Clock:
    """The clock of a chain that adapts for `warmup` sweeps."""
    first, ends = _windows(warmup)
    padded = [*ends, *[-1] * (_MOST_WINDOWS - len(ends))]
    return Clock(*(jnp.asarray(np.array(value, np.int64)) for value in (0, warmup, first, padded)))


@cache
def _windows(warmup: int) -> tuple[int, tuple[int, ...]]:
    with jax.ensure_compile_time_eval():
        schedule = np.asarray(build_schedule(warmup)).reshape(-1, 2) if warmup else np.zeros((0, 2))
    slow, ends = np.flatnonzero(schedule[:, 0]), np.flatnonzero(schedule[:, 1])
    return (int(slow[0]) if len(slow) else 0), tuple(map(int, ends))
