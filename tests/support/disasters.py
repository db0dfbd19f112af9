"""Small disaster panels, and their joint Gaussian written out in full."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import stats

from zoo.models.disasters import Disasters

PARAMETERS = {
    "p_world": 0.08,
    "p_enter_given_world": 0.7,
    "p_enter_alone": 0.015,
    "p_stay": 0.6,
    "rho_z": 0.6,
    "theta": -0.03,
    "sigma_theta": 0.1,
    "phi_star": -0.04,
    "sigma_star": 0.11,
}


def small_case(logs, seed=0, breaks=(2003,)):
    """Arrays for a panel of log consumption that starts in 2000, and some values of the collapsed sites."""
    table = pd.DataFrame(logs, pd.period_range("2000", periods=len(logs), freq="Y"))
    arrays = Disasters(logged=True, min_years=2, breaks=breaks).prepare({"data": table}).arrays
    design, random = arrays.design, np.random.default_rng(seed)
    years, countries = design.active.shape
    sites = PARAMETERS | {
        "mu": random.normal(0.02, 0.01, (design.growth_era.shape[1], countries)),
        "sigma_epsilon": random.uniform(0.01, 0.03, (design.noise_era.shape[1], countries)),
        "sigma_eta": random.uniform(0.02, 0.04, countries),
        "sigma_nu": random.uniform(0.008, 0.014, countries),
        "world_disaster": random.random(years) < 0.3,
        "in_disaster": design.active & (random.random((years, countries)) < 0.4),
        "short_shock": -random.uniform(0, 0.2, (years, countries)),
    }
    return jax.tree.map(lambda leaf: jnp.asarray(np.asarray(leaf)), (arrays, sites))


def ragged_case():
    """Seven years of a full country, a late one, and one with a gap and an early end."""
    logs = 4 + np.random.default_rng(1).normal(0, 0.05, (7, 3)).cumsum(0)
    logs[:2, 1] = logs[[2, 3, 6], 2] = np.nan
    return small_case(logs)


class Dense(NamedTuple):
    """observed = offset + short_loadings φ + loadings (initial level, η, ν, θ) + noise, for one country."""

    observed: np.ndarray
    offset: np.ndarray
    short_loadings: np.ndarray
    loadings: np.ndarray
    shock_mean: np.ndarray
    shock_variance: np.ndarray
    noise_variance: np.ndarray

    def mean(self, short_shock):
        return self.offset + self.short_loadings @ short_shock + self.loadings @ self.shock_mean

    @property
    def covariance(self):
        return self.loadings * self.shock_variance @ self.loadings.T + np.diag(self.noise_variance)

    def log_likelihood(self, short_shock):
        return stats.multivariate_normal.logpdf(self.observed, self.mean(short_shock), self.covariance)


def dense(arrays, sites, country):
    (design, observed, _), sites = jax.tree.map(np.asarray, (arrays, sites))
    active, seen, struck = (flags[:, country] for flags in (design.active, design.seen, sites["in_disaster"]))
    years = len(active)
    lag = np.subtract.outer(np.arange(years), np.arange(years))
    forever, fading = 1.0 * (lag >= 0), (lag >= 0) * sites["rho_z"] ** np.abs(lag)
    loadings = np.hstack(
        [np.ones((years, 1)), forever * active, fading * active, (forever - fading) * struck]
    )
    sds = [1, sites["sigma_eta"][country], sites["sigma_nu"][country], sites["sigma_theta"]]
    return Dense(
        observed["log_consumption"][seen, country],
        (forever * active @ design.growth_era @ sites["mu"][:, country])[seen],
        (fading * struck)[seen],
        loadings[seen],
        np.repeat([design.first_level[country], 0, 0, sites["theta"]], [1, years, years, years]),
        np.repeat(sds, [1, years, years, years]) ** 2,
        (design.noise_era @ sites["sigma_epsilon"][:, country] ** 2)[seen],
    )


def chain_of(draw, sites, steps, seed=0):
    """The values that repeated calls of one Gibbs step visit."""
    names = list(jax.eval_shape(draw, jax.random.key(0), sites))

    def step(values, key):
        values = draw(key, sites | values)
        return values, values

    keys = jax.random.split(jax.random.key(seed), steps)
    return jax.device_get(jax.lax.scan(step, {name: sites[name] for name in names}, keys)[1])


def assert_means(draws, expected, batches=50):
    """Each mean lies within 5 Monte Carlo errors of its expectation, by batch means."""
    means = np.asarray(draws, float).reshape(batches, -1, *np.shape(draws)[1:]).mean(1)
    error = means.std(0, ddof=1) / np.sqrt(batches)
    np.testing.assert_array_less(np.abs(means.mean(0) - expected), 5 * error + 1e-12)
