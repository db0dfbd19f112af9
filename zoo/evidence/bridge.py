"""Bridge sampling (Meng and Wong 1996) between posterior draws and a normal law that is fitted to other ones.

Where the two overlap little, as with a volatility path, each draw is annealed towards the other law (Neal 2001).
The annealed log weights obey the same identity as plain log ratios, so the same estimator takes both.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from arviz_stats.base import array_stats
from scipy import linalg, optimize
from scipy.special import log_expit, logsumexp

from zoo.base.errors import InputError
from zoo.sampling.explore import Point, hmc

WANTED_ERROR = 0.1
_STAGES = 1, 8, 32
_LEAPFROGS = 3
_LOG_ANGLES = math.log(0.1), math.log(0.6)


class Density(NamedTuple):
    """A log density on rows of points, minus infinity where it is zero; and the same with its gradient."""

    values: Callable[[np.ndarray], np.ndarray]
    gradients: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class Estimate(NamedTuple):
    log_integral: float
    error: float
    """The standard error."""
    overlap: float
    """1 if the two laws are the same, and 0 if they are apart."""
    stages: int = 1


def integrate(
    density: Density, draws: np.ndarray, random: np.random.Generator, stages: int | None = None
) -> Estimate:
    """`draws` are (chain, draw, coordinate). Without `stages`, there are as many as `WANTED_ERROR` asks for."""
    chains, count, size = draws.shape
    early, late = (half.reshape(-1, size) for half in np.split(draws, [count // 2], axis=1))
    if len(early) < size**2:
        # Moments of so few draws are noisy. Gradients cancel most of that noise, and then cost no more compiling.
        gradients = density.gradients
        centre, root = _fitted_to_gradients(early, gradients(early)[1])
        density = Density(lambda points: gradients(points)[0], gradients)
    else:
        centre, root = early.mean(axis=0), _root(np.atleast_2d(np.cov(early.T)))
    annealing = _Annealing(density, centre, root, random)
    standard = linalg.solve_triangular(root, (late - centre).T, lower=True).T
    for number in _STAGES if stages is None else [stages]:
        levels = np.arange(1, number) / number
        found = bridge(
            annealing.log_weights(standard, levels[::-1]).reshape(chains, -1),
            annealing.log_weights(random.standard_normal(standard.shape), levels),
        )._replace(stages=number)
        if found.error <= WANTED_ERROR:
            break
    return found


def bridge(posterior: np.ndarray, proposal: np.ndarray) -> Estimate:
    """From log ratios of the density to the proposal's, at as many posterior draws (chain, draw) as proposals.

    The error is Frühwirth-Schnatter's (2004), which allows for the chains' autocorrelation.
    """
    if not np.isfinite(posterior).all():
        raise InputError("The model's density is zero at some of the run's own draws. Fit it again.")
    finite = np.append(posterior, proposal[np.isfinite(proposal)])
    if len(finite) == posterior.size:
        raise InputError("The model's density is zero at every draw from the normal that fits its posterior.")

    def imbalance(guess: float) -> float:
        return logsumexp(log_expit(proposal - guess)) - logsumexp(log_expit(guess - posterior))

    value = optimize.brentq(imbalance, finite.min() - 50, finite.max() + 50)
    outward, inward = log_expit(proposal - value), log_expit(value - posterior)
    log_mean = logsumexp(outward) - np.log(outward.size)
    outward, inward = np.exp(outward - log_mean), np.exp(inward - log_mean)
    effective = float(array_stats.ess(inward, method="mean")) if inward.std() > 1e-9 else inward.size
    error = np.sqrt(outward.var() / outward.size + inward.var() / effective)
    return Estimate(value, float(error), float(min(2 * np.exp(log_mean), 1.0)))


def _root(covariance: np.ndarray) -> np.ndarray:
    try:
        return linalg.cholesky(covariance, lower=True)
    except (linalg.LinAlgError, ValueError):
        raise InputError(
            "The run's draws do not move in every direction. Fit it again, for longer."
        ) from None


def _fitted_to_gradients(points: np.ndarray, gradients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The normal under which the points and their gradients vary alike. It is exact for a normal density."""
    # With points' covariance L L', the solution C of C cov(gradients) C = L L' is L (L' cov(gradients) L)^(-1/2) L'.
    root = _root(np.cov(points.T))
    values, vectors = np.linalg.eigh(np.cov((gradients @ root).T))
    factor = root @ vectors * np.maximum(values, 1e-4) ** -0.25
    return points.mean(axis=0), _root(factor @ factor.T)


class _Annealing(NamedTuple):
    """The densities normal x ratio^level, for levels from 0 to 1, in coordinates in which the normal is standard."""

    density: Density
    centre: np.ndarray
    root: np.ndarray
    random: np.random.Generator

    def _log_normal(self, points: np.ndarray) -> np.ndarray:
        return -0.5 * (points**2 + np.log(2 * np.pi)).sum(axis=1) - np.log(np.diag(self.root)).sum()

    def _ratio(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, gradients = self.density.gradients(self.centre + points @ self.root.T)
        return values - self._log_normal(points), gradients @ self.root + points

    def log_weights(self, points: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """The mean log ratio along a walk that makes one move at each of the evenly spaced inner `levels`."""
        if not len(levels):
            return self.density.values(self.centre + points @ self.root.T) - self._log_normal(points)
        ratio, gradient = self._ratio(points)
        total = ratio
        for level in levels:
            points, ratio, gradient = self._move(level, points, ratio, gradient)
            total = total + ratio
        return total / (len(levels) + 1)

    def _move(self, level: float, points: np.ndarray, *ratio: np.ndarray) -> tuple[np.ndarray, ...]:
        """Hamiltonian Monte Carlo that follows the normal exactly, so that only the ratio limits its step.

        The normal's flow is a rotation: a leapfrog of step sin(angle) under the force -2 tan(angle / 2) x / step.
        """
        angle = np.exp(self.random.uniform(*_LOG_ANGLES, (len(points), 1)))
        step = np.sin(angle)
        push, pull = level * angle / step, 2 * np.tan(angle / 2) / step

        def tempered(
            at: np.ndarray, value: np.ndarray, gradient: np.ndarray
        ) -> tuple[np.ndarray, np.ndarray]:
            return level * value - 0.5 * (at**2).sum(axis=1), push * gradient - pull * at

        start = Point(points, *tempered(points, *ratio))
        with np.errstate(all="ignore"):
            end, _ = hmc(lambda at: tempered(at, *self._ratio(at)), start, step, _LEAPFROGS, self.random)
        points, logdensity, force = end
        return points, (logdensity + 0.5 * (points**2).sum(axis=1)) / level, (force + pull * points) / push
