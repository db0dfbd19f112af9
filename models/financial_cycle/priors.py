"""The priors' options, and their calibration on a training sample into frozen numbers."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float
from pydantic import Field, model_validator
from scipy.linalg import solve_triangular

from zoo.base.errors import InputError
from zoo.base.options import Options
from zoo.families.nonconjugate import NonconjugatePrior, PositivePrior, nonconjugate_prior, refuse_families
from zoo.families.var.minnesota import Minnesota, own_autoregressions
from zoo.kernels.var import lag_matrix

_SPREAD, _START_CYCLE_VARIANCE, _TREND_SCALE = 10.0, 10.0, 0.101  # the paper's, for series in per cent
_LEAST_CONTEMPORANEOUS = 1e-4
_LEAST_STANDARDISED = 0.5  # a coefficient that is near zero in the training rows need not stay there
_EXACT_FIT = 1e-7
# As shares of the training rows' residual variances. The cycle's own shock is often far below its own.
_LEAST_VARIANCE, _OWN_SHOCK = 1e-10, 1e-4
_NONCONJUGATE = ("step_variance", "trend_variance")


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
        return refuse_families(values, _NONCONJUGATE, reason)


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
    least_variance: Float[Array, " n+1"]
    """Added to each shock's variance. A hidden shock's would otherwise wander to where rounding decides the draws."""
    step_variance: NonconjugatePrior | None = None
    trend_variance: NonconjugatePrior | None = None

    def with_constant_var(self) -> "Prior":
        """Its inverse Wishart keeps clear of zero without a floor, and would not be conjugate with one."""
        least = np.asarray(self.least_variance)
        return self._replace(least_variance=jnp.asarray(np.append(0 * least[:-1], least[-1])))

    def with_nonconjugate(self, options: Priors) -> "Prior":
        given = {name: nonconjugate_prior(getattr(options, name)) for name in _NONCONJUGATE}
        return self._replace(**given)  # type: ignore[arg-type]

    def of_covariance(self) -> dist.Distribution:
        return inverse_wishart(self.covariance_degrees, self.covariance_scale)

    def of_step_variance(self) -> dist.Distribution:
        given = self.step_variance
        return (
            given.distribution() if given else dist.InverseGamma(self.volatility_shape, self.volatility_scale)
        )

    def of_trend_variance(self) -> dist.Distribution:
        given = self.trend_variance
        return given.distribution() if given else dist.InverseGamma(self.trend_shape, self.trend_scale)

    def step_logdensity(self, log_variance: Array) -> Array:
        """The prior density of a step variance's logarithm."""
        return (self.step_variance or self.of_step_variance()).log_prob(jnp.exp(log_variance)) + log_variance


def inverse_wishart(degrees: Array, scale: Array) -> dist.Distribution:
    # NumPyro validates by eigenvalues, whose rounding rejects sound matrices if the series' units are far apart.
    return dist.InverseWishart(degrees, scale_matrix=scale, validate_args=False)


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
    slopes, squares = own_autoregressions(training)
    sds = np.sqrt(squares / (len(training) - 3))
    root = scales[:, None] * _residual_root(training / scales, lags, names)
    contemporaneous = solve_triangular(root / root.diagonal(), np.eye(size), lower=True)
    weights = slopes * (sds if options.sum_weights == "sd" else training.mean(axis=0))
    minnesota = Minnesota(scale=sds, own_lag=slopes, intercept_precision=options.intercept_tightness**2)
    conjugate = minnesota.normal_wishart(lags, tightness**-2, weights / (options.sum_looseness * tightness))
    unit_variance = change_variance if scaled else 1.0
    return _frozen(
        coefficient_mean=conjugate.mean,
        coefficient_precision=conjugate.precision,
        residual_sd=sds,
        covariance_scale=conjugate.scale,
        covariance_degrees=conjugate.degrees,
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
        least_variance=_LEAST_VARIANCE * np.array([_OWN_SHOCK * sds[0] ** 2, *sds[1:] ** 2, sds[0] ** 2]),
    ).with_nonconjugate(options)


def _contemporaneous_variance(options: Priors, means: np.ndarray, sds: np.ndarray) -> np.ndarray:
    if options.preset == "scaled" and options.contemporaneous_spread is None:
        return _SPREAD * np.maximum(np.abs(means), _LEAST_STANDARDISED * sds[:, None] / sds) ** 2
    return (options.contemporaneous_spread or _SPREAD) * np.maximum(np.abs(means), _LEAST_CONTEMPORANEOUS)


def _frozen(**numbers: Any) -> Prior:
    arrays: dict[str, Any] = {name: jnp.asarray(value, float) for name, value in numbers.items()}
    return Prior(**arrays)


def _residual_root(training: np.ndarray, lags: int, names: Sequence[str]) -> np.ndarray:
    """The Cholesky factor of a least-squares VAR's residual covariance, for series with unit variance."""
    centred = training - training.mean(axis=0)
    regressors = lag_matrix(centred, lags)
    errors = centred[lags:] - regressors @ np.linalg.lstsq(regressors, centred[lags:])[0]
    covariance = errors.T @ errors / len(errors)
    for count, name in enumerate(names, start=1):
        if np.linalg.eigvalsh(covariance[:count, :count])[0] < _EXACT_FIT**2:
            raise InputError(
                f"Over the {len(training)} training rows, {name!r} is an exact function of the other series "
                "and the lags. Drop a redundant series, or use fewer lags or more training rows."
            )
    return np.linalg.cholesky(covariance)


def light_tailed(size: int, lags: int) -> Prior:
    """A prior that needs no data, for the joint-distribution test. Stationarity and the variances' floors bind."""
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
        least_variance=np.linspace(0.2, 0.3, size + 1),
    )
