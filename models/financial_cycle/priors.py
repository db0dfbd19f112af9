"""The priors' options, and their calibration on a training sample into frozen numbers."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from pydantic import Field, model_validator

from zoo.errors import InputError
from zoo.options import Options
from zoo.restating import PositivePrior, Stated, refuse_families, stated

_LEAST_CONTEMPORANEOUS = 1e-4
_EXACT_FIT = 1e-7


class Priors(Options):
    """Variances of the cycle and of the trend are in the target's units: the defaults suit per cent of GDP."""

    sum_looseness: float = Field(10.0, gt=0)
    """The sum-of-coefficients prior's tightness, as a multiple of `tightness`."""
    sum_weights: Literal["sd", "mean"] = "sd"
    """What scales that prior: each series' residual s.d. (the paper's), or its training mean (the usual one)."""
    intercept_tightness: float = Field(1000.0, gt=0)
    """An intercept's prior s.d. is its series' residual s.d. divided by this."""
    contemporaneous_spread: float = Field(10.0, gt=0)
    """A contemporaneous coefficient's prior variance, as a multiple of its absolute prior mean."""
    start_cycle_variance: float = Field(10.0, gt=0)
    """The prior variance of the cycle's first values, around the band-pass cycle."""
    start_log_variance_variance: float = Field(10.0, gt=0)
    """The prior variance of each log variance's first value."""
    volatility_shape: float = Field(0.5, gt=0)
    """The shape of the inverse gamma prior on the variance of each log variance's steps."""
    volatility_scale: float = Field(0.00005, gt=0)
    """Its scale."""
    trend_shape: float = Field(2.01, gt=0)
    """The shape of the inverse gamma prior on a constant trend variance."""
    trend_scale: float = Field(0.101, gt=0)
    """Its scale."""
    step_variance: PositivePrior | None = None
    """Any prior for the variance of each log variance's steps, such as "Gamma(mean=0.01, sd=0.01)"."""
    trend_variance: PositivePrior | None = None
    """Any prior for a constant trend variance."""

    @model_validator(mode="before")
    @classmethod
    def _families_where_they_fit(cls, values: Any) -> Any:
        reason = (
            "Only step_variance and trend_variance take a distribution. The other priors must stay normal or "
            "inverse Wishart, because the samplers integrate the cycle and the coefficients out: change their numbers."
        )
        return refuse_families(values, ("step_variance", "trend_variance"), reason)


class Prior(NamedTuple):
    """The n series of the VAR are the cycle and then the auxiliaries; the n + 1 shocks end with the trend's."""

    coefficient_mean: Float[Array, "k n"]
    coefficient_precision: Float[Array, "k k"]  # within an equation, per unit of residual variance
    residual_sd: Float[Array, " n"]
    covariance_scale: Float[Array, "n n"]
    covariance_degrees: Array
    contemporaneous_mean: Float[Array, "n n"]
    contemporaneous_variance: Float[Array, "n n"]
    log_variance_mean: Float[Array, " n+1"]
    log_variance_variance: Array
    volatility_shape: Array
    volatility_scale: Array
    trend_shape: Array
    trend_scale: Array
    cycle_mean: Float[Array, " lags"]
    cycle_variance: Array
    own_step_variance: Stated | None = None
    own_trend_variance: Stated | None = None

    def restated(self, options: Priors) -> "Prior":
        return self._replace(
            own_step_variance=stated(options.step_variance), own_trend_variance=stated(options.trend_variance)
        )


