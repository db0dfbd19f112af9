"""The collapsed posterior on the real line: coordinates for its parameters and log variances, and its modes."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import biject_to

from zoo.contract import Arrays, Sites
from zoo.declare.statespace.program import INNOVATIONS, collapsed
from zoo.declare.statespace.structure import Structure
from zoo.declare.statespace.survey import negative_at, survey
from zoo.kernels.gibbs import Bijector
from zoo.language.priors import scatter
from zoo.program import log_joint
from zoo.sampling.explore import on_host
from zoo.sampling.jumping import Space
from zoo.sampling.modes import Modes, find_modes
from zoo.sampling.peaks import ZeroDensity
from zoo.sampling.programs import cached_jit

_PRIOR_DRAWS = 200
_DATES_A_WAVE, _MOST_WAVES = 10, 64
# What a shock says about its log variance: one half if it is observed, and less if it is not.
_INFORMATION = 0.3


def transforms_of(structure: Structure) -> dict[str, Any]:
    return {name: biject_to(prior.distribution().support) for name, prior in structure.priors.items()}


def collapsed_density(structure: Structure, arrays: Arrays, position: Sites) -> Array:
    return log_joint(partial(collapsed, structure), arrays, position)


def space(structure: Structure, sites: Sites | None, arrays: Arrays) -> Space:
    paths = {INNOVATIONS: (len(structure.volatile), len(arrays.design.seen))} if structure.volatile else {}
    bijector = Bijector(transforms_of(structure) | dict.fromkeys(paths), paths)

    def logdensity(vector: Array) -> Array:
        values, log_jacobian = bijector.from_vector(vector)
        return collapsed_density(structure, arrays, values) + log_jacobian

    return Space(bijector.to_vector, lambda key, vector: bijector.from_vector(vector)[0], logdensity)


def pilot(structure: Structure, key: Array, arrays: Arrays) -> Modes | None:
    def logdensity(vector: Array, arrays: Arrays) -> Array:
        return space(structure, None, arrays).logdensity(vector)

    random = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    unconstrained = cached_jit(jax.vmap(lambda sites: Bijector(transforms_of(structure)).to_vector(sites)))
    draws = np.asarray(unconstrained(scatter(structure.priors, _PRIOR_DRAWS, 1e-3, random)))
    path = len(structure.volatile) * len(arrays.design.seen)
    density = on_host(logdensity, draws.shape[1] + path, arrays)
    sds = [law.sd for law in structure.equations.laws.values()]
    if sds and negative_at(structure, sds, survey(structure).stable).any():
        # A flat path would hide the twin of the other sign.
        draws, path = np.hstack([draws, random.standard_normal((len(draws), path))]), 0
    try:
        return find_modes(density, draws, random, path).modes
    except ZeroDensity:  # the chains' own start picks among stable draws
        return None


class SpectralRotation:
    """An orthogonal map of the log variances' innovations (shock, date), in which a diagonal metric serves NUTS.

    The data pin down a path's low frequencies and leave the high ones to the prior. Each innovation mixes all of
    them, so NUTS must take tiny steps. Here the coordinates at `slots` are the slowest waves, each with its scale.
    """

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
