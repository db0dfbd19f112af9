"""The Minnesota prior, in its two conjugate forms: for a VAR's reduced form, and for its triangular form.

Per unit of an equation's error variance, lag h of variable j has the prior variance 1 / (lambda1 scale[j]^2 h^decay).
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from zoo.kernels.conjugate import Prior
from zoo.kernels.triangular_var import free_weights

Scale = Literal["ar1", "sd"]


class NormalWishart(NamedTuple):
    """Matrix normal coefficients, laid out as in `kernels.var`, given an inverse Wishart covariance."""

    mean: Float[np.ndarray, "k n"]
    precision: Float[np.ndarray, "k k"]
    scale: Float[np.ndarray, "n n"]
    degrees: float


class Tightness(NamedTuple):
    lambda1: float
    relative: Float[np.ndarray, "block block"]
    """The precision of a block's lags (column) in a block's equations (row), relative to `lambda1`."""


@dataclass(frozen=True, kw_only=True)
class Minnesota:
    """All of the prior but its tightness."""

    scale: Float[np.ndarray, " n"]
    own_lag: Float[np.ndarray, " n"]
    """The prior mean of each variable's own first lag."""
    lag_decay: float = 2.0
    intercept_precision: float = 0.001

    def means(self, lags: int) -> Float[np.ndarray, "n*lags+1 n"]:
        return np.eye(len(self.scale) * lags + 1, len(self.scale)) * self.own_lag

    def lag_variances(self, lags: int) -> Float[np.ndarray, " n*lags"]:
        """At lambda1 = 1."""
        return (1 / np.outer(np.arange(1.0, lags + 1) ** self.lag_decay, self.scale**2)).ravel()

    def normal_wishart(self, lags: int, lambda1: float, sums: Float[np.ndarray, " n"]) -> NormalWishart:
        """From dummy observations. `sums` weighs those by which each variable's own lags add up to one."""
        root = np.sqrt(np.append(lambda1 / self.lag_variances(lags), self.intercept_precision))
        on_sums = np.pad(np.tile(np.diag(sums), lags), ((0, 0), (0, 1)))
        regressors = np.vstack([np.diag(root), np.zeros_like(on_sums), on_sums])
        targets = np.vstack([root[:, None] * self.means(lags), np.diag(self.scale), np.diag(sums)])
        precision = regressors.T @ regressors
        mean = np.linalg.solve(precision, regressors.T @ targets)
        errors = targets - regressors @ mean
        return NormalWishart(mean, precision, errors.T @ errors, len(targets) - len(precision))


@dataclass(frozen=True, kw_only=True)
class TriangularMinnesota(Minnesota):
    """A prior for each equation of `kernels.triangular_var`, so that blocks of variables can differ in tightness."""

    block: Int[np.ndarray, " n"]
    """Each variable's block, numbered from zero."""
    instruments: int
    """How many of the first equations have no lags and no intercept."""
    inherited: bool
    """Whether an equation inherits the prior variances of those above it, as in Chan's asymmetric prior."""
    contemporaneous: float = 1.0
    degrees: float | None = None
    variance_scale: float = 1.0
    origin: np.ndarray | float = 0.0
    """The prior is that of the VAR in deviations from these values, which matters to its intercepts alone."""

    def weight_means(self, lags: int) -> Float[np.ndarray, "n n+n*lags+1"]:
        return np.pad(self.means(lags).T, ((0, 0), (len(self.scale), 0)))

    def block_variances(self, relative: np.ndarray) -> Float[np.ndarray, "*grid n block"]:
        """By equation and regressors' block, the multiple of `lag_variances` that lambda1 = 1 gives."""
        own = 1 / relative[..., self.block, :]
        return own.cumsum(-2) if self.inherited else own

    def fixed_variances(self, lags: int) -> Float[np.ndarray, "n n+n*lags+1"]:
        """The part of each weight's variance that no tightness scales."""
        size = len(self.scale)
        above = np.tri(size, k=-1) * self.contemporaneous / self.scale**2
        on_lags = np.zeros((size, size * lags))
        on_lags[:, :size] = above * self.own_lag**2 * self.inherited
        intercept = np.arange(1, size + 1) if self.inherited else np.ones(size)
        return np.column_stack([above, on_lags, intercept / self.intercept_precision])

    def variance_prior(self) -> tuple[np.ndarray, np.ndarray]:
        """The inverse gamma's shapes and scales."""
        size = len(self.scale)
        degrees = size if self.degrees is None else self.degrees
        return (degrees + np.arange(1, size + 1)) / 2, self.variance_scale * self.scale**2 / 2

    def by_equation(self, lags: int, tightness: Tightness) -> Prior:
        """Every equation's prior. Weights that are not free get a precision of one, which nothing uses."""
        size = len(self.scale)
        multiple = self.block_variances(tightness.relative)[:, np.tile(self.block, lags)] / tightness.lambda1
        variance = self.fixed_variances(lags)
        variance[:, size:-1] += multiple * self.lag_variances(lags)
        precision = 1 / np.where(free_weights(size, lags, self.instruments), variance, 1.0)
        return Prior(self.weight_means(lags), precision, *self.variance_prior())  # type: ignore[arg-type]


def own_autoregressions(series: Float[np.ndarray, "row n"]) -> tuple[np.ndarray, np.ndarray]:
    """Each column's AR(1) with an intercept: its slope, and its residuals' sum of squares."""
    before, after = series[:-1] - series[:-1].mean(0), series[1:] - series[1:].mean(0)
    squares = (before**2).sum(0)
    slope = np.divide((before * after).sum(0), squares, out=np.zeros_like(squares), where=squares > 0)
    return slope, ((after - slope * before) ** 2).sum(0)


def scales(series: Float[np.ndarray, "row n"], kind: Scale, spacing: float = 1.0) -> Float[np.ndarray, " n"]:
    """Each column's standard deviation, or the root mean squared residual of its AR(1).

    For rows that lie `spacing` periods apart, it is the residual of the one-period AR(1) that they imply.
    """
    if kind == "sd":
        return series.std(0, ddof=1)
    slope, squares = own_autoregressions(series)
    variance = squares / (len(series) - 1)
    if spacing > 1:
        persistence = np.clip(slope, 0, 1 - 1e-9) ** 2
        variance *= (1 - persistence ** (1 / spacing)) / (1 - persistence)
    return np.sqrt(variance)
