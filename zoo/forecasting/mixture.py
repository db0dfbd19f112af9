"""A forecast's law in each cell: a mixture of normals, one for each posterior draw."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from zoo.errors import InputError

QUANTILES = (0.05, 0.16, 0.5, 0.84, 0.95)
_HALVINGS = 24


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
        mean = self.weights @ self.means
        variance = self.weights @ (self.sds**2 + (self.means - mean) ** 2)
        return pd.DataFrame({"mean": mean, "sd": np.sqrt(variance)}, self.dates)

    def bands(self, quantiles: Sequence[float] = QUANTILES) -> pd.DataFrame:
        """The mean, the sd, and quantiles named q05, q16 and so on."""
        if not all(0 < level < 1 for level in quantiles):
            raise InputError(
                f"Quantiles must lie between 0 and 1, as in (0.05, 0.95), not {tuple(quantiles)}."
            )
        return self.moments().assign(**{f"q{100 * level:02g}": self.quantile(level) for level in quantiles})

    def quantile(self, level: float) -> np.ndarray:
        found = np.full(len(self.dates), np.nan)
        known = np.isfinite(self.means).all(axis=0)
        points = known & ~self.sds.any(axis=0)
        if points.any():
            found[points] = np.quantile(
                self.means[:, points], level, axis=0, weights=self.weights, method="inverted_cdf"
            )
        means, sds = self.means[:, known & ~points], self.sds[:, known & ~points]
        # The mixture's quantile lies among its components' own.
        own = means + sds * ndtri(level)
        low, high, sds = own.min(axis=0), own.max(axis=0), np.maximum(sds, 1e-150)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            below = self.weights @ ndtr((middle - means) / sds) < level
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        found[known & ~points] = (low + high) / 2
        return found


def effective_size(weights: np.ndarray) -> np.ndarray:
    """Kish's effective number of draws, which lie on the first axis."""
    return weights.sum(axis=0) ** 2 / (weights**2).sum(axis=0)
