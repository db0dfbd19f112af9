"""Coordinates for the log variances' innovations in which a diagonal metric serves NUTS well.

The data pin down a path's slow waves and leave the fast ones to the prior. Each innovation mixes all of them, so
NUTS must take tiny steps. A rotation gives each slow wave a coordinate, and thus a scale, of its own.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

_DATES_A_WAVE, _MOST_WAVES = 10, 64
# What a shock says about its log variance: one half if it is observed, and less if it is not.
_INFORMATION = 0.3


class Waves:
    """An orthogonal map of (shock, date) arrays. It sends the coordinates at `slots` to the slowest waves."""

    def __init__(self, periods: int) -> None:
        count = int(np.clip(periods // _DATES_A_WAVE, 1, _MOST_WAVES))
        self.periods, self.slots = periods, np.arange(count) * periods // count
        # The principal components of a random walk, written in its innovations.
        self.frequencies = np.pi * (2 * np.arange(count) + 1) / (2 * periods + 1)
        waves = np.cos(np.outer(np.arange(periods) + 0.5, self.frequencies))
        # The map is I - V inv(V[slots]') V', which costs no more than V does.
        self._moves = -waves / np.linalg.norm(waves, axis=0)
        self._moves[self.slots, np.arange(count)] += 1
        self._weighted = np.linalg.solve(self._moves[self.slots].T, self._moves.T)

    def __call__(self, free: Array) -> Array:
        return free - free @ self._weighted.T @ self._moves.T

    def inv(self, innovations: Array) -> Array:
        return innovations - innovations @ self._moves @ self._weighted

    def log_abs_det_jacobian(self, free: Array, innovations: Array) -> Array:
        return jnp.zeros(())

    def variances(self, sd: float, persistence: float) -> np.ndarray:
        """A guess at the posterior variances of one path's coordinates."""
        spectrum = sd**2 / (1 + persistence**2 - 2 * persistence * np.cos(self.frequencies))
        found = np.ones(self.periods)
        found[self.slots] = 1 / (1 + _INFORMATION * spectrum)
        return found
