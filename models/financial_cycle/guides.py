"""Proposals for the collapsed moves, fitted to a pilot's draws."""

from typing import NamedTuple

import jax
import numpy as np
from scipy.special import softmax

from zoo.kernels.mixture import Mixture
from zoo.models.financial_cycle.design import CycleDesign
from zoo.models.financial_cycle.moves import Guide

NEGLIGIBLE = 0.01
_MOST_COMPONENTS = 8
_COMPONENTS_A_MODE = 5
_LEAST_JUMP_WEIGHT = 0.05
_EM_STEPS = 30
_SHRINKAGE = 0.02


def first_guide(design: CycleDesign) -> Guide:
    """Random-walk steps, a tenth as long as the prior's scales suggest."""
    prior = jax.tree.map(np.asarray, design.prior)
    within = np.sqrt(np.linalg.inv(prior.coefficient_precision).diagonal()[design.on_cycle])
    sds = prior.residual_sd
    scales = 0.1 * np.array([*np.outer(within, sds).ravel(), *sds[1:] / sds[0], 3])
    paths = np.zeros((len(design.dates) + 1, design.size + 1))
    centre = np.append(0 * scales[:-1], 2 * np.log(prior.units[0]))
    return _guide([_Component(0, 1.0, paths, centre, np.diag(scales**2))], np.ones(len(scales)), 1.0)


def sound_covariance(points: np.ndarray) -> np.ndarray:
    """Positive definite even if a chain has hardly moved."""
    estimate = np.cov(points.T)
    return estimate + np.diag(1e-3 * estimate.diagonal() + 1e-12)


class _Component(NamedTuple):
    mode: int
    weight: float
    paths: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray


def fitted_guide(
    draws: list[tuple[np.ndarray, np.ndarray, np.ndarray]],
    weights: np.ndarray | None,
    design: CycleDesign,
    units: np.ndarray,
    walk_share: float,
) -> Guide:
    """From each mode's points, their levels of the trend's log variance, and its mean paths.

    There is one component a mode, and more for those known to have weight.
    """
    components: list[_Component] = []
    heavy = 0 if weights is None else (weights >= NEGLIGIBLE).sum()
    for mode, (points, levels, paths) in enumerate(draws):
        weight = 1.0 if weights is None else max(weights[mode], _LEAST_JUMP_WEIGHT)
        room = (_MOST_COMPONENTS - len(draws)) // max(heavy, 1) + 1
        count = 1 if weights is None or weights[mode] < NEGLIGIBLE else min(_COMPONENTS_A_MODE, room)
        # The cycle's effect on the first auxiliary tells a mode from its mirror image, which chains also visit.
        effects = points[:, : design.lags * design.size].reshape(-1, design.lags, design.size)[..., 1:2]
        order = np.lexsort([points[:, -1], effects.sum(axis=(1, 2)) > 0])
        extended = np.column_stack([points, levels - levels.mean()])[order]
        slices = np.eye(count)[np.arange(len(points)) * count // len(points)]
        steps, whole = 0 if count == 1 else _EM_STEPS, sound_covariance(extended)
        for share, mean, covariance in normal_mixture(extended, slices, steps, whole, _SHRINKAGE):
            shifted = paths + mean[-1] * (np.arange(design.size + 1) == design.size)
            components.append(
                _Component(mode, weight * share.mean(), shifted, mean[:-1], covariance[:-1, :-1])
            )
    return _guide(components, units, walk_share)


def normal_mixture(
    points: np.ndarray, shares: np.ndarray, steps: int, usual: np.ndarray, shrinkage: float
) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """EM from these `shares` of each point. The draws are few, so covariances are shrunk to a `usual` one."""
    for _ in range(steps + 1):
        parts, scores = [], []
        for share in shares.T + 1e-9:
            mean = share @ points / share.sum()
            trust = share.mean() / (share.mean() + shrinkage)
            covariance = trust * np.cov(points.T, aweights=share, bias=True) + (1 - trust) * usual
            root = np.linalg.cholesky(covariance)
            distances = (((points - mean) @ np.linalg.inv(root).T) ** 2).sum(axis=1)
            parts.append((share, mean, covariance))
            scores.append(np.log(share.mean()) - np.log(root.diagonal()).sum() - distances / 2)
        shares = softmax(np.transpose(scores), axis=1)
    return parts


def _guide(components: list[_Component], units: np.ndarray, walk_share: float) -> Guide:
    padded = components + components[:1] * (_MOST_COMPONENTS - len(components))
    modes, weights, paths, means, covariances = map(np.array, zip(*padded, strict=True))
    log_weights = np.where(np.arange(_MOST_COMPONENTS) < len(components), np.log(weights), -np.inf)
    roots = np.linalg.cholesky(covariances)
    parts = log_weights, units * means, units[:, None] * roots, np.linalg.inv(roots) / units
    mixture = Mixture(*jax.device_put(parts))
    return Guide(mixture, *jax.device_put((paths, modes, np.array(True), np.array(walk_share))))
