"""The priors' options, and their calibration on a training sample into frozen numbers."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from pydantic import Field, model_validator
from scipy.linalg import solve_triangular

from zoo.base.errors import InputError
from zoo.base.options import Options
from zoo.families.nonconjugate import PositivePrior, Stated, refuse_families, stated

_SPREAD, _START_CYCLE_VARIANCE, _TREND_SCALE = 10.0, 10.0, 0.101  # the paper's, for series in per cent
_LEAST_CONTEMPORANEOUS = 1e-4
_LEAST_STANDARDISED = 0.5  # a coefficient that is near zero in the training rows need not stay there
_EXACT_FIT = 1e-7


class Priors(Options):
    """A number that is given is in the data's own units. The preset fills in those that are left out."""

    preset: Literal["scaled", "paper"] = "scaled"
    """Priors scaled by the data, so that units do not matter, or the paper's, which suit series in per cent."""
    sum_looseness: float = Field(10.0, gt=0)
    """The sum-of-coefficients prior's tightness, as a multiple of `tightness`."""
    sum_weights: Literal["sd", "mean"] = "sd"
    """What scales that prior: each series' residual s.d. (the paper's), or its training mean (the usual one)."""
    intercept_tightness: float = Field(1000.0, gt=0)
    """An intercept's prior s.d. is its series' residual s.d. divided by this."""
    contemporaneous_spread: float | None = Field(None, gt=0)
    """A contemporaneous coefficient's prior variance, as a multiple of its absolute prior mean (paper: 10)."""
    start_cycle_variance: float | None = Field(None, gt=0)
    """The prior variance of the cycle's first values, around the band-pass cycle (paper: 10)."""
    start_log_variance_variance: float = Field(10.0, gt=0)
    """The prior variance of each log variance's first value."""
    volatility_shape: float = Field(0.5, gt=0)
    """The shape of the inverse gamma prior on the variance of each log variance's steps."""
    volatility_scale: float = Field(0.00005, gt=0)
    """Its scale."""
    trend_shape: float = Field(2.01, gt=0)
    """The shape of the inverse gamma prior on a constant trend variance."""
    trend_scale: float | None = Field(None, gt=0)
    """Its scale (paper: 0.101)."""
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
    units: Float[Array, " n"]
    """The series' sizes, for what a sampler must assume before it has learnt any. They leave the posterior alone."""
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
    change_variance: float,
    names: Sequence[str],
) -> Prior:
    """`training` holds the band-pass cycle and the auxiliaries, and `trend` the band-pass trend of those rows.

    `change_variance` is that of the target's quarterly changes. It is near 1 for US credit in per cent of GDP.
    """
    lags, size = len(first_cycle), training.shape[1]
    scaled, scales = options.preset == "scaled", training.std(axis=0)
    own = [_autoregression(training[:, [i]] / scales[i], 1) for i in range(size)]
    slopes = np.array([coefficients[0, 0] for coefficients, _ in own])
    sds = scales * np.sqrt([squares[0, 0] / (len(training) - 3) for _, squares in own])
    root = scales[:, None] * _residual_root(training / scales, lags, names)
    contemporaneous = solve_triangular(root / root.diagonal(), np.eye(size), lower=True)
    weights = slopes * (sds if options.sum_weights == "sd" else training.mean(axis=0))
    targets, regressors = _dummy_observations(options, tightness, lags, slopes, sds, weights)
    precision = regressors.T @ regressors
    mean = np.linalg.solve(precision, regressors.T @ targets)
    errors = targets - regressors @ mean
    unit_variance = change_variance if scaled else 1.0
    return _frozen(
        coefficient_mean=mean,
        coefficient_precision=precision,
        residual_sd=sds,
        covariance_scale=errors.T @ errors,
        covariance_degrees=float(len(targets) - len(precision)),
        contemporaneous_mean=contemporaneous,
        contemporaneous_variance=_contemporaneous_variance(options, contemporaneous, sds),
        log_variance_mean=np.log([*root.diagonal() ** 2, np.diff(trend).var()]),
        log_variance_variance=options.start_log_variance_variance,
        volatility_shape=options.volatility_shape,
        volatility_scale=options.volatility_scale,
        trend_shape=options.trend_shape,
        trend_scale=options.trend_scale or _TREND_SCALE * unit_variance,
        cycle_mean=first_cycle,
        cycle_variance=options.start_cycle_variance or _START_CYCLE_VARIANCE * unit_variance,
        units=sds if scaled else np.ones(size),
    ).restated(options)


def _contemporaneous_variance(options: Priors, means: np.ndarray, sds: np.ndarray) -> np.ndarray:
    if options.preset == "scaled" and options.contemporaneous_spread is None:
        return _SPREAD * np.maximum(np.abs(means), _LEAST_STANDARDISED * sds[:, None] / sds) ** 2
    return (options.contemporaneous_spread or _SPREAD) * np.maximum(np.abs(means), _LEAST_CONTEMPORANEOUS)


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
    """For series with unit variance."""
    covariance = _autoregression(training, lags)[1] / (len(training) - lags)
    for count, name in enumerate(names, start=1):
        if np.linalg.eigvalsh(covariance[:count, :count])[0] < _EXACT_FIT**2:
            raise InputError(
                f"Over the {len(training)} training rows, {name!r} is an exact function of the other series "
                "and the lags. Drop a redundant series, or use fewer lags or more training rows."
            )
    return np.linalg.cholesky(covariance)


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
        units=np.ones(size),
    )
