"""A forecast's law in each cell: a mixture of normals, one for each posterior draw."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.optimize.elementwise import find_root
from scipy.special import ndtr, ndtri

from zoo.base.errors import InputError

QUANTILES = (0.05, 0.16, 0.5, 0.84, 0.95)


@dataclass(frozen=True)
class Mixture:
    """Arrays are (draw, date). A component with no spread is a point."""

    dates: pd.PeriodIndex
    means: np.ndarray
    sds: np.ndarray
    weights: np.ndarray

    def at(self, dates: pd.PeriodIndex) -> Self:
        columns = self.dates.get_indexer(dates)
        return type(self)(dates, self.means[:, columns], self.sds[:, columns], self.weights)

    def moments(self) -> pd.DataFrame:
        mean = self.means[0] + self.weights @ (self.means - self.means[0])  # exact for a known value
        variance = self.weights @ (self.sds**2 + (self.means - mean) ** 2)
        return pd.DataFrame({"mean": mean, "sd": np.sqrt(variance)}, self.dates)

    def bands(self, quantiles: Sequence[float] = QUANTILES) -> pd.DataFrame:
        """The mean, the sd, and quantiles named q05, q16 and so on."""
        if not all(0 < level < 1 for level in quantiles):
            raise InputError(
                f"Quantiles must lie between 0 and 1, as in (0.05, 0.95), not {tuple(quantiles)}."
            )
        found = self.quantiles(quantiles)
        return self.moments().assign(
            **{f"q{100 * q:02g}": row for q, row in zip(quantiles, found, strict=True)}
        )

    def quantiles(self, levels: Sequence[float]) -> np.ndarray:
        """By level and date."""
        found = np.full((len(levels), len(self.dates)), np.nan)
        known = np.isfinite(self.means).all(axis=0)
        points = known & ~self.sds.any(axis=0)
        if points.any():
            found[:, points] = np.quantile(
                self.means[:, points], levels, axis=0, weights=self.weights, method="inverted_cdf"
            )
        if (spread := known & ~points).any():
            found[:, spread] = _quantiles(self.means.T[spread], self.sds.T[spread], self.weights, levels)
        return found


def _quantiles(
    means: np.ndarray, sds: np.ndarray, weights: np.ndarray, levels: Sequence[float]
) -> np.ndarray:
    """Roots of the distribution function, for arrays (date, draw). One explosive draw costs no accuracy."""
    # Centred and scaled by the typical draw, so that one tolerance suits all units.
    centre = np.median(means, axis=1, keepdims=True)
    scale = np.median(sds + np.abs(means - centre), axis=1, keepdims=True)
    scale = np.where(scale > 0, scale, sds.max(axis=1, keepdims=True))
    means, sds = (means - centre) / scale, np.maximum(sds / scale, 1e-100)

    def excess(value: np.ndarray, level: np.ndarray, date: np.ndarray) -> np.ndarray:
        return ndtr((value[..., None] - means[date]) / sds[date]) @ weights - level

    # The mixture's quantile lies among its components' own.
    own = [means + sds * ndtri(level) for level in levels]
    bracket = np.array([one.min(axis=1) - 1 for one in own]), np.array([one.max(axis=1) + 1 for one in own])
    cells = np.array(levels)[:, None], np.arange(len(means))
    return centre.T + scale.T * find_root(excess, bracket, args=cells, tolerances={"xatol": 1e-9}).x


def effective_size(weights: np.ndarray) -> np.ndarray:
    """Kish's effective number of draws, which lie on the first axis."""
    return weights.sum(axis=0) ** 2 / (weights**2).sum(axis=0)
