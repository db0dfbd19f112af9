"""Chan's asymmetric conjugate prior and the block prior, as frozen numbers."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from zoo.kernels.conjugate import Prior
from zoo.kernels.triangular_var import free_weights

Scale = Literal["ar1", "sd"]


class Tightness(NamedTuple):
    lambda1: float
    relative: np.ndarray
    """The precision of a block's lags (column) in a block's equations (row), relative to `lambda1`."""


@dataclass(frozen=True)
class Beliefs:
    """All of the prior but its tightness."""

    scale: np.ndarray
    block: np.ndarray
    """Each variable's block: 0 for the instruments and aggregates, then the densities."""
    random_walk: np.ndarray
    """Which variables have an own first lag with a prior mean of `own_lag`."""
    instruments: int
    inherited: bool
    """Whether an equation inherits the prior variances of those above it, as in the asymmetric prior."""
    lag_decay: float = 2.0
    intercept_precision: float = 0.001
    own_lag: float = 1.0
    contemporaneous: float = 1.0
    degrees: float | None = None
    variance_scale: float = 1.0
    origin: np.ndarray | float = 0.0
    """The prior is that of the VAR in deviations from these values, which matters to its intercepts alone."""

    def block_variances(self, relative: np.ndarray) -> np.ndarray:
        """By equation and regressors' block, the multiple of `lag_variances` that lambda1 = 1 gives."""
        own = 1 / relative[..., self.block, :]
        return own.cumsum(-2) if self.inherited else own

    def lag_variances(self, lags: int) -> np.ndarray:
        return (1 / np.outer(np.arange(1.0, lags + 1) ** self.lag_decay, self.scale**2)).ravel()

    def fixed_variances(self, lags: int) -> np.ndarray:
        """The part of each weight's variance that no tightness scales."""
        size = len(self.scale)
        above = np.tri(size, k=-1) * self.contemporaneous / self.scale**2
        on_lags = np.zeros((size, size * lags))
        on_lags[:, :size] = above * self.random_walk * self.own_lag**2 * self.inherited
        intercept = np.arange(1, size + 1) if self.inherited else np.ones(size)
        return np.column_stack([above, on_lags, intercept / self.intercept_precision])

    def means(self, lags: int) -> np.ndarray:
        size = len(self.scale)
        return np.eye(size, size * (lags + 1) + 1, k=size) * self.random_walk[:, None] * self.own_lag

    def variance_prior(self) -> tuple[np.ndarray, np.ndarray]:
        """The inverse gamma's shapes and scales."""
        size = len(self.scale)
        degrees = size if self.degrees is None else self.degrees
        return (degrees + np.arange(1, size + 1)) / 2, self.variance_scale * self.scale**2 / 2

    def prior(self, lags: int, tightness: Tightness) -> Prior:
        """Every equation's prior. Weights that are not free get a precision of one, which nothing uses."""
        size = len(self.scale)
        multiple = self.block_variances(tightness.relative)[:, np.tile(self.block, lags)] / tightness.lambda1
        variance = self.fixed_variances(lags)
        variance[:, size:-1] += multiple * self.lag_variances(lags)
        precision = 1 / np.where(free_weights(size, lags, self.instruments), variance, 1.0)
        return Prior(self.means(lags), precision, *self.variance_prior())  # type: ignore[arg-type]


def scales(series: np.ndarray, kind: Scale, spacing: float = 1.0) -> np.ndarray:
    """Each column's standard deviation, or the root mean squared residual of its AR(1).

    For rows that lie `spacing` periods apart, it is the residual of the one-period AR(1) that they imply.
    """
    if kind == "sd":
        return series.std(0, ddof=1)
    before, after = series[:-1] - series[:-1].mean(0), series[1:] - series[1:].mean(0)
    squares = (before**2).sum(0)
    slope = np.divide((before * after).sum(0), squares, out=np.zeros_like(squares), where=squares > 0)
    variance = ((after - slope * before) ** 2).mean(0)
    if spacing > 1:
        persistence = np.clip(slope, 0, 1 - 1e-9) ** 2
        variance *= (1 - persistence ** (1 / spacing)) / (1 - persistence)
    return np.sqrt(variance)
