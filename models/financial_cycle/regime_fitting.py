"""Fitting the leaps' regimes to a pilot's draws, on the host."""

import jax
import numpy as np
from scipy.linalg import eigh

from zoo.kernels.mixture import Mixture
from zoo.models.financial_cycle.design import CycleDesign
from zoo.models.financial_cycle.guides import normal_mixture, sound_covariance
from zoo.models.financial_cycle.regimes import Features, Regimes

_REGIMES, _SLOW_DIRECTIONS, _K_MEANS_STEPS, _EM_STEPS, _SHRINKAGE = 10, 3, 10, 2, 0.05
_SEEN_WEIGHT, _IMPACT_WEIGHT, _LIVELY_WEIGHT = 3.0, 0.5, 0.7  # in the clustering, beside a slow direction
_LIVELY = 1 / 30  # a step variance
# A hidden shock's likelihood is a wall and no bell, so leaps are accepted more often with less than the information.
_INFORMATION_SHARE = 0.6
_LEAST_INFORMATION = 0.2  # of a whole path, about its level
_MOST_WEIGHT = 1.5  # standard deviations of a log step variance


def blank_regimes(design: CycleDesign, paths: int) -> Regimes:
    """Stand-ins, for the rounds in which jumps are confined."""
    size = paths + 1 + design.size * (design.size - 1) // 2 + design.lags * design.size
    roots, by_date = (
        np.tile(np.eye(size), (_REGIMES, 1, 1)),
        np.ones((_REGIMES, len(design.dates) + 1, paths)),
    )
    return jax.device_put(Regimes(Mixture(np.zeros(_REGIMES), roots[:, 0], roots, roots), by_date, by_date))  # type: ignore[arg-type]


def fitted_regimes(stretches: Features, dates: int, series: int) -> Regimes:
    """From draws by stretch of a chain and by sweep. The sample has so many `dates` before its padding."""
    points, paths, information = (np.concatenate(part) for part in stretches)
    units = points.std(axis=0)
    traits = _traits(points, information[:, 1 : dates + 1], series)
    labels = _clusters(np.hstack([_slow_scores(np.asarray(stretches.point) / units), traits]), _REGIMES)
    shares, means, covariances = _components(points / units, labels)
    roots = units[:, None] * np.linalg.cholesky(covariances)
    mixture = Mixture(np.log(shares.mean(axis=1)), units * means, roots, np.linalg.inv(roots))  # type: ignore[arg-type]

    weights, inside = shares / shares.sum(axis=1, keepdims=True), np.arange(paths.shape[1])[:, None] <= dates
    precisions = _INFORMATION_SHARE * np.tensordot(weights, information, 1)
    precisions += inside * _LEAST_INFORMATION / dates
    slopes = [
        _slopes(weights, paths[..., shock].copy(), points[:, shock], precisions[..., shock])
        for shock in range(paths.shape[2])
    ]
    return jax.device_put(Regimes(mixture, precisions, inside * np.stack(slopes, axis=2)))


def _components(points: np.ndarray, labels: np.ndarray) -> list[np.ndarray]:
    """Each one's shares of the points, mean and covariance."""
    shares = np.eye(_REGIMES)[labels]
    within = sound_covariance(points - (shares.T @ points / shares.sum(axis=0).clip(1)[:, None])[labels])
    parts = normal_mixture(points, shares, _EM_STEPS, within, _SHRINKAGE)
    return [np.array(part) for part in zip(*parts, strict=True)]


def _slopes(
    weights: np.ndarray, paths: np.ndarray, log_steps: np.ndarray, precisions: np.ndarray
) -> np.ndarray:
    """For one shock, by regime and date: those at which the log posterior's gradient is zero on average.

    A draw counts by its step variance. A path that can hardly move says nothing of where the data would pull it.
    """
    centres = weights @ log_steps
    spreads = np.sqrt((weights * (log_steps - centres[:, None]) ** 2).sum(axis=1))
    tilted = weights * np.exp(np.minimum(log_steps, (centres + _MOST_WEIGHT * spreads)[:, None]))
    tilted /= tilted.sum(axis=1, keepdims=True)
    pulls = np.diff(np.pad(np.diff((tilted * np.exp(-log_steps)) @ paths), ((0, 0), (1, 1))))
    shapes = tilted @ paths
    levels = (precisions * (weights @ paths - shapes)).sum(axis=1) / precisions.sum(axis=1)
    return precisions * (shapes + levels[:, None]) - pulls


def _traits(points: np.ndarray, information: np.ndarray, series: int) -> np.ndarray:
    """What one normal law of the paths cannot span, even if other moves change it quickly.

    That is which shocks are seen, which of them have lively paths, and how the cycle's moves the auxiliaries.
    """
    paths = information.shape[2]
    impacts = points[:, paths + 1 + np.cumsum(np.arange(series - 1))]
    return np.hstack(
        [
            _SEEN_WEIGHT * np.sqrt(2 * information).mean(axis=1),
            _LIVELY_WEIGHT * np.logaddexp(0, points[:, :paths] - np.log(_LIVELY)),
            _IMPACT_WEIGHT * impacts / np.sqrt((impacts**2).mean(axis=0)),
        ]
    )


def _slow_scores(stretches: np.ndarray) -> np.ndarray:
    """The draws, along the directions in which the stretches differ most for their own spread."""
    means = stretches.mean(axis=1, keepdims=True)
    within = sound_covariance(np.concatenate(stretches - means))
    ratios, directions = eigh(np.cov(means[:, 0].T), within)
    scaled = directions * np.sqrt(ratios.clip(0) / (1 + ratios))
    return np.concatenate(stretches) @ scaled[:, -_SLOW_DIRECTIONS:]


def _clusters(points: np.ndarray, count: int) -> np.ndarray:
    """K-means, from halving the cluster that spreads most, again and again."""
    labels = np.zeros(len(points), int)
    for new in range(1, count):
        members = [np.flatnonzero(labels == label) for label in range(new)]
        widest = max(members, key=lambda rows: len(rows) and len(rows) * points[rows].var(axis=0).sum())
        centred = points[widest] - points[widest].mean(axis=0)
        sides = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1] > 0
        labels[widest[sides != sides[0]]] = new
    for _ in range(_K_MEANS_STEPS):
        used = np.unique(labels)
        centres = np.array([points[labels == label].mean(axis=0) for label in used])
        labels = used[((points[:, None] - centres) ** 2).sum(axis=2).argmin(axis=1)]
    return labels
