"""A user's model that forecasts. It is Gaussian in its parameter too, so dense algebra gives every answer."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from numpyro import distributions as dist

import zoo
from zoo.data import columns
from zoo.distributions import LinearGaussian
from zoo.forecasting import Forecaster, lengthened, padded
from zoo.kernels import gibbs, kalman, statespace

NAMES = ["y", "z", "gap"]
LOADINGS, NOISE, RHO = np.array([1.0, -0.5, 1.0]), np.array([0.3, 0.1, 0.0]), 0.7
ON_MEAN = np.array([1.0, 1.0, 0.0])
FIRST = pd.Period("2000Q1")


def system_at(mean, rows=3):
    system = statespace.System(
        LOADINGS[:rows, None], RHO * np.eye(1), np.eye(1), 1.0, NOISE[:rows], mean * ON_MEAN[:rows]
    )
    return system, statespace.known(0.0, 1 / (1 - RHO**2))


class Pair(zoo.Model):
    """y and z are a common mean, plus loadings on an AR(1) gap, plus noise. mean ~ N(centre, 1)."""

    name = "pair"
    calibrated: bool = False
    """Centre the prior on the sample mean of y, and not on zero."""

    def prepare(self, tables):
        data = columns.numeric(tables["data"], NAMES[:2])
        design = {"seen": data.notna().to_numpy(), "centre": self.calibrated * data["y"].mean()}
        arrays = zoo.Arrays(design, {"series": data.fillna(0.0).to_numpy()})
        return zoo.Problem(arrays, {"date": data.index})

    def program(self, design):
        mean = design["centre"] + numpyro.sample("offset", dist.Normal())
        numpyro.sample("series", LinearGaussian(*system_at(mean, 2), len(design["seen"]), design["seen"]))

    def samplers(self):
        def sweep(arrays):
            seen, centre = arrays.design["seen"], arrays.design["centre"]
            white = kalman.whiten(
                *system_at(centre, 2), arrays.observed["series"], jnp.ones((*seen.shape, 1)), seen
            )
            precision = 1 + (white.regressors**2).sum()
            mean = white.regressors[:, 0] @ white.target / precision

            def draw(key, position):
                return {"offset": mean + jax.random.normal(key) / jnp.sqrt(precision)}

            return gibbs.compose(gibbs.exact(["offset"], draw))

        return {
            "fast": zoo.Sampler("Exact.", sweep, lambda key, chain, arrays: {"offset": 0.0 * chain}, warmup=1)
        }

    def forecaster(self, problem):
        design = problem.arrays.design
        return Forecaster(
            read=lambda tables: columns.numeric(tables["data"], NAMES[:2]),
            series=NAMES[:2],
            needs=["offset"],
            system=lambda key, draw, span: system_at(span.design + draw["offset"]),
            latent=["gap"],
            design=design["centre"],
            pad=lambda count: lengthened(problem, count, design | {"seen": padded(design["seen"], count)}),
        )


def joint_covariance(periods, mean_variance):
    """Of y, z and the gap at every date, date by date."""
    gap = RHO ** np.abs(np.subtract.outer(*2 * [np.arange(periods)])) / (1 - RHO**2)
    common = mean_variance * np.kron(np.ones((periods, periods)), np.outer(ON_MEAN, ON_MEAN))
    return np.kron(gap, np.outer(LOADINGS, LOADINGS)) + np.diag(np.tile(NOISE, periods)) + common


def simulated(seed, periods):
    """A draw of the mean, the gap and the series."""
    rng = np.random.default_rng(seed)
    values = rng.multivariate_normal(np.zeros(3 * periods), joint_covariance(periods, 1.0), method="cholesky")
    return pd.DataFrame(values.reshape(-1, 3), pd.period_range(FIRST, periods=periods, name="date"), NAMES)


def dense(known, periods, mean, mean_variance=0.0):
    """Every cell's mean and sd given the `known` ones, the cells' covariance, and the log density."""
    dates = pd.period_range(FIRST, periods=periods, name="date")
    values = known.reindex(index=dates, columns=NAMES).to_numpy().ravel()
    seen, prior, covariance = (
        ~np.isnan(values),
        np.tile(mean * ON_MEAN, periods),
        joint_covariance(periods, mean_variance),
    )
    inner, gap = covariance[np.ix_(seen, seen)], (values - prior)[seen]
    gain = np.linalg.solve(inner, covariance[seen]).T
    left = covariance - gain @ covariance[seen]
    sd = np.where(seen, 0.0, np.sqrt(np.abs(np.diag(left))))
    density = -0.5 * (np.linalg.slogdet(2 * np.pi * inner)[1] + gap @ np.linalg.solve(inner, gap))
    tables = (pd.DataFrame(part.reshape(-1, 3), dates, NAMES) for part in (prior + gain @ gap, sd))
    return *tables, left, density


def posterior_of_mean(data):
    """The log density is quadratic in the mean, so three points give its normal posterior."""
    low, middle, high = (dense(data, len(data), mean)[3] - mean**2 / 2 for mean in (-1.0, 0.0, 1.0))
    precision = 2 * middle - low - high
    return (high - low) / 2 / precision, precision**-0.5