def calibrate(
    options: Priors,
    tightness: float,
    training: np.ndarray,
    trend: np.ndarray,
    first_cycle: np.ndarray,
    names: Sequence[str],
) -> Prior:
    """`training` holds the band-pass cycle and the auxiliaries, and `trend` the band-pass trend of those rows."""
    lags, size = len(first_cycle), training.shape[1]
    own = [_autoregression(training[:, [i]], 1) for i in range(size)]
    slopes = np.array([coefficients[0, 0] for coefficients, _ in own])
    sds = np.sqrt([squares[0, 0] / (len(training) - 3) for _, squares in own])
    root = _residual_root(training, lags, names)
    contemporaneous = np.tril(np.linalg.inv(root / root.diagonal()), -1) + np.eye(size)
    weights = slopes * (sds if options.sum_weights == "sd" else training.mean(axis=0))
    targets, regressors = _dummy_observations(options, tightness, lags, slopes, sds, weights)
    precision = regressors.T @ regressors
    mean = np.linalg.solve(precision, regressors.T @ targets)
    errors = targets - regressors @ mean
    return _frozen(
        coefficient_mean=mean,
        coefficient_precision=precision,
        residual_sd=sds,
        covariance_scale=errors.T @ errors,
        covariance_degrees=float(len(targets) - len(precision)),
        contemporaneous_mean=contemporaneous,
        contemporaneous_variance=options.contemporaneous_spread
        * np.maximum(np.abs(contemporaneous), _LEAST_CONTEMPORANEOUS),
        log_variance_mean=np.log([*root.diagonal() ** 2, np.diff(trend).var()]),
        log_variance_variance=options.start_log_variance_variance,
        volatility_shape=options.volatility_shape,
        volatility_scale=options.volatility_scale,
        trend_shape=options.trend_shape,
        trend_scale=options.trend_scale,
        cycle_mean=first_cycle,
        cycle_variance=options.start_cycle_variance,
    ).restated(options)


def _frozen(**numbers: Any) -> Prior:
    arrays: dict[str, Any] = {name: jnp.asarray(value, float) for name, value in numbers.items()}
    return Prior(**arrays)


def _dummy_observations(
    options: Priors, tightness: float, lags: int, slopes: np.ndarray, sds: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Four blocks of rows: Minnesota, covariance, intercept, and sum of coefficients."""
    size = len(sds)
    sums = np.diag(weights) / (options.sum_looseness * tightness)
    minnesota = np.eye(size * lags, size) * slopes * sds / tightness
    targets = np.vstack([minnesota, np.diag(sds), np.zeros(size), sums])
    on_lags = np.vstack(
        [
            np.kron(np.diag(np.arange(1, lags + 1)), np.diag(sds)) / tightness,
            np.zeros((size + 1, size * lags)),
            np.tile(sums, lags),
        ]
    )
    on_intercept = options.intercept_tightness * (np.arange(len(targets)) == size * lags + size)
    return targets, np.column_stack([on_lags, on_intercept])


def _autoregression(series: np.ndarray, lags: int) -> tuple[np.ndarray, np.ndarray]:
    """Least-squares coefficients, and the residuals' sums of squares and products."""
    centred = series - series.mean(axis=0)
    lagged = [centred[lags - lag : -lag] for lag in range(1, lags + 1)]
    regressors = np.column_stack([*lagged, np.ones(len(series) - lags)])
    coefficients = np.linalg.lstsq(regressors, centred[lags:], rcond=None)[0]
    errors = centred[lags:] - regressors @ coefficients
    return coefficients, errors.T @ errors


def _residual_root(training: np.ndarray, lags: int, names: Sequence[str]) -> np.ndarray:
    scales = training.std(axis=0)
    covariance = _autoregression(training / scales, lags)[1] / (len(training) - lags)
    for count, name in enumerate(names, start=1):
        if np.linalg.eigvalsh(covariance[:count, :count])[0] < _EXACT_FIT**2:
            raise InputError(
                f"Over the {len(training)} training rows, {name!r} is an exact function of the other series "
                "and the lags. Drop a redundant series, or use fewer lags or more training rows."
            )
    return scales[:, None] * np.linalg.cholesky(covariance)


def light_tailed(size: int, lags: int) -> Prior:
    """A prior that needs no data, for the joint-distribution test. Stationarity binds under it."""
    count = size * lags + 1
    return _frozen(
        coefficient_mean=0.6 * np.eye(count, size),
        coefficient_precision=12 * np.eye(count) + 2,
        residual_sd=np.linspace(0.8, 1.2, size),
        covariance_scale=6 * np.eye(size) + 2,
        covariance_degrees=size + 9.0,
        contemporaneous_mean=np.eye(size) + 0.5 * np.tri(size, k=-1),
        contemporaneous_variance=np.full((size, size), 0.5),
        log_variance_mean=np.linspace(-0.5, 0.3, size + 1),
        log_variance_variance=0.7,
        volatility_shape=4.0,
        volatility_scale=0.3,
        trend_shape=5.0,
        trend_scale=3.0,
        cycle_mean=np.linspace(0.5, 1, lags),
        cycle_variance=1.5,
    )
